"""Whether an outcome differs between sets of animals, beyond what their covariates explain.

This is the score test of a logistic regression with an intercept for each stratum. With no
numeric covariates it is the Cochran-Mantel-Haenszel test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr

from branchstan.assumptions.tables import ChiSquare, ranks

# A contrast with less variance than this rests on an animal or two, and is far from normal.
_LEAST_VARIANCE = 2.0
# Keeps the slopes finite where a covariate separates the outcomes.
_RIDGE = 0.01
_NEWTON_STEPS, _SETTLED = 10, 0.01


@dataclass(frozen=True, eq=False)
class Score:
    """Observed less expected in each set, and its covariance. Independent scores add."""

    excess: np.ndarray
    covariance: np.ndarray

    @classmethod
    def none(cls, n_sets: int) -> Score:
        return cls(np.zeros(n_sets), np.zeros((n_sets, n_sets)))

    def __add__(self, other: Score) -> Score:
        return Score(self.excess + other.excess, self.covariance + other.covariance)

    def p_of_shortfall(self) -> float:
        """One-sided, for the last set's having too few."""
        variance = self.covariance[-1, -1]
        return (
            float(ndtr(self.excess[-1] / variance**0.5)) if variance > _LEAST_VARIANCE else np.nan
        )

    def test(self) -> ChiSquare:
        if self.covariance.trace() < _LEAST_VARIANCE:
            return ChiSquare()
        variances, contrasts = np.linalg.eigh(self.covariance)
        kept = variances >= _LEAST_VARIANCE
        chi2 = ((self.excess @ contrasts[:, kept]) ** 2 / variances[kept]).sum()
        return ChiSquare(float(chi2), int(kept.sum()))


def score(
    sets: np.ndarray,
    n_sets: int,
    outcome: np.ndarray,
    counts: np.ndarray,
    strata: np.ndarray,
    numbers: np.ndarray,
) -> Score:
    """The arrays have an entry for each batch of like animals; ``numbers`` has a row."""
    strata = ranks(strata)
    sizes = np.bincount(strata, counts)
    means = np.bincount(strata, counts * outcome) / sizes
    varies = ((means > 0) & (means < 1))[strata]
    spare = counts[varies].sum() - numbers.shape[1]
    if spare < 2:
        return Score.none(n_sets)
    chance, size = means[strata][varies], sizes[strata][varies]
    sets, outcome, counts, numbers = (x[varies] for x in (sets, outcome, counts, numbers))
    strata, sets = ranks(strata[varies]), sets.astype(np.intp)
    if numbers.shape[1]:
        chance = _fitted(chance, outcome, counts, strata, numbers)
    # The variance given each stratum's total, and given the slopes.
    weights = counts * chance * (1 - chance) * size / (size - 1) * counts.sum() / spare
    residuals = counts * (outcome - chance)
    cells = np.bincount(strata * n_sets + sets, weights, (strata.max() + 1) * n_sets)
    cells = cells.reshape(-1, n_sets)
    shares = cells / cells.sum(axis=1, keepdims=True)
    excess = np.bincount(sets, residuals, n_sets) - np.bincount(strata, residuals) @ shares
    covariance = np.diag(cells.sum(axis=0)) - cells.T @ shares
    if numbers.shape[1]:
        centred, information = _centred(numbers, weights, strata)
        shared = np.array([np.bincount(sets, weights * x, n_sets) for x in centred.T])
        explained = np.linalg.solve(information, shared).T
        excess -= explained @ (residuals @ centred)
        covariance -= explained @ shared
    return Score(excess, covariance)


def _fitted(
    chance: np.ndarray,
    outcome: np.ndarray,
    counts: np.ndarray,
    strata: np.ndarray,
    numbers: np.ndarray,
) -> np.ndarray:
    """Newton's method, with the intercepts taken out by centring."""

    def height(log_odds: np.ndarray) -> float:
        return float(counts @ (outcome * log_odds - np.logaddexp(0, log_odds)))

    log_odds = logit(chance)
    for _ in range(_NEWTON_STEPS):
        weights, residuals = counts * chance * (1 - chance), counts * (outcome - chance)
        centred, information = _centred(numbers, weights, strata)
        step = centred @ np.linalg.solve(information, residuals @ centred)
        step += (np.bincount(strata, residuals) / np.bincount(strata, weights))[strata]
        before = height(log_odds)
        while weights @ step**2 > _SETTLED and height(log_odds + step) < before:
            step /= 2
        log_odds = log_odds + step
        chance = expit(np.clip(log_odds, -15, 15))
        if weights @ step**2 <= _SETTLED:
            break
    return chance


def _centred(
    numbers: np.ndarray, weights: np.ndarray, strata: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariates about their means in each stratum, and the information on their slopes."""
    sums = np.array([np.bincount(strata, weights * x) for x in numbers.T])
    centred = numbers - (sums / np.bincount(strata, weights)).T[strata]
    return centred, (centred.T * weights) @ centred + _RIDGE * np.eye(numbers.shape[1])
