"""Ways to read a value for one day from daily means. Days are distinct and ascending."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Smoother = Callable[[np.ndarray, np.ndarray, float], float]


def lowess(x: np.ndarray, y: np.ndarray, span: float = 2 / 3, rounds: int = 3) -> np.ndarray:
    """Cleveland's robust local lines at each x, with the defaults of R."""
    distance = np.abs(x[:, None] - x)
    neighbours = min(max(int(span * len(x) + 1e-7), 2), len(x))
    reach = np.sort(distance, axis=1)[:, neighbours - 1 : neighbours]
    nearness = np.clip(1 - (distance / np.maximum(reach, 1e-12)) ** 3, 0, 1) ** 3
    trust, fitted = np.ones(len(x)), y
    for _ in range(rounds + 1):
        weights = nearness * trust
        # A point whose every neighbour is distrusted keeps its own value.
        weights += np.diag(weights.sum(axis=1) == 0)
        weights /= weights.sum(axis=1, keepdims=True)
        centred = x - (weights @ x)[:, None]
        variance = (weights * centred**2).sum(axis=1)
        sloped = np.sqrt(variance) > 1e-3 * np.ptp(x)
        slope = np.where(sloped, (weights * centred) @ y / np.where(sloped, variance, 1), 0)
        fitted = weights @ y + slope * np.diag(centred)
        scale = 6 * np.median(np.abs(y - fitted))
        if scale <= 1e-7 * np.abs(y).mean():
            break
        trust = np.clip(1 - ((y - fitted) / scale) ** 2, 0, 1) ** 2
    return fitted


def _mean_where(chosen: np.ndarray, y: np.ndarray) -> float:
    return float(y[chosen].mean()) if chosen.any() else np.nan


def _spline(x: np.ndarray, y: np.ndarray, day: float) -> float:
    from scipy.interpolate import make_smoothing_spline

    return float(make_smoothing_spline(x, y)(day)) if len(x) >= 5 else np.nan


SMOOTHERS: dict[str, Smoother] = {
    "lowess": lambda x, y, day: float(np.interp(day, x, lowess(x, y))),
    "interpolate": lambda x, y, day: float(np.interp(day, x, y)),
    "week": lambda x, y, day: _mean_where((x - 1) // 7 == (day - 1) // 7, y),
    "moving": lambda x, y, day: _mean_where(np.abs(x - day) <= 3, y),
    "spline": _spline,
    "line": lambda x, y, day: float(np.polyval(np.polyfit(x, y, min(1, len(x) - 1)), day)),
}
