import numpy as np
import pandas as pd

import branchstan as bs
from branchstan.base.resources import bundled

EXAMPLES = bundled("examples")


def expected_data(chances, fish=1e9):
    """So many fish, in their expected numbers, that the MLE is the truth."""
    counts = np.round(fish * np.array(list(chances.values()))).astype(np.int64)
    return pd.DataFrame({"history": list(chances), "count": counts})


def simulated_data(chances, fish, rng):
    counts = rng.multinomial(fish, np.clip(list(chances.values()), 0, 1))
    return pd.DataFrame({"history": list(chances), "count": counts})


def log_likelihood(data, chances):
    data = data[data["count"] > 0]
    return float(data["count"] @ np.log(data["history"].map(chances).to_numpy(float)))


def rows(fit):
    return fit.summary().set_index("name")


def mle(design, data, **options):
    return bs.Model(design, data).mle(**options)
