"""Tag life for Stan: every cohort over the rows of its panel, as one flat vector of cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from branchstan.base.errors import InputError
from branchstan.families.continuous.program import linear_data
from branchstan.families.timed.model import TimedModel

# Multiplications in one gradient; each takes about 0.4 ns.
MOST_PRODUCTS = 300_000_000


class Panels:
    """Each panel is `height` rows by `width` cohorts, padded with tags that never work."""

    def __init__(self, model: TimedModel) -> None:
        assert model.tallies.cohorts is not None and model.tags is not None
        self.model, self.tags, self.cohorts = model, model.tags, model.tallies.cohorts
        panel = self.cohorts.panel
        self.n_panels = len(self.cohorts.starts)
        self.height = int((self.cohorts.stops - self.cohorts.starts).max())
        self.width = int(np.bincount(panel).max())
        self.size = self.n_panels * self.height * self.width
        self._column = panel * self.width + np.arange(len(panel)) - np.searchsorted(panel, panel)
        work = self.n_panels * self.height**2 * (self.width + 15) * len(model.structure.reaches)
        if work > MOST_PRODUCTS:
            raise InputError(
                f"With tag life, a grid of {self.height:,} time bins for each of "
                f"{len(panel):,} batches of tags is too large.",
                "Set a longer `step` under `timing`, or use fewer covariates of the animals.",
                model.timing.place,
            )

    def cell(self, row: np.ndarray, cohort: np.ndarray) -> np.ndarray:
        """The cell after the last stands for any row beyond a cohort's panel."""
        panel = self.cohorts.panel[cohort]
        cell = self._column[cohort] * self.height + row - self.cohorts.starts[panel]
        return np.where(row < self.cohorts.stops[panel], cell, self.size)

    def band(self, n_lags: int) -> np.ndarray:
        """For each panel, a square of its rows by its rows: the kernel's cell from 1, or else 0."""
        n_rows, step = self.model.grid.observed.n_rows, np.arange(self.height)
        lag, start = step[:, None] - step, self.cohorts.starts[:, None, None] + step
        inside = (lag >= 0) & (lag < n_lags) & (start < n_rows)
        return np.where(inside, 1 + lag * n_rows + start, 0).ravel()

    def context(self, data: dict[str, Any]) -> dict[str, Any]:
        """Adds to `data` what tag_life.stan reads."""
        calendar, cohorts, tests = self.model.grid.observed, self.cohorts, self.tags.tests
        rows = np.minimum(cohorts.starts[:, None] + np.arange(self.height), calendar.n_rows - 1)
        cohort = np.arange(len(cohorts.panel))[:, None]
        cells = self.cell(cohorts.starts[cohorts.panel, None] + np.arange(self.height), cohort)
        followed = cells < self.size
        in_use = cohorts.age(cohort, rows[cohorts.panel], calendar)[followed]
        censored = tests.days[tests.censored] if tests else np.zeros(0)
        ages, which = np.unique(np.append(in_use, censored), return_inverse=True)
        age_of_cell = np.full(self.size, len(ages))
        age_of_cell[cells[followed]] = which[: len(in_use)]
        known = self.model.tallies.working
        data |= linear_data("tag", self.tags.logs) | {
            "ages": ages,
            "age_of_cell": age_of_cell + 1,
            "row_of_cell": np.repeat(rows, self.width, axis=0).ravel() + 1,
            "working_cell": self.cell(known["row"].to_numpy(), known["cohort"].to_numpy()) + 1,
            "working_count": known["count"].to_numpy(dtype=float),
        }
        if tests:
            data["failed_at"] = tests.days[~tests.censored]
        if censored.size:
            data["censored_age"] = which[len(in_use) :] + 1
        if self.tags.name == "gamma":
            data |= _tail_rule(
                ages, tests.typical if tests else float(np.exp(self.tags.logs.offset[1]))
            )
        return {
            "curve": self.tags.name,
            "fitted": tests is not None,
            "censored": bool(censored.size),
            "height": self.height,
            "width": self.width,
            "size": self.size,
        }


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
