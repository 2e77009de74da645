"""Abundance from the share of the river that went through the traps."""

from __future__ import annotations

import numbers
import re

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.tables.doubts import warn_of
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table
from branchstan.families.abundance.catchability import sampled_shares
from branchstan.families.abundance.season import Season

# The meter's rotor constant gives metres a revolution; then to feet, and per minute to per second.
FEET_PER_SECOND_PER_RPM = 26873 / 999999 * 100 / (2.54 * 12 * 60)
VALID_RPM = (1000, 6000)
# Water enters an 8-foot trap this much faster than a 5-foot trap beside it.
RELATIVE_SPEED = {5.0: 1.0, 8.0: 1.13}


def sampled_discharge(
    meters: Source, river: Source, *, date_order: str | None = None
) -> pd.DataFrame:
    """The share of each stratum's discharge that the screw traps sampled.

    ``meters`` has a row for each reading: ``date``, ``trap``, ``diameter`` in feet, and ``rpm``,
    blank if the trap fished unmetered. ``river`` has a row for every day of every stratum: the
    stratum's label first, then ``date`` and ``flow`` in cubic feet a second.
    """
    days = _river_days(river, date_order)
    traps = _trap_days(meters, days, date_order)
    traps["stratum"] = traps["date"].map(days["stratum"])
    by_stratum = traps.groupby("stratum")["discharge"]
    flow = days.groupby("stratum", sort=False)["flow"].sum()
    table = pd.DataFrame({"sampled_share": by_stratum.sum() / flow}).reindex(flow.index)
    table["trap_days"] = by_stratum.count()
    table["unmetered_trap_days"] = by_stratum.size() - by_stratum.count()
    table = table.fillna(0).astype({"trap_days": int, "unmetered_trap_days": int})
    return table.reset_index()


def _in_feet(table: Table, name: str, power: int) -> np.ndarray:
    """A length or a flow, which is in metres only where its header says so."""
    unit = table.unit(table.require(name)).casefold()
    if re.fullmatch(r"m|metres?|meters?|cms|cumecs?|m\^?[3³].*s.*", unit):
        return table.measured(name) / 0.3048**power
    if unit and not re.fullmatch(r"f(ee)?t.*|cfs", unit):
        problem = f"The column '{table.require(name)}' is in {unit}."
        raise InputError(
            problem, "Give it in feet or in metres, as cfs or m3/s for a flow.", table.place()
        )
    return table.measured(name)


def _river_days(river: Source, date_order: str | None) -> pd.DataFrame:
    table = read_table(river, expect=("date", "flow"))
    dates = table.days("date", date_order=date_order).astype(np.int64)
    warn_of(table)
    flow = _in_feet(table, "flow", power=3)
    table.refuse(flow <= 0, "flow", "is not above 0.", "Give the day's mean discharge.")
    table.refuse(pd.Index(dates).duplicated(), "date", "is given twice.", "Give a day one row.")
    labels = table.text(table.columns[0], required=True)
    days = pd.DataFrame({"stratum": labels, "flow": flow}, index=dates).sort_index()
    if (lengths := days.groupby("stratum").size()).nunique() > 1:
        raise InputError(
            f"Stratum {lengths.idxmin()} has {lengths.min()} days of flow, and others have "
            f"{lengths.max()}.",
            "Give the river's flow on every day, fished or not.",
            table.place(np.argmax(labels == lengths.idxmin())),
        )
    return days


def _trap_days(meters: Source, days: pd.DataFrame, date_order: str | None) -> pd.DataFrame:
    table = read_table(meters, expect=("date", "trap", "diameter", "rpm"))
    dates = table.days("date", date_order=date_order).astype(np.int64)
    warn_of(table)
    table.refuse(~np.isin(dates, days.index), "date", "has no river flow.", "Add that day's flow.")
    diameter, rpm = _in_feet(table, "diameter", power=1), table.numbers("rpm", required=False)
    table.refuse(diameter <= 0, "diameter", "is not above 0.", "Give the cone's diameter in feet.")
    valid = (rpm >= VALID_RPM[0]) & (rpm <= VALID_RPM[1])
    readings = pd.DataFrame(
        {
            "date": dates,
            "trap": table.text("trap", required=True),
            "diameter": diameter,
            "speed": np.where(valid, rpm, np.nan) * FEET_PER_SECOND_PER_RPM,
        }
    )
    usual = readings.groupby(["date", "trap"])["diameter"].transform("first").to_numpy()
    table.refuse(diameter != usual, "diameter", "changes within a day.", "Give each trap a name.")
    traps = readings.groupby(["date", "trap", "diameter"], as_index=False)["speed"].mean()
    alike = traps.groupby(["date", "diameter"])["speed"].transform("mean")
    relative = traps["diameter"].map(RELATIVE_SPEED)
    other = (traps["speed"] / relative).groupby(traps["date"]).transform("mean") * relative
    # Half of the cone's mouth is under water.
    area = np.pi * (traps["diameter"] / 2) ** 2 / 2
    return traps.assign(discharge=traps["speed"].fillna(alike).fillna(other) * area)


def discharge_estimate(
    season: Season,
    *,
    sampled_share: str = "sampled_share",
    scatter: float = 0.0,
    by_stratum: bool = True,
) -> pd.DataFrame:
    """Each stratum's catch over the share of the river sampled; NaN where there is no catch.

    ``se`` is from the chance in the catch, and from ``scatter``: the coefficient of variation of
    true catchability about that share, from stratum to stratum. It cannot show a lasting bias,
    as when fish keep to one side of the river, so the estimate remains an index.
    """
    if not (isinstance(scatter, numbers.Real) and 0 <= scatter < np.inf):
        raise InputError(f"The scatter is {scatter!r}.", "Give a cv of 0 or more, such as 0.3.")
    shares, catch = sampled_shares(season, sampled_share), season.catches.sum(axis=0)
    table = pd.DataFrame({"stratum": season.strata.labels, "sampled_share": shares})
    table["U"] = catch / shares
    if len(season.components) > 1:
        split = season.split_by_component(season.catches)
        for component, caught in zip(season.components, split, strict=True):
            table[f"U_{component.name}"] = caught / shares
    # Unbiased for the variance of a binomial catch whose chance has that scatter.
    pairs = catch * np.maximum(catch - 1, 0) * scatter**2 / (1 + scatter**2)
    table["se"] = np.sqrt(catch * (1 - shares) + pairs) / shares
    if by_stratum:
        return table
    fished = table[table["U"].notna()].drop(columns=["stratum", "sampled_share"])
    total = {**fished.sum(), "se": float(np.linalg.norm(fished["se"]))}
    return pd.DataFrame([{"strata": len(fished), "left_out": len(table) - len(fished), **total}])
