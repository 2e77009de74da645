"""Reading back a saved fit."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from branchstan.abundance.fit import FAMILY, Fit
from branchstan.abundance.season import Season
from branchstan.abundance.structure import Choices, make_structure
from branchstan.base import arviz_bridge, output
from branchstan.base.errors import InputError, Place
from branchstan.base.sampling import Draws, SamplerSettings
from branchstan.base.staging import require_unchanged
from branchstan.base.version import FORMAT_VERSION

_STAN_FILES = ("model.stan", "data.json")


def load(folder: str | os.PathLike[str]) -> Fit:
    """The fit that ``Fit.save`` or the command wrote to a folder. It needs no other file."""
    folder = Path(folder)
    output.recover(folder)
    try:
        record = _checked_record(folder)
        season = Season.from_record(json.loads(_text(folder / "season.json")))
        stored = arviz_bridge.read_netcdf(folder / "posterior.nc")
        model: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in record["model"].items()
        }
        posterior = stored.groups["posterior"]
        draws = Draws(
            variables={name: posterior[name] for name in posterior if name not in ("U_total", "p")},
            stats=stored.groups["sample_stats"],
            settings=SamplerSettings(**record["sampler"]),
            engine_version=record["engine_version"],
            cpu_seconds=record["sampling_cpu_seconds"],
            notes=tuple(record["notes"]),
        )
        totals = {name: tuple(labels) for name, labels in record["totals"].items()}
        files = {name: _text(folder / name) for name in _STAN_FILES}
        return Fit(make_structure(season, Choices(**model)), draws, totals, files)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        problem = f"This is not a whole saved abundance fit ({error})."
        raise InputError(problem, "Fit the model again.", Place(str(folder))) from error


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _checked_record(folder: Path) -> dict[str, Any]:
    place = Place(str(folder / "run.json"))
    record = json.loads(_text(folder / "run.json"))
    if record.get("family") != FAMILY:
        raise InputError("This fit is not of abundance.", "Load it with branchstan.load.", place)
    if record["format_version"] > FORMAT_VERSION:
        raise InputError("A newer branchstan saved this fit.", "Upgrade branchstan.", place)
    for name in ("season.json", "posterior.nc"):
        require_unchanged(folder / name, (folder / name).read_bytes())
    return record
