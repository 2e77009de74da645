"""A branching design in continuous time, as a model family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from branchstan.base.errors import Place
from branchstan.base.output import saved_table, write_csv
from branchstan.data.formats.daily import DAILY_FILE, date_text, read_daily, saved_daily
from branchstan.data.routes.routes import Routes
from branchstan.data.tables.account import Account
from branchstan.data.tables.sheets import Source
from branchstan.design.study import Design
from branchstan.families.continuous.family import ContinuousFamily
from branchstan.families.continuous.laplace import Peak
from branchstan.families.continuous.program import StanLikelihood
from branchstan.families.continuous.rows import DeclaredRows
from branchstan.families.routes.model.quantities import design_headline
from branchstan.families.routes.observations import counts_by_group, observed_moves
from branchstan.families.routes.options import Options, saved_study, study_hashes, write_study
from branchstan.families.timed.grid import step_text
from branchstan.families.timed.model import TimedModel, build_model
from branchstan.families.timed.program import ProgramWriter
from branchstan.families.timed.quantities import range_of, require_timed_metric
from branchstan.families.timed.settings import Edge, reach_name, read_timing
from branchstan.families.timed.settling import lag_warnings, late_warnings, settle
from branchstan.families.timed.status import judged_rows
from branchstan.families.timed.summary import TimedSummary
from branchstan.families.timed.tag_life import TagTests, read_tag_tests
from branchstan.fit.estimates import Posterior
from branchstan.fit.rows import Quantity, Rows, Verdict

_TESTS_FILE = "fitted_tag_life.csv"


class TimedFamily(ContinuousFamily):
    name, noun = "timed", "A timed model"
    supports = frozenset({"mle", "design"})
    design: Design
    routes: Routes

    def __init__(self, model: TimedModel) -> None:
        self._built, self.coefficients = model, model.coefficients
        self.design, self.routes = model.design, model.routes
        self.title, self.n_animals = model.design.name, model.routes.n_animals
        self.parameter_labels = model.coefficients.value_names
        self.hashes, self.account = study_hashes(model.design, model.routes), model.routes.account
        for table in (model.daily, model.tags.tests if model.tags else None):
            self.hashes |= table.hashes if table else {}
            self.account = Account.combine(self.account, table.account if table else Account())

    @classmethod
    def build(
        cls,
        design: Design,
        routes: Routes,
        options: Options,
        daily: Source | None,
        tag_life: Source | None,
    ) -> Self:
        timing = read_timing(design)
        series = None if daily is None else read_daily(daily)
        censor_at = timing.tag_life.censor_at if timing.tag_life else None
        tests = None if tag_life is None else read_tag_tests(tag_life, censor_at)
        return cls(build_model(design, timing, routes, series, tests, options.prior))

    @cached_property
    def peak(self) -> Peak:
        self._built, self.surface, peak = settle(self._built)
        return peak

    @cached_property
    def model(self) -> TimedModel:
        """With its lags settled, which takes finding the mode."""
        mode = self.mode
        return self._built.looking_past(mode)

    @cached_property
    def summary(self) -> TimedSummary:
        return TimedSummary(self.model)

    def likelihood(self) -> StanLikelihood:
        return ProgramWriter(self._built).likelihood()

    def all_rows(self) -> Rows:
        return DeclaredRows(self.summary.rows, self.summary.quantities)

    def rows_of(self, quantities: Sequence[Quantity]) -> Rows:
        judged = judged_rows(self.model, quantities)
        declared = [(judged[quantity], range_of(quantity.expression)) for quantity in quantities]
        return DeclaredRows(declared, partial(self.model.evaluate, quantities))

    def rows_named(self, names: Sequence[str]) -> Rows:
        if {*names} <= {verdict.key.name for verdict, _ in self.summary.rows}:
            return super().rows_named(names)
        parsed = {name: self.design.resolver.parse(name, Place("the metric")) for name in names}
        for expression in parsed.values():
            require_timed_metric(expression, self.design, Place("the metric"))
        return self.rows_of([Quantity(name, "metric", parsed[name]) for name in names])

    def headline(self, verdicts: Sequence[Verdict]) -> list[str]:
        return design_headline(self.design, verdicts)

    def data_cautions(self) -> list[str]:
        model = self.model
        return [*model.warnings, *lag_warnings(model, self._lost), *late_warnings(model, self.mode)]

    @cached_property
    def _lost(self) -> dict[Edge, float]:
        return self.model.lost(self.mode)

    def findings(self, posterior: Posterior | None) -> dict[str, Any]:
        grid, edges = self.model.grid, self.design.edges
        timing = {
            "step": step_text(grid.bins_a_day),
            "first_day": date_text(grid.projection.day.min()),
            "last_day": date_text(grid.last_day),
            "lag_bins": {reach_name(edge): grid.lags[edge] for edge in edges},
            "lost_beyond_lag": {reach_name(edge): self._lost[edge] for edge in edges},
        }
        return {"timing": timing}

    def observed(self) -> object:
        grid, tags = self._built.grid, self._built.tags
        tests = tags.tests.days.tolist() if tags and tags.tests else None
        return observed_moves(self.routes), grid.bins_a_day, tests

    def counts(self) -> pd.DataFrame:
        return counts_by_group(self.routes, self._built.classes)

    def sample_size(self) -> float:
        tallies = self._built.tallies
        can_go_on = np.array([bool(self.design.sites[o.site].arms) for o in tallies.origins])
        leaving = pd.concat([tallies.segments, tallies.endings])
        return float(leaving["count"][can_go_on[leaving["origin"]]].sum())

    def write_inputs(self, folder: Path) -> dict[str, Any]:
        model = self._built
        if model.daily:
            write_csv(model.daily.frame(), folder / DAILY_FILE)
        if model.tags and model.tags.tests:
            write_csv(model.tags.tests.frame(), folder / _TESTS_FILE)
        return write_study(self.design, self.routes, Options(model.prior), folder)

    @classmethod
    def read(cls, folder: Path, record: Mapping[str, Any]) -> Self:
        design, routes, options = saved_study(folder, record)
        tests = None
        if (table := saved_table(folder / _TESTS_FILE)) is not None:
            tests = TagTests(table["days"].to_numpy(float), table["censored"].to_numpy(bool), {})
        timing = read_timing(design)
        model = build_model(design, timing, routes, saved_daily(folder), tests, options.prior)
        if "timing" in record:
            lags = record["timing"]["lag_bins"].values()
            model = model.with_lags(dict(zip(design.edges, lags, strict=True)))
        return cls(model)
