"""Profile-likelihood limits for any quantity."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from branchstan.inference.mle import finish
from branchstan.inference.objective import Objective
from branchstan.model.derivatives import jacobian
from branchstan.model.estimate import Estimate
from branchstan.model.quantities import Rows

# Half the 95% point of chi-squared on one degree of freedom.
_DROP = 3.841458820694124 / 2


class _Pulled(Objective):
    """The likelihood, with a spring that pulls one row toward ``goal``.

    Wherever the row comes to rest, the rest of the parameters are at their best for that value.
    So each goal gives one exact point of the profile.
    """

    def __init__(self, rows: Rows, row: int, estimate: Estimate, width: float) -> None:
        super().__init__(rows.spec, estimate.unbounded)
        self._rows, self._row, self._spring = rows, row, 100 / width**2
        self._columns = np.flatnonzero(self.free)
        self.goal = 0.0

    def quantity(self, point: np.ndarray) -> float:
        return float(self._rows(point[:, None])[self._row, 0])

    def slope(self, point: np.ndarray) -> np.ndarray:
        slope = np.zeros(len(point))
        slope[self._columns] = jacobian(self._rows, point, self._columns, self._rows.cost)[
            self._row
        ]
        return slope

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = super().value_and_gradient(point)
        gap = self.quantity(point) - self.goal
        if not np.isfinite(gap):
            return -np.inf, gradient
        return value - self._spring * gap**2 / 2, gradient - self._spring * gap * self.slope(point)

    def curvature(self, point: np.ndarray, columns: np.ndarray) -> np.ndarray:
        slope = self.slope(point)[columns]
        return super().curvature(point, columns) + self._spring * np.outer(slope, slope)


def profile_limits(
    rows: Rows, row: int, estimate: Estimate, error: float
) -> tuple[float, float] | None:
    """Where the profile falls 1.92 below the maximum, or else the end of the row's range.

    ``error`` sets the scale of the search; it is NaN on a boundary. None where the row uses an
    uncertain constant, of which the likelihood knows nothing.
    """
    spec = rows.spec
    uncertain = np.array([i for i in spec.constants.values() if spec.priors[i].moments()[1]], int)
    if jacobian(rows, estimate.theta, uncertain, rows.cost)[row].any():
        return None
    width = error if error > 0 else 0.05
    pulled = _Pulled(rows, row, estimate, width)
    # A route that was set to 0 by convention is let go where it is the very thing asked about.
    free = pulled.free & (~estimate.unused | (pulled.slope(estimate.theta) != 0))
    low, high = (_limit(pulled, estimate, free, direction * width) for direction in (-1, 1))
    return low, high


def _limit(pulled: _Pulled, estimate: Estimate, free: np.ndarray, stride: float) -> float:
    centre, point = pulled.quantity(estimate.theta), estimate.theta

    def excess(distance: float) -> float:
        nonlocal point
        pulled.goal = centre + distance * stride
        point = finish(pulled, point, free)[0]
        return estimate.log_likelihood - float(pulled.likelihood(point[:, None])[0]) - _DROP

    inner, outer, reached = 0.0, 2.0, centre
    for _ in range(25):
        if excess(outer) > 0:
            excess(optimize.brentq(excess, inner, outer, xtol=1e-4))
            return pulled.quantity(point)
        if abs(pulled.quantity(point) - reached) < 1e-9 * abs(stride):
            return reached
        inner, outer, reached = outer, 2 * outer, pulled.quantity(point)
    return float(np.sign(stride) * np.inf)
