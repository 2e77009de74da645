"""Draws from the prior of a continuous family, and the densities that weigh its influence."""

from __future__ import annotations

import numpy as np

from branchstan.families.continuous.family import ContinuousFamily
from branchstan.fit.estimates import Posterior


class PriorDraws(ContinuousFamily):
    def draw_prior(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.coefficients.draw_prior(rng, size).T

    def log_densities(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """This costs one gradient for each draw, where sampling it cost tens."""
        values, size = posterior.theta.T, len(self.coefficients)
        likelihood = np.array([self.surface(draw[:size])[0] for draw in values])
        return self.coefficients.log_belief(values), likelihood / self.c_hat
