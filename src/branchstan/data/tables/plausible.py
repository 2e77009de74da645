"""Values that read without error but are probably not what they seem."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from branchstan.base.errors import InputError, Place
from branchstan.base.wording import counted
from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.names import resembling

_SUMMARY = re.compile(
    r"\W*(?:(?:grand|sub|season|overall|all)[ -]?)?(?:totals?|totale[sn]?|totaal|totalt|totaux|sum"
    r"|sums|summe|summa|suma|somme|som|gesamt|insgesamt|i alt|yhteensä|razem|celkem|итого|всего"
    r"|合計|count|anzahl|antal|mean|average|avg|median|mittelwert|moyenne|sd|stdev)"
    r"(?:\W*|\s*[:=].*|\s+(?:of |tag|fish|animal|releas|row|record|count|\(|\d).*)"
    r"|n\s*[=:].*|\d+ (?:tags|fish|animals|rows|records)\b.*",
    re.IGNORECASE,
)
_CODE = re.compile(r"-?(?:9{2,}(?:\.9+)?|8{3,}|7{4,}|32767|32768|65535)")
_HUGE = 1e19
_CODED_LABEL = re.compile(r"(-9{2,}|-8{3,}|-32768|9{4,})(?:\.[09]+)?")
# What is either off or well above 0.
_SWITCHED = frozenset({"spill", "pump", "pumping", "export", "exports", "diversion", "gate"})
# A season apart: further than the next record of a slow animal, nearer than a slip of one year.
STRAY_DAYS = 240


def is_summary(label: str) -> bool:
    """Whether a row's label is that of a total, a count or a mean."""
    return bool(_SUMMARY.fullmatch(label))


def coded_value(
    values: np.ndarray, column: str, locate: Callable[[int], Place]
) -> tuple[InputError | None, bool]:
    """The error for a number that seems to stand for no value, and whether it surely does."""
    if (found := _missing_code(values)) is None:
        return None, False
    if found[0] == 0 and resembling([column], _SWITCHED):
        return None, False
    return _code_error(f"{found[0]:.10g}", values == found[0], column, locate), found[1]


def coded_label(
    labels: pd.Categorical, column: str, locate: Callable[[int], Place]
) -> tuple[InputError | None, bool]:
    """As `coded_value`, for a column of text. 9999 may be a name, and is among other numbers."""
    numbers = [name for name in labels.categories if name.lstrip("-")[:1].isdigit()]
    for name in filter(_CODED_LABEL.fullmatch, numbers):
        if (marked := labels == name).any() and (name[0] == "-" or len(numbers) == 1):
            return _code_error(name, marked, column, locate), name[0] == "-"
    return None, False


def _code_error(
    code: str, marked: np.ndarray, column: str, locate: Callable[[int], Place]
) -> InputError:
    rows = np.flatnonzero(marked)
    more = f", here and on {counted(len(rows) - 1, 'more line')}" if len(rows) > 1 else ""
    problem = f"{code} in column '{column}' looks like a code for a missing value{more}."
    mend = "Give the true value, or leave the cell empty if there is none."
    return InputError(problem, mend, locate(int(rows[0])))


def without_codes(values: np.ndarray) -> np.ndarray:
    """With NaN for each number that surely stands for no value."""
    while (found := _missing_code(values)) and found[1]:
        values = np.where(values == found[0], np.nan, values)
    return values


def _missing_code(values: np.ndarray) -> tuple[float, bool] | None:
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
    codes = sorted((x for x in ends if abs(x) > _HUGE or _CODE.fullmatch(f"{x:.10g}")), key=abs)
    for code in reversed(codes):
        # Another code may lie beyond or beside this one, but a real 99 may lie among the rest.
        rest = distinct[~np.isin(distinct, [x for x in codes if x == code or not 0 < x < 999])]
        if (sure := _stands_apart(code, rest)) is not None:
            return code, sure
    if len(distinct) > 5 and distinct[0] in (-9, -1, 0) and counts[0] <= len(values) / 5:
        low, spread = distinct[1], distinct[-1] - distinct[1]
        # Many measurements show where their range ends, however wide it is.
        apart = len(distinct) > 40 and low > 2 * (np.quantile(distinct[1:], 0.25) - low)
        apart |= len(distinct) > 15 and low > spread / 2
        if low > spread or apart or (distinct[0] < 0 and low >= 5):
            return float(distinct[0]), False
    if len(distinct) > 20 and counts.max() > 2 * np.sort(counts)[-2]:
        commonest = float(distinct[counts.argmax()])
        if abs(commonest) >= 999 and _CODE.fullmatch(f"{commonest:.10g}"):
            return commonest, False
    return None


def _stands_apart(code: float, rest: np.ndarray) -> bool | None:
    """True if far from the other values, False if rather far, and None if it may be one of them."""
    if not len(rest):
        return True if code <= -999 else None
    low, high = rest[0], rest[-1]
    if code < 0:
        return True if low >= 0 or low - code > max(2 * (high - low), -code / 2) else None
    if code >= 999 and code > 2 * high and code - high > 1.5 * (high - low):
        return bool(len(rest) > 2 and code > 5 * high)
    return False if len(rest) > 2 and code > 3 * high and low > -code else None


def case_twins(labels: Sequence[str] | np.ndarray) -> list[list[int]]:
    """The positions of distinct labels that differ only in letter case, in sets."""
    texts = pa.array(labels, pa.string())
    if pc.utf8_upper(texts).equals(texts) or len(pc.utf8_lower(texts).unique()) == len(texts):
        return []
    alike = defaultdict(list)
    for position, label in enumerate(labels):
        alike[label.lower()].append(position)
    return [positions for positions in alike.values() if len(positions) > 1]


def stray_times(times: np.ndarray, owners: np.ndarray | None = None) -> np.ndarray:
    """The rows whose microseconds lie the best part of a year or more from nearly all others.

    With `owners`, such as animals, they must be the rows of very few; else very few rows.
    """
    none = np.zeros(0, np.intp)
    if len(times) and times.min() == NO_TIME:
        known = np.flatnonzero(times != NO_TIME)
        return known[stray_times(times[known], None if owners is None else owners[known])]
    if len(times) < 5 or times.max() - (origin := times.min()) < STRAY_DAYS * DAY:
        return none
    days = (times - origin) // DAY
    per_day = np.bincount(days)
    present = np.flatnonzero(per_day)
    gaps, before = np.diff(present), np.cumsum(per_day[present])[:-1]
    few_beyond = np.minimum(before, len(times) - before) <= max(2, len(times) // 20)
    # A study that samples once a year has long gaps all through, and a long one has stragglers.
    usual = gaps[~few_beyond]
    widest = max(STRAY_DAYS, 1.5 * usual.max(initial=0), usual.sum() / 4)
    found = [none]
    for gap in np.flatnonzero(few_beyond & (gaps >= widest)):
        rows = np.flatnonzero((days <= present[gap]) == (2 * before[gap] < len(times)))
        n, n_all = len(rows), len(times)
        if owners is not None:
            n, n_all = len(np.unique(owners[rows])), int(np.count_nonzero(np.bincount(owners)))
        if n <= max(1, n_all // 50) and n_all > 2:
            found.append(rows)
    return np.unique(np.concatenate(found))
