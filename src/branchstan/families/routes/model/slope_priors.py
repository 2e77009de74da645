"""The priors that the user states for a formula's coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from branchstan.base.errors import InputError, suggest
from branchstan.design.distributions import Stated
from branchstan.families.routes.model.regression import Regression
from branchstan.terms.priors import EarlierFits, Prior, real_prior


def names_a_slope(key: str) -> bool:
    return key.startswith(("survival:", "detection:", "routing:", "recovery:", "mix:"))


def slope_priors(
    stated: Mapping[str, Stated], regressions: list[Regression], earlier: EarlierFits
) -> dict[int, Prior]:
    """Priors given on a covariate's own scale, moved to the standardised one."""
    slopes = {
        regression.name(label, equation): (int(positions[column]), scales[:, column], column)
        for regression in regressions
        for item in regression.slopes
        if item.term.kind == "fixed"
        for scales in [item.term.own_scale(np.eye(len(item.term.labels)))]
        for equation, positions in enumerate(item.coefficients)
        for column, label in enumerate(item.term.labels)
    }
    priors = {}
    for key, distribution in stated.items():
        if key not in slopes:
            problem = f"There is no coefficient '{key}'."
            raise InputError(problem, suggest(key, slopes), distribution.place)
        position, scales, column = slopes[key]
        if np.abs(np.delete(scales, column)).sum() > 1e-12 * abs(scales[column]):
            raise InputError(
                f"'{key}' is part of an interaction or polynomial, so it has no prior of its own.",
                "State a prior only for the highest-order term, or for a lone slope.",
                distribution.place,
            )
        if distribution.family == "fit":
            moments = earlier[distribution.fit].get(distribution.row or key, {}).get("")
            if moments is None:
                problem = f"{distribution.fit} has no usable estimate of {distribution.row or key}."
                raise InputError(problem, "State the prior directly.", distribution.place)
            distribution = Stated("moments", tuple(moments))
        own = real_prior(distribution, key)
        scale = float(scales[column])
        priors[position] = Prior("normal", own.a / scale, own.b / abs(scale), stated=True)
    return priors
