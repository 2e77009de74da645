"""A timed branching model: a design with its data, ready to fit or to ask questions of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError, suggest
from branchstan.data.formats.daily import Daily
from branchstan.data.routes.routes import Routes
from branchstan.design.study import Design
from branchstan.families.routes.options import Options
from branchstan.families.routes.visits import timed_visits
from branchstan.families.timed.averages import Average
from branchstan.families.timed.builder import Builder
from branchstan.families.timed.coefficients import CoefficientRows, Numbers
from branchstan.families.timed.covariates import Covariates, classes_of
from branchstan.families.timed.grid import Calendar, Grid, censor, lay_grid
from branchstan.families.timed.predictors import Predictor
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
from branchstan.terms.linear import Linear
from branchstan.terms.priors import DEFAULTS, Prior, constant_prior

# Cells of the projection worked out at once, over all draws and reaches.
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class TimedModel:
    design: Design
    timing: Timing
    routes: Routes
    daily: Daily | None
    options: Options
    classes: Classes
    grid: Grid
    tallies: Tallies
    coefficients: Coefficients
    structure: TimedGraph
    predictors: Mapping[Linear, Predictor]
    # The coefficients whose priors the user gave.
    stated: frozenset[str]
    constants: Mapping[str, Prior]
    tags: Tags | None
    covariates: Covariates
    warnings: tuple[str, ...]
    # Lags over which reported quantities are summed; by default those of the likelihood.
    projection_lags: Mapping[Edge, int] | None = None

    @cached_property
    def day_of_row(self) -> np.ndarray:
        """For each observed row, its day of the projection."""
        return np.repeat(np.flatnonzero(self.grid.in_study), self.grid.bins_a_day)

    @cached_property
    def group_of_day(self) -> np.ndarray:
        return self.classes.group[self.covariates.class_of_day]

    @cached_property
    def outlook(self) -> Outlook:
        """The tagged animals, group by group."""
        average = Average.over(self.group_of_day, self.grid.bins_a_day)
        return Outlook(
            self,
            self.structure,
            self.grid.projection,
            self.tallies.released,
            self.group_of_day,
            average,
        )

    def projection(self, values: np.ndarray) -> Projection:
        return self.outlook.projection(values)

    @cached_property
    def other_rows(self) -> CoefficientRows:
        effects, size = self.structure.effects, len(self.coefficients.value_names)
        return CoefficientRows(
            self.design, effects, self.tags, self.classes.groups, self.constants, size
        )

    def with_lags(self, lags: Mapping[Edge, int]) -> TimedModel:
        return replace(self, grid=replace(self.grid, lags=dict(lags)))

    def looking_past(self, point: np.ndarray) -> TimedModel:
        """With a projection long enough to hold nearly every journey at these values."""
        lags = {}
        for edge, reach in self.structure.reaches.items():
            days = np.exp(np.quantile(np.log(reach.travel.quantile(point[None], 0.9999)), 0.9))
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
            late = projection.entry[edge][0] * (kernel[0] * counted)[:, n_lags:].sum(axis=1)
            lost[edge] = max(float(late @ entering / max(entering.sum(), 1e-300)), 0.0)
        return lost


@dataclass(frozen=True, eq=False)
class Outlook:
    """Animals set off on a calendar, the study's own or another, with the average to report."""

    model: TimedModel
    structure: TimedGraph
    calendar: Calendar
    released: Mapping[str, np.ndarray]
    group_of_day: np.ndarray
    average: Average

    def __call__(self, quantities: Sequence[Quantity], values: np.ndarray) -> np.ndarray:
        """(draws, rows): for each quantity in turn, a row for each cell of the average."""
        return np.vstack(
            [
                np.hstack(
                    [
                        np.zeros((len(each.projection.values), 0)),
                        *(each(q.expression) for q in quantities),
                    ]
                )
                for each in self.evaluators(values)
            ]
        )

    def evaluators(self, values: np.ndarray) -> Iterator[TimedEvaluator]:
        size = max(_CELLS_AT_ONCE // sum(w.ahead.size for w in self._windows.values()), 1)
        group = np.repeat(self.group_of_day, self.calendar.bins_a_day)
        for batch in (values[start : start + size] for start in range(0, len(values), size)):
            numbers = Numbers(self.model.other_rows, batch, group)
            yield TimedEvaluator(self.projection(batch), self.average, numbers)

    def projection(self, values: np.ndarray) -> Projection:
        return Projection(self.structure, self.calendar, self._windows, self.released, values)

    @property
    def lags(self) -> Mapping[Edge, int]:
        return self.model.projection_lags or self.model.grid.lags

    @cached_property
    def _windows(self) -> dict[Edge, Window]:
        return {edge: Window.of(self.calendar, self.lags[edge]) for edge in self.structure.reaches}


def build_model(
    design: Design,
    timing: Timing,
    routes: Routes,
    daily: Daily | None = None,
    tests: TagTests | None = None,
    options: Options | None = None,
) -> TimedModel:
    options = options or Options()
    if (prior := options.prior) not in DEFAULTS:
        raise InputError(f"There is no prior '{prior}'.", suggest(str(prior), DEFAULTS))
    timing = replace(timing, time_zone=timing.time_zone or routes.time_zone)
    visits, untimed = timed_visits(routes, timing.time_zone)
    visits, end, late = censor(visits, timing)
    formulas = [item.formula for item in (*timing.travel, *timing.hazard)]
    formulas += [parse_formula(effect.formula, effect.place) for effect in design.effects]
    classes = classes_of(design, timing, routes, daily, formulas, options.by)
    grid = lay_grid(design, timing, visits, end, classes.of_row)
    first_day = int(grid.projection.day.min())
    covariates = Covariates(design, grid, classes, daily, timing.fill_gaps, first_day)
    coefficients = Coefficients()
    builder = Builder(timing, covariates, coefficients, options)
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
        options,
        classes,
        grid,
        tally(design, timing, grid, visits, tags.activated if tags else None),
        coefficients,
        structure,
        builder.predictors.made,
        frozenset(builder.intercepts.stated_for),
        {n: constant_prior(c, n) for n, c in design.constants.items() if c.family != "exact"},
        tags,
        covariates,
        warnings,
    )
