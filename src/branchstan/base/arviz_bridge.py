"""The only module that imports ArviZ, whose 0.23 and 1.x lines differ.

The import takes seconds, so it happens on first use, or in the background after `preload`.
"""

from __future__ import annotations

import importlib
import io
import os
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.base.output import write_atomically
from branchstan.base.version import __version__

Groups = Mapping[str, Mapping[str, np.ndarray]]
Coords = Mapping[str, Sequence[Any] | np.ndarray]
Dims = Mapping[str, Sequence[str]]

_GROUPS_WITHOUT_DRAWS = ("observed_data", "constant_data", "predictions_constant_data")
_LEAST_DRAWS = 4
# A column that varies by less, relative to its size, is a constant with rounding error.
_ROUNDING = 1e-13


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
    return _by_column(draws, lambda column: _array_functions().ess(column, method="bulk"))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    """The lesser effective sample size of the 5% and 95% quantiles of each column."""
    return _by_column(
        draws, lambda column: _array_functions().ess(column, method="tail", prob=(0.05, 0.95))
    )


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of each column. It needs two chains."""
    if len(draws) < 2:
        return np.full(np.shape(draws)[2], np.nan)
    return _by_column(draws, lambda column: _array_functions().rhat(column, method="rank"))


def varies(draws: np.ndarray) -> np.ndarray:
    """Whether each column of a (chain, draw, k) array is finite and not constant."""
    low, high = draws.min(axis=(0, 1)), draws.max(axis=(0, 1))
    with np.errstate(invalid="ignore"):
        return high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))


def _by_column(draws: np.ndarray, statistic: Callable[[np.ndarray], Any]) -> np.ndarray:
    """NaN for a column that does not vary. Equal columns, as of tied sites, are done once."""
    draws = np.asarray(draws, dtype=float)
    result = np.full(draws.shape[2], np.nan)
    if draws.shape[1] < _LEAST_DRAWS:
        return result
    first_with: dict[int, int] = {}
    for index in np.flatnonzero(varies(draws)):
        column = np.ascontiguousarray(draws[:, :, index])
        first = first_with.setdefault(hash(column.tobytes()), index)
        if first != index and np.array_equal(column, draws[:, :, first]):
            result[index] = result[first]
        else:
            with np.errstate(all="ignore"):
                result[index] = statistic(column)
    return result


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


@dataclass(frozen=True)
class StoredDraws:
    """The content of a netCDF file, in the terms of `write_netcdf`."""

    groups: dict[str, dict[str, np.ndarray]]
    coords: dict[str, list[Any]]
    dims: dict[str, list[str]]
    attrs: dict[str, Any]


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
    datasets = _datasets(groups, coords or {}, dims or {}, attrs or {})
    if legacy:
        return _arviz().InferenceData(attrs=_stamped(attrs or {}), **datasets)
    return _tree(datasets, attrs or {})


def write_netcdf(
    path: str | os.PathLike[str],
    groups: Groups,
    coords: Coords | None = None,
    dims: Dims | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> None:
    """Write what `to_inference_data` would hold, without importing ArviZ.

    Attributes are text or numbers. A variable's name may not contain a slash; a label may.
    """
    # Built in memory, because HDF5 does not fail cleanly on a full disk.
    buffer = io.BytesIO()
    tree = _tree(_datasets(groups, coords or {}, dims or {}, attrs or {}), attrs or {})
    tree.to_netcdf(buffer, engine="h5netcdf")
    write_atomically(path, buffer.getvalue())


def read_netcdf(path: str | os.PathLike[str]) -> StoredDraws:
    """Read a whole file into memory, without importing ArviZ."""
    import xarray as xr

    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", decode_times=False) as tree:
            datasets = {name: node.to_dataset().load() for name, node in tree.children.items()}
            attrs = {str(key): _plain(value) for key, value in tree.attrs.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            "These draws are missing or damaged.", "Fit the model again.", Place(str(path))
        ) from error
    stored = StoredDraws({}, {}, {}, attrs)
    for group, dataset in datasets.items():
        stored.groups[group] = {str(name): array.values for name, array in dataset.items()}
        for name, array in dataset.items():
            stored.dims[str(name)] = [str(d) for d in array.dims if d not in ("chain", "draw")]
        for name, labels in dataset.coords.items():
            if name not in ("chain", "draw"):
                stored.coords[str(name)] = labels.values.tolist()
    return stored


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _stamped(attrs: Mapping[str, Any]) -> dict[str, Any]:
    stamp = {"inference_library": "branchstan", "inference_library_version": __version__}
    given = {key: _plain(value) for key, value in attrs.items() if value is not None}
    return stamp | {key: int(v) if isinstance(v, bool) else v for key, v in given.items()}


def _tree(datasets: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    import xarray as xr

    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=_stamped(attrs)), **datasets})


def _datasets(
    groups: Groups, coords: Coords, dims: Dims, attrs: Mapping[str, Any]
) -> dict[str, Any]:
    import xarray as xr

    datasets = {}
    for group, arrays in groups.items():
        leading = [] if group in _GROUPS_WITHOUT_DRAWS else ["chain", "draw"]
        variables, labels = {}, {}
        for name, array in arrays.items():
            unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(array) - len(leading))]
            axes = [*leading, *dims.get(name, unnamed)]
            variables[name] = (axes, np.asarray(array))
            for axis, size in zip(axes, np.shape(array), strict=True):
                labels[axis] = np.asarray(coords[axis]) if axis in coords else np.arange(size)
        datasets[group] = xr.Dataset(variables, labels, _stamped(attrs))
    return datasets
