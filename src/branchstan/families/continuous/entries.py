"""Durations, dates and counts in a YAML file."""

from __future__ import annotations

import re

import pyarrow as pa

from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.times import parse_times
from branchstan.design.entries import Entry, as_number

_UNITS = {"": 1, "d": 1, "day": 1, "h": 24, "hr": 24, "hour": 24, "min": 1440, "minute": 1440}


def days(entry: Entry, what: str, *, zero: bool = False) -> float:
    """A duration such as ``2``, ``1.5 days``, ``6 h`` or ``30 min``."""
    match = re.fullmatch(r"([\d.,]+)\s*([a-z]*?)(?:(?<=[a-z])s)?", entry.text(what).lower())
    number = as_number(match[1]) if match else None
    if match is None or number is None or match[2] not in _UNITS or not (number or zero):
        raise entry.error(f"{what} is not a length of time.", "Write 2 days, 6 h or 30 min.")
    return number / _UNITS[match[2]]


def whole_number(entry: Entry, what: str, least: int) -> int:
    number = entry.number(what)
    if number != int(number) or number < least:
        raise entry.error(f"{what} cannot be {entry.value}.", f"Give a whole number from {least}.")
    return int(number)


def instant(entry: Entry, what: str, *, closing: bool = False) -> int:
    """A date or time. A bare date that is `closing` a period includes that whole day."""
    text = entry.text(what)
    value = parse_times(pa.chunked_array([[text]]), lambda _: entry.place).values[0]
    if value == NO_TIME:
        raise entry.error(f"{what} has no date.", "Write it as 2024-05-10.")
    is_date = value % DAY == 0 and ":" not in text and as_number(text) is None
    return int(value) + DAY * bool(closing and is_date)


def period(entry: Entry, what: str) -> tuple[int, int]:
    """``FIRST to LAST``, or one whole day."""
    ends = [
        Entry(text, entry.place) for text in re.split(r"\s+to\s+", entry.text(what), maxsplit=1)
    ]
    start, stop = instant(ends[0], what), instant(ends[-1], what, closing=True)
    if stop <= start:
        raise entry.error(f"{what} does not end after it starts.", "Write FIRST to LAST.")
    return start, stop


def read_bins(entry: Entry | None) -> dict[str, int]:
    """How many classes each continuous covariate of the animals is grouped into."""
    listed = entry.mapping("`bins`") if entry else {}
    return {name: whole_number(item, f"The bins of {name}", 2) for name, item in listed.items()}
