"""New values of covariates, checked against the data and completed for a prediction."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, nearest, suggest
from branchstan.terms.formulas import Term

# What a random effect's column is set to when it is left out: a level that the data never had.
TYPICAL_LEVEL = "(typical)"


def known_columns(new: pd.DataFrame, known: Iterable[str]) -> pd.DataFrame:
    """The columns that the model uses, spelt as it spells them, each with every value."""
    spelling = {str(name).casefold(): name for name in known}
    if not len(new):
        raise InputError("There are no rows to predict for.", "Give at least one.")
    used_names = [name for name in new if str(name).casefold() in spelling]
    for name in new:
        if name not in used_names and (
            not used_names or nearest(str(name), spelling.values(), 0.75)
        ):
            mend = suggest(str(name), spelling.values()) or "The model has no covariates."
            raise InputError(f"The model does not use '{name}'.", mend)
    given = new[used_names].rename(columns=lambda name: spelling[str(name).casefold()])
    given = given.reset_index(drop=True)
    for name in given.columns[given.columns.duplicated()]:
        raise InputError(f"'{name}' is given twice.", "Keep one of the columns.")
    for name in given.columns[given.isna().any()]:
        problem = f"Case {given[name].isna().argmax() + 1} has no value of '{name}'."
        raise InputError(problem, "Fill it in, or drop the column.")
    return given


def typed_like(given: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    """The columns that are in ``used``, as numbers where they are numbers there."""
    given = given[[name for name in given if name in used]].copy()
    for name in (name for name in given if used[name].dtype.kind == "f"):
        numbers = pd.to_numeric(given[name], errors="coerce")
        if not np.isfinite(numbers).all():
            case = int(np.isfinite(numbers).argmin())
            problem = f"Case {case + 1} has {name} '{given.at[case, name]}', which is no number."
            raise InputError(problem, "Write it as in the data.")
        given[name] = numbers.astype(float)
    return given


def typical_value(column: pd.Series, weights: np.ndarray, terms: Sequence[Term]) -> object:
    """A number stands at its mean and a random effect at 0. A factor has no typical value."""
    name = str(column.name)
    terms = [term for term in terms if name in term.variables]
    if terms and all(term.kind == "random" and name in term.levels for term in terms):
        return TYPICAL_LEVEL
    if terms and all(name in term.ranges for term in terms):
        return float(np.average(column, weights=weights))
    raise needs_value(name)


def needs_value(name: str) -> InputError:
    mend = "Add that column, or average over the tagged animals."
    return InputError(f"The prediction needs a value of '{name}'.", mend)


def extrapolations(sentences: Iterable[str]) -> list[str]:
    return [sentence for sentence in dict.fromkeys(sentences) if TYPICAL_LEVEL not in sentence]


@dataclass(frozen=True, eq=False)
class Cases:
    """Each case has as many rows of ``frame`` as there are ``shares``, by which to average them."""

    frame: pd.DataFrame
    shares: np.ndarray
    warnings: list[str]

    @classmethod
    def of(
        cls,
        given: pd.DataFrame,
        data: pd.DataFrame,
        weights: np.ndarray,
        terms: Sequence[Term],
        average: bool,
    ) -> Cases:
        """A column of the ``data`` that is not ``given`` is typical, or else is averaged over."""
        given = typed_like(given, data)
        lacking = [name for name in data if name not in given]
        if average and lacking:
            columns = [data[name] for name in lacking]
            totals = pd.Series(weights, data.index).groupby(columns, observed=True).sum()
            others, shares = totals.index.to_frame(index=False), totals.to_numpy(float)
        else:
            typical = {name: [typical_value(data[name], weights, terms)] for name in lacking}
            others, shares = pd.DataFrame(typical, index=[0]), np.ones(1)
        frame = given.merge(others, how="cross")
        said = extrapolations(text for term in terms for text in term.outside_range(frame))
        return cls(frame, shares / shares.sum(), said)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """(..., cases) from (..., rows)."""
        return values.reshape(*values.shape[:-1], -1, len(self.shares)) @ self.shares
