"""Whether a tag-life curve fits its test tags."""

from __future__ import annotations

import numpy as np

from branchstan.families.timed.tag_life import Curve, TagTests

# Besag and Clifford's sequential test: a curve that fits is cleared after a few samples.
_ENOUGH_WORSE, _MOST_SAMPLES = 10, 199


def lack_of_fit(tests: TagTests, curve: Curve) -> float:
    """The p-value of an Anderson-Darling distance, by simulating and refitting the test.

    That distance weighs the earliest failures most, which are those that bias survival.
    """
    # Seeded by the data: the same tags give the same answer, and studies share no one draw's luck.
    rng = np.random.default_rng(np.sort(np.round(1000 * tests.days)).astype(np.int64))
    best = tests.best_fit(curve)[0]
    observed, worse = _distance(tests, curve, best), 0
    ages = tests.typical * np.geomspace(1e-4, 1e3, 4000)
    with np.errstate(all="ignore"):
        failed = np.maximum.accumulate(1 - np.nan_to_num(curve.working(ages, *best)))
    for count in range(1, _MOST_SAMPLES + 1):
        lives, ends = np.interp(rng.random(len(tests.days)), failed, ages), _ends(tests, rng)
        sample = TagTests(np.minimum(lives, ends), lives > ends, {})
        worse += _distance(sample, curve, sample.best_fit(curve, near=best)[0]) >= observed
        if worse == _ENOUGH_WORSE:
            return worse / count
    return (worse + 1) / (_MOST_SAMPLES + 1)


def _ends(tests: TagTests, rng: np.random.Generator) -> np.ndarray:
    """When each test would have been stopped: for a tag that failed, as one that outlasted it."""
    later = np.searchsorted(order := np.sort(tests.days), tests.days)
    stopped = np.where(tests.censored[np.lexsort((tests.censored, tests.days))], order, np.inf)
    if not tests.censored.any():
        return stopped
    # The Kaplan-Meier curve of the stops themselves.
    running = np.cumprod(1 - np.isfinite(stopped) / np.arange(len(order), 0, -1))
    left = np.append(1.0, running)[later] * rng.random(len(order))
    drawn = np.append(stopped, np.inf)[np.searchsorted(-running, -left)]
    return np.where(tests.censored, tests.days, drawn)


def _distance(tests: TagTests, curve: Curve, parameters: np.ndarray) -> float:
    ages, working = tests.kaplan_meier()
    steps = -np.diff(working, prepend=1.0)
    with np.errstate(all="ignore"):
        fitted = np.clip(np.nan_to_num(curve.working(ages, *parameters)), 1e-9, 1 - 1e-9)
    return float(steps @ ((working + steps / 2 - fitted) ** 2 / (fitted * (1 - fitted))))
