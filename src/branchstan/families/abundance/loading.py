"""Reading back a saved fit."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from branchstan.base.arviz_bridge import read_netcdf
from branchstan.base.errors import InputError, Place
from branchstan.base.output import saved_bytes
from branchstan.families.abundance.fit import FAMILY, Fit
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.structure import Choices, make_structure
from branchstan.results.storage import read_record
from branchstan.results.table import recorded_draws

_STAN_FILES = ("model.stan", "data.json")


def load(folder: str | os.PathLike[str]) -> Fit:
    """The fit that ``Fit.save`` or the command wrote to a folder. It needs no other file."""
    folder = Path(folder)
    record = read_record(folder)
    if record.get("family") != FAMILY:
        mend = "Load it with branchstan.load_fit."
        raise InputError("This fit is not of abundance.", mend, Place(str(folder / "run.json")))
    try:
        return _rebuilt(folder, record)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        problem = f"This is not a whole saved abundance fit ({error})."
        raise InputError(problem, "Fit the model again.", Place(str(folder))) from error


def _rebuilt(folder: Path, record: dict[str, Any]) -> Fit:
    season = Season.from_record(json.loads(saved_bytes(folder / "season.json")))
    saved_bytes(folder / "posterior.nc")  # refuses the draws of another fit
    groups = read_netcdf(folder / "posterior.nc").groups
    sampled = {k: v for k, v in groups["posterior"].items() if k not in ("U_total", "p")}
    draws = recorded_draws(record, sampled, groups["sample_stats"])
    model: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in record["model"].items()
    }
    totals = {name: tuple(labels) for name, labels in record["totals"].items()}
    files = {name: saved_bytes(folder / name).decode() for name in _STAN_FILES}
    return Fit(make_structure(season, Choices(**model)), draws, totals, files)
