"""Planning a study: simulated data, the precision to expect, and many fits at once."""

from __future__ import annotations

from typing import TYPE_CHECKING

from branchstan.base.lazy import lazy_names

if TYPE_CHECKING:
    from branchstan.planning.batch import Batch, fit_batch
    from branchstan.planning.plan import Plan
    from branchstan.planning.study import Study, draft_truth

__all__ = ["Batch", "Plan", "Study", "draft_truth", "fit_batch"]

_MODULES = {"batch": ("Batch", "fit_batch"), "plan": ("Plan",), "study": ("Study", "draft_truth")}

__getattr__ = lazy_names(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
