"""A route model's likelihood, as the marginal fit of its random effects and splines needs it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from branchstan.engines.marginal import Marginal, marginal_fit
from branchstan.families.routes.inference.objective import Objective
from branchstan.families.routes.inference.search import finish
from branchstan.families.routes.model.estimate import Estimate
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.spec import Spec

_FIRST_SD = 0.4
# Newton steps that may use one Hessian, which costs a gradient for each parameter.
_STEPS_A_HESSIAN = 12


class _Centred(Objective):
    """Each sd stands at 1 in theta, so that the z are the effects themselves."""

    def __init__(self, spec: Spec, estimate: Estimate) -> None:
        super().__init__(spec, estimate.unbounded)
        self.free |= spec.of_kind("z")
        self._moving = self.free & ~estimate.unused
        self._hessian, self._uses_left = np.zeros((len(self.free),) * 2), 0

    def climb(self, start: np.ndarray, precision: np.ndarray, tilt: np.ndarray) -> np.ndarray:
        self.penalise(precision, tilt)
        return finish(self, start, self._moving)[0]

    def curvature(self, point: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if not self._uses_left:
            self._refresh(point)
        self._uses_left -= 1
        return self._hessian[np.ix_(columns, columns)] + np.diag(self._precision[columns])

    def _refresh(self, point: np.ndarray) -> None:
        columns, self._uses_left = np.flatnonzero(self._moving), _STEPS_A_HESSIAN
        self._hessian[np.ix_(columns, columns)] = np.nan_to_num(self.hessian(point, columns))

    def information(self, point: np.ndarray) -> np.ndarray:
        self._refresh(point)
        inside = (point > self.lower) & (point < self.upper)
        return self._hessian * np.outer(inside, inside)

    def log_likelihood(self, point: np.ndarray) -> float:
        return float(self.likelihood(point[:, None])[0])


def integrate_effects(spec: Spec, estimate: Estimate) -> tuple[Marginal, np.ndarray]:
    """From the fit without effects: the marginal one, and the spread that its sds' errors add."""
    terms = [slopes for formula in spec.regressions for slopes in formula.slopes if slopes.sds.size]
    blocks = [block for slopes in terms for block in slopes.coefficients]
    sds = np.concatenate([slopes.sds for slopes in terms])
    start = np.where(spec.of_kind("sd"), 1.0, estimate.theta)
    # A probability on its bound would hide the effects on it, so the climb starts just inside.
    inside = spec.of_kind(*PROBABILITIES) & estimate.on_boundary & ~estimate.unused
    start[inside] = np.clip(start[inside], 0.02, 0.98)
    found = marginal_fit(_Centred(spec, estimate), start, blocks, np.full(len(sds), _FIRST_SD))
    theta, spread = found.point.copy(), np.zeros((len(start), len(sds)))
    for k, (position, block, sd) in enumerate(zip(sds, blocks, found.sds, strict=True)):
        theta[position], theta[block] = sd, theta[block] / sd if sd else 0
        # The effects, sd * z, stay where they are as the sd moves.
        spread[position, k], spread[block, k] = sd, -theta[block]
    return replace(found, point=theta), spread * found.log_sd_errors
