"""The rows of a timed model's summary, and any others that are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from branchstan.base.errors import Place
from branchstan.design.expressions import Reported
from branchstan.families.continuous.rows import Declared, DeclaredRows
from branchstan.families.routes.model.ranges import MetricRanges, beyond_the_graph, design_ranges
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.prediction import Prediction
from branchstan.families.timed.quantities import design_quantities
from branchstan.families.timed.status import judged_rows, worth_reporting
from branchstan.fit.rows import DOUBTFUL, FIXED, Quantity, Range, RowKey, Rows, Verdict


class TimedSummary:
    def __init__(self, model: TimedModel) -> None:
        self.model = model
        self._designed = {q.name: q for q in design_quantities(model.structure)}

    @cached_property
    def reported(self) -> dict[Quantity, list[Verdict]]:
        return worth_reporting(self._judged(list(self._designed.values())))

    @cached_property
    def rows(self) -> list[Declared]:
        rows = [(v, self._range(q)) for q, own in self.reported.items() for v in own]
        return rows + self._coefficients

    def quantities(self, values: np.ndarray) -> np.ndarray:
        model = self.model
        return np.hstack([model.outlook(list(self.reported), values), model.other_rows(values)])

    def named(self, names: Sequence[str]) -> list[Quantity]:
        """Rows of the summary, or new metrics."""
        parse = partial(self.model.design.resolver.parse, place=Place("the metric"))
        known = {
            v.key.name: Quantity(v.key.name, v.key.kind, Reported(v.key.name))
            for v, _ in self.model.other_rows.declared
        }
        known |= self._designed
        return [known.get(name) or Quantity(name, "metric", parse(name)) for name in names]

    def coefficients(self) -> Rows:
        return DeclaredRows(self._coefficients, self.model.other_rows)

    def rows_of(self, quantities: Sequence[Quantity]) -> Rows:
        judged = self._judged(quantities)
        declared = [(v, self._range(q)) for q in quantities for v in judged[q]]
        return DeclaredRows(declared, partial(self.model.outlook, quantities))

    def predicted(self, prediction: Prediction, quantities: Sequence[Quantity]) -> Rows:
        """A case has the status of its group, or else the worst of theirs."""
        judged, declared = self._judged(quantities), []
        for quantity in quantities:
            verdicts = [*judged[quantity], _worst(judged[quantity])]
            for case, group in enumerate(prediction.group, start=1):
                key = RowKey(quantity.name, str(case), quantity.kind)
                declared.append((replace(verdicts[group], key=key), self._range(quantity)))
        return DeclaredRows(declared, partial(prediction.outlook, quantities))

    def _range(self, quantity: Quantity) -> Range:
        if isinstance(quantity.expression, Reported):
            rows = self.model.other_rows
            return rows.declared[rows.positions(quantity.expression.name)[0]][1]
        return self._ranges(quantity.expression)

    @cached_property
    def _ranges(self) -> MetricRanges:
        return design_ranges(self.model.design)

    def _judged(self, quantities: Sequence[Quantity]) -> dict[Quantity, list[Verdict]]:
        """A metric is as doubtful as any coefficient in it."""
        judged = judged_rows(self.model, quantities)
        for quantity, own in judged.items():
            parts = beyond_the_graph(self.model.design, quantity.expression)
            for name in (part.name for part in parts if isinstance(part, Reported)):
                for g, row in enumerate(self.model.other_rows.positions(name)):
                    own[g] = replace(_worst([own[g], self._coefficients[row][0]]), key=own[g].key)
        return judged

    @cached_property
    def _coefficients(self) -> list[Declared]:
        """An intercept is as doubtful as the best known of the rows that it sets."""
        model, rows = self.model, list(self.model.other_rows.declared)
        if not (intercepts := [r for r, (v, _) in enumerate(rows) if v.key.kind == "intercept"]):
            return rows
        own = {name: q for name, q in self._designed.items() if q.kind != "metric"}
        judged = judged_rows(model, list(own.values()))
        units = model.other_rows(np.eye(model.other_rows.n_values + 1, model.other_rows.n_values))
        group = model.classes.group[np.unique(model.classes.stratum, return_index=True)[1]]
        for row in intercepts:
            moved = np.flatnonzero(units[:-1, row] != units[-1, row])
            found = [
                judged[own[name]][g]
                for made in model.predictors.values()
                for g in group[np.isin(made.intercepts, moved)]
                for name in own
                if made.target.row in (name, name.partition("->")[0] + "]")
            ]
            if found and all(verdict.status in DOUBTFUL for verdict in found):
                rows[row] = replace(found[0], key=rows[row][0].key), rows[row][1]
        return rows


def _worst(verdicts: Sequence[Verdict]) -> Verdict:
    return max(verdicts, key=lambda v: (v.withheld, v.status in DOUBTFUL, v.status != FIXED))
