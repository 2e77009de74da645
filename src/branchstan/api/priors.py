"""Priors given in Python, and the earlier fits that any prior draws on."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from branchstan.api.fit import Fit
from branchstan.base.errors import InputError, Place
from branchstan.design.distributions import Stated, read_distribution
from branchstan.design.entries import Entry
from branchstan.design.study import Design
from branchstan.fit.storage import read_estimates, usable_estimates
from branchstan.terms.priors import EarlierFits


def python_priors(
    design: Design, given: Mapping[str, Any]
) -> tuple[dict[str, Stated], EarlierFits]:
    """The estimates of earlier fits are copied in, so that a saved fit does not depend on them."""
    place = Place("priors")
    stated, earlier = {}, {}
    for key, value in given.items():
        fields = dict(value) if isinstance(value, Mapping) else {"fit": value}
        if isinstance(fit := fields.get("fit"), Fit):
            label = f"the fit given for {key}"
            earlier[label] = usable_estimates(fit.summary())
            value = fields | {"fit": label}
        stated[key] = read_distribution(Entry.of(value, place), f"The prior of {key}")
    for key, prior in {**design.priors, **stated}.items():
        if prior.family == "fit" and prior.fit not in earlier:
            try:
                folder = prior.fit if key in stated else design.folder / prior.fit
                earlier[prior.fit] = read_estimates(Path(folder))
            except InputError as error:
                problem = (
                    f"The fit for the prior of {key} cannot be used. {error.place}: {error.problem}"
                )
                raise InputError(problem, error.mend, prior.place) from None
    return stated, earlier
