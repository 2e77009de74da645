"""Replicates of simulation-based calibration for history terms, with recoveries, on a river."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

import branchstan as bs
from branchstan.families.routes.model.quantities import RouteRows, design_quantities
from branchstan.families.routes.model.spec import Spec
from branchstan.terms.priors import draw_prior
from calibration.routes import one_chain, simulate

DESIGN = """
paths: ["R -> A -> B1, B2 -> C -> G"]
sites: {G: {lines: [Ga, Gb]}, "A, C": {recovery: r}}
effects:
  survival: first_reach + times_seen
  detection: site + seen_last
metrics: {overall: "reach(R, G)"}
"""
WATCHED = ("overall", "S[B1]", "psi[A->B1]", "p[C]", "p[A_dead]")


@cache
def _spec() -> Spec:
    return bs.Model(bs.parse_design(DESIGN), pd.DataFrame({"history": ["R"]}))._family.spec


def replicate(seed: int) -> dict[str, tuple[float, np.ndarray]]:
    spec, rng = _spec(), np.random.default_rng(seed)
    truth = draw_prior(spec.priors, 1, rng)
    theta, _ = one_chain(simulate(spec, spec.values(truth)[..., 0], 150, rng), seed)
    rows = RouteRows(spec, [q for q in design_quantities(spec) if q.name in WATCHED], True)
    return {
        key.name: (float(values[0]), values[1:])
        for key, values in zip(rows.keys, rows(np.hstack([truth, theta])), strict=True)
        if key.kind != "intercept"
    }
