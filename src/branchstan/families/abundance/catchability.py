"""The regression of logit catchability on covariates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import logit

from branchstan.base.errors import InputError, Place, suggest
from branchstan.families.abundance.season import Season
from branchstan.terms.formulas import Term, parse_formula


@dataclass(frozen=True, eq=False)
class Regression:
    """Centred columns and offset, so that the intercept is the season's mean logit."""

    matrix: np.ndarray
    labels: tuple[str, ...]
    # Slopes on the covariates' own scales are this times the slopes of the columns.
    unscale: np.ndarray
    offset: np.ndarray
    offset_mean: float = 0.0
    # What the formula was learnt from, for predictions.
    terms: tuple[Term, ...] = ()
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)


def make_regression(season: Season, formula: str | None, sampled_share: str | None) -> Regression:
    size = len(season.strata)
    offset = flow_offset(season, sampled_share) if sampled_share else np.zeros(size)
    columns, unscales = [np.empty((size, 0))], []
    labels: list[str] = []
    terms: tuple[Term, ...] = ()
    frame = pd.DataFrame(index=range(size))
    if formula:
        parsed = parse_formula(formula, Place("the catchability formula"))
        frame = pd.DataFrame(
            {name: _covariate(season, name, np.ones(size, bool)) for name in parsed.variables},
            index=range(size),
        )
        terms = parsed.terms(frame)
        for term in terms:
            if term.kind == "offset":
                offset = offset + term.matrix(frame)[:, 0]
            elif term.kind == "fixed":
                columns.append(term.matrix(frame))
                labels += term.labels
                unscales.append(term.own_scale(np.eye(len(term.labels))).T)
            else:
                raise InputError(
                    f"The term '{term.name}' is {term.kind}; catchability takes only fixed terms "
                    "and offsets.",
                    "Each stratum has a random effect already. For a curve, use x + I(x^2).",
                )
    unscale = block_diag(*unscales) if unscales else np.empty((0, 0))
    centre = float(offset.mean())
    return Regression(
        np.hstack(columns), tuple(labels), unscale, offset - centre, centre, terms, frame
    )


def _covariate(season: Season, name: str, needed: np.ndarray) -> pd.Series:
    strata = season.strata
    if name == strata.name:
        return pd.Series(strata.times)
    if name not in season.covariates:
        mend = suggest(name, season.covariates.columns) or "Add it to the table."
        raise InputError(f"There is no covariate '{name}'.", mend, Place(season.source))
    values = season.covariates[name]
    if (missing := values.isna().to_numpy() & needed).any():
        raise InputError(
            f"The covariate '{name}' has no value in {strata.describe(missing)}.",
            "Every stratum needs one, fished or not. Add a row with a blank catch if need be.",
            season.place(int(np.argmax(missing))),
        )
    return values


def numeric_covariate(season: Season, name: str, needed: np.ndarray) -> np.ndarray:
    """A column of the file as numbers, which must be there in the ``needed`` strata."""
    values = pd.to_numeric(_covariate(season, name, needed), errors="coerce").to_numpy(float)
    for j in np.flatnonzero(needed & ~np.isfinite(values)):
        raise InputError(f"'{name}' is not a number.", "Correct it.", season.place(j))
    return values


def sampled_shares(season: Season, column: str) -> np.ndarray:
    """The share of each stratum's discharge that went through the trap; NaN without a catch."""
    fished = season.has_catch
    shares = numeric_covariate(season, column, fished)
    for j in np.flatnonzero(fished & ~((shares > 0) & (shares < np.minimum(season.effort, 1)))):
        raise InputError(
            f"'{column}' is {shares[j]:g} in {season.strata.name} {season.strata.labels[j]}.",
            "Give the share of the river that the trap sampled: above 0, and below the effort.",
            season.place(j),
        )
    return np.where(fished, shares, np.nan)


def flow_offset(season: Season, column: str) -> np.ndarray:
    # The sampled share already counts the days missed, and so does effort: take them out once.
    offset = logit(sampled_shares(season, column) / season.effort)
    known = np.isfinite(offset)
    return np.interp(np.arange(len(offset)), np.flatnonzero(known), offset[known])
