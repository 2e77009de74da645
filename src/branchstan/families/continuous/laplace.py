"""The posterior mode and the MLE by Newton's method on Stan's gradient, and their curvature."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from branchstan.base.errors import EngineError
from branchstan.engines.marginal import LEAST_SD, Marginal, marginal_fit
from branchstan.engines.stanli_engine import build
from branchstan.families.continuous.program import StanLikelihood
from branchstan.terms.coefficients import Coefficients

# Value, gradient and curvature of what is added to the log likelihood.
Extra = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]

# Keeps the MLE finite at a boundary and unique on a ridge; far too weak to move it elsewhere.
RIDGE = 1e-6
_MOST_HESSIANS = 60
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Peak:
    """A maximum over the coefficients, with the penalties' sds held where they were estimated."""

    values: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    converged: bool
    # Of the likelihood alone.
    information: np.ndarray | None = None


class Surface:
    """The log likelihood of the coefficients."""

    def __init__(self, likelihood: StanLikelihood) -> None:
        self.likelihood = likelihood
        self.coefficients: Coefficients = likelihood.coefficients
        self._model = build(likelihood.program(priors=False))
        self._padding = np.zeros(len(self.coefficients.penalties))

    def __call__(self, coefficient: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = self._model.log_prob_grad(np.append(coefficient, self._padding))
        except RuntimeError:
            return -np.inf, np.zeros(len(coefficient))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros(len(coefficient))
        return value, gradient[: len(coefficient)]

    def information(self, coefficient: np.ndarray, *, exact: bool = False) -> np.ndarray:
        """Minus the Hessian, by differences of the gradient: central ones if `exact`."""
        unit = np.eye(len(coefficient))
        if exact:
            pairs = [self(coefficient - h)[1] - self(coefficient + h)[1] for h in 1e-5 * unit]
            columns = np.array(pairs) / 2e-5
        else:
            here = self(coefficient)[1]
            columns = np.array([here - self(coefficient + h)[1] for h in 1e-7 * unit]) / 1e-7
        return (columns + columns.T) / 2

    def climb(self, start: np.ndarray, extra: Extra, log_sds: np.ndarray) -> Peak:
        """Newton steps, damped until each one gains (Levenberg and Marquardt)."""
        penalty = self.coefficients.penalty_precision(log_sds)

        def total(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            value, gradient = self(point)
            more, slope, curvature = extra(point)
            value += more - penalty @ point**2 / 2
            return value, gradient + slope - penalty * point, curvature + np.diag(penalty)

        point, converged = start, False
        value, gradient, curvature = total(point)
        if not np.isfinite(value):
            raise EngineError(
                "The data are impossible at the starting values, so the model cannot be fitted. "
                "Check for fixed values that contradict the data, and for wild times or covariates."
            )
        for _ in range(_MOST_HESSIANS):
            sizes, axes = np.linalg.eigh(self.information(point) + curvature)
            hessian = (axes * np.maximum(np.abs(sizes), RIDGE)) @ axes.T
            newton_decrement, before = gradient @ np.linalg.solve(hessian, gradient), value
            if converged := bool(newton_decrement < _TOLERANCE):
                break
            # A Hessian costs a gradient for each coefficient, so it is updated (BFGS) for a while.
            for _ in range(2 + len(point) // 8):
                for damping in (0, *np.logspace(-5, 9, 15)):
                    step = np.linalg.solve(hessian + damping * np.eye(len(point)), gradient)
                    if np.abs(step).max() <= 2 and (trial := total(point + step))[0] > value:
                        break
                else:
                    break
                point, change, gain = point + step, gradient - trial[1], trial[0] - value
                value, gradient, curvature = trial
                if gain < _TOLERANCE / 10 or change @ step <= 0:
                    break
                pushed = hessian @ step
                hessian += np.outer(change, change) / (change @ step)
                hessian -= np.outer(pushed, pushed) / (pushed @ step)
            if value - before < _TOLERANCE / 100:
                converged = bool(
                    newton_decrement < 1e-3
                )  # rounding error is all that is left to gain
                break
        information = self.information(point, exact=True)
        covariance = _inverse(information + curvature)
        return Peak(np.append(point, log_sds), covariance, self(point)[0], converged, information)


def posterior_mode(surface: Surface, start: np.ndarray | None = None) -> Peak:
    """The mode of the coefficients, with each sd at the mode of its Laplace marginal."""
    coefficients = surface.coefficients
    size = len(coefficients)
    if start is None:
        start = np.append(coefficients.start, np.full(len(coefficients.penalties), np.log(0.3)))
    mode = surface.climb(start[:size], coefficients.log_prior, start[size:])
    for _ in range(4 if coefficients.penalties else 0):
        log_sds = _best_log_sds(mode, coefficients)
        if np.abs(log_sds - mode.values[size:]).max() < 0.05:
            break
        mode = surface.climb(mode.values[:size], coefficients.log_prior, log_sds)
    return mode


def maximum_likelihood(surface: Surface, mode: Peak) -> tuple[Peak, Marginal | None]:
    """The peak, and with penalised terms the marginal fit that it belongs to."""
    size, penalties = len(surface.coefficients), surface.coefficients.penalties
    tethered = _Tethered(surface, mode.values[:size])
    if not penalties:
        return tethered.peak(mode.values, np.zeros(0), np.zeros(size)), None
    blocks = [penalty.members for penalty in penalties]
    found = marginal_fit(tethered, mode.values[:size], blocks, np.exp(mode.values[size:]))
    return tethered.peak(found.point, np.log(np.maximum(found.sds, LEAST_SD)), found.tilt), found


class _Tethered:
    """The likelihood, tied weakly to the posterior mode."""

    def __init__(self, surface: Surface, anchor: np.ndarray) -> None:
        self._surface, self._anchor = surface, anchor

    def peak(self, start: np.ndarray, log_sds: np.ndarray, tilt: np.ndarray) -> Peak:
        # Along a ridge nothing but the tether would resist the tilt's rounding error.
        tilt = np.where(np.abs(tilt) > 1e-5, tilt, 0)

        def tether(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            away = point - self._anchor
            value = float((tilt - RIDGE * away / 2) @ away)
            return value, tilt - RIDGE * away, RIDGE * np.eye(len(point))

        return self._surface.climb(start, tether, log_sds)

    def climb(self, start: np.ndarray, precision: np.ndarray, tilt: np.ndarray) -> np.ndarray:
        firsts = [penalty.members[0] for penalty in self._surface.coefficients.penalties]
        found = self.peak(start, -np.log(precision[firsts]) / 2, tilt)
        self._information = found.information
        return found.values[: len(start)]

    def log_likelihood(self, point: np.ndarray) -> float:
        return self._surface(point)[0]

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._surface(point)[1] for point in points.T]).T

    def information(self, point: np.ndarray) -> np.ndarray:
        return cast(np.ndarray, self._information)


def _best_log_sds(mode: Peak, coefficients: Coefficients) -> np.ndarray:
    from scipy.optimize import minimize

    size = len(coefficients)
    precision = np.linalg.inv(mode.covariance)
    pull = precision @ mode.values[:size]
    unpenalised = precision - np.diag(coefficients.penalty_precision(mode.values[size:]))
    sizes, axes = np.linalg.eigh(unpenalised)
    unpenalised = (axes * np.maximum(sizes, RIDGE)) @ axes.T
    counts = np.array([len(penalty.members) for penalty in coefficients.penalties])

    def loss(log_sds: np.ndarray) -> float:
        joint = unpenalised + np.diag(coefficients.penalty_precision(log_sds))
        marginal = (pull @ np.linalg.solve(joint, pull) - np.linalg.slogdet(joint)[1]) / 2
        return -float(marginal - counts @ log_sds + np.sum(log_sds - np.exp(2 * log_sds) / 2))

    bounds = [(-5, 2)] * len(counts)
    return minimize(loss, mode.values[size:], bounds=bounds, options={"eps": 1e-4}).x


def _inverse(curvature: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(curvature)
    return (axes / np.maximum(sizes, RIDGE)) @ axes.T
