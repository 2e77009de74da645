"""Readings of each animal's state, from the user's table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.dates import DAY
from branchstan.data.tables.doubts import questioning_dates
from branchstan.data.tables.numbers import is_number
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.data.tables.time_of_day import UnclearTime
from branchstan.families.continuous.labels import animals_in, names_in
from branchstan.families.hazards.records import TAG_NAMES

_STATE = ("state", "position", "site")


def read_readings(source: Source, covariates: Sequence[str]) -> tuple[Table, pd.DataFrame]:
    """The table, which has the account, and its readings.

    These are tag, time, state and the covariates in use, in order and indexed by the table's row.
    """
    table = read_table(source, expect=(*TAG_NAMES, "time", *_STATE), holds="readings")
    tag, state = table.require("tag", *TAG_NAMES), table.require(*_STATE)
    time = table.require("time", "date")
    tags = animals_in(table, tag)
    table, times = _times(table.using(tag=tag, time=time, state=state), time, tags)
    frame = pd.DataFrame({"tag": tags, "time": times, "state": names_in(table, state)})
    for name in dict.fromkeys(covariates):
        if name in frame:
            mend = "Copy it to a column of another name."
            raise InputError(f"'{name}' cannot be a covariate.", mend, table.place())
        table, values = take_covariates(table, [name])
        table.account.require_usable(values.columns)
        frame[name] = values.iloc[:, 0]
        table.refuse(frame[name].isna().to_numpy(), name, "has no value.", "Fill it in.")
    twice = frame.duplicated(["tag", "time"]).to_numpy()
    mend = "Correct the time, or keep one reading for each tag and time."
    table.refuse(twice, time, "is read twice for one tag.", mend)
    return table, frame.sort_values(["tag", "time"])


def _times(table: Table, column: str, tags: np.ndarray) -> tuple[Table, np.ndarray]:
    """Plain numbers as they stand, and dates in days."""
    date = table.find("date", "day")
    try:
        table = Clock(None, None).joined(table, column, date)
    except UnclearTime:
        table = table.noting(
            f"{table.place()}: The column '{date}' is not used, and '{column}' is taken to run on "
            "from one day to the next. If it is the time of day, write it as 14:30."
        )
    first = table.text(column)[:100]
    if 2 * sum(map(is_number, first)) > len(first):
        return table, table.measured(column)
    times = table.times(column).view(np.int64)
    return questioning_dates(table, times, tags), times / DAY
