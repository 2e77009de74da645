"""From a table of releases, recaptures and catches to a Season."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, nearest
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.doubts import questioning
from branchstan.data.tables.durations import seconds_in
from branchstan.data.tables.names import resembling
from branchstan.data.tables.numbers import MISSING, is_number
from branchstan.data.tables.plausible import coded_value
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.families.abundance import columns as catch_columns
from branchstan.families.abundance.columns import CAUGHT, HATCHERY, RECAPTURED, RELEASED, Layout
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.strata import (
    Grid,
    Label,
    Selection,
    Strata,
    dated_grid,
    iso_weeks,
    labelled_grid,
)

_EXPECTED = (*RELEASED, *RECAPTURED, *CAUGHT, "effort", "days", "m_lag0", "clipped", "unclipped")
# The second is that of BTSPAS.
_EFFORT, _DAYS = ("effort", "sampfrac"), ("days", "days_fished", "trap_days")
_EFFORT_WORDS = ("effort", "fished", "fishing", "operated", "operating", "hours", "days", "nights")
_TRIAL_WORDS = (
    "released",
    "release",
    "marked",
    "marks",
    "recaptured",
    "recaptures",
    "recaps",
    "recap",
)
_LABELS = ("week", "day", "date", "stratum")
# A catch may span a few days more than its stratum; much more is a wrong unit.
MAX_EFFORT = 1.5
# Stan's integers have 32 bits, and a catch may yet be expanded.
MAX_COUNT = 10**9
_DATE = re.compile(
    r"\d+[-/.]\w+[-/.]\d+|\d+\.? \w{3,}\.?,? \d{2,4}|\w{3,} \d+,? \d{4}|^(19|20)\d{6}$"
)


def read_season(
    source: Source,
    *,
    ignore_trials: Selection = (),
    ignore_catches: Selection = (),
    first: Label | None = None,
    last: Label | None = None,
    step: int | None = None,
    stratum_days: float | None = None,
    clip_rate: float | Mapping[str, float] | None = None,
    hatchery_after: Label | Mapping[str, Label] | None = None,
    drop_early_clips: bool = False,
    merge_ages: bool = False,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Season:
    """Read a file or a DataFrame whose first column labels the strata.

    A blank cell or an absent row is missing, never zero. The manual describes each option.
    """
    table = read_table(
        source, expect=_EXPECTED, holds="trap data", encoding=encoding, sheet=sheet, decimal=decimal
    )
    layout = catch_columns.find_layout(table, clip_rate, merge_ages)
    rows = _Rows(table, _grid(table, step, date_order))
    rows.mention_other_labels()
    released, recaptured, by_lag = rows.trials()
    catches = np.array([sum(map(rows.counts, names)) for names in layout.catches.values()])
    effort = rows.effort(stratum_days, catches)

    strata = rows.grid.strata
    ignored = strata.select(ignore_trials)
    if (unwanted := strata.select(ignore_catches)).any():
        rows.warnings.append(f"The catch of {strata.describe(unwanted)} is ignored, as asked.")
    catches[:, unwanted | (effort == 0)] = np.nan
    kept = _window(strata, first, last)
    starts = catch_columns.hatchery_starts(layout, hatchery_after, strata)
    _clear_early_clips(rows, layout, catches, starts, kept, drop_early_clips)
    read, covariates = rows.finish(kept)
    season = Season(
        strata=strata.window(kept),
        released=released[kept],
        recaptured=recaptured[kept],
        by_lag=by_lag[kept],
        catches=catches[:, kept],
        catch_names=tuple(layout.catches),
        components=catch_columns.make_components(layout.parts, np.maximum(starts - kept.start, 0)),
        shares=layout.shares,
        effort=effort[kept],
        ignored_trials=ignored[kept],
        covariates=covariates,
        lines=rows.spread(table.lines, 0).astype(int)[kept],
        has_total_recaptures=table.find(*RECAPTURED) is not None,
        source=PurePath(table.name).name,
        hashes=table.hashes,
        account=read.account.quiet,
        warnings=(*read.notes, *layout.warnings, *rows.grid.warnings, *rows.warnings),
    )
    if not np.nansum(season.catches):
        raise InputError("No unmarked fish was caught.", "Check the catches.", Place(table.name))
    return season


def _grid(table: Table, step: int | None, date_order: str | None) -> Grid:
    name = table.columns[0]
    if catch_columns.own_name(name) in _EXPECTED:
        mend = "Put the week, day or date first."
        raise InputError(f"The first column is '{name}', not a label.", mend, table.place())
    if len(table) == 0:
        raise InputError("There are no rows.", "Give a row for each stratum.", table.place())
    if step is not None and (step != int(step) or step < 1):
        raise InputError(f"The step is {step}.", "Give a whole number from 1.")
    step = None if step is None else int(step)
    labels = list(table.text(name, required=True))
    places = [table.place(row) for row in range(len(table))]
    if mondays := iso_weeks(labels):
        return dated_grid(name, mondays, places, step or 7)
    # A spreadsheet may have saved its dates as counts of days.
    serial = "date" in name.casefold() and all(re.fullmatch(r"\d{5}", label) for label in labels)
    if serial or 2 * sum(bool(_DATE.search(label)) for label in labels) > len(labels):
        # Turned into UTC, a local midnight would fall on the day before.
        zoned = table.stamps(name, date_order=date_order).zoned
        table.refuse(zoned, name, "has a time zone.", "Give the date alone.")
        dates = table.times(name, date_order=date_order).astype("M8[D]").tolist()
        return dated_grid(name, dates, places, step)
    if all(map(is_number, labels)):
        numbers = table.numbers(name)
        mend = "The first column labels the stratum: put the week, day or date there."
        table.refuse(
            (numbers % 1 != 0) | (numbers < 0), name, "is not a whole number from 0.", mend
        )
        labels = [f"{number:.0f}" for number in numbers]
    return labelled_grid(name, labels, places, step)


@dataclass
class _Rows:
    """Takes columns from the table on to the grid of strata, noting which were used."""

    table: Table
    grid: Grid
    used: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def spread(self, values: np.ndarray, absent: float = np.nan) -> np.ndarray:
        full = np.full(len(self.grid.strata), absent, dtype=float)
        full[self.grid.positions] = values
        return full

    def counts(self, column: str) -> np.ndarray:
        self.used.add(column := self.table.require(column))
        given = np.array([text.casefold() not in MISSING for text in self.table.text(column)])
        values = np.full(len(self.table), np.nan)
        values[given] = self.table.take(given).counts(column)
        self.table.refuse(values > MAX_COUNT, column, "is too large.", "Check the count.")
        doubt, far = coded_value(values, column, self.table.place)
        self.warnings += [str(doubt)] if far else []
        return self.spread(values)

    def refuse(self, bad: np.ndarray, problem: str, mend: str, *values: np.ndarray) -> None:
        """Raise at the first bad stratum, with its ``values`` in the braces of ``problem``."""
        for row in np.flatnonzero(bad[self.grid.positions]):
            j, strata = self.grid.positions[row], self.grid.strata
            told = problem.format(*(f"{column[j]:,.10g}" for column in values))
            where = f"In {strata.name} {strata.labels[j]}"
            raise InputError(f"{where}, {told}", mend, self.table.place(row))

    def mention_other_labels(self) -> None:
        first, *others = self.table.columns
        named = [name for name in others if catch_columns.snake(name) in _LABELS]
        if named and not any(word in first.casefold() for word in _LABELS):
            self.warnings.append(
                f"The strata are labelled by the first column, '{first}'. If they should be by "
                f"'{named[0]}', put that first, or a gap in it will be missed."
            )

    def trials(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table, strata = self.table, self.grid.strata
        lags = [self.counts(column) for column in catch_columns.lag_columns(table)]
        if not (lags or table.find(*RELEASED, *RECAPTURED)):
            nothing = np.full(len(strata), np.nan)
            return np.zeros(len(strata)), nothing, nothing[:, None]
        released = self.counts(table.require(*RELEASED))
        totals = (
            [self.counts(table.require(*RECAPTURED))] if table.find(*RECAPTURED) or not lags else []
        )
        by_lag = np.array(lags or totals).T
        lag_sum = np.where(np.isfinite(by_lag).any(axis=1), np.nansum(by_lag, axis=1), np.nan)
        total = np.where(np.isnan(totals[0]), lag_sum, totals[0]) if totals else lag_sum
        most = np.fmax(total, lag_sum)
        mend = "Correct n or m. Recaptures belong in the row of their release."
        self.refuse(
            np.isnan(released) & (most > 0), "{} were recaptured but n is blank.", mend, most
        )
        problem = "{} marked fish were recaptured, more than the {} released."
        self.refuse(most > released, problem, mend, most, released)
        if (differs := np.abs(total - lag_sum) > 0).any():
            self.warnings.append(
                f"The lags do not add up to m in {strata.describe(differs)}. A model of travel "
                "uses the lags, and everything else uses m."
            )
        if (unrecorded := (released > 0) & np.isnan(total)).any():
            self.warnings.append(
                f"The recaptures of {strata.describe(unrecorded)} are blank, so that trial is "
                "unused. Write 0 if none was recaptured."
            )
        return np.nan_to_num(released), total, by_lag

    def effort(self, stratum_days: float | None, catches: np.ndarray) -> np.ndarray:
        table, listed = self.table, self.spread(np.ones(len(self.table)), 0)
        if stratum_days is not None and not 0 < stratum_days < np.inf:
            raise InputError(f"A stratum cannot have {stratum_days} days.", "Give 7 for a week.")
        column = table.find(*_EFFORT)
        is_time = column is not None and seconds_in(table.unit(column)) is not None
        if stratum_days is not None and column and not is_time:
            mend = "Remove the column, or leave out --stratum-days."
            raise InputError("The effort is given twice: also as days.", mend, table.place())
        column = column or (None if stratum_days is None else table.require(*_DAYS))
        if column is None:
            self._mention_unused_effort()
            return listed
        self.used.add(column)
        effort = self.spread(self._fished(column, stratum_days), 0)
        caught = np.nansum(catches, axis=0)
        mend = "Give the fraction of the stratum that was fished: 1 for all of it, 0 for none."
        recorded = np.isfinite(catches).any(axis=0)
        self.refuse(np.isnan(effort) & recorded, "there is a catch but no effort.", mend)
        self.refuse((effort < 0) | (effort > MAX_EFFORT), "the effort is {}.", mend, effort)
        problem = "the effort is 0, yet {} fish were caught."
        self.refuse((effort == 0) & (caught > 0), problem, mend, caught)
        return np.nan_to_num(effort)

    def _mention_unused_effort(self) -> None:
        unused = self.table.columns[1:]
        if days := self.table.find(*_DAYS):
            self.warnings.append(
                f"The column '{days}' is not used, so every stratum counts as fully fished. To "
                "allow for days missed, give the days in a stratum (--stratum-days 7)."
            )
        elif alike := next(iter(resembling(unused, _EFFORT_WORDS)), nearest("effort", unused, 0.6)):
            self.warnings.append(
                f"The column '{alike}' is not used, so every stratum counts as fully fished. "
                "If it is the fraction fished, name it 'effort'."
            )

    def _fished(self, column: str, stratum_days: float | None) -> np.ndarray:
        """The fraction of each row's stratum, whatever unit the column names."""
        unit, values = (
            self.table.unit(column).casefold(),
            self.table.measured(column, required=False),
        )
        seconds = seconds_in(unit)
        if unit in ("%", "percent", "pct"):
            return values / 100
        if seconds and stratum_days is None:
            problem = (
                f"The column '{column}' is in {unit}, and the length of a stratum is not given."
            )
            raise InputError(problem, "Give it in days, as --stratum-days 7.", self.table.place())
        return values * ((seconds or 86_400) / 86_400) / (stratum_days or 1)

    def finish(self, kept: slice) -> tuple[Table, pd.DataFrame]:
        """The table with its account, and the other columns for the strata that are kept."""
        table = self.table.using_all(self.used, "count or effort")
        table = table.using(stratum=table.columns[0])
        if not table.find(*RELEASED):
            mend = "If it counts marked fish, name those released `n` and those recaptured `m`."
            table = questioning(table, _TRIAL_WORDS, "the season has no trials", mend)
        table, frame = take_covariates(table)
        frame = frame.set_axis(self.grid.positions).reindex(range(len(self.grid.strata)))
        outside = (self.grid.positions < kept.start) | (self.grid.positions >= kept.stop)
        table = table.without(outside, "outside the strata chosen")
        return table, frame.iloc[kept].reset_index(drop=True)


def _window(strata: Strata, first: Label | None, last: Label | None) -> slice:
    low = 0 if first is None else strata.index(first)
    high = len(strata) - 1 if last is None else strata.index(last)
    if low > high:
        raise InputError(f"The first stratum, {first}, is after the last, {last}.", "Swap them.")
    return slice(low, high + 1)


def _clear_early_clips(
    rows: _Rows, layout: Layout, catches: np.ndarray, starts: np.ndarray, kept: slice, drop: bool
) -> None:
    """Hatchery fish before their release are impossible: refuse them, or drop them if asked."""
    strata = rows.grid.strata
    position = np.arange(len(strata))
    for k, part in enumerate(layout.parts):
        if part.origin != HATCHERY:
            continue
        if starts[k] >= kept.stop:
            problem = f"The release of {part.name} fish leaves no stratum for them."
            raise InputError(problem, "Name the last stratum before they appear.")
        # Column k counts this component alone.
        seen = (position >= kept.start) & (position < kept.stop) & (catches[k] > 0)
        early = seen & (position < starts[k])
        if not drop:
            rows.refuse(
                early,
                "{} clipped or hatchery fish were caught before the hatchery release.",
                f"They are in {listing(layout.catches[list(layout.catches)[k]])}. Make the "
                "release earlier (--hatchery-after), or drop them (--drop-early-clips).",
                catches[k],
            )
        elif early.any():
            rows.warnings.append(
                f"{catches[k, early].sum():,.0f} hatchery fish caught before their release, in "
                f"{strata.describe(early)}, are dropped, as asked."
            )
            catches[k, early] = 0
        if not starts[k] and seen.any() and np.argmax(seen) >= kept.start + 3:
            rows.warnings.append(
                f"No {part.name} fish was caught before {strata.name} "
                f"{strata.labels[np.argmax(seen)]}. If none had been released, say so "
                "(--hatchery-after): a curve cannot rise from nothing in one step."
            )
