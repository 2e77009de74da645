"""The columns of a trap's table, laid on the grid of strata and checked."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, nearest
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.doubts import questioning
from branchstan.data.tables.durations import seconds_in
from branchstan.data.tables.names import resembling
from branchstan.data.tables.numbers import MISSING
from branchstan.data.tables.plausible import coded_value
from branchstan.data.tables.table import Table
from branchstan.families.abundance import columns as catch_columns
from branchstan.families.abundance.columns import RECAPTURED, RELEASED
from branchstan.families.abundance.strata import (
    Grid,
)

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
LABELS = ("week", "day", "date", "stratum")
# A catch may span a few days more than its stratum; much more is a wrong unit.
MAX_EFFORT = 1.5
# Stan's integers have 32 bits, and a catch may yet be expanded.
MAX_COUNT = 10**9


@dataclass
class Rows:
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
        named = [name for name in others if catch_columns.snake(name) in LABELS]
        if named and not any(word in first.casefold() for word in LABELS):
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
