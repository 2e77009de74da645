"""Coverage of `population` when releases differ: python -m calibration.population [--replicates N]

Ten releases of 50 animals vary with a logit sd of 0.7, and half get a treatment that does nothing.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import branchstan as bs
from benchmarks.measure import markdown_table
from branchstan.base.progress import progress_bar
from branchstan.planning.runner import map_tasks

DESIGN = """
paths: [R -> A -> B -> C -> G]
sites: {G: {lines: [Ga, Gb]}}
metrics: {overall: "reach(R, G)"}
effects: {survival: site + treatment + (1 | release)}
"""
LOGIT, SD, DETECTION = 1.8, 0.7, 0.7
NAMES = ("overall", "population(overall)")


def replicate(seed: int) -> list[bool]:
    """For each name and method: whether the truth is covered, and whether an effect is found."""
    rng, release = np.random.default_rng(seed), np.repeat(np.arange(10), 50)
    survival = expit(LOGIT + rng.normal(0, SD, 10))[release, None]
    alive = (rng.random((500, 4)) < survival).cumprod(axis=1)[:, [0, 1, 2, 3, 3]]
    seen, sites = (
        alive * (rng.random((500, 5)) < DETECTION) > 0,
        np.array(["A", "B", "C", "Ga", "Gb"]),
    )
    histories = [" ".join(["R", *sites[row]]) for row in seen]
    data = pd.DataFrame(
        {"history": histories, "release": release, "treatment": np.where(release % 2, "in", "out")}
    )
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    model = bs.Model(bs.parse_design(DESIGN), data, by="treatment")
    fit = model.fit(seed=seed, chains=1, draws=600, warmup=400, progress=False)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    truth, found = expit(LOGIT + SD * nodes) ** 4 @ weights / weights.sum(), []
    for name in NAMES:
        row, difference = fit.metric(name).iloc[0], fit.contrast(name).iloc[0]
        for low, high in (("q2.5", "q97.5"), ("mle_low", "mle_high")):
            found += [
                bool(row[low] <= truth <= row[high]),
                bool(difference[low] * difference[high] > 0),
            ]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with progress_bar(label="Replicates") as progress:
        found = map_tasks(
            replicate, list(range(options.replicates)), workers=options.workers, progress=progress
        )
    cells, shares = (
        itertools.product(NAMES, ("posterior", "MLE")),
        np.mean(found, axis=0).reshape(-1, 2),
    )
    rows = [[*cell, *(f"{x:.0%}" for x in pair)] for cell, pair in zip(cells, shares, strict=True)]
    print(markdown_table(["Row", "Method", "Covers the truth", "Finds an effect"], rows))


if __name__ == "__main__":
    main()
