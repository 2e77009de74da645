"""The raw columns of a term: numbers and factor indicators, multiplied together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.terms.formulas.expressions import Covariate
from branchstan.terms.formulas.terms import weighted_sd

MAX_COLUMNS = 2_000


@dataclass(frozen=True)
class Coded:
    """One covariate with its coding. A number has no levels."""

    covariate: Covariate
    levels: tuple[str, ...] = ()
    drop_reference: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        text = self.covariate.text
        return (
            tuple(f"{text}[{name}]" for name in self.levels[self.drop_reference :])
            if self.levels
            else (text,)
        )

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        if not self.levels:
            return self.covariate.numbers(frame)[:, None]
        names = self.covariate.names(frame)
        codes = pd.Index(self.levels, dtype=object).get_indexer(names)
        if (codes < 0).any():
            unknown = names[np.argmin(codes)]
            raise InputError(
                f"The term '{self.covariate.text}' has no level '{unknown}' in the fitted data.",
                suggest(unknown, self.levels),
                self.covariate.place,
            )
        return 1.0 * (codes[:, None] == np.arange(self.drop_reference, len(self.levels)))


@dataclass(frozen=True)
class Product:
    """Every product of one column from each part; the first part varies fastest, as in R."""

    parts: tuple[Coded, ...]

    @property
    def name(self) -> str:
        return ":".join(part.covariate.text for part in self.parts)

    @property
    def variables(self) -> tuple[str, ...]:
        return variables_of(part.covariate for part in self.parts)

    @property
    def labels(self) -> tuple[str, ...]:
        choices = product(*(part.labels for part in reversed(self.parts)))
        return tuple(":".join(reversed(choice)) for choice in choices)

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        columns = np.ones((len(frame), 1))
        for part in self.parts:
            columns = row_products(part(frame), columns)
        return columns


def code(covariate: Covariate, frame: pd.DataFrame, drop_reference: bool) -> Coded:
    """Learns a covariate's coding, and refuses one that never varies."""
    if covariate.is_factor(frame):
        levels = covariate.levels(frame)
        if len(levels) == 1 and not covariate.is_site:
            raise constant_covariate(covariate, levels[0])
        _refuse_spoilt_numbers(covariate, levels)
        return Coded(covariate, levels, drop_reference)
    values = covariate.numbers(frame)
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise constant_covariate(covariate, f"{values[0]:g}")
    return Coded(covariate)


def _refuse_spoilt_numbers(covariate: Covariate, levels: tuple[str, ...]) -> None:
    """One stray cell makes a column of numbers text, and so a factor with a level for each."""
    sizes = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").abs().fillna(np.inf)
    strays = [name for name, size in zip(levels, sizes, strict=True) if size == np.inf]
    has_decimals = any("." in name for name in set(levels) - set(strays))
    suspect = len(strays) < len(levels) / 4 or (has_decimals and len(strays) < len(levels))
    if strays and suspect and len(levels) > 5 and not (covariate.as_factor or covariate.is_site):
        raise InputError(
            f"The term '{covariate.text}' holds numbers, but also {listing(map(repr, strays), 3)}.",
            f"Correct those values or, if they are all labels, write factor({covariate.text}).",
            covariate.place,
        )


def constant_covariate(covariate: Covariate, value: str) -> InputError:
    return InputError(
        f"The term '{covariate.text}' is constant (always {value}), so it can have no effect.",
        "Take it out of the formula.",
        covariate.place,
    )


def check_width(n_columns: int, name: str, covariate: Covariate) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"The term '{name}' would need {n_columns:,} coefficients, over {MAX_COLUMNS:,}.",
            "If a column should hold numbers, correct the cells that hold text; "
            "otherwise pool its levels.",
            covariate.place,
        )


def spread(values: np.ndarray, weights: np.ndarray) -> float:
    """What a numeric covariate is divided by: its sd, or 1 where it is only ever 0 or 1."""
    return 1.0 if np.isin(values, (0, 1)).all() else weighted_sd(values, weights)


def row_products(slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
    """The row-wise Kronecker product."""
    width = slow.shape[1] * fast.shape[1]
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), width)


def variables_of(covariates: Iterable[Covariate]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for covariate in covariates for name in covariate.variables))


def ranges_of(
    covariates: Iterable[Covariate], frame: pd.DataFrame
) -> dict[str, tuple[float, float]]:
    """The range of each column that is used as a number."""
    names = variables_of(covariate for covariate in covariates if not covariate.is_factor(frame))
    numeric = (name for name in names if pd.api.types.is_numeric_dtype(frame[name]))
    return {name: (float(frame[name].min()), float(frame[name].max())) for name in numeric}
