"""Annual indices of the size and condition of outmigrants."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from branchstan.base.errors import InputError, suggest
from branchstan.data.tables.dates import DAY
from branchstan.data.tables.doubts import questioning_dates, warn_of
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.families.abundance.smoothers import SMOOTHERS

_LENGTH = ("length", "fork_length", "fork_length_mm")
_WEIGHT = ("weight", "weight_g")


def _dated(source: Source, date_order: str | None, *columns: str) -> tuple[Table, pd.DataFrame]:
    table = read_table(source, expect=("date", *columns))
    days = table.days("date", date_order=date_order).astype(np.int64)
    warn_of(questioning_dates(table, days * DAY))
    dates = pd.DatetimeIndex(days.astype("M8[D]"))
    return table, pd.DataFrame({"year": dates.year, "day": dates.day_of_year}).astype(int)


def _measured(table: Table, names: tuple[str, ...]) -> np.ndarray:
    values = table.measured(column := table.require(*names), required=False)
    table.refuse(values <= 0, column, "is not above 0.", "Leave it blank if it was not measured.")
    return values


def length_index(
    fish: Source,
    *,
    day: float | Mapping[int, float],
    method: str = "lowess",
    date_order: str | None = None,
) -> pd.DataFrame:
    """Each year's smoothed daily mean ``length`` on a day of the year, or on each year's own day.

    The table has a ``date`` and a ``length`` for each fish. The index is NaN outside the days
    that a year sampled.
    """
    if method not in SMOOTHERS:
        raise InputError(f"There is no method '{method}'.", suggest(method, SMOOTHERS))
    table, frame = _dated(fish, date_order, *_LENGTH)
    frame["length"] = _measured(table, _LENGTH)
    rows = []
    for year, caught in frame.groupby("year"):
        daily = caught.groupby("day")["length"].mean().dropna()
        at = day.get(year, np.nan) if isinstance(day, Mapping) else day
        days = daily.index.to_numpy(float)
        inside = len(days) and days[0] <= at <= days[-1]
        length = SMOOTHERS[method](days, daily.to_numpy(), at) if inside else np.nan
        rows.append((year, at, length, len(daily), caught["length"].count()))
    return pd.DataFrame(rows, columns=["year", "day", "length", "days_sampled", "fish"])


def degree_day(
    temperatures: Source, *, threshold: float, base: float = 0, date_order: str | None = None
) -> dict[int, float]:
    """The day on which each year's degree-days above ``base``, from 1 January, reach a threshold.

    The table has a ``date`` and a ``temperature``. A year that never reaches the threshold, or
    lacks a day before it does, gets NaN.
    """
    table, frame = _dated(temperatures, date_order, "temperature")
    frame["warmth"] = np.maximum(table.measured("temperature", required=False) - base, 0)
    days = {}
    for year, readings in frame.groupby("year"):
        daily = readings.groupby("day")["warmth"].mean().reindex(range(1, 367))
        reached = np.flatnonzero(np.cumsum(daily.to_numpy()) >= threshold)
        days[int(year)] = float(reached[0] + 1) if len(reached) else np.nan
    return days


def wild_length(
    *,
    unclipped_length: ArrayLike,
    clipped_length: ArrayLike,
    unclipped: ArrayLike,
    clipped: ArrayLike,
    clip_rate: float,
    least_share: float = 0.1,
) -> np.ndarray:
    """The mean length of wild fish, from each day's mean lengths and whole catches.

    It is unstable where few unclipped fish are wild, so below ``least_share`` it is NaN.
    """
    if not 0 < clip_rate <= 1:
        raise InputError(f"The clip rate is {clip_rate}.", "Give a share above 0 and up to 1.")
    mixed, hatchery = np.asarray(unclipped_length, float), np.asarray(clipped_length, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = 1 - np.divide(clipped, unclipped) * (1 - clip_rate) / clip_rate
        length = np.where(share == 1, mixed, (mixed - (1 - share) * hatchery) / share)
    return np.where((share >= least_share) & (share > 0), length, np.nan)


def condition_index(fish: Source, *, date_order: str | None = None) -> pd.DataFrame:
    """Each year's mean of Fulton's K, ``weight`` over ``length`` cubed, in the table's units."""
    table, frame = _dated(fish, date_order, *_LENGTH, *_WEIGHT)
    frame["k"] = _measured(table, _WEIGHT) / _measured(table, _LENGTH) ** 3
    return frame.groupby("year")["k"].agg(k="mean", se="sem", fish="count").reset_index()
