"""How far to centre each random effect for the sampler, from what the data say of it."""

from __future__ import annotations

import numpy as np

from branchstan.families.routes.codegen.parameters import Centring
from branchstan.families.routes.inference.objective import Objective
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.spec import Spec


def centring_at(spec: Spec, theta: np.ndarray, c_hat: float) -> Centring:
    """From a normal approximation, at ``theta``, to the likelihood of each effect alone."""
    point, scale = theta.copy(), np.zeros(len(theta), int)
    for slopes in (s for formula in spec.regressions for s in formula.slopes if s.sds.size):
        scale[slopes.coefficients] = slopes.sds[:, None]
    effects, sds = np.flatnonzero(spec.of_kind("z")), np.flatnonzero(spec.of_kind("sd"))
    point[effects] *= theta[scale[effects]]
    point[sds] = 1
    # A probability on its bound would hide the effects on it.
    on_bound = spec.of_kind(*PROBABILITIES) & np.isin(point, (0, 1))
    on_bound[list(spec.absorbed)] = False
    point[on_bound] = np.clip(point[on_bound], 0.02, 0.98)
    objective = Objective(spec, unbounded=False)
    with np.errstate(all="ignore"):
        information = np.nan_to_num(np.diag(objective.hessian(point, effects))).clip(min=0)
        score = np.nan_to_num(objective.gradients(point[:, None])[effects, 0])
    pull = np.where(information > 0, score + information * point[effects], 0)
    return Centring(np.searchsorted(sds, scale[effects]), information / c_hat, pull / c_hat)
