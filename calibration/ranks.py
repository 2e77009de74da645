"""Simulation-based calibration: python -m calibration.ranks [MODEL ...] [--replicates N]

Each replicate draws the truth from the prior, simulates data and fits them. If the model and the
sampler are right, the truth's rank among the posterior draws is uniform.
"""

from __future__ import annotations

import argparse
import importlib
import sys
from collections import defaultdict
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.measure import markdown_table
from branchstan.base.progress import progress_bar
from branchstan.planning.runner import map_tasks

MODELS = {
    "core": ("routes", "core"),
    "effects": ("routes", "effects"),
    "history": ("history", "replicate"),
    "two_way": ("two_way", "replicate"),
    "timed": ("timed", "replicate"),
    "abundance": ("abundance", "replicate"),
}
# The chance of failing a model that is right.
FALSE_ALARM = 0.01


def rank_fractions(model: str, seed: int) -> dict[str, float]:
    """Ties, and the step between neighbouring ranks, are filled in at random."""
    module, function = MODELS[model]
    replicate = getattr(importlib.import_module(f"calibration.{module}"), function)
    rng = np.random.default_rng([seed, 1])
    return {
        name: float((draws < truth).sum() + rng.random() * (1 + (draws == truth).sum()))
        / (draws.size + 1)
        for name, (truth, draws) in replicate(seed).items()
    }


def _tests_of_uniformity(ranks: np.ndarray) -> list[float]:
    """Of location and of spread, and then of each tail, to which those two are nearly blind."""
    # The ranks show a shifted posterior; their distance from the middle, one too wide or narrow.
    overall = [stats.kstest(x, "uniform").pvalue for x in (ranks, 2 * abs(ranks - 0.5))]
    beyond = [int((x < 0.025).sum()) for x in (ranks, 1 - ranks)]
    return overall + [stats.binomtest(k, len(ranks), 0.025).pvalue for k in beyond]


def verdict(results: list[dict[str, float]]) -> tuple[list[object], bool]:
    ranks = defaultdict(list)
    for result in results:
        for name, fraction in result.items():
            ranks[name].append(fraction)
    p_values = [p for x in ranks.values() for p in _tests_of_uniformity(np.array(x))]
    adjusted = min(1.0, min(p_values) * len(p_values))
    gaps = np.abs(np.concatenate(list(ranks.values())) - 0.5)
    coverage = [f"{(gaps < level / 2).mean():.1%}" for level in (0.5, 0.95)]
    return [len(results), len(ranks), *coverage, f"{adjusted:.2f}"], adjusted >= FALSE_ALARM


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    rows, passed = [], True
    for model in options.models or MODELS:
        with progress_bar(label=model) as progress:
            seeds = list(range(options.replicates))
            task = partial(rank_fractions, model)
            row, uniform = verdict(
                map_tasks(task, seeds, workers=options.workers, progress=progress)
            )
        rows.append([model, *row])
        passed &= uniform
    header = ["Model", "Replicates", "Quantities", "In the 50% interval", "In the 95% interval"]
    print(markdown_table([*header, "Least p of uniformity, adjusted"], rows))
    sys.exit(not passed)


if __name__ == "__main__":
    main()
