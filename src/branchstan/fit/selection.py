"""Comparing models of the same data: AIC, likelihood-ratio tests and LOO."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from branchstan.base.errors import InputError
from branchstan.fit.analysis import Analysis
from branchstan.fit.loo import Loo, error_of_sum, loo


@dataclass(frozen=True)
class LikelihoodRatio:
    """Valid only where the simpler model is the fuller one with parameters tied or fixed."""

    statistic: float
    df: int
    p_value: float


def likelihood_ratio(first: Analysis, second: Analysis) -> LikelihoodRatio:
    _require_same_data({"the first fit": first, "the second": second})
    if any(map(_lacks_likelihood, (first, second))):
        problem = "An earlier release saved this MLE without its random effects and splines."
        raise InputError(problem, "Fit the model again, or compare the fits by LOO.")
    simple, full = sorted(
        (first.require_optimum(), second.require_optimum()), key=lambda e: e.n_parameters
    )
    statistic = 2 * (full.log_likelihood - simple.log_likelihood)
    df = full.n_parameters - simple.n_parameters
    if df == 0 or statistic < -1e-6 or simple.unbounded != full.unbounded:
        raise InputError(
            "Neither model is a special case of the other.",
            "Compare them by AIC or LOO; for a test, fit both bounded or both unbounded.",
        )
    return LikelihoodRatio(max(statistic, 0.0), df, float(chdtrc(df, max(statistic, 0.0))))


def compare_models(fits: Mapping[str, Analysis]) -> pd.DataFrame:
    """Best first: by LOO where every fit has a posterior and animals, else by AIC, or DIC."""
    _require_same_data(fits)
    table = pd.DataFrame({"fit": name, **likelihood_figures(fit)} for name, fit in fits.items())
    table.loc[list(map(_lacks_likelihood, fits.values())), ["log_likelihood", "aic", "aicc"]] = (
        np.nan
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["aic_weight"] = np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    order = "aic"
    if not any(fit.optimum for fit in fits.values()):
        found = [fit.family.findings(fit.posterior) for fit in fits.values()]
        table, order = table[["fit"]].assign(dic=[own["dic"] for own in found]), "dic"
        table["delta_dic"] = table["dic"] - table["dic"].min()
    try:
        scores = [loo(fit) for fit in fits.values()]
    except InputError:
        return table.sort_values(order, ignore_index=True)
    best = max(scores, key=lambda score: score.elpd)
    table[["elpd", "elpd_se", "p_loo"]] = [(s.elpd, s.se, s.p_loo) for s in scores]
    table["delta_elpd"] = table["elpd"] - best.elpd
    table["delta_se"] = [_error_of_difference(score, best) for score in scores]
    table["unreliable"] = [score.unreliable for score in scores]
    return table.sort_values("elpd", ascending=False, ignore_index=True)


def likelihood_figures(analysis: Analysis) -> dict[str, float]:
    if (optimum := analysis.optimum) is None:
        return dict.fromkeys(("n_parameters", "log_likelihood", "aic", "aicc"), np.nan)
    figures = {"n_parameters": optimum.n_parameters, "log_likelihood": optimum.log_likelihood}
    return figures | {"aic": analysis.aic, "aicc": analysis.aicc}


def _lacks_likelihood(fit: Analysis) -> bool:
    return bool(fit.optimum and not fit.optimum.marginal)


def _error_of_difference(first: Loo, second: Loo) -> float:
    """NaN unless the two list the same animals in the same order."""
    if first.identities != second.identities:
        return np.nan
    gaps = first.animals["elpd"].to_numpy() - second.animals["elpd"].to_numpy()
    return error_of_sum(gaps, first.animals["count"].to_numpy())


def _require_same_data(fits: Mapping[str, Analysis]) -> None:
    if len(fits) < 2:
        raise InputError("A comparison needs two fits or more.", "Name another.")
    (first_name, first), *others = ((name, fit.family) for name, fit in fits.items())
    for name, other in others:
        if other.name != first.name:
            raise InputError(
                f"{first_name} is {first.noun.lower()} and {name} is {other.noun.lower()}. Their "
                "likelihoods are of different things, so they cannot be compared.",
                "Compare fits of one family.",
            )
        if other.observed() != first.observed():
            raise InputError(
                f"The counts of {first_name} and {name} differ, so their likelihoods cannot be "
                "compared.",
                "Fit both to the same data, with the same sites, route rules and time step.",
            )
