"""The only module that imports ArviZ, whose 0.23 and 1.x lines differ.

The import takes seconds, so it happens on first use, or in the background after `preload`.
"""

from __future__ import annotations

import hashlib
import importlib
import os
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from branchstan.base.netcdf import (
    Coords,
    Dims,
    Groups,
    StoredDraws,
    as_datasets,
    as_tree,
    read_netcdf,
    stamped,
    write_netcdf,
)

__all__ = [
    "StoredDraws",
    "bfmi",
    "ess_bulk",
    "ess_tail",
    "preload",
    "preload_cpu_seconds",
    "psis",
    "r_hat",
    "read_netcdf",
    "to_inference_data",
    "varies",
    "write_netcdf",
]

_LEAST_DRAWS = 8  # ArviZ wants four in each half of a chain
# A column that varies by less, relative to its size, is a constant with rounding error.
_ROUNDING = 1e-13
# Tied sites repeat columns, and the checks and the summary ask about the same ones.
_known: dict[tuple[object, int, bytes], float] = {}
_MOST_KNOWN = 100_000


class _Preloader(threading.Thread):
    """Imports ArviZ, and counts the CPU time that this takes."""

    clock: int | None = None
    spent = 0.0

    def run(self) -> None:
        if sys.platform == "linux":
            self.clock = time.pthread_getcpuclockid(threading.get_ident())
        with suppress(Exception):  # first use imports again, and reports the failure
            importlib.import_module("arviz")
        self.spent, self.clock = time.thread_time(), None


_preloader = _Preloader(name="import-arviz")
_starting = threading.Lock()


def preload() -> None:
    """Start importing ArviZ in the background. Best called just before sampling."""
    with _starting:
        if _preloader.ident is None and "arviz" not in sys.modules:
            _silence_import_notice()
            _preloader.start()


def preload_cpu_seconds() -> float:
    """CPU time of the background import so far, to be left out of a sampler's time."""
    with suppress(OSError):
        if sys.platform == "linux" and (clock := _preloader.clock) is not None:
            return time.clock_gettime(clock)
    return _preloader.spent


def _silence_import_notice() -> None:
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


@cache
def _arviz() -> ModuleType:
    if _preloader.is_alive():
        _preloader.join()
    _silence_import_notice()
    try:
        return importlib.import_module("arviz")
    except OSError:
        return _import_with_scratch_cache()


def _import_with_scratch_cache() -> ModuleType:
    """ArviZ 0.23 writes to the user's cache on import, which a cluster node may forbid."""
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
        try:
            return importlib.import_module("arviz")
        finally:
            if before is None:
                del os.environ["XDG_CACHE_HOME"]
            else:
                os.environ["XDG_CACHE_HOME"] = before


def _is_legacy() -> bool:
    return _arviz().__version__.startswith("0.")


def _array_functions() -> Any:
    """Whichever object has `ess`, `rhat`, `bfmi` and `psislw` for plain arrays."""
    return _arviz() if _is_legacy() else importlib.import_module("arviz_stats.base").array_stats


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    """Bulk effective sample size of each column of a (chain, draw, k) array."""
    return _by_column(draws, _ess_bulk)


def ess_tail(draws: np.ndarray) -> np.ndarray:
    """The lesser effective sample size of the 5% and 95% quantiles of each column."""
    return _by_column(draws, _ess_tail)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of each column. It needs two chains."""
    if len(draws) < 2:
        return np.full(np.shape(draws)[2], np.nan)
    return _by_column(draws, _r_hat)


def varies(draws: np.ndarray) -> np.ndarray:
    """Whether each column of a (chain, draw, k) array is finite and not constant."""
    low, high = draws.min(axis=(0, 1)), draws.max(axis=(0, 1))
    with np.errstate(invalid="ignore"):
        return high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))


def _by_column(draws: np.ndarray, statistic: Callable[[np.ndarray], float]) -> np.ndarray:
    """NaN for a column that does not vary. A column met before is not worked out again."""
    draws = np.asarray(draws, dtype=float)
    result = np.full(draws.shape[2], np.nan)
    if draws.shape[1] < _LEAST_DRAWS:
        return result
    if len(_known) > _MOST_KNOWN:
        _known.clear()
    for index in np.flatnonzero(varies(draws)):
        column = np.ascontiguousarray(draws[:, :, index])
        key = (statistic, len(column), hashlib.sha256(column.data).digest())
        if (value := _known.get(key)) is None:
            with np.errstate(all="ignore"):
                value = _known[key] = statistic(column)
        result[index] = value
    return result


def _ess_bulk(column: np.ndarray) -> float:
    return float(_array_functions().ess(_normal_scores(_halves(column)), method="identity"))


def _ess_tail(column: np.ndarray) -> float:
    return float(_array_functions().ess(column, method="tail", prob=(0.05, 0.95)))


def _r_hat(column: np.ndarray) -> float:
    halves = _halves(column)
    bulk_and_tails = (halves, np.abs(halves - np.median(halves)))
    rhat = _array_functions().rhat
    return max(float(rhat(_normal_scores(part), method="identity")) for part in bulk_and_tails)


def _halves(column: np.ndarray) -> np.ndarray:
    half = column.shape[1] // 2
    return np.concatenate([column[:, :half], column[:, -half:]])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """ArviZ's rank normalisation, which is most of its time, from a table instead."""
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    twice_mean_rank = 2 * np.cumsum(ties) - ties + 1
    return _score_table(values.size)[twice_mean_rank - 2][position].reshape(values.shape)


@lru_cache(maxsize=4)
def _score_table(size: int) -> np.ndarray:
    """Blom's normal scores of the ranks 1, 1.5, 2, ..., size."""
    from scipy.special import ndtri

    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def bfmi(energy: np.ndarray) -> np.ndarray:
    """The energy Bayesian fraction of missing information of each chain."""
    energy = np.atleast_2d(np.asarray(energy, dtype=float))
    if energy.shape[1] < _LEAST_DRAWS:
        return np.full(len(energy), np.nan)
    with np.errstate(all="ignore"):
        return np.asarray(_array_functions().bfmi(energy), dtype=float)


def psis(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed importance sampling, with the draws along the LAST axis.

    Returns normalised log weights of the same shape, and a Pareto k for each row. For
    leave-one-out, the log ratios are minus the log likelihood. Equal ratios need no smoothing
    and get a k of 0; ratios that cannot be smoothed get infinity.
    """
    log_ratios = np.asarray(log_ratios, dtype=float)
    rows = log_ratios.reshape(-1, log_ratios.shape[-1])
    weights, k = np.empty_like(rows), np.empty(len(rows))
    with np.errstate(all="ignore"):
        for index, row in enumerate(rows):
            smoothed, k[index] = _smooth(row - row.max())
            weights[index] = smoothed - np.logaddexp.reduce(smoothed)
    return weights.reshape(log_ratios.shape), k.reshape(log_ratios.shape[:-1])


def _smooth(row: np.ndarray) -> tuple[np.ndarray, float]:
    if row.min() > -1e-10:
        return row, 0.0
    # ArviZ 1.x takes the log likelihood, that is, the ratios with their sign turned.
    functions, sign = _array_functions(), 1 if _is_legacy() else -1
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore")
        smoothed, k = functions.psislw(sign * row)
        if np.isfinite(k):
            return np.asarray(smoothed), float(k)
    return row, np.inf


def to_inference_data(
    groups: Groups,
    coords: Coords | None = None,
    dims: Dims | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> Any:
    """An `InferenceData` on ArviZ 0.23, or a `DataTree` on 1.x.

    `groups` maps "posterior", "sample_stats" and so on to arrays that start with (chain, draw).
    `dims` names each variable's further axes, and `coords` labels them.
    """
    legacy = _is_legacy()
    datasets = as_datasets(groups, coords or {}, dims or {}, attrs or {})
    if legacy:
        return _arviz().InferenceData(attrs=stamped(attrs or {}), **datasets)
    return as_tree(datasets, attrs or {})
