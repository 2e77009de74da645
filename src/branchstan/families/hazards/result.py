"""The fit of a hazard model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import Place
from branchstan.base.output import read_own_csv, saved_bytes, write_atomically, write_csv
from branchstan.data.formats.daily import DAILY_FILE, dates, saved_daily
from branchstan.design.entries import Entry
from branchstan.families.continuous.estimation import Estimates
from branchstan.families.continuous.result import Result, read_estimates
from branchstan.families.hazards.model import HazardModel
from branchstan.families.hazards.records import read_records
from branchstan.families.hazards.settings import YEAR, parse_settings, whole_days
from branchstan.families.hazards.surfaces import surface, surface_variables

FAMILY = "hazards"
_MODEL_FILE = "fitted_model.yaml"
_TABLES = ("captures", "occasions", "exits")


class HazardFit(Result):
    """Death and emigration of resident animals. Made by `fit_hazards`."""

    def __init__(self, model: HazardModel, estimates: Estimates) -> None:
        super().__init__(model, estimates)
        self._model = model

    def survival(self, first: object, last: object) -> pd.DataFrame:
        """Apparent survival, true survival and emigration from one date through another."""
        name, periods = f"{first} to {last}", self._model.periods
        start, stop = whole_days(Entry(name, Place()), "The window")
        periods.require_inside(start, stop, Place())
        rows = periods.window_rows(name, start, stop)
        return self._findings.table(
            rows, lambda v: np.column_stack(periods.window_quantities(v, start, stop))
        )[0]

    def by_day(self) -> pd.DataFrame:
        """Each hazard on each date of the study, per year."""
        return self._by_day.copy()

    def surface(self, x: str, y: str, *, hazard: str = "death", points: int = 25) -> pd.DataFrame:
        """The chance of escaping a hazard over a grid of two covariates, in each season.

        `few_data` marks where `density` is low, and `mostly_prior` where `width_ratio`, the width
        of the posterior interval over that of the prior, is high.
        """
        return surface(self._model, self._findings, x, y, hazard, points)

    @cached_property
    def _by_day(self) -> pd.DataFrame:
        model, values, tables = self._model, self._findings.thinned(500), []
        unsplit = model.periods.unsplit & model.periods.has_exits
        for part, hazard in model.hazards.items():
            rates = YEAR * np.exp(hazard.distinct(values))
            by_class = zip(hazard.which.reshape(model.weights.shape), model.weights, strict=True)
            mean = sum((rates[:, which] * shares for which, shares in by_class), np.zeros(1))
            columns = {
                "name": f"{part if model.periods.has_exits else 'loss'}_hazard",
                "date": dates(model.days),
                "status": np.where(unsplit, "confounded", "estimable"),
            }
            tables.append(pd.DataFrame({**columns, **self._findings.bands(mean)}))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def _surfaces(self) -> dict[str, pd.DataFrame]:
        names = {part: surface_variables(self._model, part) for part in self._model.hazards}
        return {
            part: self.surface(*found[:2], hazard=part)
            for part, found in names.items()
            if len(found) > 1
        }

    def _write_own_files(self, folder: Path) -> None:
        model = self._model
        write_atomically(folder / _MODEL_FILE, model.settings.text)
        for name, table in model.records.tables(list(model.classes.frame.columns)).items():
            write_csv(table, folder / f"fitted_{name}.csv")
        if model.daily:
            write_csv(model.daily.frame(), folder / DAILY_FILE)
        write_csv(
            self._by_day.assign(date=self._by_day["date"].dt.strftime("%Y-%m-%d")),
            folder / "by_day.csv",
        )
        for part, table in self._surfaces.items():
            write_csv(table, folder / f"{part}_surface.csv")

    def _report(self) -> str:
        from branchstan.families.hazards.report import hazard_report

        return hazard_report(self._model, self._estimates, self._by_day, self._surfaces)


def load_hazards(folder: Path, record: Mapping[str, Any]) -> HazardFit:
    settings = parse_settings(saved_bytes(folder / _MODEL_FILE).decode(), str(folder / _MODEL_FILE))
    captures, occasions, exits = (
        read_own_csv(folder / f"fitted_{name}.csv", text=("tag", "occasion", "exit_date"))
        for name in _TABLES
    )
    model = HazardModel(
        settings, read_records(captures, occasions, exits, settings.antennas), saved_daily(folder)
    )
    return HazardFit(model, read_estimates(folder, record, model))
