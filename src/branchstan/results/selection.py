"""Comparing models of the same data: AIC, likelihood-ratio tests and LOO."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from branchstan.base.errors import InputError
from branchstan.results.analysis import Analysis
from branchstan.results.loo import Loo, error_of_sum, loo


@dataclass(frozen=True)
class LikelihoodRatio:
    """Valid only where the simpler model is the fuller one with parameters tied or fixed."""

    statistic: float
    df: int
    p_value: float


def likelihood_ratio(first: Analysis, second: Analysis) -> LikelihoodRatio:
    _require_same_data({"the first fit": first, "the second": second})
    if any(fit.spec.of_kind("sd").any() for fit in (first, second)):
        problem = "Maximum likelihood leaves out random effects and splines, so cannot test them."
        raise InputError(problem, "Compare the fits by LOO.")
    simple, full = sorted((first.estimate, second.estimate), key=lambda e: e.n_parameters)
    statistic = 2 * (full.log_likelihood - simple.log_likelihood)
    df = full.n_parameters - simple.n_parameters
    if df == 0 or statistic < -1e-6 or simple.unbounded != full.unbounded:
        raise InputError(
            "Neither model is a special case of the other.",
            "Compare them by AIC or LOO; for a test, fit both bounded or both unbounded.",
        )
    return LikelihoodRatio(max(statistic, 0.0), df, float(chdtrc(df, max(statistic, 0.0))))


def compare_models(fits: Mapping[str, Analysis]) -> pd.DataFrame:
    """Best first: by LOO where every fit has a posterior and animals, else by AIC."""
    _require_same_data(fits)
    rows = [
        (name, fit.estimate.n_parameters, fit.estimate.log_likelihood, fit.aic, fit.aicc)
        for name, fit in fits.items()
    ]
    table = pd.DataFrame(rows, columns=["fit", "n_parameters", "log_likelihood", "aic", "aicc"])
    # The likelihood of a model with random effects or splines is that of another model.
    penalised = [bool(fit.spec.of_kind("sd").any()) for fit in fits.values()]
    table.loc[penalised, ["log_likelihood", "aic", "aicc"]] = np.nan
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["aic_weight"] = np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    if not all(
        f.posterior and f.spec.routes and f.spec.routes.animals is not None for f in fits.values()
    ):
        return table.sort_values("aic", ignore_index=True)
    scores = [loo(fit) for fit in fits.values()]
    scored = list(zip(fits.values(), scores, strict=True))
    best = max(scored, key=lambda pair: pair[1].elpd)
    table[["elpd", "elpd_se", "p_loo"]] = [(s.elpd, s.se, s.p_loo) for s in scores]
    table["delta_elpd"] = table["elpd"] - best[1].elpd
    table["delta_se"] = [_error_of_difference(pair, best) for pair in scored]
    table["unreliable"] = [score.unreliable for score in scores]
    return table.sort_values("elpd", ascending=False, ignore_index=True)


def _error_of_difference(first: tuple[Analysis, Loo], second: tuple[Analysis, Loo]) -> float:
    """NaN unless the two list the same animals in the same order."""

    def animals(fit: Analysis) -> list[object]:
        assert fit.spec.routes is not None and fit.spec.routes.animals is not None
        rows = fit.spec.routes.animals[["tag", "history", "count"]].to_numpy()
        return [(tag, _observed(fit, history), count) for tag, history, count in rows]

    if animals(first[0]) != animals(second[0]):
        return np.nan
    gaps = first[1].animals["elpd"].to_numpy() - second[1].animals["elpd"].to_numpy()
    return error_of_sum(gaps, first[1].animals["count"].to_numpy())


def _observed(fit: Analysis, names: Iterable[str]) -> tuple[str, ...]:
    nodes = fit.spec.design.network.nodes
    return tuple(nodes[name].observed_as if name in nodes else name for name in names)


def _require_same_data(fits: Mapping[str, Analysis]) -> None:
    def moves(fit: Analysis) -> Counter[tuple[str, ...]]:
        assert fit.spec.routes is not None
        totals: Counter[tuple[str, ...]] = Counter()
        for _, start, end, count in fit.spec.routes.counts().to_numpy():
            totals[_observed(fit, (start, end))] += count
        return totals

    if len(fits) < 2:
        raise InputError("A comparison needs two fits or more.", "Name another.")
    (first_name, first), *others = ((name, moves(fit)) for name, fit in fits.items())
    for name, other in others:
        if other != first:
            raise InputError(
                f"The counts of {first_name} and {name} differ, so their likelihoods cannot be "
                "compared.",
                "Fit both to the same data, with the same sites and route rules.",
            )
