"""The range in which another release would fall, under random effects."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from branchstan.fit.analysis import Analysis
from branchstan.fit.population import PopulationRows, population_names

_DRAWS = 2000


def new_releases(analysis: Analysis) -> pd.DataFrame | None:
    """name, group, new_low and new_high, for the headline. None without such effects.

    Without a posterior, the parameters are taken as known, so the range is a little narrow.
    """
    family = analysis.family
    if not (wanted := population_names(family, analysis.headline)):
        return None
    rows, theta = PopulationRows(family, wanted), analysis.thinned(_DRAWS)
    theta = np.tile(theta, math.ceil(_DRAWS / theta.shape[1]))[:, :_DRAWS]
    low, high = np.quantile(
        rows.of_new_releases(theta, np.random.default_rng(0)), [0.025, 0.975], axis=1
    )
    table = pd.DataFrame([(key.name, key.group) for key in rows.keys], columns=["name", "group"])
    return table.assign(new_low=low, new_high=high)
