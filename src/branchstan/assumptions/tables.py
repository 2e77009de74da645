"""Chi-squared tests of a contingency table, with U-CARE's rules for sparse ones."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, gammaln

_LEAST_EXPECTED = 2


class ChiSquare(NamedTuple):
    chi2: float = 0.0
    df: int = 0

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.chi2)) if self.df else np.nan

    @property
    def ratio(self) -> float:
        """Over its degrees of freedom, and at least 1."""
        return max(self.chi2 / self.df, 1.0) if self.df else 1.0

    @classmethod
    def with_tail(cls, p_value: float) -> ChiSquare:
        """The statistic on one degree of freedom that has this upper tail."""
        return cls(float(chdtri(1, np.clip(p_value, 1e-300, 1))), 1)


def total(parts: Iterable[ChiSquare]) -> ChiSquare:
    found = list(parts)
    return ChiSquare(sum(part.chi2 for part in found), sum(part.df for part in found))


def least_of(p_values: Iterable[float]) -> float:
    """The chance that the least of so many p-values is as small (Sidak)."""
    found = [p for p in p_values if p == p]
    if not found:
        return np.nan
    return 1.0 if min(found) >= 1 else float(-np.expm1(len(found) * np.log1p(-min(found))))


def crossed(rows: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The table of two whole-number labels, in their order, without empty rows or columns."""
    rows, columns = ranks(rows), ranks(columns)
    height, width = rows.max(initial=0) + 1, columns.max(initial=0) + 1
    return np.bincount(rows * width + columns, counts, height * width).reshape(height, width)


def ranks(labels: np.ndarray) -> np.ndarray:
    """Small whole numbers that are not negative, renumbered from 0 with no gaps."""
    labels = labels.astype(np.intp, copy=False)
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def independence(table: np.ndarray, *, ordered: bool) -> ChiSquare:
    """Pearson's test, after merging what is sparse. ``ordered`` columns merge from the ends."""
    if min(table.shape) < 2:
        return ChiSquare()
    merged = _merge_last if ordered and len(table) == 2 else _merge_least
    while (expected := _expected(table)).min() < _LEAST_EXPECTED:
        if table.shape == (2, 2):
            return ChiSquare.with_tail(_fisher(table))
        table = merged(table)
    df = (table.shape[0] - 1) * (table.shape[1] - 1)
    return ChiSquare(float(((table - expected) ** 2 / expected).sum()), df)


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def _merge_last(table: np.ndarray) -> np.ndarray:
    table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
    return table[:, ::-1] if table[:, 0].sum() < table[:, -1].sum() else table


def _merge_least(table: np.ndarray) -> np.ndarray:
    """The least row or column, whichever has the lower mean, joins the next least."""
    height, width = table.shape
    rows_first = table.sum(axis=1).min() / width < table.sum(axis=0).min() / height
    if width > 2 and (height == 2 or not rows_first):
        return _merge_rows(table.T).T
    return _merge_rows(table)


def _merge_rows(table: np.ndarray) -> np.ndarray:
    least, next_least = np.argsort(table.sum(axis=1), kind="stable")[:2]
    table = table.copy()
    table[next_least] += table[least]
    return np.delete(table, least, axis=0)


def _fisher(table: np.ndarray) -> float:
    """Two-sided: the chance of all tables with these margins that are no likelier."""
    row, column, n = table[0].sum(), table[:, 0].sum(), table.sum()
    corner = np.arange(max(0, row + column - n), min(row, column) + 1)
    cells = np.array([corner, row - corner, column - corner, n - row - column + corner])
    logs = -gammaln(cells + 1).sum(axis=0)
    chances, own = np.exp(logs - logs.max()), logs[round(table[0, 0] - corner[0])]
    return float(chances[logs <= own + 1e-7].sum() / chances.sum())
