"""Planning a study: simulated data, the precision to expect, and many fits at once."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from branchstan.planning.batch import Batch, fit_batch
    from branchstan.planning.plan import Plan
    from branchstan.planning.study import Study, draft_truth

__all__ = ["Batch", "Plan", "Study", "draft_truth", "fit_batch"]

_MODULES = {"batch": ("Batch", "fit_batch"), "plan": ("Plan",), "study": ("Study", "draft_truth")}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
