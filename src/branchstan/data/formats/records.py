"""What a data file says, in tidy form, before any design is applied to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from branchstan.base.errors import Place
from branchstan.data.tables.account import Account
from branchstan.data.tables.table import Table

# `to` in the counts, for animals taken out of the study where the design names no such outcome.
REMOVED = "(removed)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Records:
    """The content of a data file, as `read_data` returns it."""

    source: str
    format: str
    hashes: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    account: Account = field(default_factory=Account)

    def place(self, line: int | np.integer | None = None) -> Place:
        return Place(self.source, None if line is None else int(line))

    def __repr__(self) -> str:
        return f"<Records from {self.source}, read as {self.format}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histories(Records):
    """`rows`: tag, history, count, removed, line. A history is site names with spaces between."""

    rows: pd.DataFrame
    covariates: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Occasions(Records):
    """As `Histories`, but a history has one character for each occasion."""

    rows: pd.DataFrame
    covariates: pd.DataFrame
    # The site of each occasion and state, where the file says.
    legend: Mapping[tuple[int, str], str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SiteColumns(Records):
    """A row for each animal and a column of 0 and 1 for each site; the design tells which."""

    table: Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Counts(Records):
    """`rows`: from, to, count, line."""

    rows: pd.DataFrame
    covariates: pd.DataFrame


@dataclass(frozen=True, eq=False)
class TagList:
    """Every released animal. `rows`: tag, site ("" if not given), time (or NaT), line."""

    source: str
    rows: pd.DataFrame
    covariates: pd.DataFrame

    def place(self, row: int | np.integer) -> Place:
        return Place(self.source, int(self.rows["line"].iloc[row]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Detections(Records):
    """Raw detections.

    `hits` has tag, site, time and line, and where the file gives them: `file`; `n` and `last` for
    a row that sums up a visit; `lag` in seconds; and the flags `handled`, `marked` and `removed`.
    """

    hits: pd.DataFrame
    # Columns of `hits` that may name a site of the design; the first that does so counts.
    name_columns: tuple[str, ...] = ("site",)
    tags: TagList | None = None
    # Without a tag list: a tag's first row, its marking event, or nothing gives its release.
    releases: Literal["first", "events", "absent"] = "first"
    # The hours by which a stated release time may be late, unless the rules say otherwise.
    release_slack: float = 0
    # Further columns, row for row with `hits`. Those of a release are the animal's covariates.
    extra: Table | None = None
    # Tags that the file itself disowns, with the reason.
    excluded: Mapping[str, str] = field(default_factory=dict)
    # The zone of dates in rules and cut-offs. Where it is known, all times here are UTC.
    time_zone: str | None = None
    # Whether times with no zone were set beside times in UTC.
    zone_in_doubt: bool = False
    date_order: str | None = None
    scale: str = "dates"

    def place_of(self, hit: int | np.integer) -> Place:
        file = self.hits["file"].iloc[hit] if "file" in self.hits else self.source
        return Place(file, int(self.hits["line"].iloc[hit]))
