"""A maximum of the likelihood, and what its curvature says of the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from branchstan.families.routes.model.estimability import Ridges
from branchstan.fit.estimates import Optimum

# A standardised slope beyond this may be on its way to infinity.
STEEP_SLOPE = 3.0


@dataclass(frozen=True, eq=False)
class Estimate(Optimum):
    """Unless it is ``marginal``, random effects and splines' bends stand at 0 in ``theta``."""

    ridges: Ridges
    # Masks: parameters that no animal informs; those held at a bound; and of those, the ones set
    # there by convention because no animal was seen on a route.
    uninformed: np.ndarray
    on_boundary: np.ndarray
    unused: np.ndarray
    # Other maxima of the same height: (parameters, maxima).
    rivals: np.ndarray
    # The gradient that integrating the effects out adds to the likelihood's; empty without them.
    tilt: np.ndarray
