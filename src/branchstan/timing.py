"""Models in continuous time: travel times and tag life, competing hazards, and movement."""

from branchstan.api.shortcuts import fit_hazards, fit_movement, fit_timed, load
from branchstan.api.timing_fits import HazardFit, MovementFit, TimedFit
from branchstan.families.routes.travel import travel_regression, travel_times

__all__ = [
    "HazardFit",
    "MovementFit",
    "TimedFit",
    "fit_hazards",
    "fit_movement",
    "fit_timed",
    "load",
    "travel_regression",
    "travel_times",
]
