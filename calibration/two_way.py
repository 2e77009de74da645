"""A replicate of simulation-based calibration for a design on which animals turn back."""

from __future__ import annotations

from functools import cache

import numpy as np

import branchstan as bs
from branchstan.families.routes.model.quantities import RouteRows, design_quantities
from branchstan.families.routes.model.spec import Spec
from branchstan.terms.priors import draw_prior
from calibration.routes import one_chain, simulate

DESIGN = """
two_way: true
paths:
  - R -> A <-> B <-> C -> G
  - C -> A
sites:
  B: {detection_from: {C: free}}
  G: {lines: [Ga, Gb]}
metrics:
  ever: reach(R, C)
  stays: ends(R, B)
  fallbacks: crossings(R, B->A)
  came_back: came_back(R, C, A)
"""
WATCHED = ("S[A]", "S[C]", "psi[B->A]", "psi[C->A]", "p[A]", "p[B]", "p[C->B]", "p[C]")


@cache
def _spec() -> Spec:
    return bs.Model(bs.parse_design(DESIGN))._family.spec


def replicate(seed: int) -> dict[str, tuple[float, np.ndarray]]:
    spec, rng = _spec(), np.random.default_rng(seed)
    truth = draw_prior(spec.priors, 1, rng)
    theta, _ = one_chain(simulate(spec, spec.values(truth)[..., 0], 150, rng), seed)
    wanted = [q for q in design_quantities(spec) if q.kind == "metric" or q.name in WATCHED]
    values = RouteRows(spec, wanted)(np.hstack([truth, theta]))
    return {q.name: (float(row[0]), row[1:]) for q, row in zip(wanted, values, strict=True)}
