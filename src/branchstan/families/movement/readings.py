"""Readings of each animal's state, from the user's table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.tables.numbers import is_number
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.data.tables.times import DAY
from branchstan.families.continuous.labels import names_in
from branchstan.families.hazards.records import TAG_NAMES

_STATE = ("state", "position", "site")


def read_readings(source: Source, covariates: Sequence[str]) -> tuple[Table, pd.DataFrame]:
    """The table as it was read, and its readings."""
    table = read_table(source, expect=(*TAG_NAMES, "time", *_STATE))
    return table, _tidy(table, covariates)


def _tidy(table: Table, covariates: Sequence[str]) -> pd.DataFrame:
    """tag, time, state and the covariates in use, in order; indexed by the table's row."""
    tag, time = table.require("tag", *TAG_NAMES), table.require("time", "date")
    if any(map(is_number, table.text(time)[:20])):
        times = table.numbers(time)
    else:
        times = table.times(time).view(np.int64) / DAY
    states = names_in(table, table.require(*_STATE))
    frame = pd.DataFrame(
        {"tag": np.asarray(table.identifiers(tag), dtype=object), "time": times, "state": states}
    )
    for name in dict.fromkeys(covariates):
        if name in frame:
            raise InputError(
                f"'{name}' cannot be a covariate.",
                "Copy it to a column of another name.",
                table.place(),
            )
        frame[name] = table.covariate(name)
        table.refuse(frame[name].isna().to_numpy(), name, "has no value.", "Fill it in.")
    table.refuse(
        frame.duplicated(["tag", "time"]).to_numpy(),
        time,
        "is read twice for one tag.",
        "Keep one reading.",
    )
    return frame.sort_values(["tag", "time"])
