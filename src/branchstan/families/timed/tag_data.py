"""The data that tag_life.stan reads."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from branchstan.families.continuous.program import linear_data
from branchstan.families.timed.model import TimedModel


def tag_context(model: TimedModel, data: dict[str, Any]) -> dict[str, Any] | None:
    """Adds to `data`, and returns the template's context."""
    tags, tallies = model.tags, model.tallies
    if tags is None or tallies.ages is None:
        return None
    age_of_cell, n_ages, lots = np.zeros(len(tallies.ages), int), 0, []
    for k, lot in enumerate(tags.lots):
        own, tests, suffix = tallies.lots == k, lot.tests, f"_{k + 1}" if lot.name else ""
        censored = tests.days[tests.censored] if tests else np.zeros(0)
        ages, which = np.unique(np.append(tallies.ages[own], censored), return_inverse=True)
        age_of_cell[own], n_ages = n_ages + which[: own.sum()], n_ages + len(ages)
        named = {"ages": ages}
        if tests:
            named["failed_at"] = tests.days[~tests.censored]
        if censored.size:
            named["censored_age"] = which[own.sum() :] + 1
        if tags.name == "gamma":
            named |= _tail_rule(ages, tests.typical if tests else float(np.exp(lot.logs.offset[1])))
        data |= linear_data(f"tag{suffix}", lot.logs) | {n + suffix: x for n, x in named.items()}
        lots.append({"suffix": suffix, "censored": bool(censored.size)})
    data |= {
        "age_of_cell": age_of_cell + 1,
        "row_of_cell": tallies.tracks.row + 1,
        "working_cell": tallies.working["cell"].to_numpy() + 1,
        "working_count": tallies.working["count"].to_numpy(dtype=float),
    }
    works_at = reduce("append_row({}, {})".format, (f"works_at{lot['suffix']}" for lot in lots))
    return {"curve": tags.name, "fitted": tags.tests is not None, "lots": lots, "all": works_at}


def _tail_rule(ages: np.ndarray, life: float) -> dict[str, np.ndarray]:
    """Four Gauss nodes in each piece of the log-age axis, from the oldest down, for gamma.stan."""
    near = life * np.exp(np.arange(-0.7, 0.7, 0.01))
    far = np.geomspace(1e-9 * life, 100 * max(life, ages.max()), 150)
    cuts = np.unique(np.log(np.concatenate([ages, near, far])))[::-1]
    x, w = np.polynomial.legendre.leggauss(4)
    widths = -np.diff(cuts)
    return {
        "log_age_nodes": cuts[1:, None] + widths[:, None] * (x + 1) / 2,
        "log_age_weights": widths[:, None] * w / 2,
        "piece_of_age": np.searchsorted(-cuts, -np.log(ages)),
    }
