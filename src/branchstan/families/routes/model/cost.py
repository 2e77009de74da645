"""Refuses a model that would not finish, before any time is spent on it."""

from __future__ import annotations

from branchstan.base.errors import InputError
from branchstan.base.limits import MAX_PARAMETERS, MAX_VALUES
from branchstan.families.routes.model.spec import Spec

# As measured on a tree of 2,000 sites: the dense matrices' bytes, and their seconds on one core.
_BYTES_A_PAIR, _SECONDS_A_TRIPLE = 140, 6e-10
# The working space of one gradient, and the time of the 100,000 or so that a fit takes.
_BYTES_A_VALUE, _SECONDS_A_VALUE = 400, 3e-3


def require_affordable(spec: Spec) -> None:
    size, layout = len(spec.parameters), spec.layout
    if size > MAX_PARAMETERS:
        cost = _cost(_BYTES_A_PAIR * size**2, _SECONDS_A_TRIPLE * size**3)
        raise InputError(
            f"The model has {size:,} parameters, over the limit of {MAX_PARAMETERS:,}: {cost}.",
            "Tie or fix parameters, leave out edges that no animal takes, or fit groups or parts "
            "of the network separately (branchstan batch).",
        )
    values = (len(layout.values) + len(layout.source)) * len(spec.folded.classes)
    if values > MAX_VALUES:
        raise InputError(
            f"The model has {len(spec.folded.classes):,} distinct rows of covariates at "
            f"{len(spec.design.sites):,} sites: "
            f"{_cost(_BYTES_A_VALUE * values, _SECONDS_A_VALUE * values)}.",
            "Use fewer continuous covariates or round them, and leave out --no-fold.",
        )


def _cost(n_bytes: float, seconds: float) -> str:
    time = f"{seconds / 60:,.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
    return f"it would need about {n_bytes / 1e9:,.0f} GB of memory and at least {time}"
