"""Random effects in a plan: variation between releases, which more animals do not remove."""

from __future__ import annotations

import dataclasses

import numpy as np

from branchstan.base.errors import InputError, Place, listing
from branchstan.families.routes.model.regression import site_variables
from branchstan.families.routes.model.spec import Spec
from branchstan.planning.truth import Truth
from branchstan.planning.truth_table import StatedTruth

WARNING = (
    "With random effects, the truth is that of a typical release, and the standard errors are "
    "those of the population from which the releases come. They take each sd as known, so with "
    "few releases the intervals will be wider than two standard errors."
)
_PLACEHOLDER = 0.3


def require_plannable(spec: Spec) -> None:
    """A spline, or an effect of the sites alone, is a set of truths that no sd can stand for."""
    for term in (slopes.term for formula in spec.regressions for slopes in formula.slopes):
        if term.kind in ("random", "smooth") and not term.site_levels(site_variables(spec.layout)):
            raise InputError(
                f"A study with {term.name} cannot be planned from one table of truths.",
                "Plan with a spline made straight, and with `site` for a random effect of sites.",
                spec.design.effects[0].place,
            )


def _sd_rows(spec: Spec) -> dict[str, tuple[int, float]]:
    """For the row of each sd: its position, and what turns that parameter into the row."""
    return {
        formula.name(f"sd({slopes.term.name})", equation): (int(at), float(slopes.term.unscale))
        for formula in spec.regressions
        for slopes in formula.slopes
        for equation, at in enumerate(slopes.sds)
    }


def draft_sds(spec: Spec) -> list[tuple[str, str, float]]:
    return [(name, "", _PLACEHOLDER) for name in _sd_rows(spec)]


def without_sds(spec: Spec, stated: StatedTruth) -> tuple[StatedTruth, dict[str, float]]:
    """The truth of a typical release, and apart from it each sd."""
    rows = {name.replace(" ", ""): name for name in _sd_rows(spec)}
    sds, rest = {}, []
    for row in stated.rows:
        if not (name := rows.get(row.name.replace(" ", ""))):
            rest.append(row)
        elif row.value < 0 or row.group:
            raise InputError(f"{row} cannot be an sd.", "Give 0 or more, with no group.", row.place)
        else:
            sds[name] = row.value
    if lacking := [name for name in rows.values() if name not in sds]:
        problem = f"The truth is incomplete: it does not give {listing(lacking)}."
        raise InputError(problem, "Add a row for each, on the logit scale.", Place(stated.source))
    return dataclasses.replace(stated, rows=tuple(rest)), sds


def with_sds(spec: Spec, truth: Truth, sds: dict[str, float]) -> Truth:
    theta, fitted = truth.theta.copy(), truth.fitted.copy()
    for name, (position, unscale) in _sd_rows(spec).items():
        theta[position] = fitted[position] = sds[name] / unscale
    table = (*truth.table, *((name, "", value) for name, value in sds.items()))
    warnings = (*truth.warnings, *[WARNING] * bool(sds))
    return dataclasses.replace(truth, theta=theta, fitted=fitted, table=table, warnings=warnings)


def with_new_effects(spec: Spec, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    drawn, effects = theta.copy(), spec.of_kind("z")
    drawn[effects] = rng.standard_normal(effects.sum())
    return drawn


def refuse_random_effects(spec: Spec, what: str, mend: str) -> None:
    if spec.of_kind("sd").any():
        raise InputError(f"With random effects, a plan cannot {what}.", mend)
