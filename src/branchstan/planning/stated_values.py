"""Stated numbers matched to the model's rows, and the ways in which they can be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.design.expressions import Row
from branchstan.design.metrics import Tie
from branchstan.families.routes.model.cells import Cells
from branchstan.families.routes.model.counts import LOST
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.quantities import RouteRows, design_quantities
from branchstan.families.routes.model.spec import Spec
from branchstan.fit.rows import Quantity, RowKey
from branchstan.planning.truth_table import StatedTruth, TruthRow

# Where rows say the same thing twice, the earlier kind is taken as exact and the later is checked.
PARAMETER_KINDS = ("coefficient", "parameter", "S_unit", "p", "rate", "phi", "lambda", "S", "psi")
# The kinds in which a truth is easiest to write, for drafts and for saying what is missing.
PLAIN_KINDS = ("coefficient", "parameter", "S_unit", "S", "psi", "p", "rate", "phi", "lambda")
_UNBOUNDED = ("coefficient", "parameter", "metric")


@dataclass(frozen=True)
class Claim:
    """A stated number for one of the model's rows."""

    row: int
    key: RowKey
    stated: TruthRow

    @property
    def is_summary(self) -> bool:
        return self.key.kind not in PARAMETER_KINDS

    @property
    def slack(self) -> float:
        """Half its last digit. A parameter typed as 0.9 means 0.900; a metric may be rounded."""
        return 0.5 * 10.0 ** -max(self.stated.decimals, 1 if self.is_summary else 3) + 1e-9

    def __str__(self) -> str:
        line = f" (line {self.stated.place.line})" if self.stated.place.line else ""
        return f"{self.key} = {self.stated.value:.10g}{line}"


def match_claims(spec: Spec, stated: StatedTruth) -> tuple[RouteRows, list[Claim], list[str]]:
    """The model's rows, with any further expressions that the truth names, and their claims."""
    quantities = design_quantities(spec)
    listed = {key.name for key in RouteRows(spec, quantities, coefficients=True).keys}
    names, dropped = {}, []
    for item in {item.name: item for item in reversed(stated.rows)}.values():
        try:
            quantity = None if item.name in listed else _quantity(spec, item, listed)
        except InputError:
            if not stated.from_fit:
                raise
            dropped.append(item.name)
            continue
        names[item.name] = quantity.name if quantity else item.name
        if quantity and quantity.name not in listed:
            quantities.append(quantity)
            listed.add(quantity.name)
    rows = RouteRows(spec, quantities, coefficients=True)
    by_name: dict[str, list[int]] = {}
    for row, key in enumerate(rows.keys):
        by_name.setdefault(key.name, []).append(row)
    items = [item for item in stated.rows if item.name in names]
    own = {(names[item.name], item.group) for item in items if item.group}
    claims = []
    for item in items:
        chosen = by_name[names[item.name]]
        _require_valid(item, [rows.keys[row] for row in chosen])
        for row, key in ((row, rows.keys[row]) for row in chosen):
            if key.group == item.group or (not item.group and (key.name, key.group) not in own):
                claims.append(Claim(row, key, item))
    claims.sort(
        key=lambda c: len(PARAMETER_KINDS) if c.is_summary else PARAMETER_KINDS.index(c.key.kind)
    )
    unused = f"The earlier fit's {listing(reversed(dropped))} have no place in this design."
    return rows, claims, [unused] if dropped else []


def _quantity(spec: Spec, item: TruthRow, listed: set[str]) -> Quantity:
    if ":" in item.name.partition("[")[0].partition("(")[0] or item.name.startswith("S_unit["):
        problem = f"This model has no row '{item.name}'."
        raise InputError(problem, suggest(item.name, listed), item.place)
    expression = spec.design.resolver.parse(item.name, item.place)
    if isinstance(expression, Row):
        return Quantity(str(expression), expression.kind, expression)
    return Quantity(item.name, "parameter" if isinstance(expression, Tie) else "metric", expression)


def _require_valid(item: TruthRow, keys: Sequence[RowKey]) -> None:
    groups = [key.group for key in keys if key.group]
    if item.group and item.group not in groups:
        mend = suggest(item.group, groups) or "Leave its group empty."
        raise InputError(f"{item.name} has no group '{item.group}'.", mend, item.place)
    if keys[0].kind not in _UNBOUNDED and not 0 <= item.value <= 1:
        mend = "Write a number from 0 to 1, not a percentage."
        raise InputError(f"{item} is not a probability.", mend, item.place)


def require_reached(
    spec: Spec,
    basis: Sequence[Claim],
    values: np.ndarray,
    gradients: np.ndarray,
    theta: np.ndarray,
    free: np.ndarray,
) -> None:
    gaps = np.nan_to_num([abs(values[c.row] - c.stated.value) for c in basis], nan=np.inf)
    missed = [c for c, gap in zip(basis, gaps, strict=True) if gap > min(c.slack, 5e-4)]
    if not missed:
        return
    worst = missed[-1]
    moving = free & (gradients[worst.row] != 0)
    together = [c for c, gap in zip(basis, gaps, strict=True) if gap > 1e-7]
    together = [claim for claim in together if gradients[claim.row, moving].any()]
    high = np.flatnonzero(moving & (theta == 1) & spec.of_kind(*PROBABILITIES))
    labels, given = [spec.parameters[i].label for i in high], {str(c.key) for c in basis}
    labels = [label for label in labels if label not in given] or labels
    if all(claim.key.kind == "psi" for claim in together):
        reason = "the route shares at a fork add up to 1"
    elif labels:
        reason = f"{' or '.join(labels[:4])} would have to exceed 1"
    else:
        reason = "no values of the parameters give that"
    raise InputError(
        f"The truth cannot have {listing(together, 8)}: {reason}.",
        "Correct the numbers.",
        worst.stated.place,
    )


def require_agreement(
    claims: Sequence[Claim],
    basis: Sequence[Claim],
    values: np.ndarray,
    slopes: np.ndarray,
    generic: np.ndarray,
) -> None:
    """A row that follows from others must match them, as far as all were rounded."""
    exact, chosen = set(basis), [claim.row for claim in basis]
    slacks = np.array([claim.slack for claim in basis])
    for claim in claims:
        value = values[claim.row]
        gap = abs(value - claim.stated.value)
        if claim in exact or gap <= claim.slack or np.isnan(value):
            continue
        weights, involved = (
            np.abs(np.linalg.lstsq(matrix[chosen].T, matrix[claim.row], rcond=1e-10)[0])
            for matrix in (slopes, generic)
        )
        causes = [c for c, weight in zip(basis, involved, strict=True) if weight > 1e-7]
        is_same = len(causes) == 1 and np.allclose(generic[causes[0].row], generic[claim.row])
        if gap <= float(weights @ slacks) + claim.slack * (not is_same):
            continue
        mend = "Correct one of them, or remove the row."
        if not causes:
            why, mend = f"the design fixes it at {value:.6g}", "Remove the row, or free it there."
        elif causes[0].key == claim.key:
            why = f"it also has {causes[0]}"
        elif is_same:
            why, mend = f"the model ties it to {causes[0]}", "Make them equal, or untie them."
        else:
            why = f"{listing(causes)} make{'s' * (len(causes) == 1)} it {value:.6g}"
        problem = f"The truth has {claim.key} = {claim.stated.value:.10g}, but {why}."
        raise InputError(problem, mend, claim.stated.place)


def require_possible_weights(spec: Spec, theta: np.ndarray, stated: StatedTruth) -> None:
    layout = spec.layout
    if not layout.weighted.size:
        return
    cells = Cells(layout, [(node, LOST) for node in layout.weighted.tolist()])
    loss = cells(spec.values(theta[:, None])).min(axis=(1, 2))
    if loss.min() < -1e-9:
        site = layout.names[layout.weighted[loss.argmin()]]
        problem = f"With this truth, the edges from {site} add up to {1 - loss.min():.6g}."
        raise InputError(problem, "They may add up to at most 1.", Place(stated.source))
