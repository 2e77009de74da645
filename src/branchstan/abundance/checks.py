"""How well a fit describes its data: Bayesian p-values, DIC, and each trial left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, log_expit, logsumexp, xlogy

from branchstan.abundance import posterior
from branchstan.abundance.posterior import Variables
from branchstan.abundance.structure import Structure
from branchstan.base.arviz_bridge import psis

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


def _outcomes(structure: Structure) -> np.ndarray:
    return np.column_stack([structure.trials.recaptured, structure.trials.never_seen])


def deviance(structure: Structure, draws: Variables) -> np.ndarray:
    """Minus twice the log likelihood, constants included."""
    chance = _with_never_seen(posterior.recapture_chances(structure, draws))
    seen = np.isfinite(structure.catches)
    rate = posterior.expected_catches(structure, draws, structure.exposure)[..., seen]
    marked = _multinomial_discrepancies(_outcomes(structure), chance)
    return marked[1] + _poisson_discrepancies(structure.catches[seen], rate)[1]


def predictive_checks(structure: Structure, variables: Variables, seed: int) -> tuple[Check, ...]:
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


def dic(structure: Structure, variables: Variables) -> tuple[float, float]:
    """DIC and its effective number of parameters, at the means of the logit and log scales."""
    draws = posterior.thinned(variables, MOST_DRAWS)
    mean = float(deviance(structure, draws).mean())
    at_means = float(deviance(structure, {name: a.mean(axis=0) for name, a in draws.items()}))
    return 2 * mean - at_means, mean - at_means


def leave_one_trial_out(structure: Structure, variables: Variables) -> tuple[np.ndarray, ...]:
    """The log probability of each trial given all other data, and its Pareto k. Needs no travel.

    Each trial has a p of its own, which defeats plain importance sampling. So that p is
    integrated out, along the ridge on which the expected catch, p times passage, stays the same.
    """
    draws = posterior.thinned(variables, MOST_DRAWS)
    log_likelihood = np.array(
        [_log_trial_given_rest(structure, draws, t) for t in range(len(structure.trials.stratum))]
    )
    log_weights, pareto_k = psis(-log_likelihood)
    return logsumexp(log_weights + log_likelihood, axis=1), pareto_k


def _log_trial_given_rest(structure: Structure, draws: Variables, trial: int) -> np.ndarray:
    trials = structure.trials
    j, n, m = trials.stratum[trial], trials.released[trial], trials.recaptured[trial, 0]
    present = structure.season.present[:, j]
    start, centre = draws["logit_p"][:, j], draws["mean_logit_p"][:, j]
    # The log p at which passage would lie on its curves, and the precision of that.
    on_curve = (draws["log_U"] - draws["curve"])[:, present, j].sum(axis=1) / max(present.sum(), 1)
    on_curve += log_expit(start)
    tau_p, tau_e = draws["sigma_p"] ** -2, present.sum() * draws["sigma_e"] ** -2
    available = draws.get("availability", 1.0)

    def prior(x: np.ndarray) -> np.ndarray:
        off, gap, q = x - centre, log_expit(x) - on_curve, expit(-x)
        value = -(tau_p * off**2 + tau_e * gap**2) / 2
        return np.array([value, -tau_p * off - tau_e * gap * q, tau_p + tau_e * q**2])

    def joint(x: np.ndarray) -> np.ndarray:
        chance, q = np.minimum(available * expit(x), 1 - 1e-12), expit(-x)
        value = xlogy(m, chance) + (n - m) * np.log1p(-chance)
        slope, curvature = (m - n * chance) * q, n * chance * q**2
        return prior(x) + np.array([value, slope / (1 - chance), curvature / (1 - chance)])

    ways = gammaln(n + 1) - gammaln(m + 1) - gammaln(n - m + 1)
    return ways + _log_integral(joint, start) - _log_integral(prior, start)


def _log_integral(density: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Adaptive Gauss-Hermite. ``density`` gives its log, the slope of that, and a precision."""
    for _ in range(8):
        _, slope, precision = density(x)
        x = x + np.clip(slope / precision, -1, 1)
    scale = density(x)[2] ** -0.5
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    values = density(x + nodes[:, None] * scale)[0] + (np.log(weights) + nodes**2 / 2)[:, None]
    return logsumexp(values, axis=0) + np.log(scale)
