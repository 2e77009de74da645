"""Tagged animals simulated one journey at a time, in continuous time.

It shares no arithmetic with the model, which sums over a grid, and so serves to check it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

# A value for each animal, from the whole days since the study began and the animals' numbers.
Varying = Callable[[np.ndarray, np.ndarray], np.ndarray] | float


@dataclass(frozen=True)
class TrueReach:
    """`days` is a lognormal's median or a gamma's mean. Routes are drawn by their `odds`."""

    start: str
    end: str
    days: Varying
    spread: float = 0.5
    survival: Varying = 1.0
    hazard: Varying = 0.0
    odds: Varying = 1.0
    family: str = "lognormal"


def simulate_detections(
    rng: np.random.Generator,
    reaches: Sequence[TrueReach],
    detection: Mapping[str, Mapping[str, Varying]],
    released: np.ndarray,
    end: float = np.inf,
    tag_fails: np.ndarray | float = np.inf,
) -> pd.DataFrame:
    """animal, site, day: releases at the first reach's start, and detections by each line.

    `reaches` run from upstream to downstream; `detection` gives each site's lines.
    """
    everyone = np.arange(len(released))
    heard_until = np.minimum(end, tag_fails + np.zeros(len(released)))
    arrival = {site: np.full(len(released), np.nan) for r in reaches for site in (r.start, r.end)}
    arrival[reaches[0].start] = released
    for site in dict.fromkeys(reach.start for reach in reaches):
        here = np.flatnonzero(~np.isnan(arrival[site]))
        arms = [reach for reach in reaches if reach.start == site]
        odds = np.cumsum([_at(arm.odds, arrival[site][here], here) for arm in arms], axis=0)
        taken = (rng.random(len(here)) * odds[-1] > odds).sum(axis=0)
        for number, arm in enumerate(arms):
            animals = here[taken == number]
            arrival[arm.end][animals] = _travel(rng, arm, arrival[site][animals], animals)
    records = [pd.DataFrame({"animal": everyone, "site": reaches[0].start, "day": released})]
    for site, lines in detection.items():
        here = np.flatnonzero(arrival[site] < heard_until)
        for line, chance in lines.items():
            seen = here[rng.random(len(here)) < _at(chance, arrival[site][here], here)]
            records.append(pd.DataFrame({"animal": seen, "site": line, "day": arrival[site][seen]}))
    return pd.concat(records).sort_values(["animal", "day"], kind="stable", ignore_index=True)


def as_detections(simulated: pd.DataFrame, first_date: str) -> pd.DataFrame:
    """tag, site, time, to the second."""
    seconds = pd.to_timedelta(np.floor(simulated["day"] * 86_400), unit="s")
    tags = "T" + (simulated["animal"] + 1).astype(str).str.zfill(4)
    times = pd.Timestamp(first_date) + seconds
    return pd.DataFrame({"tag": tags, "site": simulated["site"], "time": times})


def _at(value: Varying, time: np.ndarray, animals: np.ndarray) -> np.ndarray:
    return value(np.floor(time), animals) if callable(value) else np.full(len(animals), value)


def _travel(
    rng: np.random.Generator, reach: TrueReach, start: np.ndarray, animals: np.ndarray
) -> np.ndarray:
    """The time of arrival, or NaN for an animal that dies."""
    size = len(animals)
    if reach.family == "lognormal":
        factor = rng.lognormal(0, reach.spread, size)
    else:
        factor = rng.gamma(reach.spread**-2, reach.spread**2, size)
    stop = start + factor * _at(reach.days, start, animals)
    tolerance, now = rng.exponential(size=size), start.copy()
    while reach.hazard and (going := np.flatnonzero((now < stop) & (tolerance > 0))).size:
        until = np.minimum(np.floor(now[going]) + 1, stop[going])
        tolerance[going] -= (until - now[going]) * _at(reach.hazard, now[going], animals[going])
        now[going] = until
    alive = (tolerance > 0) & (rng.random(size) < _at(reach.survival, start, animals))
    return np.where(alive, stop, np.nan)
