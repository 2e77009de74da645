"""Units of time, as headers and cells name them."""

from __future__ import annotations

import re

from branchstan.data.tables.names import unit_in

_SECONDS = {
    "ms|milliseconds?": 0.001,
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86_400,
    "wks?|weeks?": 604_800,
}


def seconds_in(unit: str) -> float | None:
    fitting = (n for pattern, n in _SECONDS.items() if re.fullmatch(pattern, unit.strip(), re.I))
    return next(fitting, None)


def unit_of_time(header: str) -> str:
    """As in `life (h)` and `life_hours`; empty if the header names none."""
    last = re.split(r"[\s_.]+", header.strip(" ._"))[-1]
    return unit_in(header) or (last if seconds_in(last) else "")


def span_in_words(microseconds: float) -> str:
    """A rough length of time, in the unit that suits it."""
    seconds = microseconds / 1e6
    units = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{seconds / size:.0f} {name}"
