"""Where each family lives. Families are imported on first use, so that commands start quickly."""

from __future__ import annotations

import pkgutil
from typing import Any

from branchstan.fit.analysis import Analysis

# For each name in run.json: the family's class, and that of its fits:
_FAMILIES = {
    "routes": ("RouteFamily", "fit:Fit"),
    "timed": ("TimedFamily", "timing_fits:TimedFit"),
    "hazards": ("HazardFamily", "timing_fits:HazardFit"),
    "movement": ("MovementFamily", "timing_fits:MovementFit"),
    "abundance": ("AbundanceFamily", "abundance:AbundanceFit"),
}
FAMILY_NAMES = tuple(_FAMILIES)


def family_class(name: str) -> Any:
    return pkgutil.resolve_name(f"branchstan.families.{name}.family:{_FAMILIES[name][0]}")


def presentation(name: str) -> Any:
    return pkgutil.resolve_name(f"branchstan.families.{name}.report:PRESENTATION")


def fit_of(analysis: Analysis) -> Any:
    return pkgutil.resolve_name(f"branchstan.api.{_FAMILIES[analysis.family.name][1]}")(analysis)
