"""Simulates this example's data, one day at a time. Run it to write the files again."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

DATES = pd.date_range("2015-03-15", "2020-12-31")
FIRST_ANTENNA_DAY = "2016-01-01"
# Deaths per year in an ordinary spring, summer, autumn and winter, and slopes on their log.
DEATH = {"spring": 1.2, "summer": 0.6, "autumn": 0.9, "winter": 0.5}
SLOPES = {"death:temp": 0.3, "death:flow": -0.3, "death:temp:flow": -0.15, "capture:flow": -0.3}


def emigration(day_of_year):
    """Per year, with peaks in spring and autumn."""
    return 0.35 * np.exp(0.9 * np.cos(4 * np.pi * (day_of_year - 110) / 365))


def simulate(n_fish=3000, seed=1):
    """Captures, exits and the daily series."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2, len(DATES)))
    temp, flow = lfilter([np.sqrt(1 - 0.985**2)], [1, -0.985], noise).round(2) + 0.0
    day_of_year = DATES.day_of_year.to_numpy()
    season = np.searchsorted([68, 141, 248, 336], day_of_year, side="right") - 1
    weather = SLOPES["death:temp"] * temp + SLOPES["death:flow"] * flow
    weather += SLOPES["death:temp:flow"] * temp * flow
    death = np.array(list(DEATH.values()))[season] * np.exp(weather) / 365.25
    leaving = emigration(day_of_year) / 365.25
    occasion_days = np.append(0, np.cumsum(rng.integers(45, 105, 100)))
    occasion_days = occasion_days[occasion_days < len(DATES)]
    tagged_on = np.sort(rng.choice(occasion_days[:-1], n_fish))
    there, captures, exits = np.zeros(n_fish, bool), [], []
    for day, date in enumerate(DATES.strftime("%Y-%m-%d")):
        if day in occasion_days:
            chance = expit(0.5 + SLOPES["capture:flow"] * flow[day] + rng.normal(0, 0.3))
            caught = (there & (rng.random(n_fish) < chance)) | (tagged_on == day)
            there |= caught
            captures += [(f"F{fish + 1:04d}", date) for fish in np.flatnonzero(caught)]
        dies, leaves = rng.exponential([[1 / death[day]], [1 / leaving[day]]], (2, n_fish))
        if date >= FIRST_ANTENNA_DAY:
            left = there & (leaves < np.minimum(dies, 1))
            exits += [(f"F{fish + 1:04d}", date) for fish in np.flatnonzero(left)]
        there &= np.minimum(dies, leaves) > 1
    return (
        pd.DataFrame(captures, columns=["tag", "date"]),
        pd.DataFrame(exits, columns=["tag", "date"]),
        pd.DataFrame({"date": DATES.strftime("%Y-%m-%d"), "temp": temp, "flow": flow}),
    )


if __name__ == "__main__":
    for name, table in zip(("captures", "exits", "daily"), simulate(), strict=True):
        table.to_csv(Path(__file__).parent / f"{name}.csv", index=False)
