"""Survival and routing of tagged animals: from a study diagram to a Stan posterior.

The names listed here are the public interface. They load on first use, so importing is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from branchstan.base.errors import BranchstanError, BranchstanWarning, InputError
from branchstan.base.lazy import lazy_names
from branchstan.base.version import __version__

if TYPE_CHECKING:
    from branchstan.api.fit import Fit, average_fits, compare_fits, likelihood_ratio_test
    from branchstan.api.model import Model
    from branchstan.api.saving import load_fit
    from branchstan.data.drafting import draft_design
    from branchstan.data.export import export_routes
    from branchstan.data.formats.reading import read_data
    from branchstan.data.routes.assignment import assign_routes
    from branchstan.data.routes.routes import Routes
    from branchstan.data.routes.rules import RouteRules
    from branchstan.design.reader import parse_design, read_design
    from branchstan.design.study import Design

_MODULES = {
    "api.fit": ("Fit", "average_fits", "compare_fits", "likelihood_ratio_test"),
    "api.model": ("Model",),
    "api.saving": ("load_fit",),
    "data.routes.assignment": ("assign_routes",),
    "data.drafting": ("draft_design",),
    "data.export": ("export_routes",),
    "data.formats.reading": ("read_data",),
    "data.routes.routes": ("Routes",),
    "data.routes.rules": ("RouteRules",),
    "design.reader": ("parse_design", "read_design"),
    "design.study": ("Design",),
}

__all__ = [
    "BranchstanError",
    "BranchstanWarning",
    "Design",
    "Fit",
    "InputError",
    "Model",
    "RouteRules",
    "Routes",
    "__version__",
    "assign_routes",
    "average_fits",
    "compare_fits",
    "draft_design",
    "export_routes",
    "likelihood_ratio_test",
    "load_fit",
    "parse_design",
    "read_data",
    "read_design",
]

# glibc hands freed arrays back to the system until it has once freed a block this large, and
# getting them again costs batched array work half its time.
bytes(32_000_000)


def __getattr__(name: str) -> Any:
    if name in ("abundance", "lifecycle", "planning", "timing"):
        return importlib.import_module(f"{__name__}.{name}")
    return lazy_names(__name__, _MODULES)(name)


def __dir__() -> list[str]:
    return list(__all__)
