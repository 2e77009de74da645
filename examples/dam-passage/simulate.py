"""Simulates this example's fish and tags. Run it to write the files again."""

from pathlib import Path

import numpy as np
import pandas as pd

from branchstan.lifecycle import dam_passage

FIRST_DATE, DAYS = "2024-05-01", 8
RELEASED = {"R1": 1000, "R2": 600, "R3": 600}
# For each route: its share, and survival through the dam.
ROUTES = {"Spillway": (0.6, 0.985), "Bypass": (0.25, 0.975), "Turbines": (0.15, 0.87)}
TO_THE_DAM, TAILRACE = 0.96, 0.98
# For each array: its detection, survival from the one above, and the median days from there.
ARRAYS = {"A": (0.95, TAILRACE, 0.6), "B": (0.9, 0.96, 1.2), "C": (0.9, 0.95, 0.8)}
# Each release is made so that it meets the one above.
HOUR_OF_RELEASE = {"R1": 8, "R2": 33, "R3": 48}
SHAPE, SCALE, SPREAD = 4, 11, 0.35


def design():
    return dam_passage(
        "virtual-paired",
        list(ARRAYS),
        face=list(ROUTES),
        standard=0.96,
        standard_se=0.015,
        name="Dam passage (simulated)",
    )


def journeys(rng, release, released):
    """For each place in turn: its name, and each fish's day there, or NaN if it is not heard."""

    def after(days, median, survival):
        later = days + median * rng.lognormal(0, SPREAD, len(days))
        return np.where(rng.random(len(days)) < survival, later, np.nan)

    days = released
    if release == "R1":
        days, (shares, survivals) = after(days, 1, TO_THE_DAM), np.array(list(ROUTES.values())).T
        taken = rng.choice(len(ROUTES), len(days), p=shares)
        for k, route in enumerate(ROUTES):
            yield route, np.where((taken == k) & (rng.random(len(days)) < 0.99), days, np.nan)
        days = np.where(rng.random(len(days)) < survivals[taken], days, np.nan)
    for array, (detection, survival, median) in list(ARRAYS.items())[release == "R3" :]:
        days = after(days, median, survival)
        yield array, np.where(rng.random(len(days)) < detection, days, np.nan)


def simulate(seed=1):
    """Detections, tags and test tags."""
    rng, detections, tags = np.random.default_rng(seed), [], []

    def times(days):
        return pd.Timestamp(FIRST_DATE) + pd.to_timedelta(np.round(days * 1440), unit="min")

    for release, size in RELEASED.items():
        names = np.array([f"{release}-{k + 1:04}" for k in range(size)])
        released = np.arange(size) * DAYS // size + HOUR_OF_RELEASE[release] / 24
        fails = released - 1 + (1 + SCALE**SHAPE * rng.exponential(size=size)) ** (1 / SHAPE)
        columns = {"tag": names, "site": release, "time": times(released), "tag_age": 1}
        tags.append(pd.DataFrame(columns | {"tagger": rng.choice(["T1", "T2", "T3"], size)}))
        for site, days in journeys(rng, release, released):
            heard = days < fails
            columns = {"tag": names[heard], "site": site, "time": times(days[heard])}
            detections.append(pd.DataFrame(columns))
    tests = pd.DataFrame({"days": np.sort(SCALE * rng.weibull(SHAPE, 60)).round(2)})
    return pd.concat(detections).sort_values(["tag", "time"]), pd.concat(tags), tests


def truth():
    values = {"S_dam": sum(share * survival for share, survival in ROUTES.values())}
    for route, (share, survival) in ROUTES.items():
        values |= {f"S_{route}": survival, f"share_{route}": share}
    return pd.Series(values | {"S_tailrace": TAILRACE}, name="truth").rename_axis("name").round(6)


if __name__ == "__main__":
    folder = Path(__file__).parent
    for name, table in zip(("detections", "tags", "tag_life"), simulate(), strict=True):
        table.to_csv(folder / f"{name}.csv", index=False, date_format="%Y-%m-%d %H:%M")
    truth().to_csv(folder / "truth.csv")
    design().save(folder / "design.yaml")
