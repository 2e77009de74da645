"""Models in continuous time: travel times and tag life, competing hazards, and movement."""

from __future__ import annotations

from typing import TYPE_CHECKING

from branchstan.base.lazy import lazy_names

if TYPE_CHECKING:
    from branchstan.families.continuous.loading import load
    from branchstan.families.hazards.fitting import fit_hazards
    from branchstan.families.hazards.result import HazardFit
    from branchstan.families.movement.fitting import fit_movement
    from branchstan.families.movement.result import MovementFit
    from branchstan.families.routes.travel import travel_regression, travel_times
    from branchstan.families.timed.fitting import fit_timed
    from branchstan.families.timed.result import TimedFit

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

_MODULES = {
    "continuous.loading": ("load",),
    "hazards.fitting": ("fit_hazards",),
    "hazards.result": ("HazardFit",),
    "movement.fitting": ("fit_movement",),
    "movement.result": ("MovementFit",),
    "routes.travel": ("travel_regression", "travel_times"),
    "timed.fitting": ("fit_timed",),
    "timed.result": ("TimedFit",),
}

__getattr__ = lazy_names("branchstan.families", _MODULES)


def __dir__() -> list[str]:
    return __all__
