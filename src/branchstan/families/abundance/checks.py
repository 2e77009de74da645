"""How well a fit describes its data: Bayesian p-values and DIC."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from branchstan.families.abundance import posterior
from branchstan.families.abundance.posterior import Variables
from branchstan.families.abundance.structure import TrapModel

MOST_DRAWS = 2000
MEASURES = ("Freeman-Tukey", "deviance")


@dataclass(frozen=True, eq=False)
class Check:
    """One discrepancy at each draw, for the real data and for data simulated from that draw."""

    data: str
    measure: str
    observed: np.ndarray
    simulated: np.ndarray

    @property
    def p_value(self) -> float:
        """Pr(simulated > observed), with ties halved."""
        return float(np.mean(np.sign(self.simulated - self.observed) + 1) / 2)


def _poisson_discrepancies(counts: np.ndarray, rate: np.ndarray) -> np.ndarray:
    tukey = ((np.sqrt(counts) - np.sqrt(rate)) ** 2).sum(axis=-1)
    deviance = -2 * (xlogy(counts, rate) - rate - gammaln(counts + 1)).sum(axis=-1)
    return np.array([tukey, deviance])


def _with_never_seen(chance: np.ndarray) -> np.ndarray:
    rest = np.maximum(1 - chance.sum(axis=-1, keepdims=True), 0)
    return np.concatenate([chance, rest], axis=-1)


def _multinomial_discrepancies(counts: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Both are (..., trial, outcome), the last outcome being never seen."""
    released = counts.sum(axis=-1, keepdims=True)
    tukey = ((np.sqrt(counts) - np.sqrt(released * chance))[..., :-1] ** 2).sum(axis=(-2, -1))
    log_pmf = (xlogy(counts, chance) - gammaln(counts + 1)).sum(axis=(-2, -1))
    return np.array([tukey, -2 * (log_pmf + gammaln(released + 1).sum(axis=(-2, -1)))])


def _outcomes(structure: TrapModel) -> np.ndarray:
    return np.column_stack([structure.trials.recaptured, structure.trials.never_seen])


def deviance(structure: TrapModel, draws: Variables) -> np.ndarray:
    """Minus twice the log likelihood, constants included."""
    chance = _with_never_seen(posterior.recapture_chances(structure, draws))
    seen = np.isfinite(structure.catches)
    rate = posterior.expected_catches(structure, draws, structure.exposure)[..., seen]
    marked = _multinomial_discrepancies(_outcomes(structure), chance)
    return marked[1] + _poisson_discrepancies(structure.catches[seen], rate)[1]


def predictive_checks(structure: TrapModel, variables: Variables, seed: int) -> tuple[Check, ...]:
    rng, draws = np.random.default_rng([seed, 1]), posterior.thinned(variables, MOST_DRAWS)
    chance = _with_never_seen(posterior.recapture_chances(structure, draws))
    replica = rng.multinomial(structure.trials.released.astype(int), chance)
    pairs = {"m": [_multinomial_discrepancies(m, chance) for m in (_outcomes(structure), replica)]}
    rates = posterior.expected_catches(structure, draws, structure.exposure)
    for k, (name, counts) in enumerate(
        zip(structure.season.catch_names, structure.catches, strict=True)
    ):
        rate = rates[:, k, np.isfinite(counts)]
        both = (counts[np.isfinite(counts)], posterior.poisson(rng, rate))
        pairs[name] = [_poisson_discrepancies(caught, rate) for caught in both]
    pairs["all"] = list(np.sum(list(pairs.values()), axis=0))
    return tuple(
        Check(name, measure, observed[row], simulated[row])
        for row, measure in enumerate(MEASURES)
        for name, (observed, simulated) in pairs.items()
    )


def dic(structure: TrapModel, variables: Variables) -> tuple[float, float]:
    """DIC and its effective number of parameters, at the means of the logit and log scales."""
    draws = posterior.thinned(variables, MOST_DRAWS)
    mean = float(deviance(structure, draws).mean())
    at_means = float(deviance(structure, {name: a.mean(axis=0) for name, a in draws.items()}))
    return 2 * mean - at_means, mean - at_means


def checks_table(checks: Iterable[Check]) -> pd.DataFrame:
    rows = [(c.data, c.measure, c.observed.mean(), c.simulated.mean(), c.p_value) for c in checks]
    return pd.DataFrame(rows, columns=["data", "measure", "observed", "simulated", "p_value"])
