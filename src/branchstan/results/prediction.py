"""Any quantity at new covariate values: for given animals, or averaged over the tagged ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.model.classes import Classes, levels_of, with_group_covariates
from branchstan.model.formulas.expressions import level_name
from branchstan.model.quantities import Quantity, Rows
from branchstan.model.regression import crossed
from branchstan.model.spec import Spec
from branchstan.results.analysis import Analysis

# What a random effect's column is set to when it is left out: a level that the data never had.
_TYPICAL_LEVEL = "(typical)"


def predict(
    analysis: Analysis, new: pd.DataFrame, quantities: Sequence[Quantity], average: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The summary's columns beside those of ``new``, and warnings of extrapolation.

    With ``average``, covariates that ``new`` lacks keep each tagged animal's own value, and the
    results are averaged. Without, a number stands at its mean and a random effect at 0.
    """
    rows, warnings = prediction_rows(analysis.spec, new, quantities, average)
    table = analysis.table(rows).drop(columns="group")
    given = new.iloc[np.tile(np.arange(len(new)), len(quantities))].reset_index(drop=True)
    given.columns = [f"{name}_" if name in table else name for name in given]
    return pd.concat([table[["name"]], given, table.iloc[:, 1:]], axis=1), warnings


def prediction_rows(
    spec: Spec, new: pd.DataFrame, quantities: Sequence[Quantity], average: bool
) -> tuple[Rows, list[str]]:
    """For each quantity in turn, a row for each row of ``new``."""
    known = spec.classes
    given = _checked(spec, new)
    lacking = [name for name in known.frame if name not in given]
    if average:
        others, weights = _tagged_animals(spec, lacking)
    else:
        others = pd.DataFrame({name: [_typical(spec, name)] for name in lacking}, index=[0])
        weights = np.ones(1)
    frame = crossed(given, others)
    group = np.repeat(np.arange(len(given)), len(others))
    weights = np.tile(weights, len(given))
    stratum = _strata(spec, frame)
    keep = stratum >= 0
    if average and spec.options.by in given and lacking:
        # Average over the group's own animals, not everyone's.
        weights = _weights_within_group(spec, frame, lacking)
    keep &= weights > 0
    if missing := sorted(set(group) - set(group[keep])):
        row = given.iloc[missing[0]]
        levels = listing(
            f"{name} {level_name(row[name])}" for name in known.strata[0] if name in row
        )
        raise InputError(f"No animal in the fit had {levels}.", "Use a value from the data.")
    frame = frame[keep].reset_index(drop=True)
    labels = tuple(str(row + 1) for row in range(len(given)))
    classes = Classes(
        frame,
        weights[keep],
        np.arange(len(frame)),
        known.strata,
        stratum[keep],
        labels,
        group[keep],
    )
    return Rows(spec, quantities, classes=classes), _extrapolations(spec, frame)


def _checked(spec: Spec, new: pd.DataFrame) -> pd.DataFrame:
    used = spec.classes.frame
    keys = [table.column for table in spec.design.groups]
    spelling = {str(name).casefold(): name for name in (*keys, *used)}
    if not len(new):
        raise InputError("There are no rows to predict for.", "Give at least one.")
    for name in new:
        if str(name).casefold() not in spelling:
            mend = suggest(str(name), spelling.values()) or "The model has no covariates."
            raise InputError(f"The model does not use '{name}'.", mend)
        if new[name].isna().any():
            raise InputError(f"A value of '{name}' is missing.", "Fill it in, or drop the column.")
    given = new.rename(columns=lambda name: spelling[str(name).casefold()]).reset_index(drop=True)
    given = with_group_covariates(given, spec.design.groups, set(used))
    for name in (name for name in given if name in used and used[name].dtype.kind == "f"):
        numbers = pd.to_numeric(given[name], errors="coerce")
        if not np.isfinite(numbers).all():
            raise InputError(f"'{name}' must be a number.", "Write it as in the data.")
        given[name] = numbers.astype(float)
    return given[[name for name in given if name in used]]


def _tagged_animals(spec: Spec, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    if not columns:
        return pd.DataFrame(index=[0]), np.ones(1)
    frame = spec.classes.frame
    totals = pd.Series(spec.classes.weights).groupby([frame[name] for name in columns]).sum()
    return totals.index.to_frame(index=False), totals.to_numpy()


def _weights_within_group(spec: Spec, frame: pd.DataFrame, lacking: list[str]) -> np.ndarray:
    columns = [str(spec.options.by), *lacking]
    distinct, weights = _tagged_animals(spec, columns)
    known = dict(zip(levels_of(distinct, columns), weights, strict=True))
    return np.array([known.get(key, 0.0) for key in levels_of(frame, columns)])


def _typical(spec: Spec, name: str) -> object:
    classes = spec.classes
    terms = [s.term for r in spec.regressions for s in r.slopes if name in s.term.variables]
    if name not in classes.strata[0]:
        if all(term.kind == "random" and name in term.levels for term in terms):
            return _TYPICAL_LEVEL
        if all(name in term.ranges for term in terms):
            return float(np.average(classes.frame[name], weights=classes.weights))
    raise InputError(
        f"The prediction needs a value of '{name}'.",
        "Add that column, or average over the tagged animals.",
    )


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
    return [sentence for sentence in dict.fromkeys(sentences) if _TYPICAL_LEVEL not in sentence]
