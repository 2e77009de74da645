"""Fixed effects, standardised for the prior and the sampler, and reported as R would.

The raw column of ``length:flow`` is nearly a copy of those of ``length`` and ``flow``, so a
unit-scale prior on it would shrink a real interaction to nothing. Each column therefore has its
lower-order relatives regressed out. The model is unchanged, and `Term.own_scale` undoes it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.terms.formulas.expressions import SITE, Covariate
from branchstan.terms.formulas.products import (
    Coded,
    Product,
    check_width,
    code,
    ranges_of,
    spread,
)
from branchstan.terms.formulas.terms import Term, regress, weighted_sd


@dataclass(frozen=True, eq=False)
class _Standardised:
    products: tuple[Product, ...]
    # Columns that the model's own intercepts stand for: a constant, or one for each site.
    intercepts: Product
    unscale: np.ndarray
    centres: np.ndarray

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        raw = np.hstack([product(frame) for product in self.products])
        return raw @ self.unscale + self.at_zero(frame)

    def at_zero(self, frame: pd.DataFrame) -> np.ndarray:
        return -self.intercepts(frame) @ self.centres


def fixed_terms(
    wanted: Sequence[tuple[Covariate, ...]], frame: pd.DataFrame, weights: np.ndarray
) -> list[Term]:
    """One Term for each family of overlapping terms. `wanted` has the lower orders first."""
    present = {frozenset(term) for term in [(), *wanted]}
    sites = Product(())
    products = []
    for term in wanted:
        if len(term) == 1 and term[0].is_site:
            sites = Product((code(term[0], frame, drop_reference=False),))
            continue
        parts = tuple(code(part, frame, frozenset(term) - {part} in present) for part in term)
        width = math.prod(len(part.labels) for part in parts)
        check_width(width, Product(parts).name, term[0])
        if width:
            products.append(Product(parts))
    return [_standardise(family, sites, frame, weights) for family in _families(products)]


def _families(products: list[Product]) -> list[list[Product]]:
    family = list(range(len(products)))
    for later, product in enumerate(products):
        for earlier in range(later):
            if _is_relative(products[earlier], product):
                keep, drop = sorted((family[earlier], family[later]))
                family = [keep if member == drop else member for member in family]
    return [
        [product for product, member in zip(products, family, strict=True) if member == head]
        for head in dict.fromkeys(family)
    ]


def _is_relative(earlier: Product, later: Product) -> bool:
    return set(earlier.variables) <= set(later.variables)


def _standardise(
    family: list[Product], sites: Product, frame: pd.DataFrame, weights: np.ndarray
) -> Term:
    variables = tuple(dict.fromkeys(name for product in family for name in product.variables))
    intercepts = sites if SITE in variables else Product(())
    raw = np.hstack([intercepts(frame), *(product(frame) for product in family)])
    n_base = len(intercepts.labels)
    # Each internal column is raw @ recipe.
    recipes: list[np.ndarray] = []
    owners: list[Product] = []
    kept, labels = [], []
    spreads: dict[Coded, float] = {}
    identity = np.eye(raw.shape[1])
    position = n_base
    for product in family:
        base = identity[:n_base] if SITE in product.variables else identity[:n_base].sum(0)[None]
        relatives = [r for r, o in zip(recipes, owners, strict=True) if _is_relative(o, product)]
        lower = np.vstack([base, *relatives]).T
        own = identity[:, position : position + len(product.labels)]
        own = own - lower @ regress(raw @ own, raw @ lower, weights)
        sizes = np.sqrt(weights @ raw[:, position : position + own.shape[1]] ** 2)
        independent = _independent(raw @ own * np.sqrt(weights)[:, None], sizes)
        if not independent:
            raise InputError(
                f"The term '{product.name}' adds nothing to the terms before it in these data.",
                "Take it out of the formula.",
                product.parts[0].covariate.place,
            )
        numbers = [part for part in product.parts if not part.levels]
        for part in numbers:
            spreads.setdefault(part, spread(part(frame)[:, 0], weights))
        if len(product.parts) == 1 and numbers and relatives:
            spreads[numbers[0]] = weighted_sd(raw @ own[:, 0], weights)
        for column in independent:
            recipes.append(own[:, column] / math.prod(spreads[part] for part in numbers))
            owners.append(product)
            kept.append(position + column)
            labels.append(product.labels[column])
        position += own.shape[1]
    recipe = np.column_stack(recipes)
    return Term(
        name=" + ".join(product.name for product in family),
        kind="fixed",
        variables=variables,
        labels=tuple(labels),
        columns=_Standardised(tuple(family), intercepts, recipe[n_base:], -recipe[:n_base]),
        unscale=recipe[kept],
        ranges=ranges_of((part.covariate for p in family for part in p.parts), frame),
        levels={},
    )


def _independent(columns: np.ndarray, sizes: np.ndarray) -> list[int]:
    """Columns that earlier ones do not span. R reports the rest, such as empty cells, as NA."""
    basis = np.empty((len(columns), 0))
    kept = []
    for index, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(rest)) > 1e-9 * sizes[index]:
            basis = np.column_stack([basis, rest / length])
            kept.append(index)
    return kept
