"""Reading back a saved timed, hazard or movement fit."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from branchstan.base.errors import InputError, Place
from branchstan.results.storage import read_record

if TYPE_CHECKING:
    from branchstan.families.hazards.result import HazardFit
    from branchstan.families.movement.result import MovementFit
    from branchstan.families.timed.result import TimedFit

# For each `family` of run.json, the folder of its model.
FAMILIES = {"timed": "timed", "hazards": "hazards", "movement": "movement"}


def load(folder: str | os.PathLike[str]) -> TimedFit | HazardFit | MovementFit:
    """The fit that was saved in a folder, whole: it can answer new questions and be saved again."""
    record = read_record(Path(folder))
    family = record.get("family")
    if family not in FAMILIES:
        problem = "This is not a timed, hazard or movement fit."
        raise InputError(problem, "Read it with branchstan.load_fit.", Place(str(folder)))
    module = importlib.import_module(f"branchstan.families.{FAMILIES[family]}.result")
    return getattr(module, f"load_{family}")(Path(folder), record)
