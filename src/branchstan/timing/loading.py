"""Reading back a saved timed, hazard or movement fit."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from branchstan.base.errors import InputError, Place
from branchstan.results.storage import read_record

if TYPE_CHECKING:
    from branchstan.timing.movement.result import MovementFit
    from branchstan.timing.passage.result import TimedFit
    from branchstan.timing.resident.result import HazardFit

# For each `family` of run.json, the folder of its model.
FAMILIES = {"timed": "passage", "hazards": "resident", "movement": "movement"}


def load(folder: str | os.PathLike[str]) -> TimedFit | HazardFit | MovementFit:
    """The fit that was saved in a folder, whole: it can answer new questions and be saved again."""
    record = read_record(Path(folder))
    family = record.get("family")
    if family not in FAMILIES:
        problem = "This is not a timed, hazard or movement fit."
        raise InputError(problem, "Read it with branchstan.load_fit.", Place(str(folder)))
    module = importlib.import_module(f"branchstan.timing.{FAMILIES[family]}.result")
    return getattr(module, f"load_{family}")(Path(folder), record)
