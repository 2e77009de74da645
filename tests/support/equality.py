"""Holds the Stan program equal to the NumPy likelihood and priors."""

import numpy as np

from branchstan.base.derivatives import jacobian
from branchstan.engines.stanli_engine import build
from branchstan.families.routes.codegen.parameters import parameter_blocks, to_stan
from branchstan.families.routes.codegen.program import write_program
from branchstan.families.routes.model.likelihood import Likelihood, interior_point
from branchstan.terms.priors import log_prior


def assert_stan_equals_numpy(spec, seed=0):
    """The log density differs by a constant only, and the gradients agree."""
    rng = np.random.default_rng(seed)
    stan, likelihood = build(write_program(spec)), Likelihood(spec)
    blocks = parameter_blocks(spec)
    order = np.array([i for block in blocks for i in block.positions], int)
    families = np.array([spec.priors[i].family for i in order])
    gaps = []
    for _ in range(2):
        point = interior_point(spec, rng)
        real = spec.of_kind("slope", "z", "mu")
        point[real] = rng.normal(0, 0.3, real.sum())
        point[spec.of_kind("sd")] = rng.uniform(0.3, 1, spec.of_kind("sd").sum())
        free = stan.unconstrain(to_stan(spec, point))
        density, gradient = stan.log_prob_grad(free)

        def natural(free, point=point):
            x = free.copy()
            if n_pairs := sum(len(block.positions) for block in blocks if block.paired) // 2:
                seen, passed = np.split(1 / (1 + np.exp(-free[-2 * n_pairs :])), 2)
                survival = seen + (1 - seen) * passed
                both = np.concatenate([survival, seen / survival])
                x[-2 * n_pairs :] = np.log(both / (1 - both))
            theta = np.repeat(point[:, None], free.shape[1], axis=1).astype(free.dtype)
            positive = np.isin(families, ["lognormal", "half_normal"])
            cases = [(families == "normal")[:, None], positive[:, None]]
            theta[order] = np.select(cases, [x, np.exp(x)], 1 / (1 + np.exp(-x)))
            return theta

        def prior(free):
            return log_prior(spec.priors, natural(free)).sum(axis=0)

        steps = 1e-5 * np.eye(len(free))
        of_prior = (prior(free[:, None] + steps) - prior(free[:, None] - steps)) / 2e-5
        of_likelihood = jacobian(
            lambda x: likelihood(natural(x))[None], free, np.arange(len(free)), 1
        )
        np.testing.assert_allclose(gradient, of_likelihood[0] + of_prior, rtol=1e-8, atol=1e-7)
        gaps.append(density - likelihood(point[:, None])[0] - prior(free[:, None])[0])
    np.testing.assert_allclose(gaps[0], gaps[1], atol=1e-7)
