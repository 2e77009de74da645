"""The rows of a timed model's summary."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from branchstan.families.continuous.rows import Declared, coefficient_rows, declare
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.quantities import design_quantities, range_of
from branchstan.families.timed.status import judged_rows, worth_reporting
from branchstan.fit.rows import POSITIVE, PROBABILITY, Quantity, Verdict


class TimedSummary:
    def __init__(self, model: TimedModel) -> None:
        self.model = model

    @cached_property
    def reported(self) -> dict[Quantity, list[Verdict]]:
        return worth_reporting(judged_rows(self.model, design_quantities(self.model.structure)))

    @cached_property
    def rows(self) -> list[Declared]:
        rows = [
            (verdict, range_of(q.expression)) for q, own in self.reported.items() for verdict in own
        ]
        rows += coefficient_rows(self.model.structure.effects)
        if self.model.tags:
            status = "estimable" if self.model.tags.tests else "fixed"
            rows += [
                declare(f"tag_life:{x}", POSITIVE, status) for x in self.model.tags.curve.parameters
            ]
            rows.append(declare("tag_life:working", PROBABILITY, status))
        return rows

    def quantities(self, values: np.ndarray) -> np.ndarray:
        columns = [self.model.outlook(list(self.reported), values)]
        columns += [
            c[:, None]
            for effects in self.model.structure.effects
            for c in effects.quantities(values)
        ]
        if self.model.tags:
            ages = np.quantile(self.model.tags.ages, (np.arange(500) + 0.5) / 500)
            columns.append(self.model.tags.parameters(values))
            columns.append(self.model.tags.working(values, ages).mean(axis=1, keepdims=True))
        return np.hstack(columns)
