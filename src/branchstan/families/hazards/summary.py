"""The rows of a hazard model's summary."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from branchstan.families.continuous.rows import DeclaredRows, coefficient_rows, declare
from branchstan.families.hazards.periods import Periods
from branchstan.fit.rows import PROBABILITY


def summary_rows(periods: Periods) -> DeclaredRows:
    model = periods.model
    shares = model.weights[:, model.occasion_days[1:] - model.days[0] - 1]

    def quantities(values: np.ndarray) -> np.ndarray:
        p = expit(model.capture(values)).reshape(len(values), *shares.shape)
        slopes = [column for item in model.effects.values() for column in item.quantities(values)]
        return np.column_stack([*periods.quantities(values), *(p * shares).sum(axis=1).T, *slopes])

    capture = [declare(f"p[{x}]", PROBABILITY) for x in model.records.occasions["occasion"][1:]]
    declared = [*periods.rows, *capture, *coefficient_rows(model.effects.values())]
    return DeclaredRows(declared, quantities)
