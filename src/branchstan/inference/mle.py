"""Maximum likelihood, with sparse data and boundary values handled as they come."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg

from branchstan.inference.climbing import approach, polish
from branchstan.inference.objective import SURVIVAL_LIMIT, Objective, traffic
from branchstan.model.estimability import Ridges
from branchstan.model.estimate import STEEP_SLOPE, Estimate
from branchstan.model.likelihood import interior_point
from branchstan.model.spec import Spec

# The starts are fixed, so that an estimate never depends on the sampler's seed.
_STARTS_SEED = 1
_STARTS_WHERE_RUGGED = 8


def maximise(
    spec: Spec, unbounded: bool = False, starts: int = 4, near: np.ndarray | None = None
) -> Estimate:
    """Climb from several starts and keep the highest peak; or just once, from ``near`` it."""
    objective = Objective(spec, unbounded=False)
    trials, settled = traffic(spec)
    free = objective.free.copy()
    free[list(settled)] = False
    peaks = _peaks(objective, free, trials, settled, starts, near)
    height = max(value for value, _, _ in peaks)
    level = 1e-7 + 1e-13 * abs(height)
    # Of equal peaks the first is taken, so that ties always fall the same way.
    (point, converged), *rivals = [(p, ok) for value, p, ok in peaks if value >= height - level]
    if unbounded:
        objective = Objective(spec, unbounded=True)
        point, converged = _release_survivals(objective, point, free)
        rivals = [_release_survivals(Objective(spec, True), rival, free) for rival, _ in rivals]
    estimate = _examine(objective, point, objective.free & ~free, unbounded, converged)
    others = np.array([rival for rival, _ in rivals]).reshape(len(rivals), len(point)).T
    equal = np.abs(objective.likelihood(others) - estimate.log_likelihood) < level
    return dataclasses.replace(estimate, rivals=others[:, equal])


def _peaks(
    objective: Objective,
    free: np.ndarray,
    trials: np.ndarray,
    settled: dict[int, float],
    starts: int,
    near: np.ndarray | None,
) -> list[tuple[float, np.ndarray, bool]]:
    """(height, point, converged) for each climb that was worth finishing.

    Ties and fixed values can make a part of the graph where nothing was seen serve as a hiding
    place for lost animals. The likelihood then has many peaks, often of one height, so more starts
    are tried and equal peaks are kept.
    """
    spec, rng = objective.spec, np.random.default_rng(_STARTS_SEED)
    peaks: list[tuple[float, np.ndarray, bool]] = []
    rugged = False
    for attempt in range(max(starts, _STARTS_WHERE_RUGGED)):
        if attempt >= (starts if near is None else 1) and not rugged:
            break
        from_near = near is not None and not attempt
        start = np.array(near) if from_near else interior_point(spec, rng if attempt else None)
        start[list(settled)] = list(settled.values())
        value, point = (np.inf, start) if from_near else approach(objective, start, free, trials)
        highest = max((peak[0] for peak in peaks), default=-np.inf)
        if value > highest + (-0.05 if rugged else 1e-4):
            if (np.abs(point[spec.of_kind("slope")]) > STEEP_SLOPE).any():
                point = approach(objective, point, free, trials, closely=True)[1]
            point, converged = finish(objective, point, free)
            peaks.append((objective.value_and_gradient(point)[0], point, converged))
            rugged |= bool((np.abs(point - start)[free & (trials == 0)] > 1e-3).any())
    return peaks


def _release_survivals(
    objective: Objective, bounded: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Let survival pass 1. One that would grow without limit, as detection falls, stays bounded."""
    while True:
        point, converged = finish(objective, bounded, free)
        runaway = objective.spec.of_kind("S") & (point >= SURVIVAL_LIMIT)
        if not runaway.any():
            return point, converged
        objective.upper[runaway], objective.multipliers[:] = 1, 0


def finish(objective: Objective, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, bool]:
    for _ in range(30):
        point, converged = polish(objective, point, free)
        if objective.update_multipliers(point):
            return point, converged
    return point, False


def _examine(
    objective: Objective, point: np.ndarray, unused: np.ndarray, unbounded: bool, converged: bool
) -> Estimate:
    """Read ridges and standard errors from the observed information.

    A parameter that is pressed against a bound is held there. One that merely rests on a bound
    may be at the end of a ridge, so it is held only once it is known not to be.
    """
    spec = objective.spec
    free = objective.free & ~unused
    for bound in (objective.lower, objective.upper):
        point = np.where(free & (np.abs(point - bound) < 1e-9), bound, point)
    gradient = objective.value_and_gradient(point)[1]
    at_bound = free & ((point == objective.lower) | (point == objective.upper))
    held = unused | (at_bound & (np.abs(gradient) > 1e-6))
    columns = np.flatnonzero(objective.free & ~held)
    information = objective.curvature(point, columns)
    binding = objective.binding_gradients(point, columns)

    # A slope whose information has vanished is on a ridge that runs off to infinity.
    is_slope = spec.of_kind("slope")[columns]
    steep = is_slope & (np.abs(point[columns]) > STEEP_SLOPE)
    flat = (np.abs(information).max(axis=1, initial=0) < 1e-9) & ~steep
    scale = np.sqrt(np.maximum(np.diag(information), np.where(steep, 100, 1e-6)))
    information, binding = information / np.outer(scale, scale), binding / scale
    sizes, directions = _principal_axes(information, binding, ~flat)
    ridges = Ridges.from_null_space(spec, columns, scale, directions[:, sizes < 1e-8])
    resting = at_bound[columns] & ~flat & (np.linalg.norm(ridges.basis, axis=1) < 1e-6)
    if resting.any():
        held[columns[resting]] = True
        sizes, directions = _principal_axes(information, binding, ~flat & ~resting)
    spread = np.zeros((len(point), int((sizes >= 1e-8).sum())))
    spread[columns] = directions[:, sizes >= 1e-8] / np.sqrt(sizes[sizes >= 1e-8]) / scale[:, None]
    uninformed = np.zeros(len(point), bool)
    uninformed[columns[flat]] = True
    return Estimate(
        theta=point,
        log_likelihood=float(objective.likelihood(point[:, None])[0]),
        n_parameters=int(objective.free.sum() - flat.sum() - ridges.basis.shape[1]),
        unbounded=unbounded,
        converged=converged,
        spread=spread,
        ridges=ridges,
        uninformed=uninformed,
        on_boundary=held,
        unused=unused,
        rivals=np.empty((len(point), 0)),
    )


def _principal_axes(
    information: np.ndarray, binding: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors, among the directions that keep the binding cells at 0."""
    inner = information[np.ix_(moving, moving)]
    allowed = linalg.null_space(binding[:, moving]) if binding[:, moving].size else None
    sizes, axes = np.linalg.eigh(inner if allowed is None else allowed.T @ inner @ allowed)
    directions = np.zeros((len(moving), len(sizes)))
    directions[moving] = axes if allowed is None else allowed @ axes
    return sizes, directions
