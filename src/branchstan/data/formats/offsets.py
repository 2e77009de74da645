"""How far each receiver's clock was ahead, from a column of a site map."""

from __future__ import annotations

import math
import re

import numpy as np

from branchstan.data.tables.dates import SECOND
from branchstan.data.tables.doubts import questioning
from branchstan.data.tables.durations import seconds_in, unit_of_time
from branchstan.data.tables.names import resembling
from branchstan.data.tables.numbers import MISSING, parse_number
from branchstan.data.tables.table import Table

OFFSET_COLUMNS = ("clock_offset", "offset")
_CLOCK = re.compile(r"([+-]?)(\d+):(\d\d)(?::(\d\d))?")


def clock_offsets(table: Table) -> tuple[Table, np.ndarray | None]:
    """Microseconds for each row, or None if the map has no such column."""
    if not (columns := resembling(table.columns, ["offset"])):
        mend = "If it says how far a clock was ahead, name it `clock_offset (h)`."
        words = ("drift", "clock", "timezone", "tz", "zone", "correction")
        return questioning(table, words, "every clock is taken as right", mend), None
    column = table.find(*OFFSET_COLUMNS) or columns[0]
    unit = unit_of_time(column) or table.unit(column)
    seconds = np.array([_seconds(text, unit) for text in table.text(column)], float)
    mend = "Write it with its unit, as -1 h or 90 s, or name the column `clock_offset (h)`."
    table.refuse(np.isnan(seconds), column, "is no length of time.", mend)
    table.refuse(np.abs(seconds) > 4e9, column, "is too large.", mend)
    return table.using(clock_offset=column), np.round(seconds * SECOND).astype(np.int64)


def _seconds(text: str, unit: str) -> float:
    if text.casefold() in MISSING or text == "0":
        return 0
    if match := _CLOCK.fullmatch(text):
        hours, minutes, seconds = (int(part) for part in match.groups("0")[1:])
        return (hours * 3600 + minutes * 60 + seconds) * (-1 if match[1] == "-" else 1)
    number = text.rstrip("abcdefghijklmnopqrstuvwxyz ")
    return parse_number(number.replace(",", ".")) * (
        seconds_in(text[len(number) :] or unit) or math.nan
    )
