"""From stated truths, in any mix of rows, to one value for every parameter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.design.expressions import Row
from branchstan.design.metrics import Tie
from branchstan.model.cells import Cells
from branchstan.model.counts import LOST
from branchstan.model.derivatives import jacobian
from branchstan.model.estimability import Structure, without_noise
from branchstan.model.likelihood import interior_point
from branchstan.model.parameters import PROBABILITIES
from branchstan.model.quantities import Quantity, RowKey, Rows, design_quantities
from branchstan.model.spec import Spec
from branchstan.planning.solving import Span, solve
from branchstan.planning.truth_table import StatedTruth, TruthRow

# Where rows say the same thing twice, the earlier kind is taken as exact and the later is checked.
_ORDER = ("coefficient", "parameter", "S_unit", "p", "rate", "phi", "lambda", "S", "psi")
# The kinds in which a truth is easiest to write, for drafts and for saying what is missing.
_PLAIN_ORDER = ("coefficient", "parameter", "S_unit", "S", "psi", "p", "rate", "phi", "lambda")
_UNBOUNDED = ("coefficient", "parameter", "metric")


@dataclass(frozen=True, eq=False)
class Truth:
    """``theta`` holds the truth as stated. ``fitted`` gives the same data in the fit's terms.

    They differ where the truth gives the detection at a last site, which a fit holds at 1.
    """

    theta: np.ndarray
    fitted: np.ndarray
    # The detection parameters that the truth left inside a lambda.
    unstated: np.ndarray
    # The directions in which theta is known, over the structure's columns: as it was stated, and
    # with the unstated detections taken to be 1.
    stated: Span
    settled: Span
    # The independent rows that say it all.
    table: tuple[tuple[str, str, float], ...]
    warnings: tuple[str, ...]

    def frame(self) -> pd.DataFrame:
        return truth_frame(self.table)


def truth_frame(rows: Sequence[tuple[str, str, float]]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=["name", "group", "truth"])
    return frame if any(frame["group"]) else frame.drop(columns="group")


@dataclass(frozen=True)
class _Claim:
    """A stated number for one of the model's rows."""

    row: int
    key: RowKey
    stated: TruthRow

    @property
    def is_summary(self) -> bool:
        return self.key.kind not in _ORDER

    @property
    def slack(self) -> float:
        """Half its last digit. A parameter typed as 0.9 means 0.900; a metric may be rounded."""
        return 0.5 * 10.0 ** -max(self.stated.decimals, 1 if self.is_summary else 3) + 1e-9

    def __str__(self) -> str:
        line = f" (line {self.stated.place.line})" if self.stated.place.line else ""
        return f"{self.key} = {self.stated.value:.10g}{line}"


def resolve_truth(spec: Spec, structure: Structure, stated: StatedTruth) -> Truth:
    rows, claims, warnings = _match(spec, stated)
    columns = structure.ridges.columns
    gradients = structure.gradients(rows)
    direct = [claim.row for claim in claims if not claim.is_summary]
    unstated = _unstated_detections(spec, structure, gradients[direct])
    free = np.isin(np.arange(len(spec.parameters)), columns) & ~unstated
    span = _span_of(unstated[columns])
    basis = [claim for claim in claims if span.add(gradients[claim.row, columns])]
    _require_complete(rows, structure, gradients, span, unstated, claims, stated)

    start = interior_point(spec)
    start[[i for i in spec.absorbed if free[i]]] = 0.8
    theta = _solve(rows, basis, start, free)
    # At 0, a row can settle less than it does elsewhere: routes of 0 and 0 leave their shares open.
    slopes, local = _slopes(rows, theta, free), Span(int(free.sum()))
    if extra := [c for c in claims if local.add(slopes[c.row]) and c not in basis]:
        basis = basis + extra
        theta = _solve(rows, basis, theta, free)
    values = rows(theta[:, None])[:, 0]
    _require_reached(spec, basis, values, gradients, theta, free)
    _require_agreement(claims, basis, values, _slopes(rows, theta, free), gradients[:, free])
    _require_possible_weights(spec, theta, stated)
    table = tuple((c.key.name, c.key.group, tidy(values[c.row])) for c in basis)
    fitted = with_detections(spec, structure, theta, dict.fromkeys(spec.absorbed, 1.0))
    assert fitted is not None
    given = Span(len(columns))
    for claim in (claim for claim in basis if not (claim.is_summary and unstated.any())):
        given.add(gradients[claim.row, columns])
    return Truth(theta, fitted, unstated, given, span, table, (*stated.warnings, *warnings))


def tidy(value: float) -> float:
    """Without the last digits of a solver's or a product's rounding."""
    return float(f"{value:.10g}")


def with_detections(
    spec: Spec, structure: Structure, theta: np.ndarray, detections: dict[int, float]
) -> np.ndarray | None:
    """The parameters that give the same data with these detections at last sites.

    None if a survival would have to exceed 1.
    """
    if all(theta[position] == value for position, value in detections.items()):
        return theta
    rows = Rows(spec, design_quantities(spec), coefficients=True)
    gradients = structure.gradients(rows)
    held = np.isin(np.arange(len(theta)), spec.absorbed)
    free = np.isin(np.arange(len(theta)), structure.ridges.columns) & ~held
    span = Span(int(free.sum()))
    unmoved = _unmoved_rows(rows, structure, gradients, held, _ORDER)
    chosen = [row for row in unmoved if span.add(gradients[row, free])]
    targets = rows(theta[:, None])[chosen, 0]
    start = theta.copy()
    start[list(detections)] = list(detections.values())
    moved = solve(rows, chosen, targets, start, free)
    gaps = np.abs(rows(moved[:, None])[chosen, 0] - targets)
    lowered = any(value < theta[position] for position, value in detections.items())
    return None if lowered and not gaps.max(initial=0) < 1e-8 else moved


def needed_rows(spec: Spec, structure: Structure) -> list[tuple[str, str, float]]:
    """The fewest plain rows that make a whole truth, at typical values."""
    rows = Rows(spec, design_quantities(spec), coefficients=True)
    gradients, columns = structure.gradients(rows), structure.ridges.columns
    theta = interior_point(spec)
    theta[list(spec.absorbed)] = 0.8
    values, span = rows(theta[:, None])[:, 0], Span(len(columns))
    return [
        (rows.keys[row].name, rows.keys[row].group, float(f"{values[row]:.3g}"))
        for row in _in_order(rows, _PLAIN_ORDER)
        if span.add(gradients[row, columns])
    ]


def _match(spec: Spec, stated: StatedTruth) -> tuple[Rows, list[_Claim], list[str]]:
    """The model's rows, with any further expressions that the truth names, and their claims."""
    quantities = design_quantities(spec)
    listed = {key.name for key in Rows(spec, quantities, coefficients=True).keys}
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
    rows = Rows(spec, quantities, coefficients=True)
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
                claims.append(_Claim(row, key, item))
    claims.sort(key=lambda c: len(_ORDER) if c.is_summary else _ORDER.index(c.key.kind))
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


def _span_of(held: np.ndarray) -> Span:
    span = Span(len(held))
    for position in np.flatnonzero(held):
        span.add(np.arange(len(held)) == position)
    return span


def ridge_directions(structure: Structure) -> np.ndarray:
    """(parameters, ridges), orthonormal on the parameters' own scales."""
    ridges = structure.ridges
    directions = np.zeros((len(structure.point), ridges.basis.shape[1]))
    directions[ridges.columns] = np.linalg.qr(ridges.basis / ridges.scale[:, None])[0]
    return directions


def _unstated_detections(spec: Spec, structure: Structure, gradients: np.ndarray) -> np.ndarray:
    """The last detections that can be moved to 1 without changing a stated parameter."""
    directions = ridge_directions(structure)
    span = Span(directions.shape[1])
    for gradient in gradients:
        span.add(gradient @ directions, float(np.linalg.norm(gradient)))
    unstated = np.zeros(len(spec.parameters), bool)
    unstated[[i for i in spec.absorbed if span.add(directions[i], 1.0)]] = True
    return unstated


def _in_order(rows: Rows, kinds: Sequence[str]) -> Iterator[int]:
    return (row for kind in kinds for row, key in enumerate(rows.keys) if key.kind == kind)


def _unmoved_rows(
    rows: Rows, structure: Structure, gradients: np.ndarray, held: np.ndarray, kinds: Sequence[str]
) -> list[int]:
    """Parameter rows that together say nothing of the ``held`` last detections."""
    directions = ridge_directions(structure)
    span = Span(directions.shape[1])
    for position in np.flatnonzero(held):
        span.add(directions[position], 1.0)
    # A lambda must come before a row of a ridge that leads into it, or neither would be kept.
    first = [row for row in _in_order(rows, ["lambda"]) if gradients[row, held].any()]
    unmoved = []
    for row in dict.fromkeys([*first, *_in_order(rows, kinds)]):
        along, size = gradients[row] @ directions, float(np.linalg.norm(gradients[row]))
        if np.linalg.norm(along) <= 1e-7 * size or span.add(along, size):
            unmoved.append(row)
    return unmoved


def _require_complete(
    rows: Rows,
    structure: Structure,
    gradients: np.ndarray,
    span: Span,
    unstated: np.ndarray,
    claims: Sequence[_Claim],
    stated: StatedTruth,
) -> None:
    """The truth must settle the chance of every history; a ridge may be left open."""
    columns = structure.ridges.columns
    directions = ridge_directions(structure)[columns]
    if span.holds(np.eye(len(columns)) - directions @ directions.T, 10.0).all():
        return
    uses_phi = any(claim.key.kind == "phi" for claim in claims)
    kinds = _ORDER if uses_phi else _PLAIN_ORDER
    missing = [
        rows.keys[row]
        for row in _unmoved_rows(rows, structure, gradients, unstated, kinds)
        if span.add(gradients[row, columns])
    ]
    mend = "Add a row for each. `branchstan plan DESIGN --write-truth FILE` drafts a whole table."
    if stated.from_fit:
        mend = (
            "Write the fit's values to a table with `branchstan plan FITTED_DESIGN --truth FIT "
            "--write-truth FILE`, and add these rows to it."
        )
    problem = f"The truth is incomplete: it does not settle {listing(missing, 12)}."
    raise InputError(problem, mend, Place(stated.source))


def _solve(rows: Rows, basis: list[_Claim], start: np.ndarray, free: np.ndarray) -> np.ndarray:
    targets = np.array([claim.stated.value for claim in basis])
    return solve(rows, [claim.row for claim in basis], targets, start, free)


def _slopes(rows: Rows, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    slopes = jacobian(rows, theta, np.flatnonzero(free), rows.cost)
    return without_noise(slopes, rows(theta[:, None])[:, 0])


def _require_reached(
    spec: Spec,
    basis: Sequence[_Claim],
    values: np.ndarray,
    gradients: np.ndarray,
    theta: np.ndarray,
    free: np.ndarray,
) -> None:
    gaps = np.nan_to_num([abs(values[c.row] - c.stated.value) for c in basis], nan=np.inf)
    missed = [c for c, gap in zip(basis, gaps, strict=True) if gap > min(c.slack, 5e-4)]
    if not missed:
        return
    worst = missed[0]
    moving = free & (gradients[worst.row] != 0)
    together = [c for c, gap in zip(basis, gaps, strict=True) if gap > 1e-7]
    together = [claim for claim in together if gradients[claim.row, moving].any()]
    high = np.flatnonzero(moving & (theta == 1) & spec.of_kind(*PROBABILITIES))
    labels = [spec.parameters[i].label for i in high]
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


def _require_agreement(
    claims: Sequence[_Claim],
    basis: Sequence[_Claim],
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
        if gap <= float(weights @ slacks) + claim.slack * (len(causes) > 1):
            continue
        mend = "Correct one of them, or remove the row."
        if not causes:
            why, mend = f"the design fixes it at {value:.6g}", "Remove the row, or free it there."
        elif causes[0].key == claim.key:
            why = f"it also has {causes[0]}"
        elif len(causes) == 1 and np.allclose(generic[causes[0].row], generic[claim.row]):
            why, mend = f"the model ties it to {causes[0]}", "Make them equal, or untie them."
        else:
            why = f"{listing(causes)} make{'s' * (len(causes) == 1)} it {value:.6g}"
        problem = f"The truth has {claim.key} = {claim.stated.value:.10g}, but {why}."
        raise InputError(problem, mend, claim.stated.place)


def _require_possible_weights(spec: Spec, theta: np.ndarray, stated: StatedTruth) -> None:
    layout = spec.layout
    if not layout.weighted.size:
        return
    cells = Cells(layout, [(node, LOST) for node in layout.weighted.tolist()])
    loss = cells(spec.values(theta[:, None])).min(axis=(1, 2))
    if loss.min() < -1e-9:
        site = layout.names[layout.weighted[loss.argmin()]]
        problem = f"With this truth, the edges from {site} add up to {1 - loss.min():.6g}."
        raise InputError(problem, "They may add up to at most 1.", Place(stated.source))
