"""The chance that a journey spans each whole number of time bins.

Lengths are in bins. An animal enters either uniformly within its bin (no phase), or at a known
fraction of it. `location` is the log median of a lognormal and the log mean of a gamma; `spread`
is the sd of the log, or the coefficient of variation.
"""

from __future__ import annotations

import numpy as np
from scipy import special

_TINY = 1e-12


def lag_weights(
    family: str,
    location: np.ndarray,
    spread: np.ndarray,
    n_lags: int,
    phase: float | None = None,
    first: np.ndarray | int = 0,
) -> np.ndarray:
    """(..., lags) from `first` on, which broadcasts with `location` and `spread`."""
    location, spread = location[..., None], spread[..., None]
    cuts = np.arange(-1.0, n_lags + 1) if phase is None else np.arange(n_lags + 1.0) - phase
    cuts = cuts + np.asarray(first)[..., None]
    # Each cut is measured from its nearer tail, where small chances keep their digits.
    mean = np.exp(location + spread**2 / 2 * (family == "lognormal"))
    upper = cuts > mean
    share, share_of_mean = _tails(family, np.maximum(cuts, _TINY), location, spread, upper)
    share, share_of_mean = share * (cuts > 0), share_of_mean * (cuts > 0)
    if phase is not None:
        return np.diff(np.where(upper, -share, share)) + np.diff(upper * 1.0)
    excess = np.where(upper, 1, -1) * (mean * share_of_mean - cuts * share)
    return np.diff(excess, 2) + np.maximum(1 - np.abs(cuts[..., 1:-1] - mean), 0)


def _tails(
    family: str, cuts: np.ndarray, location: np.ndarray, spread: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of journeys, and of their total time, above a cut if `upper` and else below it."""
    if family == "lognormal":
        z, side = (np.log(cuts) - location) / spread, np.where(upper, -1, 1)
        return special.ndtr(side * z), special.ndtr(side * (z - spread))
    shape, x, upper = np.broadcast_arrays(spread**-2, spread**-2 * cuts / np.exp(location), upper)
    share = np.empty(x.shape)
    share[upper] = special.gammaincc(shape[upper], x[upper])
    share[~upper] = special.gammainc(shape[~upper], x[~upper])
    step = np.exp(shape * np.log(x) - x - special.gammaln(spread**-2 + 1))
    return share, share + np.where(upper, step, -step)


def quantile(
    family: str, location: np.ndarray | float, spread: np.ndarray, share: np.ndarray | float
) -> np.ndarray:
    if family == "lognormal":
        return np.exp(location + spread * special.ndtri(share))
    return np.exp(location) * spread**2 * special.gammaincinv(spread**-2, share)


def share_below(
    family: str, location: np.ndarray, spread: np.ndarray, time: np.ndarray
) -> np.ndarray:
    if family == "lognormal":
        return special.ndtr((np.log(time) - location) / spread)
    return special.gammainc(spread**-2, spread**-2 * time / np.exp(location))
