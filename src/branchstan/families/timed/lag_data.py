"""The data with which Stan's functions give the chances that lags.py does."""

from __future__ import annotations

from functools import cache

import numpy as np


def stan_lags(
    family: str, kind: np.ndarray, lag: np.ndarray, phase: float | None, typical: float
) -> dict[str, np.ndarray]:
    """For pairs of a distribution and a lag, which are those of the function's result."""
    if family == "gamma":
        return _quadrature(kind, lag, phase)
    width = lag.max() + 3
    first = kind * width + lag
    cuts = np.unique(first[:, None] + np.arange(3 if phase is None else 2))
    times = cuts % width - (1.0 if phase is None else phase)
    # Stan cannot choose the nearer tail without branching, so a typical journey chooses for it.
    side = np.where(times > max(round(typical), 1), 1.0, -1.0)
    arrays, first = (
        {"cuts": times, "side": side, "kind": cuts // width + 1},
        np.searchsorted(cuts, first) + 1,
    )
    if phase is not None:
        return arrays | {"first": first}
    sided = arrays["kind"] + (kind.max() + 1) * (side > 0)
    return arrays | {
        "sided": sided,
        "three": (first + np.arange(3)[:, None]).ravel(),
        "kind_of_lag": kind + 1,
    }


def in_fours(entry: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """For sum_terms.stan, from each term's sum in order: its place, all places, and the fours."""
    counts = np.bincount(entry)
    fours = -(-counts // 4)
    first_four, n_fours = np.cumsum(fours) - fours, int(fours.sum())
    rank = np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
    place = rank % 4 * n_fours + first_four[entry] + rank // 4
    steps = np.arange(fours.max())[:, None]
    return place, 4 * n_fours, np.where(steps < fours, 1 + first_four + steps, 0).ravel()


def _quadrature(kind: np.ndarray, lag: np.ndarray, phase: float | None) -> dict[str, np.ndarray]:
    """Gauss-Legendre nodes within each bin, and each node's weight for each lag.

    Stan's incomplete gamma function is some thirty times slower, and rough in its gradient.
    """
    rules = [_in_bin(index) for index in range(lag.max() + 1)]
    sizes = np.array([len(x) for x, _ in rules])
    cuts = np.maximum(np.arange(len(rules) + 1.0) - (phase or 0), 0)
    widths = np.repeat(np.diff(cuts), sizes)
    times = np.repeat(cuts[:-1], sizes) + widths * np.concatenate([x for x, _ in rules])
    weights = widths * np.concatenate([w for _, w in rules])
    stops = np.cumsum(sizes)
    first = (stops - sizes)[np.maximum(lag - (phase is None), 0)]
    counts = stops[lag] - first
    entry = np.repeat(np.arange(len(lag)), counts)
    own = np.arange(len(entry)) - (np.cumsum(counts) - counts - first)[entry]
    shares = 1 - np.abs(times[own] - lag[entry]) if phase is None else 1.0
    nodes, which = np.unique(kind[entry] * len(times) + own, return_inverse=True)
    place, size, fours = in_fours(entry)
    node, weight = np.zeros(size, np.int64), np.zeros(size)
    node[place], weight[place] = which, weights[own] * shares
    places = {"kind": nodes // len(times) + 1, "node": node + 1, "fours": fours + 1}
    return {"nodes": times[nodes % len(times)], "weight": weight, **places}


@cache
def _gauss(size: int) -> tuple[np.ndarray, np.ndarray]:
    x, w = np.polynomial.legendre.leggauss(size)
    return (x + 1) / 2, w / 2


def _in_bin(index: int) -> tuple[np.ndarray, np.ndarray]:
    if index:
        return _gauss(max(4, 32 // (index + 1)))
    # Crowded towards 0, where the density may be unbounded.
    (x, w), (y, v), knee = _gauss(24), _gauss(24), 1 / 32
    upper = knee ** (1 - y)
    return np.append(knee * x**14, upper), np.append(
        14 * knee * x**13 * w, -np.log(knee) * upper * v
    )
