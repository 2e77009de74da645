"""Normal approximations of the likelihood, from which the Stan program makes its coordinates.

A large catch pins log p + log U to a narrow ridge, and a small sd makes a funnel. Sampling each
value's distance from a rough conditional posterior removes both. Nothing here changes the
posterior: a poor approximation costs only time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import logit

from branchstan.families.abundance.season import Season
from branchstan.families.abundance.splines import Curves
from branchstan.families.abundance.trials import Trials

# A typical variance of logit p, and of log passage about its curve.
TYPICAL_VARIANCE = 0.25


def pooled_rate(trials: Trials, availability: float = 1) -> float:
    rate = trials.recaptured.sum() / (availability * trials.exposed_in.sum())
    return float(np.clip(rate, 1e-6, 0.95))


def binomial_approximation(
    tries: np.ndarray, hits: np.ndarray, usual: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The precision of a logit, and that times its estimate, expanded near the ``usual`` rate."""
    tries = np.maximum(tries, hits)
    prior_tries = 0.5 / np.minimum(usual, 1 - usual)
    rate = (hits + prior_tries * usual) / (tries + prior_tries)
    weight = tries * rate * (1 - rate)
    return weight, weight * logit(rate) + hits - tries * rate


def main_coordinates(
    season: Season,
    catches: np.ndarray,
    exposure: np.ndarray,
    trials: Trials,
    curves: Curves,
    availability: float,
) -> dict[str, Any]:
    rate = pooled_rate(trials, availability)
    trial_weight, trial_sum = binomial_approximation(
        availability * trials.exposed_in, trials.recaptured_in, rate
    )
    # The program subtracts the log of the availability that it draws.
    trial_sum += trial_weight * np.log(availability)
    catch_weight, catch_guess = _catch_approximation(season, catches, exposure)

    unknown_p = np.tile(1 / (1 / TYPICAL_VARIANCE + trial_weight), len(season.components))
    noise = float(np.average(unknown_p, weights=np.minimum(catch_weight, 1)))
    weight = catch_weight / (1 + catch_weight * (TYPICAL_VARIANCE + unknown_p))
    weight *= TYPICAL_VARIANCE + noise
    # In this rotation, both the data and the penalty treat the coefficients as independent.
    information = curves.basis.T @ (weight[:, None] * curves.basis)
    roughness, rotation = eigh(curves.penalty, information + curves.penalty)
    roughness = np.clip(roughness, 0, 1)
    return {
        "trial_weight": trial_weight,
        "trial_sum": trial_sum,
        "catch_weight": catch_weight,
        "catch_guess": catch_guess,
        "log_p_slope": 1 - rate,
        "log_p_intercept": np.log(rate) - (1 - rate) * logit(rate),
        "rotation": rotation,
        "projection": (curves.basis @ rotation).T * weight,
        "coef_weight": 1 - roughness,
        "coef_roughness": roughness,
        "noise_variance": noise,
    }


def _catch_approximation(
    season: Season, catches: np.ndarray, exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Precision and estimate of the log catch per unit exposure, for each cell."""
    split = season.split_by_component(catches)
    seen = np.isfinite(split) & season.present
    split = np.where(seen, split, 0)
    nearby = _moving_sum(split) / np.maximum(_moving_sum(seen), 1) + 0.02
    rate = (split + 2) / (1 + 2 / nearby)
    weight = rate.copy()
    for column, shares in enumerate(season.shares):
        if np.count_nonzero(shares) > 1:
            # Wild fish are a difference, which a hatchery pulse drowns.
            wild, hatchery = np.flatnonzero(shares)
            mixed = np.nan_to_num(catches[column]) + split[hatchery] * shares[hatchery] ** 2 / (
                1 - shares[hatchery]
            )
            weight[wild] = rate[wild] ** 2 / np.maximum(mixed, rate[wild])
    guess = np.log(rate / np.where(exposure > 0, exposure, 1)) + np.minimum(split / rate - 1, 1)
    return np.where(seen, weight, 0).ravel(), np.where(seen, guess, 0).ravel()


def _moving_sum(values: np.ndarray, reach: int = 2) -> np.ndarray:
    padded = np.pad(values.astype(float), ((0, 0), (reach, reach)))
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=1).sum(axis=-1)


def step_coordinates(trials: Trials) -> tuple[dict[str, Any], np.ndarray]:
    """For non-parametric travel; also the pooled logit of arriving at each lag."""
    waiting = np.cumsum(trials.recaptured[:, ::-1], axis=1)[:, ::-1][:, :-1]
    arriving = trials.recaptured[:, :-1]
    usual = (arriving.sum(axis=0) + 0.5) / (waiting.sum(axis=0) + 1)
    weight, weighted = binomial_approximation(waiting, arriving, usual)
    return {"step_weight": weight.T.ravel(), "step_sum": weighted.T.ravel()}, logit(usual)


def lognormal_coordinates(trials: Trials) -> tuple[dict[str, Any], float, float]:
    """For log-normal travel; also the pooled location and log scale."""
    counts = trials.recaptured
    log_time = np.log(np.arange(counts.shape[1]) + 0.5)
    seen = counts.sum(axis=1)
    pooled = float(counts.sum(axis=0) @ log_time / seen.sum())
    location = (counts @ log_time + pooled) / (seen + 1)
    squares = (counts * (log_time - location[:, None]) ** 2).sum(axis=1)
    variance = max(squares.sum() / seen.sum(), 0.04)
    own_variance = (squares + 3 * variance) / (seen + 3)
    # Rounding to whole strata loses much of what a recapture says of the scale.
    scale_weight = np.maximum(seen - 1, 0)
    coordinates = {
        "location_weight": seen / own_variance,
        "location_sum": (counts @ log_time) / own_variance,
        "scale_weight": scale_weight,
        "scale_sum": scale_weight * np.log(own_variance) / 2,
    }
    return coordinates, pooled, float(np.log(variance) / 2)
