"""A timed branching model: a design with its data, ready to fit or to ask questions of."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError, suggest
from branchstan.data.formats.daily import Daily
from branchstan.data.routes.routes import Routes
from branchstan.design.study import Design
from branchstan.families.routes.visits import timed_visits
from branchstan.families.timed.builder import Builder
from branchstan.families.timed.covariates import Covariates, classes_of
from branchstan.families.timed.grid import Grid, censor, lay_grid
from branchstan.families.timed.lags import quantile
from branchstan.families.timed.projection import Projection, Window
from branchstan.families.timed.quantities import TimedEvaluator
from branchstan.families.timed.settings import Edge, Timing
from branchstan.families.timed.structure import TimedGraph
from branchstan.families.timed.tag_life import TagTests
from branchstan.families.timed.tags import Tags, model_tags
from branchstan.families.timed.tallies import Tallies, tally
from branchstan.fit.rows import Quantity
from branchstan.terms.classes import Classes
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import parse_formula
from branchstan.terms.priors import DEFAULTS

# Cells of the projection worked out at once, over all draws and reaches.
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class TimedModel:
    design: Design
    timing: Timing
    routes: Routes
    daily: Daily | None
    prior: str
    classes: Classes
    grid: Grid
    tallies: Tallies
    coefficients: Coefficients
    structure: TimedGraph
    tags: Tags | None
    # For each day of the projection: its class's animals, spread over its days in the study.
    day_weights: np.ndarray
    last_known_day: float
    warnings: tuple[str, ...]
    # Lags over which reported quantities are summed; by default those of the likelihood.
    projection_lags: Mapping[Edge, int] | None = None

    @cached_property
    def day_of_row(self) -> np.ndarray:
        """For each observed row, its day of the projection."""
        return np.repeat(np.flatnonzero(self.grid.in_study), self.grid.bins_a_day)

    def evaluate(self, quantities: Sequence[Quantity], values: np.ndarray) -> np.ndarray:
        """(draws, quantities), averaged over the tagged animals."""
        evaluators = (TimedEvaluator(self.projection(batch)) for batch in self.batches(values))
        return np.vstack(
            [np.column_stack([e(q.expression) for q in quantities]) for e in evaluators]
        )

    def batches(self, values: np.ndarray) -> list[np.ndarray]:
        size = max(_CELLS_AT_ONCE // sum(w.ahead.size for w in self._windows.values()), 1)
        return [values[start : start + size] for start in range(0, len(values), size)]

    def projection(self, values: np.ndarray) -> Projection:
        calendar, released = self.grid.projection, self.tallies.released
        return Projection(self.structure, calendar, self._windows, released, values)

    @cached_property
    def _windows(self) -> dict[Edge, Window]:
        lags = self.projection_lags or self.grid.lags
        return {
            edge: Window.of(self.grid.projection, lags[edge]) for edge in self.structure.reaches
        }

    def with_lags(self, lags: Mapping[Edge, int]) -> TimedModel:
        return replace(self, grid=replace(self.grid, lags=dict(lags)))

    def looking_past(self, point: np.ndarray) -> TimedModel:
        """With a projection long enough to hold nearly every journey at these values."""
        lags = {}
        for edge, reach in self.structure.reaches.items():
            slowest = np.quantile(reach.travel(point), 0.9)
            days = quantile(reach.family, slowest, np.exp(point[reach.log_spread]), 0.9999)
            least = self.grid.lags[edge] + 1
            lags[edge] = int(np.clip(days * self.grid.bins_a_day, least, 4 * least + 50))
        return replace(self, projection_lags=lags)

    def lost(self, point: np.ndarray) -> dict[Edge, float]:
        """For each reach, the chance of arriving alive within the study after its longest lag."""
        projection, lost = self.looking_past(point).projection(point[None]), {}
        studied = np.repeat(self.grid.in_study, self.grid.bins_a_day)
        for edge, kernel in projection.kernel.items():
            window, n_lags = projection.windows[edge], self.grid.lags[edge]
            counted = studied[window.ahead] & (window.overshoot == 0)
            entering = projection.traffic[1][edge[0]][0] * projection.route[edge][0]
            late = (kernel[0] * counted)[:, n_lags:].sum(axis=1)
            lost[edge] = max(float(late @ entering / max(entering.sum(), 1e-300)), 0.0)
        return lost


def build_model(
    design: Design,
    timing: Timing,
    routes: Routes,
    daily: Daily | None = None,
    tests: TagTests | None = None,
    prior: str = "pooled",
) -> TimedModel:
    if prior not in DEFAULTS:
        raise InputError(f"There is no prior '{prior}'.", suggest(str(prior), DEFAULTS))
    timing = replace(timing, time_zone=timing.time_zone or routes.time_zone)
    visits, untimed = timed_visits(routes, timing.time_zone)
    visits, end, late = censor(visits, timing)
    formulas = [item.formula for item in (*timing.travel, *timing.hazard)]
    formulas += [parse_formula(effect.formula, effect.place) for effect in design.effects]
    classes = classes_of(design, timing, routes, daily, formulas)
    grid = lay_grid(design, timing, visits, end, classes.of_row)
    covariates = Covariates(design, grid, classes, daily, timing.fill_gaps)
    coefficients = Coefficients()
    builder = Builder(timing, covariates, coefficients, prior)
    structure = builder.structure()
    tags = model_tags(timing, tests, visits, coefficients)
    warnings = (
        *(*design.warnings, *routes.warnings, *untimed, *late, *grid.warnings),
        *(*covariates.warnings(formulas), *builder.warnings, *(tags.warnings if tags else ())),
    )
    return TimedModel(
        design,
        timing,
        routes,
        daily,
        prior,
        classes,
        grid,
        tally(design, timing, grid, visits, tags.activated if tags else None),
        coefficients,
        structure,
        tags,
        covariates.weights,
        covariates.last_known_day,
        warnings,
    )
