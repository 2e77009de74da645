"""Leave-one-animal-out cross-validation, by Pareto-smoothed importance sampling."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from branchstan.base.arviz_bridge import psis
from branchstan.base.wording import counted
from branchstan.fit.analysis import Analysis

MAX_PARETO_K = 0.7
_MOST_NUMBERS = 30_000_000


@dataclass(frozen=True, eq=False)
class Loo:
    """``animals`` has tag, history, count, elpd (for one such animal) and pareto_k."""

    elpd: float
    se: float
    p_loo: float
    animals: pd.DataFrame
    identities: list[object] = field(repr=False)
    # What is left out, and its plural. An abundance fit lists strata in place of animals.
    unit: tuple[str, str] = field(default=("animal", "animals"), repr=False)

    @property
    def unreliable(self) -> int:
        """The animals whose leaving out changes the posterior too much to approximate."""
        return int(self.animals.loc[self.animals["pareto_k"] > MAX_PARETO_K, "count"].sum())

    def __str__(self) -> str:
        text = f"elpd {self.elpd:.1f} (se {self.se:.1f}), {self.p_loo:.1f} effective parameters"
        return text + f"; unreliable for {counted(self.unreliable, *self.unit)}" * bool(
            self.unreliable
        )


def loo(analysis: Analysis) -> Loo:
    analysis.family.require("loo")
    posterior, each = analysis.require_posterior("LOO"), analysis.family.pointwise()
    affordable = max(1000, _MOST_NUMBERS // (each.kind.max() + 1))
    logs = each.log_likelihood(posterior.thinned(min(affordable, each.most_draws)))
    weights, pareto_k = psis(-logs / analysis.family.c_hat)
    elpd = logsumexp(weights + logs, axis=1)[each.kind]
    fitted = (logsumexp(logs, axis=1) - np.log(logs.shape[1]))[each.kind]
    count, table = each.units["count"].to_numpy(), each.units.assign(elpd=elpd)
    table["pareto_k"], p_loo = pareto_k[each.kind], float(count @ (fitted - elpd))
    error = error_of_sum(elpd, count) * analysis.family.c_hat**0.5
    return Loo(float(count @ elpd), error, p_loo, table, each.identities, each.unit)


def error_of_sum(values: np.ndarray, count: np.ndarray) -> float:
    return float(np.sqrt(count @ (values - count @ values / count.sum()) ** 2))
