"""Coordinates in which a posterior is close to independent standard normals."""

from __future__ import annotations

import numpy as np

from branchstan.families.continuous.laplace import Peak
from branchstan.families.continuous.program import Bend, Coordinates
from branchstan.terms.coefficients import Coefficients

# Above this sd, the log of a hazard is too far from linear in the hazard.
_WEAK = 0.25


def whitening(mode: Peak, coefficients: Coefficients) -> Coordinates:
    size = len(coefficients)
    non_centred, divisor = np.zeros(size), np.ones(size)
    rotation = np.eye(size)
    scale = np.zeros((len(mode.values), len(mode.values)))
    for position, penalty in enumerate(coefficients.penalties, start=size):
        sd = np.exp(mode.values[position])
        block = np.ix_(penalty.members, penalty.members)
        variances, rotation[block] = np.linalg.eigh(mode.covariance[block])
        left_to_prior = np.clip(variances / sd**2, 0, 1)
        non_centred[penalty.members] = left_to_prior
        divisor[penalty.members] = sd**left_to_prior
        scale[position, position] = (1 + 2 * np.sum(1 - left_to_prior)) ** -0.5
    covariance = rotation.T @ mode.covariance @ rotation
    scale[:size, :size] = np.linalg.cholesky(covariance / np.outer(divisor, divisor))
    centre = np.append(mode.values[:size] @ rotation / divisor, mode.values[size:])
    # Where most animals die, the likelihood levels off in the hazard, so a bend would cut its tail.
    mild = [
        [index for index, log_days in group.items() if mode.values[index] + log_days < 0]
        for group in coefficients.rivals
    ]
    return Coordinates(centre, scale, non_centred, rotation, _bend(scale @ scale.T, mild))


def _bend(covariance: np.ndarray, rivals: list[list[int]]) -> Bend | None:
    members: list[int] = []
    blocks = []
    for group in rivals:
        weak = [index for index in group if index not in members]
        if any(covariance[index, index] > _WEAK**2 for index in weak):
            best_known = np.linalg.eigh(covariance[np.ix_(weak, weak)])[1][:, 0]
            is_a_sum = abs(np.sign(best_known).sum()) == len(weak)
            shares = np.tile(best_known / best_known.sum(), (len(weak), 1)) if is_a_sum else None
            blocks.append(np.eye(len(weak)) if shares is None else shares)
            members += weak
    if not members:
        return None
    from scipy.linalg import block_diag

    pull = np.linalg.solve(covariance[np.ix_(members, members)], covariance[members]).T
    pull[members] = 0
    return Bend(np.array(members), block_diag(*blocks), pull)
