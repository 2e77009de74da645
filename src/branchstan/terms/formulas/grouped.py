"""Random intercepts and slopes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from branchstan.terms.formulas.expressions import Covariate
from branchstan.terms.formulas.products import (
    Product,
    check_width,
    code,
    constant_covariate,
    ranges_of,
    spread,
    variables_of,
)
from branchstan.terms.formulas.terms import Term


@dataclass(frozen=True)
class _Grouped:
    groups: tuple[Covariate, ...]
    cells: tuple[tuple[str, ...], ...]
    slope: Product
    column: int
    centre: float
    scale: float

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        position = {cell: index for index, cell in enumerate(self.cells)}
        codes = np.array([position.get(cell, -1) for cell in _cells(self.groups, frame)], dtype=int)
        values = (self.slope(frame)[:, self.column] - self.centre) / self.scale
        return (codes[:, None] == np.arange(len(self.cells))) * values[:, None]


def random_terms(
    slope: tuple[Covariate, ...],
    groups: tuple[Covariate, ...],
    with_intercept: bool,
    frame: pd.DataFrame,
    weights: np.ndarray,
) -> list[Term]:
    """``(slope | groups)``: a Term, with an sd of its own, for each column of the slope.

    Beside a random intercept a numeric slope is centred, so that the two are independent at the
    covariate's mean rather than at a zero that may lie far outside the data.
    """
    group_name = ":".join(group.text for group in groups)
    levels = [group.levels(frame) for group in groups]
    ranks = [{name: rank for rank, name in enumerate(names)} for names in levels]
    cells = sorted(
        set(_cells(groups, frame)),
        key=lambda cell: [rank[name] for rank, name in zip(ranks, cell, strict=True)],
    )
    if len(cells) == 1:
        raise constant_covariate(replace(groups[0], text=f"(1 | {group_name})"), ":".join(cells[0]))
    check_width(len(cells), f"(1 | {group_name})", groups[0])
    product = Product(tuple(code(part, frame, with_intercept) for part in slope))
    numbers = [part(frame)[:, 0] for part in product.parts if not part.levels]
    scale = float(math.prod(spread(values, weights) for values in numbers))
    centred = with_intercept and bool(slope) and len(numbers) == len(slope)
    terms = []
    for column, label in enumerate(product.labels):
        centre = float(weights @ product(frame)[:, column]) if centred else 0.0
        prefix = f"{label}|" if label else ""
        terms.append(
            Term(
                name=f"({label or 1} | {group_name})",
                kind="random",
                variables=variables_of((*slope, *groups)),
                labels=tuple(f"{prefix}{group_name}[{':'.join(cell)}]" for cell in cells),
                columns=_Grouped(groups, tuple(cells), product, column, centre, scale),
                unscale=1 / scale,
                ranges=ranges_of(slope, frame),
                levels={
                    group.variables[0]: names
                    for group, names in zip(groups, levels, strict=True)
                    if group.expression.operation == "column"
                },
                grouping=tuple(
                    zip((g.variables for g in groups), zip(*cells, strict=True), strict=True)
                ),
            )
        )
    return terms


def _cells(groups: tuple[Covariate, ...], frame: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(*(group.names(frame) for group in groups), strict=True))
