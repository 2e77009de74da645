"""Any quantity at new covariate values: for given animals, or averaged over the tagged ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.families.routes.model.quantities import RouteRows
from branchstan.families.routes.model.regression import crossed
from branchstan.families.routes.model.site_columns import SOURCE
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.memory import is_history
from branchstan.fit.rows import Quantity
from branchstan.terms.cases import (
    extrapolations,
    known_columns,
    needs_value,
    typed_like,
    typical_value,
)
from branchstan.terms.classes import Classes, levels_of, with_group_covariates
from branchstan.terms.formulas.expressions import level_name


def prediction_rows(
    spec: Spec, new: pd.DataFrame, quantities: Sequence[Quantity], average: bool
) -> tuple[RouteRows, list[str]]:
    """For each quantity in turn, a row for each row of ``new``."""
    known = spec.classes
    given = _checked(spec, new)
    for name in list(given):
        own = [column for column in columns_of(spec, name) if column not in given]
        given = given.assign(**dict.fromkeys(own, given[name]))
    given = given[[name for name in given if name in known.frame or name in spec.layout.variables]]
    lacking = [name for name in known.frame if name not in given]
    by_group = [str(spec.options.by)] if average and spec.options.by in given else []
    if average:
        others, released = _tagged_animals(spec, [*by_group, *lacking])
    else:
        others = pd.DataFrame({name: [_typical(spec, name)] for name in lacking}, index=[0])
        released = np.ones((1, len(known.origins)))
    frame = crossed(given, others[lacking])
    group = np.repeat(np.arange(len(given)), len(others))
    released = np.tile(released, (len(given), 1))
    stratum = _strata(spec, frame)
    keep = stratum >= 0
    # A group is averaged over its own animals, not everyone's.
    for name in by_group:
        keep &= frame[name].map(level_name).to_numpy() == np.tile(
            others[name].map(level_name), len(given)
        )
    if missing := sorted(set(group) - set(group[keep])):
        row = given.iloc[missing[0]]
        levels = listing(
            f"{name} {level_name(row[name])}" for name in known.strata[0] if name in row
        )
        raise InputError(f"No animal in the fit had {levels}.", "Use a value from the data.")
    frame = frame[keep].reset_index(drop=True)
    labels = tuple(str(row + 1) for row in range(len(given)))
    weights = released[keep].sum(axis=1)
    weights[weights == 0] = 1e-100
    origins = dict(zip(known.origins, released[keep].T / weights, strict=True))
    classes = Classes(
        frame,
        weights,
        np.arange(len(frame)),
        known.strata,
        stratum[keep],
        labels,
        group[keep],
        origins,
    )
    return RouteRows(spec, quantities, classes=classes), _extrapolations(spec, frame)


def columns_of(spec: Spec, name: str) -> list[str]:
    """The columns of a covariate that differs by animal and site."""
    frames = (formula.sites for formula in spec.regressions if name + SOURCE in formula.sites)
    return list(dict.fromkeys(column for sites in frames for column in sites[name + SOURCE]))


def held_variables(spec: Spec) -> dict[str, pd.Series]:
    """The variables that change along the way, which a prediction may hold, and their values."""
    found: dict[str, list[pd.Series]] = defaultdict(list)
    for sites in (formula.sites for formula in spec.regressions):
        for name in sites:
            if name.endswith(SOURCE):
                found[name.removesuffix(SOURCE)] += [
                    spec.classes.frame[c] for c in set(sites[name])
                ]
            elif name in spec.layout.variables and is_history(name):
                found[name].append(sites[name])
    return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}


def _checked(spec: Spec, new: pd.DataFrame) -> pd.DataFrame:
    used = spec.classes.frame
    if own := held_variables(spec):
        used = used.iloc[:1].assign(**{name: values.iloc[0] for name, values in own.items()})
    given = known_columns(new, [*(table.column for table in spec.design.groups), *used])
    return typed_like(with_group_covariates(given, spec.design.groups, set(used)), used)


def _tagged_animals(spec: Spec, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct values of these columns, and the animals with each released at each origin."""
    classes = spec.folded.classes
    released = pd.DataFrame(classes.origins).mul(classes.weights, axis=0)
    if not columns:
        return pd.DataFrame(index=[0]), released.sum().to_numpy()[None]
    totals = released.groupby([classes.frame[name] for name in columns]).sum()
    return totals.index.to_frame(index=False), totals.to_numpy()


def _typical(spec: Spec, name: str) -> object:
    classes = spec.classes
    if name in classes.strata[0]:
        raise needs_value(name)
    terms = [slopes.term for regression in spec.regressions for slopes in regression.slopes]
    if classes.frame[name].dtype.kind == "f" and not any(name in t.variables for t in terms):
        return float(np.average(classes.frame[name], weights=classes.weights))
    return typical_value(classes.frame[name], classes.weights, terms)


def _strata(spec: Spec, frame: pd.DataFrame) -> np.ndarray:
    strata = spec.classes.strata
    position = {tuple(stratum.values()): s for s, stratum in enumerate(strata)}
    return np.array([position.get(key, -1) for key in levels_of(frame, list(strata[0]))])


def _extrapolations(spec: Spec, frame: pd.DataFrame) -> list[str]:
    sentences = (
        sentence
        for regression in spec.regressions
        for slopes in regression.slopes
        for sentence in slopes.term.outside_range(crossed(regression.sites, frame))
    )
    return extrapolations(sentences)
