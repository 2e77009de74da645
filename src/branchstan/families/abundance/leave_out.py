"""How well each stratum's trial and catches are predicted from all other strata.

Every stratum has a catchability and a passage of its own, which defeats plain importance
sampling. So they are integrated out, by adaptive Gauss-Hermite quadrature at each draw.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, gammaln, logsumexp, xlogy

from branchstan.families.abundance.posterior import Variables
from branchstan.families.abundance.structure import TrapModel

MOST_DRAWS = 1000
MOST_NODES = 250
NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class _Stratum:
    """The density of one stratum's data and of its effects: logit p, then each log passage."""

    mean: np.ndarray
    sd: np.ndarray
    availability: np.ndarray | float
    n: float
    m: float
    catches: np.ndarray
    # (column, component), times the exposure.
    shares: np.ndarray

    def log_density(self, effects: np.ndarray) -> np.ndarray:
        n, m, p = self.n, self.m, expit(effects[..., 0])
        chance = self.availability * p
        rate = p[..., None] * (np.exp(effects[..., 1:]) @ self.shares.T)
        normal = ((effects - self.mean) / self.sd) ** 2 / 2 + np.log(self.sd * np.sqrt(2 * np.pi))
        caught = xlogy(self.catches, rate) - rate - gammaln(self.catches + 1)
        ways = gammaln(n + 1) - gammaln(m + 1) - gammaln(n - m + 1)
        marked = ways + xlogy(m, chance) + xlogy(n - m, 1 - chance)
        return marked + caught.sum(axis=-1) - normal.sum(axis=-1)

    def score_and_information(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = expit(effects[:, 0])
        parts = np.exp(effects[:, None, 1:]) * self.shares + np.finfo(float).tiny
        passing = parts.sum(axis=-1)
        # How each column's log rate moves with each effect.
        on_p = np.broadcast_to((1 - p)[:, None, None], (*passing.shape, 1))
        slopes = np.concatenate([on_p, parts / passing[..., None]], axis=-1)
        rate = p[:, None] * passing
        score = np.einsum("dc,dce->de", self.catches - rate, slopes)
        score -= (effects - self.mean) / self.sd**2
        information = np.einsum("dc,dce,dcf->def", rate, slopes, slopes)
        information += np.eye(effects.shape[1]) / self.sd[:, None, :] ** 2
        chance = np.minimum(self.availability * p, 1 - 1e-12)
        score[:, 0] += (self.m - self.n * chance) * (1 - p) / (1 - chance)
        information[:, 0, 0] += self.n * chance * (1 - p) ** 2 / (1 - chance)
        return score, information


def log_marginal(structure: TrapModel, draws: Variables, j: int) -> np.ndarray:
    """At each draw, the log probability of stratum j's counts given the curves and the sds."""
    season, trials = structure.season, structure.trials
    present, counted = season.present[:, j], np.isfinite(structure.catches[:, j])
    own = trials.stratum == j
    stratum = _Stratum(
        mean=np.column_stack([draws["mean_logit_p"][:, j], draws["curve"][:, present, j]]),
        sd=np.column_stack([draws["sigma_p"], *[draws["sigma_e"]] * present.sum()]),
        availability=draws.get("availability", 1.0),
        n=trials.released[own].sum(),
        m=trials.recaptured[own].sum(),
        catches=structure.catches[counted, j],
        shares=season.shares[counted][:, present] * structure.exposure[j],
    )
    mode = np.column_stack([draws["logit_p"][:, j], draws["log_U"][:, present, j]])
    for _ in range(NEWTON_STEPS):
        score, information = stratum.score_and_information(mode)
        step = np.linalg.solve(information, score[..., None])[..., 0]
        mode = mode + step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    root = np.linalg.cholesky(np.linalg.inv(stratum.score_and_information(mode)[1]))
    nodes, log_weights = _grid(mode.shape[1])
    values = stratum.log_density(mode + np.einsum("def,nf->nde", root, nodes))
    return logsumexp(values + log_weights[:, None], axis=0) + np.linalg.slogdet(root)[1]


def _grid(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and log weights for the integral of a function shaped like a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(min(int(MOST_NODES ** (1 / dimensions)), 7))
    index = np.array(list(product(range(len(nodes)), repeat=dimensions)))
    return nodes[index], (np.log(weights) + nodes**2 / 2)[index].sum(axis=1)
