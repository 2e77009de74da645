"""The statements that turn parameters into the vectors S, psi, p and rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from branchstan.families.routes.codegen.parameters import Block
from branchstan.families.routes.codegen.slots import Slots, first_alike
from branchstan.families.routes.codegen.writer import Writer, joined
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.regression import Regression
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.model.values import TermRows

KINDS = {
    "S": "survival from a site to the next",
    "psi": "route shares",
    "p": "detection",
    "rate": "outcomes of detection",
    "other": "named parameters and numbers",
}
_LONGEST_LEGEND = 1000


class Probabilities:
    """Mark what is needed in ``slots``, then ``write``."""

    def __init__(self, writer: Writer, spec: Spec, blocks: Sequence[Block]) -> None:
        self._writer, self._spec, self._blocks = writer, spec, blocks
        values, n_classes = spec.values, len(spec.classes)
        signatures = [[row] for row in values.base_index]
        for regression, terms in values.regressions:
            for site, targets in enumerate(regression.targets.T):
                together = [*values.base_index[targets], *(rows.pattern[site] for rows in terms)]
                for j in targets:
                    signatures[j] = together
        self.alike = np.array([first_alike(rows, n_classes) for rows in signatures])
        self.slots = {kind: Slots(self.alike) for kind in KINDS}
        self._in_base = np.full(int(values.base_index.max()) + 1 + len(spec.parameters), -1)
        self._in_block = {i: k for b in blocks for k, i in enumerate(b.positions.tolist())}

    def write(self) -> None:
        self._writer.heading("From the parameters to each site's probabilities", "data", "model")
        self._write_base()
        for kind, about in KINDS.items():
            if self.slots[kind].needed.any():
                self._write_kind(kind, about)

    def _write_base(self) -> None:
        """One vector of all that is free or fixed, from which ties pick the same entry."""
        writer, spec = self._writer, self._spec
        free = [block for block in self._blocks if block.kind in (*PROBABILITIES, "ratio")]
        fixed = spec.allocation.fixed
        order = [i for block in free for i in block.positions.tolist()]
        order += range(len(spec.parameters), len(spec.parameters) + len(fixed))
        parts = [f"inv_logit({b.name})" if b.is_logit else b.name for b in free]
        parts.append(writer.numbers("fixed", fixed, "values that the design fixes"))
        self._in_base[order] = np.arange(len(order))
        self._in_base[list(spec.absorbed)] = len(order) - len(fixed)  # the first fixed value is 1
        note = "free and fixed values; tied sites pick the same entry"
        writer.vector("value" if spec.values.forks else "base", len(order), parts, note)
        parts, size = ["value"], len(order)
        for sticks, shares, mass in spec.values.forks:
            width = len(shares)
            index = writer.indices(
                f"sticks_{width}", self._in_base[sticks.ravel()], f"at forks of {width} routes"
            )
            masses = writer.numbers(f"mass_{width}", mass[:, 0], "what their shares add up to")
            stick = writer.vector(f"stick_{width}", sticks.size, [f"value[{index}]"])
            broken = writer.call("break_sticks", stick, masses, width)
            parts.append(writer.vector(f"share_{width}", shares.size, [broken]))
            self._in_base[shares.ravel()] = size + np.arange(shares.size)
            size += shares.size
        if spec.values.forks:
            writer.vector("base", size, parts)

    def _base(self, items: np.ndarray, classes: np.ndarray) -> np.ndarray:
        return self._in_base[self._spec.values.base_index[items, classes]]

    def _write_kind(self, kind: str, about: str) -> None:
        spec, slots, writer = self._spec, self.slots[kind], self._writer
        parts = []
        for number, (regression, terms) in enumerate(spec.values.regressions, 1):
            if spec.layout.values[regression.targets[0, 0]].kind == kind:
                parts += self._write_regression(f"{kind}_effect_{number}", slots, regression, terms)
        items, classes = slots.unplaced()
        slots.place(items, classes)
        if items.size:
            index = writer.indices(f"{kind}_index", self._base(items, classes), f"{kind} in base")
            parts.append(f"base[{index}]")
        if kind == "S" and spec.exponents:
            powers = np.ones(slots.needed.shape)
            powers[spec.values.powered] = spec.values.exponents
            lengths = np.ones(slots.size)
            lengths[slots.at(*np.nonzero(slots.needed))] = powers[slots.needed]
            length = writer.numbers("reach_length", lengths, "in the units of survival")
            parts = [f"pow({joined(parts)}, {length})"]
        writer.vector(kind, slots.size, parts, about)
        if len(items) == slots.size <= _LONGEST_LEGEND:
            names = [spec.layout.values[j].name for j in items]
            writer.legends[kind] = self.labelled(names, slots.alike[items], classes)

    def labelled(self, names: list[str], alike: np.ndarray, classes: np.ndarray) -> list[str]:
        """Names, each with its stratum where it differs between strata."""
        strata, stratum = self._spec.classes.strata, self._spec.classes.stratum
        return [
            f"{name} ({', '.join(strata[stratum[row]].values())})" if shared.any() else name
            for name, shared, row in zip(names, alike, classes, strict=True)
        ]

    def _write_regression(
        self, name: str, slots: Slots, regression: Regression, terms: list[TermRows]
    ) -> list[str]:
        writer, targets = self._writer, regression.targets
        varying = slots.needed[targets].any(axis=0) & ~self._spec.values.is_fixed[targets[0]]
        sites, classes = np.nonzero(varying)
        if not sites.size:
            return []
        for route in targets:
            slots.place(route[sites], classes)
        writer.heading(f"{regression.prefix} ~ {regression.formula}", "data")
        writer.statement("", f"{regression.prefix} ~ {regression.formula}")
        columns = [
            self._columns(f"{name}_term_{k}", t, sites, classes) for k, t in enumerate(terms, 1)
        ]
        predictors = [
            "\n    + ".join(
                column.format(self._coefficients(rows, equation))
                for column, rows in zip(columns, terms, strict=True)
            )
            for equation in range(len(regression.suffixes))
        ]
        base = self._base(targets[:, sites], classes)
        if regression.is_fork:
            index = writer.indices(f"{name}_base", base.ravel(), "shares at average covariates")
            forks = self._spec.allocation.forks
            mass = next(
                f.mass for f in forks if targets[0, 0] in f.routes or targets[0, -1] in f.routes
            )
            odds = [f"rep_vector(1, {len(sites)})", *(f"exp({eta})" for eta in predictors)]
            writer.vector(f"{name}_odds", base.size, odds)
            weight = writer.vector(f"{name}_weight", base.size, [f"base[{index}] .* {name}_odds"])
            masses = writer.numbers(f"{name}_mass", np.full(len(sites), mass))
            shares = writer.call("rescale_shares", weight, masses, len(targets))
            return [writer.vector(name, base.size, [shares])]
        intercepts, chosen = np.unique(base[0], return_inverse=True)
        index = writer.indices(f"{name}_base", intercepts, "values at average covariates")
        own = writer.indices(f"{name}_intercept", chosen)
        shifted = f"inv_logit(logit(base[{index}])[{own}]\n    + {predictors[0]})"
        return [writer.vector(name, len(sites), [shifted])]

    def _columns(self, name: str, rows: TermRows, sites: np.ndarray, classes: np.ndarray) -> str:
        """A term's part of the predictor, with {} where its coefficients go."""
        writer, term = self._writer, rows.slopes.term
        pattern = rows.pattern[sites, classes]
        if term.kind == "offset":
            return writer.numbers(name, rows.matrix[pattern].sum(axis=1), term.name)
        used, row = np.unique(pattern, return_inverse=True)
        matrix = rows.matrix[used]
        at = writer.indices(f"{name}_row", row)
        if (matrix != 0).sum(axis=1).max() > 1:
            return f"({writer.numbers(name, matrix, term.name)} * {{}})[{at}]"
        column = writer.indices(f"{name}_column", np.abs(matrix).argmax(axis=1))
        return f"({writer.numbers(name, matrix.sum(axis=1), term.name)} .* {{}}[{column}])[{at}]"

    def _coefficients(self, rows: TermRows, equation: int) -> str:
        positions = rows.slopes.coefficients[equation]
        if not positions.size:
            return ""
        span = f"[{self._in_block[positions[0]] + 1}:{self._in_block[positions[-1]] + 1}]"
        if not rows.slopes.sds.size:
            return f"(slope{span})"
        return f"(sigma[{self._in_block[rows.slopes.sds[equation]] + 1}] * z{span})"
