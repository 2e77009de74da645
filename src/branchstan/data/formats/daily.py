"""Daily covariates: a row for each date, or for each date and site."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing
from branchstan.base.output import saved_table
from branchstan.data.tables.account import Account
from branchstan.data.tables.covariates import DAILY_SERIES, in_one_case, take_covariates
from branchstan.data.tables.dates import DAY
from branchstan.data.tables.doubts import questioning_dates, refuse_totals
from branchstan.data.tables.plausible import without_codes
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import read_table

DAILY_FILE = "fitted_daily.csv"
_DATE_NAMES = ("date", "day", "time")


def dates(days: np.ndarray | Sequence[int]) -> np.ndarray:
    return np.asarray(days, dtype=np.int64).astype("M8[D]")


def date_text(day: float) -> str:
    return str(np.datetime64(int(np.floor(day)), "D"))


def day_of_year(days: np.ndarray) -> np.ndarray:
    when = dates(days)
    return (when - when.astype("M8[Y]")).astype(float) + 1


def spans(days: np.ndarray) -> list[str]:
    """Sorted days as ranges of dates."""
    runs = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    return [" to ".join(dict.fromkeys(map(date_text, run[[0, -1]]))) for run in runs]


@dataclass(frozen=True, eq=False)
class Daily:
    """Series indexed by day. The site "" holds those that apply everywhere."""

    source: str
    series: Mapping[str, pd.DataFrame]
    hashes: Mapping[str, str]
    account: Account = field(default_factory=Account)

    @property
    def columns(self) -> list[str]:
        return list(next(iter(self.series.values())).columns)

    def frame(self) -> pd.DataFrame:
        """The series as a table that `read_daily` reads back."""
        parts = [
            frame.assign(date=dates(frame.index).astype(str), **({"site": site} if site else {}))
            for site, frame in self.series.items()
        ]
        return pd.concat(parts, ignore_index=True)

    def last_day(self, column: str, site: str, start: int) -> int:
        """The last day of the unbroken record that goes on from `start`."""
        later = self.known(column, site).loc[start + 1 :].index.to_numpy()
        return start + int(np.sum(later == start + 1 + np.arange(len(later))))

    def values(self, column: str, days: np.ndarray, site: str = "", fill: int = 0) -> np.ndarray:
        """A value for each day. Gaps of up to `fill` days between numbers are bridged by lines."""
        known = self.known(column, site)
        missing = np.setdiff1d(days, known.index)
        if missing.size and fill and len(known) > 1 and pd.api.types.is_numeric_dtype(known):
            have = known.index.to_numpy()
            after = np.clip(np.searchsorted(have, missing), 1, len(have) - 1)
            inside = (missing > have[0]) & (missing < have[-1])
            missing = missing[~inside | (have[after] - have[after - 1] - 1 > fill)]
            if not missing.size:
                return np.interp(days, have, known.to_numpy(dtype=float))
        if missing.size:
            where = f" at {site}" if site and len(self.series) > ("" in self.series) else ""
            coded = self.account.unusable.get(column)
            raise InputError(
                f"'{column}' has no value{where} on {listing(spans(missing), 4)}. The model needs "
                "every day on which animals are at large, even if none is seen: "
                f"{listing(spans(np.unique(days)), 6)}."
                + (f" On line {coded.place.line}, {coded.problem}" if coded else ""),
                "Add those days, or bridge gaps inside the series with `fill_gaps: DAYS`.",
                Place(self.source),
            )
        return known.loc[days].to_numpy()

    def n_missing(self, column: str, days: np.ndarray, site: str = "") -> int:
        return len(np.setdiff1d(days, self.known(column, site).index))

    def known(self, column: str, site: str = "") -> pd.Series:
        alike = [key for key in self.series if key.casefold() == site.casefold()]
        for key in (site, *alike, ""):
            if key in self.series and len(known := self.series[key][column].dropna()):
                if not pd.api.types.is_numeric_dtype(known):
                    self.account.require_usable([column])
                return known
        return pd.Series([], index=pd.Index([], dtype=np.int64), dtype=float)


def read_daily(source: Source) -> Daily:
    """A table with a `date` column, an optional `site` column, and a column for each series."""
    table = read_table(source, expect=(*_DATE_NAMES, "site"), holds=DAILY_SERIES)
    date, site = table.require(*_DATE_NAMES), table.find("site")
    table = table.using(date=date, site=site)
    if not table.unused or not len(table):
        raise InputError(
            "The daily table holds no series.",
            "Give a date column and a column for each covariate, such as flow.",
            table.place(),
        )
    refuse_totals(table, "a day", date)
    days = table.days(date).astype(np.int64)
    table = questioning_dates(table, days * DAY)
    sites = np.full(len(table), "", dtype=object)
    if site:
        table, sites = in_one_case(table, site, table.text(site))
    repeated = pd.MultiIndex.from_arrays([sites, days]).duplicated()
    mend = "Give one value a day. For a series at each site, name the column of sites `site`."
    table.refuse(repeated, date, "is a day that is listed twice.", mend)
    table, frame = take_covariates(table)
    for column in frame.select_dtypes(float).columns.intersection(list(table.unusable)):
        frame[column] = without_codes(frame[column].to_numpy())
        table = table.noting(f"Those days of '{column}' in {table.name} count as having no value.")
    frame = frame.set_index(days)
    series = {name: frame[sites == name].sort_index() for name in dict.fromkeys(sites)}
    return Daily(table.name, series, table.hashes, table.account)


def saved_daily(folder: Path) -> Daily | None:
    table = saved_table(folder / DAILY_FILE, "date", "site")
    return None if table is None else read_daily(table)
