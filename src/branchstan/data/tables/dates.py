"""Calendar dates as people write them, and which of day, month and year comes first."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable

import numpy as np

from branchstan.base.errors import InputError
from branchstan.data.tables.numbers import MISSING

NO_TIME = np.iinfo(np.int64).min  # NaT, as a count of microseconds.
SECOND = 1_000_000
DAY = 86_400 * SECOND
EXAMPLE_MEND = "Write it as 2021-04-03 14:30:00."

_EPOCH = dt.date(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_SHORT_YEAR = re.compile(r"\d\d([-/. ])(?:\d\d?|[a-zA-Z]{3})\1\d\d|\d{6}")
_SPREADSHEET_MEND = (
    "A spreadsheet does this: use the original export, or import the column as text."
)

# Makes the error for the first of the marked texts, from the problem and the mend.
Fault = Callable[[np.ndarray, str, str], InputError]


def midnight(year: int, month: int, day: int) -> int:
    return (dt.date(year, month, day) - _EPOCH).days * DAY


def read_dates(
    texts: list[str], order: str | None, usual: str | None, fault: Fault
) -> tuple[np.ndarray, str | None]:
    """Midnight of each date, and the order of day and month if only one fits them all."""
    missing = np.array([text.lower() in MISSING for text in texts], bool)
    short = [bool(_SHORT_YEAR.fullmatch(text)) for text in texts]
    ways = [order] if order else ["mdy", "dmy", *(["ymd"] if any(short) and not usual else [])]
    readings = {way: np.array([_day(text, way) for text in texts], np.int64) for way in ways}
    unread = {way: (days == NO_TIME) & ~missing for way, days in readings.items()}
    fitting = [way for way in readings if not unread[way].any()]
    if not fitting:
        raise _unreadable(texts, unread, order, fault)
    if len(fitting) > 1 and fitting[-1] == "ymd":
        fitting.pop()
        if _year_may_lead(texts, readings["ymd"][~missing], readings[fitting[-1]][~missing]):
            problem = "could have the year first or last."
            mend = f"Say which with --date-order ymd or --date-order {fitting[-1]}."
            raise fault(np.array(short) & (readings["ymd"] != readings[fitting[-1]]), problem, mend)
    _refuse_half_converted(texts, readings[fitting[0]], fault)
    differ = readings[fitting[0]] != readings[fitting[-1]]
    if differ.any():
        if all("." in text for text, differs in zip(texts, differ, strict=True) if differs):
            return readings["dmy"], None  # Nobody puts the month first between dots.
        if usual in fitting:
            return readings[usual], None
        problem = "could have the day or the month first, and no date in its column settles which."
        raise fault(differ, problem, "Say which with --date-order dmy or --date-order mdy.")
    return readings[fitting[0]], fitting[0] if len(fitting) == 1 else None


def _unreadable(
    texts: list[str], unread: dict[str, np.ndarray], order: str | None, fault: Fault
) -> InputError:
    never = np.logical_and.reduce(list(unread.values()))
    if not never.any():
        problem = "has day and month in another order than other dates in its column."
        return fault(min(unread.values(), key=np.sum), problem, _SPREADSHEET_MEND)
    if not never.all() and re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", texts[np.argmax(never)]):
        return fault(never, "is a day number among written dates.", _SPREADSHEET_MEND)
    problem = f"is not a date in the order {order}." if order else "is not a date."
    return fault(never, problem, EXAMPLE_MEND)


def _year_may_lead(texts: list[str], leading: np.ndarray, trailing: np.ndarray) -> bool:
    """Read the wrong way, the days of one season become many years."""
    if (leading == trailing).all():
        return False
    first, last = (len(np.unique(d.view("M8[us]").astype("M8[Y]"))) for d in (leading, trailing))
    dashed = any(re.fullmatch(r"\d\d-?\d\d-?\d\d", text) for text in texts)
    return first < last or (first == last and dashed)


def _refuse_half_converted(texts: list[str], days: np.ndarray, fault: Fault) -> None:
    """A spreadsheet of the other custom swaps day and month where it can, and leaves the rest."""
    converted = np.array([bool(re.match(r"\d{4}-", text)) for text in texts], bool)
    typed = np.array([bool(re.match(r"\d\d?[-/.]\d\d?[-/.]", text)) for text in texts], bool)
    if not (converted.any() and typed.any()):
        return
    dates = days.view("M8[us]").astype("M8[D]").tolist()
    if any((dates[i].day > 12) != typed[i] for i in np.flatnonzero(converted | typed)):
        return
    swapped = days.copy()
    for i in np.flatnonzero(converted):
        swapped[i] = midnight(dates[i].year, dates[i].day, dates[i].month)
    months = (
        len(np.unique(each[converted | typed].view("M8[us]").astype("M8[M]")))
        for each in (swapped, days)
    )
    if next(months) <= next(months) and (swapped != days).any():
        problem = (
            f"is a spreadsheet's date, while others such as '{texts[np.argmax(typed)]}' stayed "
            "text, so its day and month are probably swapped."
        )
        raise fault(swapped != days, problem, _SPREADSHEET_MEND)


def _day(text: str, order: str) -> int:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.lower()))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    elif re.fullmatch(r"\d{6}", text):
        text = f"{text[:2]}-{text[2:4]}-{text[4:]}"
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or not re.fullmatch(r"[0-9a-z][0-9a-z ,./-]{4,30}", text):
        return NO_TIME
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and order != "ymd":
        order = "dmy"
    part = dict(zip(order, parts, strict=True))
    try:
        year = int(part["y"])
        if len(part["y"]) == 2:
            year += 1900 if year >= 50 else 2000
        elif len(part["y"]) != 4:
            return NO_TIME
        return midnight(year, _MONTH_NUMBERS.get(part["m"]) or int(part["m"]), int(part["d"]))
    except (ValueError, OverflowError):
        return NO_TIME
