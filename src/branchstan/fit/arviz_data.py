"""A fit's draws, in the groups that ArviZ expects."""

from __future__ import annotations

from typing import Any

import numpy as np

from branchstan.base.version import FORMAT_VERSION
from branchstan.fit.analysis import Analysis

# The group that holds the sampled parameters themselves, from which a saved fit is rebuilt.
PARAMETERS = "model_parameters"
RESERVED_NAMES = ("chain", "draw", "status", "theta", "row", "model_parameter")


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
