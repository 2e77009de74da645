"""The data that tag_life.stan reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from branchstan.families.continuous.program import linear_data
from branchstan.families.timed.model import TimedModel


def tag_context(model: TimedModel, data: dict[str, Any]) -> dict[str, Any] | None:
    """Adds to `data`, and returns the template's context."""
    tags, tallies = model.tags, model.tallies
    if tags is None or tallies.ages is None:
        return None
    censored = tags.tests.days[tags.tests.censored] if tags.tests else np.zeros(0)
    ages, which = np.unique(np.append(tallies.ages, censored), return_inverse=True)
    data |= linear_data("tag", tags.logs) | {
        "ages": ages,
        "age_of_cell": which[: len(tallies.ages)] + 1,
        "row_of_cell": tallies.tracks.row + 1,
        "working_cell": tallies.working["cell"].to_numpy() + 1,
        "working_count": tallies.working["count"].to_numpy(dtype=float),
    }
    if tags.tests:
        data["failed_at"] = tags.tests.days[~tags.tests.censored]
    if censored.size:
        data["censored_age"] = which[len(tallies.ages) :] + 1
    if tags.name == "gamma":
        life = tags.tests.typical if tags.tests else float(np.exp(tags.logs.offset[1]))
        data |= _tail_rule(ages, life)
    return {"curve": tags.name, "fitted": tags.tests is not None, "censored": bool(censored.size)}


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
