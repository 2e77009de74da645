"""Simulates this example's data in continuous time. Run it to write the files again."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from branchstan.families.timed.simulation import TrueReach, as_detections, simulate_detections

FIRST_DATE = "2024-04-01"
# Median days and daily hazard, where x is 0.
REACHES = {
    ("R", "A"): (2, 0.03),
    ("A", "B1"): (1.5, 0.05),
    ("A", "B2"): (3, 0.08),
    ("B1", "C"): (2, 0.04),
    ("B2", "C"): (4, 0.06),
    ("C", "D"): (1.5, 0.05),
}
SPREAD = 0.5
DETECTION = {"A": 0.8, "B1": 0.7, "B2": 0.6, "C": 0.8}
SHARE_TO_B1 = 0.6
SLOPES = {"travel:x": -0.3, "hazard:x": -0.4, "detection:x": -0.5, "routing:x[A->B2]": -0.5}


def x_on(day):
    return np.sin(2 * np.pi * day / 14)


def varying(link_value, slope, inverse_link):
    return lambda day, _: inverse_link(link_value + SLOPES[slope] * x_on(day))


def simulate(n_fish=2000, season=40, seed=1):
    """Detections, tags and the daily series. Releases stop ten days before the study does."""
    rng = np.random.default_rng(seed)
    odds_of_b2 = varying(-logit(SHARE_TO_B1), "routing:x[A->B2]", np.exp)
    reaches = [
        TrueReach(
            start,
            end,
            days=varying(np.log(days), "travel:x", np.exp),
            spread=SPREAD,
            hazard=varying(np.log(hazard), "hazard:x", np.exp),
            odds=odds_of_b2 if end == "B2" else 1.0,
        )
        for (start, end), (days, hazard) in REACHES.items()
    ]
    lines = {site: {site: varying(logit(p), "detection:x", expit)} for site, p in DETECTION.items()}
    released = np.sort(rng.uniform(0, season - 10, n_fish))
    activated = np.floor(released) - 1
    tag_fails = activated + 15 * rng.weibull(4, n_fish)
    records = simulate_detections(
        rng, reaches, lines | {"D": {"D": 1.0}}, released, season, tag_fails
    )
    records = as_detections(records, FIRST_DATE)
    dates = pd.date_range(FIRST_DATE, periods=season).strftime("%Y-%m-%d")
    tags = records[records["site"] == "R"]
    tags = tags.assign(activated=tags["time"].dt.normalize() - pd.Timedelta(days=1))
    daily = pd.DataFrame({"date": dates, "x": x_on(np.arange(season)).round(6) + 0.0})
    return records[records["site"] != "R"], tags, daily


def truth():
    """The summary's rows where x is 0."""
    values = {f"p[{site}]": p for site, p in DETECTION.items()}
    values |= {"psi[A->B1]": SHARE_TO_B1, **SLOPES}
    for (start, end), (days, hazard) in REACHES.items():
        values[f"travel_median[{start}->{end}]"] = days
        values[f"travel_spread[{start}->{end}]"] = SPREAD
        values[f"hazard[{start}->{end}]"] = hazard
    return pd.Series(values, name="truth").rename_axis("name")


if __name__ == "__main__":
    folder = Path(__file__).parent
    for name, table in zip(("detections", "tags", "daily"), simulate(), strict=True):
        table.to_csv(folder / f"{name}.csv", index=False)
    truth().to_csv(folder / "truth.csv")
