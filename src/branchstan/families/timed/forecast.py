"""What becomes of an animal that sets off on each day of a new daily series."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, nearest
from branchstan.data.formats.daily import Daily, date_text, dates, read_daily
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import read_table
from branchstan.families.timed.averages import Average
from branchstan.families.timed.grid import Calendar
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.prediction import (
    NewAnimals,
    Prediction,
    given_covariates,
    series_used,
)


@dataclass(frozen=True, eq=False)
class Forecast:
    cases: pd.DataFrame
    prediction: Prediction
    # For each case, the days of the series that follow its own.
    days_left: np.ndarray


def forecast(
    model: TimedModel, new: pd.DataFrame | None, daily: Source | None, average: bool
) -> Forecast:
    """`new` has covariates of the animals or dates of setting off, or is itself the series."""
    cases, series = _cases_and_series(model, new, daily)
    used, by = series_used(model), model.options.by
    at_mean = [name for name in used if series is None or name not in series.columns]
    if by and by.casefold() not in map(_folded, cases):
        labels = model.classes.frame[[by]].drop_duplicates().sort_values(by)
        cases = labels.merge(cases, how="cross")
    given = cases.drop(columns=["date", *(name for name in cases if name in used)])
    spelt = [*model.classes.frame, *(table.column for table in model.design.groups)]
    given = given[[name for name in given if nearest(_folded(name), map(_folded, spelt), 0.75)]]
    given = given_covariates(model, given) if len(given.columns) else given
    kind = given.groupby(list(given), sort=False).ngroup() if len(given.columns) else 0
    kind = np.zeros(len(cases), int) + np.asarray(kind)
    animals = NewAnimals(model, given.iloc[np.unique(kind, return_index=True)[1]], average)
    days = cases["date"].to_numpy("M8[D]").astype(np.int64)
    horizon = 2 * model.grid.follow_days + 30
    last = _last_days(model, series, [name for name in used if name not in at_mean], days, horizon)
    runs = pd.DataFrame({"kind": kind, "last": last, "first": days, "latest": days})
    runs = runs.groupby(["kind", "last"], as_index=False).agg({"first": "min", "latest": "max"})
    runs = runs.merge(pd.DataFrame({"kind": animals.case}).reset_index(names="class"))
    lengths = np.minimum(runs["last"], runs["latest"] + horizon) + 1 - runs["first"]
    bins = model.grid.bins_a_day
    calendar = Calendar(bins, *(x.to_numpy() for x in (runs["class"], runs["first"], lengths)))
    covariates = animals.covariates(calendar, series, at_mean, False)
    wanted = pd.MultiIndex.from_arrays([kind, days])
    cells, of_day = wanted.unique(), covariates.class_of_day
    cell = cells.get_indexer(pd.MultiIndex.from_arrays([animals.case[of_day], calendar.day]))
    mean = Average.over(cell, bins, animals.classes.weights[of_day])
    mean = replace(mean, members=mean.members[cells.get_indexer(wanted)])
    prediction = animals.prediction(covariates, {}, mean, kind)
    if at_mean:
        said = f"The new series has no {listing(at_mean)}, which stands at its mean in the study."
        prediction.warnings.append(said)
    return Forecast(cases, prediction, last - days)


def _cases_and_series(
    model: TimedModel, new: pd.DataFrame | None, daily: Source | None
) -> tuple[pd.DataFrame, Daily | None]:
    spelling = {name.casefold(): name for name in ("date", "site", *series_used(model))}
    if new is not None:
        new = new.rename(columns=lambda name: spelling.get(_folded(name), name))
        if "date" in new:
            new = new.assign(date=dates(read_table(new[["date"]].assign(row=1)).days("date")))
    own = [] if new is None else [name for name in series_used(model) if name in new]
    if daily is not None and own:
        mend = "Give it in the daily series alone."
        raise InputError(f"'{own[0]}' is given both as a covariate and as a daily series.", mend)
    if daily is None and not own:
        assert new is not None
        return new, model.daily
    if daily is None:
        assert new is not None
        daily = new[[name for name in ("date", "site", *own) if name in new]].drop_duplicates()
        new = new.drop(columns=["site", *own]).drop_duplicates() if "site" in new else new
    series = read_daily(daily)
    named = {
        s: f.rename(columns=lambda n: spelling.get(_folded(n), n)) for s, f in series.series.items()
    }
    series = replace(series, series=named)
    if (used := series_used(model)) and not set(used) & set(series.columns):
        problem = f"The new daily series has none of those that the model uses: {listing(used)}."
        raise InputError(problem, "Name its columns as in the study.", Place(series.source))
    if new is not None and "date" in new:
        return new.reset_index(drop=True), series
    days = np.unique(np.concatenate([frame.index for frame in series.series.values()]))
    cases = pd.DataFrame({"date": dates(days)})
    if list(series.series) == [""]:
        cases = cases.join(series.series[""].filter(used).reset_index(drop=True))
    return (cases if new is None else new.merge(cases, how="cross")), series


def _last_days(
    model: TimedModel, series: Daily | None, used: list[str], days: np.ndarray, horizon: int
) -> np.ndarray:
    """For each day of setting off, the last of the unbroken record that it lies in."""
    if series is None or not used:
        return np.full(len(days), days.max() + horizon)
    listed = np.unique(
        np.concatenate([f[used].dropna(how="all").index for f in series.series.values()])
    )
    ends = np.diff(listed, append=np.inf) > model.timing.fill_gaps + 1
    firsts, lasts = np.append(listed[np.roll(ends, 1)], np.inf), listed[ends]
    span = np.searchsorted(lasts, days)
    if (outside := days < firsts[span]).any():
        raise InputError(
            f"There is no value of {listing(used)} on {date_text(days[outside][0])}.",
            "Give the daily series for every day of setting off.",
            Place(series.source),
        )
    return lasts[span]


def _folded(name: object) -> str:
    return str(name).casefold()
