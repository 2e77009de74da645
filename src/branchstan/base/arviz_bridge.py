"""The only module that imports ArviZ, whose 0.23 and 1.x lines differ.

The import takes seconds, so it happens on first use.
"""

from __future__ import annotations

import importlib
import os
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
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
    "psis",
    "read_netcdf",
    "to_inference_data",
    "write_netcdf",
]


def _silence_import_notice() -> None:
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


@cache
def _arviz() -> ModuleType:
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
    """Whichever object has `psislw` for plain arrays."""
    return _arviz() if _is_legacy() else importlib.import_module("arviz_stats.base").array_stats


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
