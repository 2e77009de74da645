"""A fit's draws, in the groups that ArviZ expects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.base.version import FORMAT_VERSION
from branchstan.fit.analysis import Analysis
from branchstan.fit.estimates import Posterior

# The group that holds the sampled parameters themselves, from which a saved fit is rebuilt.
PARAMETERS = "model_parameters"
RESERVED_NAMES = ("chain", "draw", "status", "theta", "row", "model_parameter")
_PRIOR_DRAWS = 500
# 2 GB, of which ArviZ makes several copies.
_MOST_NUMBERS = 250_000_000


def labelled_draws(analysis: Analysis) -> dict[str, Any]:
    """The groups, coords, dims and attrs of the ArviZ data. Rows without a number are left out."""
    posterior, family = analysis.require_posterior("ArviZ data"), analysis.family
    own = family.labelled(posterior, analysis.rows, posterior.by_chain(analysis.row_draws))
    rows = [str(key) for key in analysis.rows.keys]
    return {
        "groups": {
            "posterior": own.variables,
            "sample_stats": posterior.run.stats,
            "constant_data": {"status": np.array([v.status for v in analysis.verdicts])},
            PARAMETERS: {"theta": posterior.by_chain(posterior.theta)},
        },
        "coords": own.coords | {"row": rows, "model_parameter": list(family.parameter_labels)},
        "dims": own.dims | {"status": ["row"], "theta": ["model_parameter"]},
        "attrs": {"design": family.title, "family": family.name, "format_version": FORMAT_VERSION},
    }


def add_predictive_groups(analysis: Analysis, data: dict[str, Any]) -> list[str]:
    """Add to `labelled_draws` what the family can give. Returns why any group is left out."""
    rng = np.random.default_rng([analysis.require_posterior("ArviZ data").run.settings.seed, 3])
    reasons, taken = [], {*data["groups"]["posterior"], *data["coords"]}
    names = _Names(taken)
    for groups, add in (
        ("log likelihood", _add_log_likelihood),
        ("observed data or predictive draws", _add_replicates),
        ("prior draws", _add_prior),
    ):
        try:
            add(analysis, data, names, rng)
        except InputError as error:
            reasons.append(f"The ArviZ data have no {groups}. {error}")
    return reasons


class _Names:
    """Gives way to a user's metric of the same name."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken

    def __getitem__(self, name: str) -> str:
        return self[f"{name}_"] if name in self._taken else name


def _add_log_likelihood(
    analysis: Analysis, data: dict[str, Any], names: _Names, rng: np.random.Generator
) -> None:
    analysis.family.require("loo")
    posterior, each = analysis.require_posterior("ArviZ data"), analysis.family.pointwise()
    units = np.repeat(np.arange(len(each.kind)), each.units["count"].to_numpy(int))
    if len(units) * posterior.theta.shape[1] > _MOST_NUMBERS:
        problem = f"A value for each of {len(units):,} {each.unit[1]} at every draw is too many."
        raise InputError(problem, "Use Fit.loo and compare_fits, which need far less memory.")
    # The posterior's own dimension "stratum" also has the strata without data.
    name, axis = names["record"], names[each.unit[0]]
    logs = posterior.by_chain(each.log_likelihood(posterior.theta))
    data["groups"]["log_likelihood"] = {name: logs[..., each.kind[units]]}
    labels = pd.Index(each.units.iloc[units, 0].astype(str))
    data["dims"][name] = [axis]
    data["coords"][axis] = list(labels) if labels.is_unique else np.arange(len(units))


def _add_replicates(
    analysis: Analysis, data: dict[str, Any], names: _Names, rng: np.random.Generator
) -> None:
    analysis.family.require("goodness_of_fit")
    posterior, name, axis = analysis.require_posterior("ArviZ data"), names["count"], names["cell"]
    found = analysis.family.replicate(posterior.theta, rng)
    kept = (found.cells["observed"].to_numpy() > 0) | found.expected.any(axis=1)
    cells, simulated = found.cells[kept], found.simulated[kept].astype(np.int64)
    data["groups"]["observed_data"] = {name: cells["observed"].to_numpy(float).round().astype(int)}
    data["groups"]["posterior_predictive"] = {name: posterior.by_chain(simulated)}
    data["dims"][name] = [axis]
    data["coords"][axis] = [
        f"{start} -> {end}" + f" ({group})" * bool(group)
        for group, start, end in cells[["group", "from", "to"]].to_numpy()
    ]
    if "prior_draws" in analysis.family.supports:
        simulated = analysis.family.replicate(_prior(analysis).theta, rng).simulated[kept]
        data["groups"]["prior_predictive"] = {name: simulated.T[None].astype(np.int64)}


def _add_prior(
    analysis: Analysis, data: dict[str, Any], names: _Names, rng: np.random.Generator
) -> None:
    analysis.family.require("prior_draws")
    prior, rows = _prior(analysis), analysis.rows
    draws = rows(prior.theta)
    draws[np.isnan(analysis.row_draws).all(axis=1)] = np.nan
    data["groups"]["prior"] = analysis.family.labelled(prior, rows, prior.by_chain(draws)).variables


def _prior(analysis: Analysis) -> Posterior:
    """As one chain, and the same at each call."""
    run = analysis.require_posterior("ArviZ data").run
    theta = analysis.family.draw_prior(_PRIOR_DRAWS, np.random.default_rng(run.settings.seed))
    return Posterior(theta, replace(run, stats={"lp": np.zeros((1, _PRIOR_DRAWS))}))
