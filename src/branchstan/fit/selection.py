"""Comparing models of the same data: AIC, likelihood-ratio tests and LOO."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from branchstan.base.errors import InputError
from branchstan.fit.analysis import Analysis
from branchstan.fit.family import Family
from branchstan.fit.loo import Loo, error_of_sum, loo
from branchstan.fit.overdispersion import CHat, common_c_hat, degrees_of_freedom


@dataclass(frozen=True)
class LikelihoodRatio:
    """Valid only where the simpler model is the fuller one with parameters tied or fixed."""

    statistic: float
    df: int
    p_value: float
    # Above 1, the p-value is that of `f`.
    c_hat: float = 1.0

    @property
    def f(self) -> float:
        return self.statistic / self.df / self.c_hat


def likelihood_ratio(first: Analysis, second: Analysis, c_hat: CHat = None) -> LikelihoodRatio:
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
    families, statistic = _fullest_first((first, second)), max(statistic, 0.0)
    factor = common_c_hat(families, c_hat)
    below, scaled = degrees_of_freedom(factor, families), statistic / factor
    p_value = fdtrc(df, below, scaled / df) if np.isfinite(below) else chdtrc(df, scaled)
    return LikelihoodRatio(statistic, df, float(p_value), factor)


def _fullest_first(fits: Iterable[Analysis]) -> list[Family]:
    ordered = sorted(fits, key=lambda fit: -fit.optimum.n_parameters if fit.optimum else 0)
    return [fit.family for fit in ordered]


def compare_models(fits: Mapping[str, Analysis], c_hat: CHat = None) -> pd.DataFrame:
    """Best first: by LOO where every fit has a posterior and animals, else by AIC, QAICc or DIC."""
    _require_same_data(fits)
    table = pd.DataFrame({"fit": name, **likelihood_figures(fit)} for name, fit in fits.items())
    table.loc[list(map(_lacks_likelihood, fits.values())), ["log_likelihood", "aic", "aicc"]] = (
        np.nan
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["aic_weight"] = _akaike_weights(table["delta_aic"])
    table["c_hat"] = factor = common_c_hat(_fullest_first(fits.values()), c_hat)
    table["qaicc"] = table["aicc"] + 2 * table["log_likelihood"] * (1 - 1 / factor)
    table["delta_qaicc"] = table["qaicc"] - table["qaicc"].min()
    table["qaicc_weight"] = _akaike_weights(table["delta_qaicc"])
    order = "aic" if factor == 1 else "qaicc"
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
    table["delta_se"] = [_error_of_difference(score, best) * factor**0.5 for score in scores]
    table["unreliable"] = [score.unreliable for score in scores]
    table["stacking_weight"] = _stacking_weights(scores)
    return table.sort_values("elpd", ascending=False, ignore_index=True)


def _akaike_weights(deltas: pd.Series) -> pd.Series:
    return np.exp(-deltas / 2) / np.exp(-deltas / 2).sum()


def _stacking_weights(scores: Sequence[Loo]) -> np.ndarray:
    """The mixture of the models that best predicts each animal left out (Yao and others, 2018)."""
    from scipy.optimize import minimize

    size = len(scores)
    if any(score.identities != scores[0].identities for score in scores):
        return np.full(size, np.nan)
    logs = np.column_stack([score.animals["elpd"] for score in scores])
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    counts = scores[0].animals["count"].to_numpy(float)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = np.maximum(chances @ weights, 1e-300)
        return -counts @ np.log(mixed), -(counts / mixed) @ chances

    add_to_1 = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    found = minimize(
        loss,
        np.full(size, 1 / size),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * size,
        constraints=add_to_1,
        options={"ftol": 1e-10},
    ).x
    found[found < 1e-9] = 0
    return np.asarray(found / found.sum())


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
