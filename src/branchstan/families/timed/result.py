"""The fit of a timed branching model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place
from branchstan.base.output import saved_bytes, write_csv
from branchstan.data.formats.daily import DAILY_FILE, saved_daily
from branchstan.data.routes.routes import Routes
from branchstan.design.reader import parse_design
from branchstan.families.continuous.estimation import Estimates
from branchstan.families.continuous.result import Result, read_estimates, saved_table
from branchstan.families.routes.travel import travel_times
from branchstan.families.timed.by_day import by_day
from branchstan.families.timed.model import TimedModel, build_model
from branchstan.families.timed.quantities import metric_quantity, require_timed_metric
from branchstan.families.timed.settings import read_timing
from branchstan.families.timed.status import judged_rows
from branchstan.families.timed.tag_life import TagTests
from branchstan.results.storage import DESIGN_FILE

FAMILY = "timed"
_TESTS_FILE = "fitted_tag_life.csv"


class TimedFit(Result):
    """A branching design with travel times, daily covariates and tag life. Made by `fit_timed`."""

    def __init__(self, model: TimedModel, estimates: Estimates) -> None:
        super().__init__(model, estimates)
        self._model = model

    def by_day(self) -> pd.DataFrame:
        """Survival, routes, detection and travel times for an animal entering on each date."""
        return self._by_day.copy()

    def metric(self, expression: str) -> pd.DataFrame:
        """A summary row for a new metric, such as ``reach(B1, D) / reach(B2, D)``."""
        model, place = self._model, Place("the metric")
        parsed = model.design.resolver.parse(expression, place)
        require_timed_metric(parsed, model.design, place)
        quantity = metric_quantity(expression, parsed)
        row = judged_rows(model, [quantity])[quantity]
        return self._findings.table([row], lambda v: model.evaluate([quantity], v))[0]

    def tag_life(self) -> pd.DataFrame:
        """The chance that a tag still works, by its age in days."""
        tags = self._model.tags
        if tags is None:
            raise InputError("This fit has no tag life.", "Give test tags, or a known curve.")
        oldest = max(tags.ages.max(), tags.tests.days.max() if tags.tests else 0)
        ages = np.linspace(0, 1.1 * oldest, 201)[1:]
        working = tags.working(self._findings.thinned(1000), ages)
        return pd.DataFrame({"age": ages, **self._findings.bands(working)})

    @cached_property
    def _by_day(self) -> pd.DataFrame:
        summary = self._estimates.summary
        return by_day(
            self._model, self._findings, dict(zip(summary["name"], summary["status"], strict=True))
        )

    def _write_own_files(self, folder: Path) -> None:
        model = self._model
        model.design.save(folder / DESIGN_FILE)
        model.routes.save(folder)
        write_csv(
            self._by_day.assign(date=self._by_day["date"].dt.strftime("%Y-%m-%d")),
            folder / "by_day.csv",
        )
        write_csv(travel_times(model.routes), folder / "travel_times.csv")
        if model.daily:
            write_csv(model.daily.frame(), folder / DAILY_FILE)
        if model.tags:
            write_csv(self.tag_life(), folder / "tag_life_curve.csv")
        if model.tags and model.tags.tests:
            write_csv(model.tags.tests.frame(), folder / _TESTS_FILE)

    def _report(self) -> str:
        from branchstan.families.timed.report import timed_report

        curve = self.tag_life() if self._model.tags else None
        return timed_report(self._model, self._estimates, self._by_day, curve)


def load_timed(folder: Path, record: Mapping[str, Any]) -> TimedFit:
    text = saved_bytes(folder / DESIGN_FILE).decode()
    design = replace(parse_design(text, str(folder / DESIGN_FILE)), name=record["name"])
    table = saved_table(folder / _TESTS_FILE)
    tests = (
        None
        if table is None
        else TagTests(table["days"].to_numpy(float), table["censored"].to_numpy(bool), {})
    )
    routes = Routes.load(folder, design)
    model = build_model(
        design, read_timing(design), routes, saved_daily(folder), tests, record["prior"]
    )
    lags = dict(zip(design.edges, record["timing"]["lag_bins"].values(), strict=True))
    estimates = read_estimates(folder, record, model.with_lags(lags))
    return TimedFit(model.with_lags(lags).looking_past(estimates.findings.mode), estimates)
