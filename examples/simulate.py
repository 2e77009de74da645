"""Regenerate the data of the simulated examples that are listed in STUDIES.

    python examples/simulate.py [NAME ...]

Each study gives its tables by file name. The true metrics are worked out here by plain
arithmetic, so that they also check the package's own.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from branchstan import read_design
from branchstan.design.study import Design
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.simulate import simulate_histories

FOLDER = Path(__file__).parent
SEED = 2016
Tables = dict[str, pd.DataFrame]


def design_of(name: str) -> Design:
    return read_design(FOLDER / name / f"{name}.yaml")


def histories(
    design: Design,
    truth: Mapping[str, float],
    releases: Mapping[str, int],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """history and count, where ``truth`` has every parameter that the design leaves free."""
    layout = Layout(design)
    values = [v.setting if isinstance(v.setting, float) else truth[v.name] for v in layout.values]
    released = {site: np.array([count]) for site, count in releases.items()}
    frame = simulate_histories(layout, np.array(values)[:, None], released, rng)
    frame["history"] = frame["history"].map(" ".join)
    return frame[["history", "count"]].sort_values("history", ignore_index=True)


def fork(site: str, transitions: Mapping[str, float]) -> dict[str, float]:
    """S and psi from the transitions phi."""
    survival = sum(transitions.values())
    shares = {f"psi[{site}->{arm}]": phi / survival for arm, phi in transitions.items()}
    return {f"S[{site}]": survival, **shares}


def truth_table(by_group: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    rows = [(name, g, round(x, 6)) for g, truth in by_group.items() for name, x in truth.items()]
    return pd.DataFrame(rows, columns=["name", "group", "truth"])


def cjs(rng: np.random.Generator) -> Tables:
    truth = {"S[Release]": 0.915, "S[Dam]": 0.948, "S[Middle]": 0.99}
    truth |= {"p[Dam]": 0.95, "p[Middle]": 0.9, "p[Lower]": 0.97 / 0.99}
    data = histories(design_of("cjs"), truth, {"Release": 1500}, rng)
    truth |= {"lambda[Middle->Lower]": 0.97, "to_dam": 0.915, "to_middle": 0.915 * 0.948}
    return {"cjs_histories.csv": data, "cjs_truth.csv": truth_table({"": truth})}


def steelhead(rng: np.random.Generator) -> Tables:
    truth = {
        "S[Bonneville]": 0.772,
        **fork("McNary", {"WallaWalla": 0.354, "LowerGranite": 0.342, "PriestRapids": 0.037}),
        **{"S[LowerGranite]": 0.083, "S[PriestRapids]": 0.202, "S[WallaWalla]": 0.8},
        **{"p[McNary]": 0.98, "p[WallaWalla]": 0.454, "p[Upriver]": 0.6},
    }
    data = histories(design_of("steelhead"), truth, {"Bonneville": 416}, rng)
    home = 0.354 + 0.342 * 0.083 + 0.037 * 0.202
    truth |= {"home": 0.772 * home, "overshoot": 0.342 + 0.037, "share_direct": 0.354 / home}
    return {"steelhead_histories.csv": data, "steelhead_truth.csv": truth_table({"": truth})}


# For each place and season, the first day and the number of days in which fish pass.
_PASSAGE = {
    "Trap:autumn": ("2011-09-15", 30),
    "CHL:autumn": ("2011-10-16", 20),
    "MWE:autumn": ("2011-11-06", 35),
    "Trap:spring": ("2012-03-10", 25),
    "CHL:spring": ("2012-04-05", 12),
    "MWE:spring": ("2012-04-18", 14),
    "MCJ:spring": ("2012-05-03", 18),
    "Lower": ("2012-05-22", 10),
}


def cohort(rng: np.random.Generator) -> Tables:
    detection = {"CHL": 0.3, "MWE": 0.2, "MCJ": 0.3}
    truth = {
        **fork("Trap:autumn", {"CHL:autumn": 0.7, "CHL:spring": 0.05}),
        **fork("CHL:autumn", {"MWE:autumn": 0.3, "MWE:spring": 0.1}),
        **fork("MWE:autumn", {"MCJ:autumn": 0.0, "MCJ:spring": 0.14}),
        **{"S[Trap:spring]": 0.8, "S[CHL:spring]": 0.5, "S[MWE:spring]": 0.4},
        **{"S[MCJ:autumn]": 0.7, "S[MCJ:spring]": 0.7, "p[Lower]": 0.5},
        **{f"p[{s}:{season}]": p for s, p in detection.items() for season in ("autumn", "spring")},
    }
    batches = histories(design_of("cohort"), truth, {"Trap:autumn": 3937, "Trap:spring": 4209}, rng)
    fish = rng.permutation(batches["history"].repeat(batches["count"]).to_numpy())
    records = []
    for number, history in enumerate(fish, 1):
        for node in history.split():
            first, days = _PASSAGE[node]
            place = rng.choice(["JDJ", "BCC"]) if node == "Lower" else node.partition(":")[0]
            minute = rng.integers(days * 1440 - 10)
            # An antenna often reads a passing tag more than once.
            for hit in range(1 if place == "Trap" else rng.integers(1, 3)):
                time = np.datetime64(first) + np.timedelta64(minute + 2 * hit, "m")
                records.append((f"C{number:04}", place, str(time).replace("T", " ")))
    rows = pd.DataFrame(records, columns=["tag", "site", "time"]).sort_values(["time", "tag"])
    is_release = rows["site"] == "Trap"
    tags = rows[is_release].assign(time=rows["time"].str[:10]).sort_values("tag")
    autumn = 0.7 * (0.3 * 0.14 + 0.1 * 0.4) + 0.05 * 0.5 * 0.4
    spring = 0.8 * 0.5 * 0.4
    truth |= {"autumn_migrants": autumn, "spring_migrants": spring}
    truth["cohort"] = (3937 * autumn + 4209 * spring) / 8146
    return {
        "cohort_tags.csv": tags,
        "cohort_detections.csv": rows[~is_release],
        "cohort_truth.csv": truth_table({"": truth}),
    }


BETWEEN_RELEASES = 0.35


def flow_effect(flow: float | np.ndarray) -> float | np.ndarray:
    """On the logit of survival: a rise with flow that levels off."""
    return 2.4 * np.tanh((flow - 30) / 70) - 1.8


def barrier(rng: np.random.Generator) -> Tables:
    design = design_of("barrier")
    common = {"S[Release]": 0.92, "S[Fork]": 0.95, "p[Fork]": 0.9, "p[Mainstem]": 0.92}
    common |= {"p[Canal]": 0.92, "p[BayA]": 0.85, "p[BayB]": 0.8}
    tables, truths = [], []
    for release, about in design.groups[0].levels.items():
        shift = flow_effect(float(about["flow"])) + rng.normal(0, BETWEEN_RELEASES)
        mainstem, canal = expit(logit([0.6, 0.25]) + shift)
        share = 0.55 if about["barrier"] == "before" else 0.15
        truth = common | {"psi[Fork->Canal]": share, "psi[Fork->Mainstem]": 1 - share}
        truth |= {"S[Mainstem]": mainstem, "S[Canal]": canal, "into_canal": share}
        truth["to_bay"] = 0.92 * 0.95 * (share * canal + (1 - share) * mainstem)
        size = int(rng.integers(20, 61))
        tables.append(histories(design, truth, {"Release": size}, rng).assign(release=release))
        truths += [truth | {"group": about["barrier"]}] * size
    # A group's row in the summary is the average over its fish.
    means = pd.DataFrame(truths).groupby("group").mean()
    by_group = {str(group): row.to_dict() for group, row in means.iterrows()}
    return {"barrier_histories.csv": pd.concat(tables), "barrier_truth.csv": truth_table(by_group)}


def ageing(rng: np.random.Generator) -> Tables:
    """Fish by fish and year by year, with none of the package's own simulation."""
    slope, shyness, netting = -0.15, -0.9, [0.55, 0.45, 0.6, 0.5, 0.4, 0.55, 0.5]
    marked = np.repeat(np.arange(7), 400)
    age = rng.integers(3, 11, len(marked))
    alive, seen = np.ones(len(marked), bool), marked[:, None] == np.arange(8)
    for year, p in enumerate(netting):
        at_large = marked <= year
        alive &= ~at_large | (rng.random(len(age)) < expit(2.6 + slope * (age + year - marked)))
        caught = rng.random(len(age)) < expit(logit(p) + shyness * seen[:, year])
        seen[:, year + 1] |= at_large & alive & caught
    years = np.arange(2015, 2023).astype(str)
    fish = pd.DataFrame({"history": [" ".join(years[row]) for row in seen], "age": age})
    truth = {"survival:(Intercept)": 2.6, "survival:I(age + since_release)": slope}
    truth |= {"detection:seen_last": shyness, "odds_of_recapture": np.exp(shyness)}
    data = fish.value_counts().sort_index().reset_index()
    return {"ageing_histories.csv": data, "ageing_truth.csv": truth_table({"": truth})}


def overshoot(rng: np.random.Generator) -> Tables:
    up, home, down, on, stray, back = 0.45, 0.42, 0.4, 0.25, 0.12, 0.5
    truth = {
        **{"S[Release]": 0.95, "S[Pool3]": back},
        **fork("Pool1", {"Pool2": up, "Home": home}),
        **fork("Pool2", {"Pool1": down, "Pool3": on, "Stray": stray}),
        **{"p[Pool1]": 0.96, "p[Pool2]": 0.96, "p[Pool3]": 0.96},
        **{"p[Pool2->Pool1]": 0.35, "p[Pool3->Pool2]": 0.35},
        **{"p[HomeA]": 0.8, "p[HomeB]": 0.7, "p[StrayA]": 0.75, "p[StrayB]": 0.75},
    }
    batches = histories(design_of("overshoot"), truth, {"Release": 900}, rng)
    records = []
    for number, history in enumerate(
        rng.permutation(batches["history"].repeat(batches["count"])), 1
    ):
        time = np.datetime64("2021-07-15T06:00") + rng.integers(60 * 1440)
        for node in history.split():
            records.append((f"A{number:03}", node, str(time).replace("T", " ")))
            time += 3 if node.endswith("A") else int(1440 * rng.lognormal(1.6, 0.6))
    # Of the ascents into Pool2, the share that come down again, perhaps after trips to Pool3.
    fallback = down / (1 - on * back)
    truth |= {"fallback_rate": fallback, "overshoot": 0.95 * up}
    truth["home"] = 0.95 * home / (1 - up * fallback)
    truth["home_after_overshoot"] = fallback * home / (1 - up * fallback)
    truth["left_above"] = 0.95 * up * (1 - fallback) / (1 - up * fallback)
    return {
        "overshoot_detections.csv": pd.DataFrame(records, columns=["tag", "site", "time"]),
        "overshoot_truth.csv": truth_table({"": truth}),
    }


STUDIES: dict[str, Callable[[np.random.Generator], Tables]] = {
    study.__name__: study for study in (cjs, cohort, steelhead, barrier, ageing, overshoot)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        for file, table in STUDIES[name](np.random.default_rng(SEED)).items():
            table.to_csv(FOLDER / name / file, index=False, lineterminator="\n")
