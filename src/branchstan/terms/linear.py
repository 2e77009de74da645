"""Linear predictors: intercepts and a formula's terms, over the rows on which they are needed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import Formula, Term
from branchstan.terms.reporting import InterceptCase, intercept_rows, term_labels, term_values


@dataclass(frozen=True, eq=False)
class Linear:
    """``offset + matrix @ coefficients[columns]`` for each distinct row, and each row's kind."""

    offset: np.ndarray
    matrix: np.ndarray
    columns: np.ndarray
    which: np.ndarray

    @classmethod
    def of(cls, offset: np.ndarray, matrix: np.ndarray, columns: np.ndarray) -> Linear:
        used = matrix.any(axis=0)
        rows = np.column_stack([offset, matrix[:, used]])
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        return cls(distinct[:, 0], distinct[:, 1:], np.asarray(columns)[used], which.ravel())

    @classmethod
    def constant(cls, index: int, n_rows: int) -> Linear:
        return cls(np.zeros(1), np.ones((1, 1)), np.array([index]), np.zeros(n_rows, int))

    @property
    def varies(self) -> bool:
        return len(self.offset) > 1

    def distinct(self, values: np.ndarray) -> np.ndarray:
        return self.offset + values[..., self.columns] @ self.matrix.T

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(..., rows) from (..., values)."""
        return self.distinct(values)[..., self.which]

    def take(self, rows: np.ndarray) -> Linear:
        kept, which = np.unique(self.which[rows], return_inverse=True)
        if len(kept) == len(rows):
            kept, which = self.which[rows], np.arange(len(rows))
        return Linear(self.offset[kept], self.matrix[kept], self.columns, which)

    def averaged(self, weights: np.ndarray) -> Linear:
        """One row: the predictor at the weighted mean of its covariates."""
        shares = np.bincount(self.which, weights, len(self.offset))[None] / weights.sum()
        return Linear(shares @ self.offset, shares @ self.matrix, self.columns, np.zeros(1, int))


@dataclass(frozen=True, eq=False)
class Effects:
    """A formula's terms, with the coefficients of each. An offset has none."""

    prefix: str
    suffix: str
    terms: tuple[Term, ...]
    members: tuple[np.ndarray, ...]
    coefficients: Coefficients
    _intercepts: dict[tuple[str, str], Linear] = field(default_factory=dict)

    @classmethod
    def learn(
        cls,
        formula: Formula,
        frame: pd.DataFrame,
        weights: np.ndarray,
        coefficients: Coefficients,
        prefix: str,
        suffix: str = "",
        slope_sd: float = 1.0,
        stated: Callable[[str], tuple[float, float] | None] = lambda name: None,
    ) -> Effects:
        """`stated` gives the user's mean and sd for a slope that has a term to itself."""
        terms = formula.terms(frame, weights)
        members = []
        for term in terms:
            names = [f"{prefix}:{label}{suffix}" for label in term.labels]
            if term.kind == "fixed":
                unscale = np.atleast_2d(term.unscale)
                places = []
                for column, name in enumerate(names):
                    own = stated(name) if np.count_nonzero(unscale[column]) == 1 else None
                    mean, sd = np.divide(own, unscale[column, column]) if own else (0, slope_sd)
                    places.append(coefficients.normal(name, mean, sd))
                members.append(np.array(places))
            elif term.kind == "offset":
                members.append(np.zeros(0, int))
            else:
                members.append(coefficients.penalised(f"{prefix}:{term.name}{suffix}", names, term))
        return cls(prefix, suffix, terms, tuple(members), coefficients)

    def offset(self, frame: pd.DataFrame) -> np.ndarray:
        offsets = (term.matrix(frame)[:, 0] for term in self.terms if term.kind == "offset")
        return sum(offsets, np.zeros(len(frame)))

    def linear(
        self, frame: pd.DataFrame, intercepts: np.ndarray | int, centre: float = 0
    ) -> Linear:
        """The predictor on these rows. `centre` is the part of the offset in the intercept."""
        own, codes = np.unique(np.broadcast_to(intercepts, len(frame)), return_inverse=True)
        blocks = [term.matrix(frame) for term in self.terms if term.kind != "offset"]
        matrix = np.hstack([np.eye(len(own))[codes], *blocks])
        return Linear.of(self.offset(frame) - centre, matrix, np.concatenate([own, *self.members]))

    def report_intercepts(
        self, sites: Sequence[str], positions: ArrayLike, groups: Sequence[str], centres: ArrayLike
    ) -> None:
        """Add a row for each distinct intercept: the predictor where every covariate is 0.

        There is a case for each site, intercept's position, group, and centre as in `linear`.
        """
        frame = pd.DataFrame({"site": list(sites)})
        own, codes = np.unique(positions, return_inverse=True)
        shifts = [term.at_zero(frame) for term in self.terms if term.kind != "offset"]
        matrix = np.hstack([np.eye(len(own))[codes], *shifts])
        listed = zip(matrix.round(12), sites, groups, strict=True)
        cases = [InterceptCase(row.tobytes(), site, group) for row, site, group in listed]
        offsets, columns = (
            -np.broadcast_to(centres, len(sites)),
            np.concatenate([own, *self.members]),
        )
        for name, group, case in intercept_rows(self.prefix, self.suffix, cases):
            self._intercepts[name, group] = Linear.of(offsets[[case]], matrix[[case]], columns)

    def labels(self) -> list[tuple[str, str, str]]:
        """The name, group and kind of each row of the summary."""
        pairs = (pair for term in self.terms for pair in term_labels(term))
        slopes = [(f"{self.prefix}:{label}{self.suffix}", "", kind) for label, kind in pairs]
        return [*((*key, "intercept") for key in self._intercepts), *slopes]

    def quantities(self, values: np.ndarray) -> list[np.ndarray]:
        """The draws of each row."""
        penalties = list(enumerate(self.coefficients.penalties, len(self.coefficients)))
        columns = [intercept(values)[:, 0] for intercept in self._intercepts.values()]
        for term, members in zip(self.terms, self.members, strict=True):
            log_sd = values.T[[at for at, penalty in penalties if penalty.members is members]]
            columns += list(term_values(term, values.T[members], np.exp(log_sd)))
        return columns
