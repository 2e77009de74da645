"""Animals that hold, and hazards that are not there: `python -m calibration.travel_checks`.

Each study has 600 simulated fish that survive each of three reaches with chance 0.8. The table
gives how often the 95% interval of overall survival holds the truth, and how often a check warns.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd

import branchstan as bs
from benchmarks.measure import markdown_table
from branchstan.families.timed.simulation import TrueReach, as_detections, simulate_detections

DESIGN = """
paths: [R -> A -> B -> G]
sites: {G: {lines: [Ga, Gb]}}
metrics: {overall: 'reach(R, G)'}
timing: {step: 1 day, %s}
"""
FIRST_DATE, TAG_LIFE, HAZARD = (
    "2024-04-01",
    "tag_life: {activated: 0 days}",
    "travel: site + flow, hazard: site",
)
FLOW = np.sin(np.arange(120) / 2.5) * 1.4
# The share of fish that take five times as long in each reach, the true hazard, and the model.
CASES = {
    "Tags fail": (0.0, 0.0, TAG_LIFE),
    "Tags fail, 12% hold": (0.12, 0.0, TAG_LIFE),
    "The same, with `slow: held`": (0.12, 0.0, f"{TAG_LIFE}, slow: held"),
    "The same, with `slow: true`": (0.12, 0.0, f"{TAG_LIFE}, slow: true"),
    "A true hazard": (0.0, 0.07, HAZARD),
    "No hazard, but one is fitted": (0.0, 0.0, HAZARD),
    "The same, with `xt: true`": (0.0, 0.0, f"{HAZARD}, xt: true"),
}
WARNINGS = ("do not follow the fitted distribution", "The hazard makes survival")


def simulated(case: str, rng: np.random.Generator, n: int) -> tuple[bs.Model, float]:
    """A model of one study, and its true overall survival where that is known."""
    holding, hazard, timing = CASES[case]
    has_tags = "tag_life" in timing

    def days(day: np.ndarray, animals: np.ndarray) -> np.ndarray:
        usual = 3.0 if has_tags else 3 * np.exp(-0.4 * FLOW[np.minimum(day, 119).astype(int)])
        return usual * np.where(rng.random(len(animals)) < holding, 5, 1)

    spread, survival = 0.3 if has_tags else 0.5, 1.0 if hazard else 0.8
    reaches = [TrueReach(*pair, days, spread, survival, hazard) for pair in ("RA", "AB", "BG")]
    lines = {"A": {"A": 0.8}, "B": {"B": 0.8}, "G": {"Ga": 0.8, "Gb": 0.8}}
    released = rng.integers(0, 5 if has_tags else 30, n) + 0.5
    fails = released + 16 * rng.weibull(6, n) if has_tags else np.inf
    records = as_detections(
        simulate_detections(rng, reaches, lines, released, tag_fails=fails), FIRST_DATE
    )
    lives = pd.DataFrame({"days": 16 * rng.weibull(6, 50)})
    daily = pd.DataFrame({"date": pd.date_range(FIRST_DATE, periods=len(FLOW)), "flow": FLOW})
    given = {"tag_life": lives} if has_tags else {"daily": daily}
    return bs.Model(bs.parse_design(DESIGN % timing), records, **given), np.nan if hazard else 0.512


def table_row(case: str, studies: int, method: str) -> list[object]:
    rows, columns = (
        [],
        ["mle", "mle_low", "mle_high"] if method == "mle" else ["mean", "q2.5", "q97.5"],
    )
    for seed in range(studies):
        model, truth = simulated(case, np.random.default_rng(seed), 600)
        fit = model.fit(method=method, seed=seed, chains=1, warmup=150, draws=300, progress=False)
        value, low, high = fit.metric("overall")[columns].iloc[0]
        is_warned = any(phrase in sentence for sentence in fit.warnings for phrase in WARNINGS)
        rows.append((value, low <= truth <= high, np.isnan(low), is_warned))
    mean, covered, blank, warned = np.nanmean(np.array(rows, float), axis=0)
    coverage = "" if np.isnan(truth) else f"{covered:.0%}"
    return [case, studies, f"{mean:.3f}", coverage, f"{blank:.0%}", f"{warned:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=int, help="rows of the table, from 1")
    parser.add_argument("--studies", type=int, default=40)
    parser.add_argument("--method", choices=["mle", "nuts"], default="mle")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    cases = [case for row, case in enumerate(CASES, 1) if row in (given.cases or [row])]
    rows = [table_row(case, given.studies, given.method) for case in cases]
    print(
        markdown_table(["Case", "Studies", "Estimate", "Coverage", "No interval", "Warned"], rows)
    )


if __name__ == "__main__":
    main()
