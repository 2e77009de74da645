"""Simulated carcasses and predators, against the corrections for them.

python -m calibration.dead_tags [STUDIES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import branchstan as bs
from branchstan.lifecycle import dam_passage

SURVIVAL = 0.85
SITES = [f"A{k}" for k in range(1, 9)]
PREDATORS = ("resident", "roaming", "migrating")
LIMITS = {"km_per_hour": 4, "visit_hours": 6, "site_hours": 12, "visits": 2, "upstream_turns": 1}
FILTERS = {
    "none": {},
    "upstream": {"upstream_km": 16},
    "scored": {"limits": LIMITS},
    "both": {"upstream_km": 16, "limits": LIMITS},
}


def carcass_study(rng, live=600, dead=200, drifts=0.54, drifts_on=0.1):
    """Histories of a virtual release and of dead fish. Carcasses turn 0.85 into 0.93."""
    is_dead = np.append(rng.random(live) >= SURVIVAL, np.ones(dead, bool))
    at_first = ~is_dead | (rng.random(live + dead) < drifts)
    first = at_first & (rng.random(live + dead) < np.where(is_dead, 0.85, 0.9))
    second = at_first & (rng.random(live + dead) < np.where(is_dead, drifts_on, 0.85))
    starts = ["R1 Face"] * live + ["Dead"] * dead
    rows = zip(starts, first, second, strict=True)
    histories = pd.Series([start + " A" * int(a) + " B" * int(b) for start, a, b in rows])
    return histories.value_counts().rename_axis("history").reset_index(name="count")


def carcass_results(studies, method="mle", seed=0, **truth):
    """The mean estimate and the coverage, with and without the correction."""
    design, rng, found = (
        dam_passage("virtual", "A,B", face="Face", dead="Dead"),
        np.random.default_rng(seed),
        [],
    )
    columns = ["mle", "mle_low", "mle_high"] if method == "mle" else ["mean", "q2.5", "q97.5"]
    for k in range(studies):
        model = bs.Model(design, carcass_study(rng, **truth))
        summary = model.fit(method=method, seed=k, chains=2, draws=500, progress=False).summary()
        found.append(summary.set_index("name").loc[["S_dam", "S_uncorrected"], columns])
    estimate, low, high = pd.concat(found).T.iloc
    results = pd.DataFrame({"estimate": estimate, "coverage": (low < SURVIVAL) & (high > SURVIVAL)})
    return results.groupby("name").mean()


def river():
    """Eight arrays, 10 km apart."""
    places = enumerate(["R", *SITES])
    sites = ", ".join(f"{name}: {{covariates: {{km: {100 - 10 * k}}}}}" for k, name in places)
    paths = " -> ".join(["R", *SITES])
    return bs.parse_design(f"paths: [{paths}]\nsites: {{{sites}}}\nmetrics:\n  S: reach(R, A7)")


def _track(rng):
    """What the tag ends up in, the last site that its fish reached, and (site, hour) records."""
    carrier, site, reached, hour, records, heading = "fish", 0, 0, 0.0, [], 1
    while hour < 24 * 30 and 0 <= site < len(SITES):
        if carrier == "fish" and site == reached and rng.random() < 0.15:
            carrier = rng.choice(PREDATORS, p=[0.6, 0.3, 0.1])
        if carrier == "resident" or (carrier == "roaming" and rng.random() < 0.1):
            break
        is_roaming = carrier == "roaming"
        # The tide carries a smolt back by one site now and then, and a few stop for a while.
        back = rng.random() < (0.45 if is_roaming else 0.03 * (heading > 0))
        heading = -1 if back and site > 1 else 1
        site, hour = (
            site + heading,
            hour + 10 / rng.lognormal(0.4 * is_roaming, 0.5 + 0.3 * is_roaming),
        )
        reached = max(reached, site) if carrier == "fish" else reached
        stay = rng.lognormal(1.5 if is_roaming or rng.random() < 0.03 else -1.5, 1)
        if rng.random() < 0.9:
            records += [(site, hour), (site, hour + stay)]
        hour += stay
    return carrier, reached, records


def predator_study(rng, fish):
    """Detections, and for each tag: its carrier, its fish's last site, and its own furthest."""
    rows, fates = [], []
    for k in range(fish):
        carrier, reached, records = _track(rng)
        rows += [(f"T{k}", ["R", *SITES][site], hour) for site, hour in [(0, 0.0), *records]]
        fates.append((f"T{k}", carrier, reached, max([0, *(site for site, _ in records)])))
    detections = pd.DataFrame(rows, columns=["tag", "site", "time"])
    seconds = pd.to_timedelta((detections["time"] * 3600).round(), unit="s")
    detections["time"] = pd.Timestamp("2024-04-01") + seconds
    return detections, pd.DataFrame(fates, columns=["tag", "carrier", "reached", "furthest"])


def predator_results(fish, seed=0):
    """For each filter: the shares flagged of the tags that predators took further, and of the fish
    that were never eaten; and the survival."""
    (detections, fates), design, rows = (
        predator_study(np.random.default_rng(seed), fish),
        river(),
        {},
    )
    records, carried = bs.read_data(detections), fates["furthest"] > fates["reached"]
    for name, rule in FILTERS.items():
        routes = bs.assign_routes(design, records, bs.RouteRules(predators=rule))
        flagged = fates["tag"].isin(routes.quality.query("reason == 'in a predator'")["tag"])
        shares = flagged[carried | (fates["carrier"] == "fish")].groupby(fates["carrier"]).mean()
        survival = bs.Model(design, routes).mle().metric("S")["mle"].item()
        rows[name] = {**shares, "survival": survival, "truth": (fates["reached"] >= 7).mean()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    size = int(sys.argv[1]) if sys.argv[1:] else 240
    print(carcass_results(size).round(3))
    print(carcass_results(size, dead=50).round(3))
    print(carcass_results(size // 4, "nuts").round(3))
    print(predator_results(50 * size).round(3))
