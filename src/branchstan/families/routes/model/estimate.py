"""A maximum of the likelihood, and what its curvature says of the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from branchstan.families.routes.model.estimability import Ridges

# A standardised slope beyond this may be on its way to infinity.
STEEP_SLOPE = 3.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """Random effects and splines' bends are left out: they stand at 0 in ``theta``."""

    theta: np.ndarray
    log_likelihood: float
    # The parameters that the data identify, those on a boundary included.
    n_parameters: int
    unbounded: bool
    converged: bool
    # spread @ spread.T is the covariance, with boundary values held where they are.
    spread: np.ndarray
    ridges: Ridges
    # Masks: parameters that no animal informs; those held at a bound; and of those, the ones set
    # there by convention because no animal was seen on a route.
    uninformed: np.ndarray
    on_boundary: np.ndarray
    unused: np.ndarray
    # Other maxima of the same height: (parameters, maxima).
    rivals: np.ndarray
