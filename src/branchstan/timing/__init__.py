"""Models in continuous time: travel times and tag life, competing hazards, and movement."""

from __future__ import annotations

from typing import TYPE_CHECKING

from branchstan.base.lazy import lazy_names

if TYPE_CHECKING:
    from branchstan.timing.fitting import fit_timed
    from branchstan.timing.loading import load
    from branchstan.timing.movement.fitting import fit_movement
    from branchstan.timing.movement.result import MovementFit
    from branchstan.timing.passage.result import TimedFit
    from branchstan.timing.resident.fitting import fit_hazards
    from branchstan.timing.resident.result import HazardFit
    from branchstan.timing.travel import travel_regression, travel_times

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
    "fitting": ("fit_timed",),
    "loading": ("load",),
    "movement.fitting": ("fit_movement",),
    "movement.result": ("MovementFit",),
    "passage.result": ("TimedFit",),
    "resident.fitting": ("fit_hazards",),
    "resident.result": ("HazardFit",),
    "travel": ("travel_regression", "travel_times"),
}

__getattr__ = lazy_names(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
