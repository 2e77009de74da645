"""Draws under the names of sites and edges, in the groups that ArviZ expects."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from branchstan.base.version import FORMAT_VERSION
from branchstan.families.routes.model.quantities import RowKey
from branchstan.results.analysis import Analysis

# The group that holds the sampled parameters themselves, from which a saved fit is rebuilt.
PARAMETERS = "model_parameters"
_DIMENSIONS = {
    "S": "from_site",
    "psi": "route",
    "phi": "edge",
    "lambda": "last_edge",
    "p": "site",
    "rate": "outcome",
    "reach": "to_site",
    "S_unit": "unit_site",
    "parameter": "parameter_name",
    "coefficient": "term",
    "sd": "sd_term",
    "random": "level",
}
_RESERVED = {"chain", "draw", "group", *_DIMENSIONS, *_DIMENSIONS.values()}


def labelled_draws(analysis: Analysis) -> dict[str, Any]:
    """The groups, coords, dims and attrs of the ArviZ data. Rows without a number are left out."""
    posterior, spec = analysis.require_posterior("ArviZ data"), analysis.spec
    draws, groups = posterior.by_chain(analysis.row_draws), spec.classes.groups
    keys = analysis.rows.keys
    shown = {verdict.key.name for verdict in analysis.verdicts if not verdict.withheld}
    positions: dict[str, dict[str, list[int]]] = {}
    names: dict[str, str] = {}
    for row, key in enumerate(keys):
        if key.name in shown:
            variable = _variable(key, names)
            positions.setdefault(variable, {}).setdefault(_label(key), []).append(row)
    coords: dict[str, Any] = {"group": list(groups)} if groups[0] else {}
    variables, dims = {}, {}
    for variable, labelled in positions.items():
        index = np.array(list(labelled.values()))
        dims[variable] = [_DIMENSIONS[variable], "group"] if variable in _DIMENSIONS else ["group"]
        if variable in _DIMENSIONS:
            coords[_DIMENSIONS[variable]] = list(labelled)
        index = index if variable in _DIMENSIONS else index[0]
        if not keys[index.flat[0]].group:
            index, dims[variable] = index[..., 0], dims[variable][:-1]
        variables[variable] = draws[:, :, index]
    coords["row"] = [str(key) for key in keys]
    coords["model_parameter"] = parameter_labels(analysis)
    return {
        "groups": {
            "posterior": variables,
            "sample_stats": posterior.run.stats,
            "constant_data": {"status": np.array([v.status for v in analysis.verdicts])},
            PARAMETERS: {"theta": posterior.by_chain(posterior.theta)},
        },
        "coords": coords,
        "dims": dims | {"status": ["row"], "theta": ["model_parameter"]},
        "attrs": {"design": spec.design.name, "format_version": FORMAT_VERSION},
    }


def parameter_labels(analysis: Analysis) -> list[str]:
    return [f"{parameter.kind}: {parameter.label}" for parameter in analysis.spec.parameters]


def _variable(key: RowKey, metric_names: dict[str, str]) -> str:
    """A metric is a variable of its own, under a name that netCDF allows."""
    if key.kind != "metric":
        return key.kind
    if key.name not in metric_names:
        name = re.sub(r"\W", "_", key.name)
        while name in _RESERVED | {"status", "theta"} or name in metric_names.values():
            name += "_"
        metric_names[key.name] = name
    return metric_names[key.name]


def _label(key: RowKey) -> str:
    return key.name[len(key.kind) + 1 : -1] if key.name.startswith(f"{key.kind}[") else key.name
