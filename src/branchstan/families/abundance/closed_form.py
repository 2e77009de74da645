"""Petersen estimators, and the test of whether strata may be pooled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, expit, logit

from branchstan.base.errors import InputError
from branchstan.families.abundance.season import Season

# Below this many expected recaptures, Pearson's statistic is not close to chi-squared.
LEAST_EXPECTED = 3


@dataclass(frozen=True)
class PoolingTest:
    """Pearson's test that every trial has one capture probability."""

    statistic: float
    df: int
    p_value: float
    # Trials that expect fewer than three recaptures, which make the test unreliable.
    sparse_trials: int

    def __str__(self) -> str:
        if not self.df:
            return "The pooling test needs two trials, and fish both recaptured and missed."
        verdict = (
            "catchability differs between strata, so the pooled standard error is too small"
            if self.p_value < 0.05
            else "no sign that catchability differs between strata"
        )
        caution = ""
        if self.sparse_trials:
            caution = f" Too few recaptures in {self.sparse_trials} of the trials make it rough."
        p_value = f"p = {self.p_value:.3g}" if self.p_value else "p < 1e-300"
        return (
            f"Pooling test: X2 = {self.statistic:,.1f} on {self.df} df, {p_value}; "
            f"{verdict}.{caution}"
        )


def chapman(n: ArrayLike, m: ArrayLike, u: ArrayLike) -> tuple[np.ndarray, ...]:
    """Chapman's estimate of unmarked fish, Seber's variance, and the variance used in 2009."""
    n, m, u = (np.asarray(count, dtype=float) for count in (n, m, u))
    estimate = (n + 1) * (u + 1) / (m + 1) - 1
    seber = (n + 1) * (m + u + 1) * (n - m) * u / ((m + 1) ** 2 * (m + 2))
    return estimate, seber, (n + 1) * (u + 1) * (n - m) * u / (m + 1) ** 3


def pooling_test(season: Season) -> PoolingTest:
    """Test the season's usable trials for one common capture probability."""
    n, m = season.released[season.has_trial], season.recaptured[season.has_trial]
    if len(n) < 2 or m.sum() in (0, n.sum()):
        return PoolingTest(np.nan, 0, np.nan, 0)
    rate = m.sum() / n.sum()
    statistic = float(np.sum((m - n * rate) ** 2 / (n * rate * (1 - rate))))
    sparse = int(np.sum(n * min(rate, 1 - rate) < LEAST_EXPECTED))
    return PoolingTest(statistic, len(n) - 1, float(chdtrc(len(n) - 1, statistic)), sparse)


def check_availability(availability: tuple[int, int] | None) -> None:
    if availability and not (len(availability) == 2 and 0 < availability[0] < availability[1]):
        raise InputError(
            f"The availability {availability} is not two counts, with some fish that reached "
            "the trap and some that did not.",
            "Give (reached, tagged), such as 40 of 66; leave it out if every fish arrives.",
        )


def petersen(
    season: Season, *, by_stratum: bool = False, availability: tuple[int, int] | None = None
) -> pd.DataFrame:
    """Chapman's estimates of unmarked passage, with catches expanded for effort.

    ``se`` is Seber's; ``se_2009`` is the formula behind the figures of Schwarz et al. (2009).
    ``with_marked`` counts the marked fish too, as is right if they came from another trap.
    ``availability`` is (reached the trap, tagged) from a study of fall-back.
    """
    check_availability(availability)
    catches = season.expanded_catches
    by_component = {"": catches.sum(axis=0)}
    if len(season.components) > 1:
        names = [component.name for component in season.components]
        by_component |= dict(zip(names, season.split_by_component(catches), strict=True))
    make_rows = _stratum_rows if by_stratum else _season_rows
    table = pd.DataFrame(
        {"component": name, **row}
        for name, caught in by_component.items()
        for row in make_rows(season, caught)
    )
    if availability:
        reached, tagged = availability
        share = reached / tagged
        for column in ("se", "se_2009"):
            spread = table["estimate"] * np.sqrt(share * (1 - share) / tagged)
            table[column] = np.hypot(share * table[column], spread)
        table[["estimate", "with_marked"]] *= share
    return table


def _trials(season: Season, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(used, season.released, 0), np.where(used, season.recaptured, 0)


def _estimate(n: ArrayLike, m: ArrayLike, u: ArrayLike) -> dict[str, float]:
    estimate, seber, published = (float(np.sum(part)) for part in chapman(n, m, u))
    with_marked = float(np.sum(chapman(n, m, np.add(m, u))[0]))
    errors = {"se": np.sqrt(seber), "se_2009": np.sqrt(published)}
    return {"estimate": estimate, **errors, "with_marked": with_marked}


def _stratum_rows(season: Season, caught: np.ndarray) -> Iterator[dict[str, object]]:
    n, m = _trials(season, season.has_release)
    for j, label in enumerate(season.strata.labels):
        note = "trial ignored" if season.ignored_trials[j] else ""
        note = "no trial: the catch, a lower bound" if not n[j] else note
        note = "no catch" if np.isnan(caught[j]) else note
        counts = {"stratum": label, "n": n[j], "m": m[j], "u": caught[j]}
        yield {**counts, **_estimate(n[j], m[j], caught[j]), "note": note}


def _season_rows(season: Season, caught: np.ndarray) -> Iterator[dict[str, object]]:
    fished, flagged = np.isfinite(caught), season.has_release & season.ignored_trials
    released, usable = season.has_release, season.has_trial
    # Name, the strata whose catches count, and those whose trials do.
    variants = [("pooled", "all", fished, released)]
    if (fished & ~released).any():
        variants.append(("pooled", "with a release", fished & released, released))
    if flagged.any():
        variants.append(("pooled", "with a usable trial", fished & usable, usable))
        variants.append(("pooled", "all catches, usable trials", fished, usable))
    variants.append(("stratified", "all", fished, released))
    if flagged.any():
        variants.append(("stratified", "without ignored trials", fished & ~flagged, usable))
    for estimator, name, counted, trials in variants:
        n, m = _trials(season, trials)
        notes = [] if counted.all() else [f"leaves out {season.strata.describe(~counted)}"]
        if estimator == "pooled":
            row = _estimate(n.sum(), m.sum(), caught[counted].sum())
        else:
            row = _estimate(n[counted], m[counted], caught[counted])
            if (bare := counted & ~trials & (caught > 0)).any():
                notes.append(f"counts only the catch in {season.strata.describe(bare)}")
            if np.nansum(season.by_lag[:, 1:]):
                notes.append("ignores travel between strata")
        yield {"estimator": estimator, "strata": name, **row, "note": "; ".join(notes)}
    n, m = season.released[usable], season.recaptured[usable]
    if len(n):
        index = caught[fished].sum() / expit(np.mean(logit((m + 0.5) / (n + 1))))
        yield {"estimator": "mean catchability", "strata": "all", "estimate": index, "note": ""}
