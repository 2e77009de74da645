"""Models in continuous time: travel times and tag life, competing hazards, and movement."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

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

_HOMES = {
    "HazardFit": "resident.result",
    "MovementFit": "movement.result",
    "TimedFit": "passage.result",
    "fit_hazards": "resident.fitting",
    "fit_movement": "movement.fitting",
    "fit_timed": "fitting",
    "load": "loading",
    "travel_regression": "travel",
    "travel_times": "travel",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
