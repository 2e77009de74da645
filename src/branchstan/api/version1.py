"""Fits of format version 1, in which each family had a layout of its own."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.base.netcdf import StoredDraws
from branchstan.base.output import saved_bytes
from branchstan.families.continuous.laplace import Peak
from branchstan.families.continuous.rows import curved_optimum
from branchstan.families.routes.inference.mle import maximise
from branchstan.fit.arviz_data import PARAMETERS
from branchstan.fit.estimates import Optimum
from branchstan.fit.family import Family


def record(old: Mapping[str, Any]) -> dict[str, Any]:
    """Timed and abundance fits lacked these keys."""
    lacking: Any = {
        "name": "Abundance and run timing",
        "method": "both",
        "profiles": [],
        "by": None,
    }
    return {**lacking, "shared": [], "priors": {}, "earlier_fits": {}, **old}


def optimum(family: Any, folder: Path, old: Mapping[str, Any]) -> Optimum | None:
    """A route fit held none, so it is found again. The others held the mode and the MLE.

    Random effects and splines were not integrated out, and the numbers saved are kept.
    """
    if family.name == "abundance":
        return None
    if family.name == "routes":
        return maximise(family.spec, old["unbounded"], marginal=False)
    saved = json.loads(saved_bytes(folder / "optimum.json"))
    if saved["names"] != family.coefficients.value_names:
        place = Place(str(folder))
        raise InputError("These results are not of this model.", "Run the fit again.", place)
    values, covariance = np.array(saved["values"]), np.array(saved["covariance"])
    peak = Peak(values, covariance, saved["log_likelihood"], saved["converged"])
    return cast(Family, family).restore(vars(curved_optimum(peak, np.array(saved["mode"]), None)))


def draws(family: Any, stored: StoredDraws, old: Mapping[str, Any]) -> StoredDraws:
    """An abundance fit held its variables by name, and not as theta."""
    if family.name == "abundance":
        stored.groups[PARAMETERS] = {
            "theta": family.packed(stored.groups["posterior"], old["seed"])
        }
        stored.coords["model_parameter"] = family.parameter_labels
    return stored
