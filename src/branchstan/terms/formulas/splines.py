"""Penalised cubic B-splines (Eilers and Marx), rotated so that their coefficients are independent.

A saved fit rebuilds its basis on another machine, so no step may be left to a solver's choice of
sign or rotation: each margin's eigenvectors are written down or signed, and several margins are
joined by a Kronecker product rather than by decomposing a penalty with repeated eigenvalues.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.terms.formulas.expressions import Covariate
from branchstan.terms.formulas.products import (
    Product,
    check_width,
    code,
    constant_covariate,
    ranges_of,
    row_products,
    variables_of,
)
from branchstan.terms.formulas.terms import Term, regress

DEFAULT_SIZE = {1: 10, 2: 6, 3: 5}
_CYCLIC = {"ps": False, "tp": False, "cr": False, "cc": True, "cp": True}


@dataclass(frozen=True)
class SmoothSpec:
    """A spline as the formula asks for it. A margin that is not cyclic has no period."""

    name: str
    margins: tuple[Covariate, ...]
    sizes: tuple[int, ...]
    periods: tuple[float | None, ...]
    by: Covariate | None

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return (*self.margins, self.by) if self.by else self.margins

    @property
    def straight(self) -> tuple[Covariate, ...]:
        """The margins along which a straight line goes unpenalised."""
        return tuple(m for m, period in zip(self.margins, self.periods, strict=True) if not period)


def smooth_spec(
    function: str,
    margins: tuple[Covariate, ...],
    by: Covariate | None,
    options: Mapping[str, tuple[Any, ...]],
    place: Place,
) -> SmoothSpec:
    """Checks the arguments of ``s()`` or ``te()``."""
    inside = [margin.text for margin in margins] + ([f"by={by.text}"] if by else [])
    name = f"{function}({', '.join(inside)})"

    def refuse(problem: str, mend: str) -> InputError:
        return InputError(f"The term '{name}' {problem}.", mend, place)

    def each(option: str, default: object, count: int) -> tuple[Any, ...]:
        values = options.get(option, (default,))
        if len(values) not in (1, count):
            raise refuse(f"has {len(values)} values of {option}", f"Give one, or {count}.")
        return values * count if len(values) == 1 else values

    if len(margins) not in DEFAULT_SIZE or len(set(margins)) < len(margins):
        raise refuse("needs one, two or three different covariates", "Write s(x) or te(x, y).")
    for option in options.keys() - {"k", "bs", "period"}:
        raise refuse(f"has no option '{option}'", suggest(option, ("k", "bs", "period", "by")))
    sizes = each("k", DEFAULT_SIZE[len(margins)], len(margins))
    if not all(isinstance(size, int) and 4 <= size <= 200 for size in sizes):
        raise refuse("has an unusable k", "Give a whole number from 4 to 200.")
    bases = each("bs", "ps", len(margins))
    if not set(bases) <= set(_CYCLIC):
        raise refuse("has an unknown bs", 'Use "ps", or "cc" for a cyclic curve.')
    n_cyclic = sum(_CYCLIC[basis] for basis in bases)
    if bool(n_cyclic) != ("period" in options):
        raise refuse('needs bs="cc" and period together', 'Write s(day, bs="cc", period=365).')
    given = list(each("period", None, n_cyclic))
    if not all(isinstance(period, int | float) and 0 < period < math.inf for period in given):
        raise refuse("has an unusable period", "Give a positive number.")
    periods = tuple(float(given.pop(0)) if _CYCLIC[basis] else None for basis in bases)
    return SmoothSpec(name, margins, sizes, periods, by and replace(by, as_factor=True))


@dataclass(frozen=True)
class _Margin:
    covariate: Covariate
    size: int
    period: float | None
    low: float
    high: float

    def position(self, frame: pd.DataFrame) -> np.ndarray:
        """From 0 to 1. Beyond the data the curved part holds its last value."""
        values = self.covariate.numbers(frame)
        if self.period:
            return values / self.period % 1
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def basis(self, frame: pd.DataFrame) -> np.ndarray:
        pieces = self.size if self.period else self.size - 3
        distance = self.position(frame)[:, None] * pieces - (np.arange(self.size) - 1)
        if self.period:
            distance = (distance + self.size / 2) % self.size - self.size / 2
        far, near = (np.clip(reach - np.abs(distance), 0, None) for reach in (2, 1))
        return (far**3 - 4 * near**3) / 6 @ self.eigen()[1]

    def eigen(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues and eigenvectors of the second-difference penalty, the constant first."""
        index = np.arange(self.size)
        if self.period:
            angles = 2 * np.pi * ((index + 1) // 2) / self.size
            waves = np.outer(index, angles)
            vectors = np.where((index % 2 == 1) | (index == 0), np.cos(waves), np.sin(waves))
            values = (2 - 2 * np.cos(angles)) ** 2
        else:
            differences = np.diff(np.eye(self.size), 2, axis=0)
            values, vectors = np.linalg.eigh(differences.T @ differences)
            values[:2], vectors[:, 0], vectors[:, 1] = 0, 1, index - index.mean()
            vectors = vectors * np.sign(vectors[0])
        return values, vectors / np.linalg.norm(vectors, axis=0)


@dataclass(frozen=True, eq=False)
class _Curve:
    margins: tuple[_Margin, ...]
    by: Product
    sds: np.ndarray
    # The part of each column that the intercept and the straight lines already cover.
    overlap: np.ndarray

    def penalised(self, frame: pd.DataFrame) -> np.ndarray:
        columns = np.ones((len(frame), 1))
        for margin in self.margins:
            columns = row_products(columns, margin.basis(frame))
        return row_products(self.by(frame), (columns * self.sds)[:, self.sds > 0])

    def unpenalised(self, frame: pd.DataFrame) -> np.ndarray:
        lines = [margin.position(frame) for margin in self.margins if not margin.period]
        return row_products(self.by(frame), np.column_stack([np.ones(len(frame)), *lines]))

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        return self.penalised(frame) - self.unpenalised(frame) @ self.overlap


def smooth_term(spec: SmoothSpec, frame: pd.DataFrame, weights: np.ndarray) -> Term:
    """The curved part of a spline: centred, free of its straight part, with unit mean variance."""
    margins = tuple(
        _learn_margin(spec.name, covariate, size, period, frame)
        for covariate, size, period in zip(spec.margins, spec.sizes, spec.periods, strict=True)
    )
    by = Product((code(spec.by, frame, drop_reference=False),) if spec.by else ())
    check_width(math.prod(spec.sizes) * len(by.labels), spec.name, spec.margins[0])
    curve = _Curve(margins, by, _prior_sds(margins), np.empty(0))
    overlap = regress(curve.penalised(frame), curve.unpenalised(frame), weights)
    columns = replace(curve, overlap=overlap)(frame)
    scale = math.sqrt(weights @ (columns**2).sum(axis=1))
    if scale < 1e-8:
        raise _too_few_values(spec.name, spec.margins[0])
    return Term(
        name=spec.name,
        kind="smooth",
        variables=variables_of(spec.covariates),
        labels=tuple(f"{spec.name}[{index + 1}]" for index in range(columns.shape[1])),
        columns=_Curve(margins, by, curve.sds / scale, overlap / scale),
        unscale=1.0,
        ranges=ranges_of(spec.straight, frame),
        levels={},
    )


def _learn_margin(
    name: str, covariate: Covariate, size: int, period: float | None, frame: pd.DataFrame
) -> _Margin:
    named = replace(covariate, text=name)
    values = np.unique(named.numbers(frame))
    if len(values) == 1:
        raise constant_covariate(named, f"{covariate.text} = {values[0]:g}")
    if len(values) == 2:
        raise _too_few_values(name, covariate)
    return _Margin(named, size, period, float(values[0]), float(values[-1]))


def _too_few_values(name: str, covariate: Covariate) -> InputError:
    return InputError(
        f"The term '{name}' has too few different values of {covariate.text} for a curve.",
        f"Use {covariate.text} by itself.",
        covariate.place,
    )


def _prior_sds(margins: tuple[_Margin, ...]) -> np.ndarray:
    """The prior sd of each tensor column; 0 for the constant and the straight lines."""
    penalty, order = np.zeros(1), np.zeros(1)
    for margin in margins:
        values = margin.eigen()[0]
        # Equal smoothness along each margin, whatever its k.
        penalty = np.add.outer(penalty, values / values[values > 0].min()).ravel()
        order = np.add.outer(order, np.arange(margin.size) > 0).ravel()
    # A product of straight lines escapes the penalty: it is shrunk like the gentlest curve.
    penalty[(penalty == 0) & (order > 1)] = 1
    return np.where(penalty > 0, np.maximum(penalty, 1) ** -0.5, 0)
