"""Draws in ArviZ's layout, and their netCDF file, without ArviZ itself."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.base.output import write_atomically
from branchstan.base.version import __version__

Groups = Mapping[str, Mapping[str, np.ndarray]]
Coords = Mapping[str, Sequence[Any] | np.ndarray]
Dims = Mapping[str, Sequence[str]]

_GROUPS_WITHOUT_DRAWS = ("observed_data", "constant_data", "predictions_constant_data")


@dataclass(frozen=True)
class StoredDraws:
    """The content of a netCDF file, in the terms of `write_netcdf`."""

    groups: dict[str, dict[str, np.ndarray]]
    coords: dict[str, list[Any]]
    dims: dict[str, list[str]]
    attrs: dict[str, Any]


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
    # Not through xarray, which with what it imports in turn takes longer than a small fit.
    import h5netcdf

    # Built in memory, because HDF5 does not fail cleanly on a full disk.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(stamped(attrs or {}))
        for name, arrays in groups.items():
            variables, labels = _with_axes(name, arrays, coords or {}, dims or {})
            group = file.create_group(name)
            group.attrs.update(stamped(attrs or {}))
            group.dimensions = {axis: len(values) for axis, values in labels.items()}
            for axis, values in labels.items():
                _write_variable(group, axis, [axis], values)
            for variable, (axes, values) in variables.items():
                _write_variable(group, variable, axes, values)
    write_atomically(path, buffer.getvalue())


def _write_variable(group: Any, name: str, axes: list[str], values: np.ndarray) -> None:
    """Text and truth values are stored as xarray stores them."""
    import h5py

    if values.dtype.kind in "OU":
        group.create_variable(name, axes, h5py.string_dtype(), data=values.astype(object))
    elif values.dtype.kind == "b":
        group.create_variable(name, axes, data=values.astype("i1")).attrs["dtype"] = "bool"
    else:
        group.create_variable(name, axes, data=values)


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


def stamped(attrs: Mapping[str, Any]) -> dict[str, Any]:
    stamp = {"inference_library": "branchstan", "inference_library_version": __version__}
    given = {key: _plain(value) for key, value in attrs.items() if value is not None}
    return stamp | {key: int(v) if isinstance(v, bool) else v for key, v in given.items()}


def as_tree(datasets: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    import xarray as xr

    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=stamped(attrs)), **datasets})


def as_datasets(
    groups: Groups, coords: Coords, dims: Dims, attrs: Mapping[str, Any]
) -> dict[str, Any]:
    import xarray as xr

    return {
        group: xr.Dataset(*_with_axes(group, arrays, coords, dims), stamped(attrs))
        for group, arrays in groups.items()
    }


def _with_axes(
    group: str, arrays: Mapping[str, np.ndarray], coords: Coords, dims: Dims
) -> tuple[dict[str, tuple[list[str], np.ndarray]], dict[str, np.ndarray]]:
    """Each array with the names of its axes, and the labels along each axis."""
    leading = [] if group in _GROUPS_WITHOUT_DRAWS else ["chain", "draw"]
    variables, labels = {}, {}
    for name, array in arrays.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(array) - len(leading))]
        axes = [*leading, *dims.get(name, unnamed)]
        variables[name] = (axes, np.asarray(array))
        for axis, size in zip(axes, np.shape(array), strict=True):
            labels[axis] = np.asarray(coords[axis]) if axis in coords else np.arange(size)
    return variables, labels
