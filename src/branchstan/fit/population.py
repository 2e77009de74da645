"""Quantities for the population that the releases were drawn from, not for those releases.

An ordinary row takes each random effect at its fitted value, so its interval ignores that other
releases would differ. `population` gives every level fresh effects from their fitted distribution,
many times over, and averages. An effect that is shared along a route stays shared.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy.special import ndtri

from branchstan.base.errors import InputError, Place
from branchstan.design.expressions import Call, Chain, Expression, Name, Reported
from branchstan.design.metrics import names_a_group, parts_of_metric
from branchstan.design.study import Design
from branchstan.fit.arithmetic import combine, is_population
from branchstan.fit.family import Family, RandomEffect
from branchstan.fit.rows import Combined, Quantity

# Fresh effects for each term, over all its levels; and the most times that a row is worked out.
_POINTS, _MOST_PAIRS = 512, 16


def mentions_population(design: Design, expression: Expression) -> bool:
    return any(map(is_population, parts_of_metric(expression, design.metrics)))


def varies_by_release(family: Family, name: str) -> bool:
    """A metric that is worked out from coefficients is the same for every release."""
    metrics = family.design.metrics if family.design else {}
    parts = parts_of_metric(Name(name), metrics) if name in metrics else ()
    return not any(isinstance(part, Reported) for part in parts)


def population_names(family: Family, names: Iterable[str]) -> dict[str, Expression]:
    """Those of the names that need random effects integrated out, with their expressions."""
    design, found = family.design, {}
    for name in names if design and family.random_effects() else ():
        assert design is not None
        if name in design.metrics:
            found[name] = design.metrics[name].expression
        elif "population" in name or any(metric in name for metric in design.metrics):
            # A name that is no expression is a row of the summary, or is refused elsewhere.
            with suppress(InputError):
                found[name] = _parsed(design, name)
    return {
        name: e
        for name, e in found.items()
        if design and mentions_population(design, e) and not names_a_group(e, design.metrics)
    }


def _parsed(design: Design, text: str) -> Expression:
    inner = text.removeprefix("population(").removesuffix(")")
    if inner in design.metrics and text == f"population({inner})":
        return Call("population", Name(inner))
    return design.resolver.parse(text, Place("the metric"))


class PopulationRows(Combined):
    """For each expression in turn, a row for each group."""

    def __init__(self, family: Family, expressions: Mapping[str, Expression]) -> None:
        assert family.design is not None
        self._design, self._width = family.design, len(family.groups)
        quantities = [Quantity(name, "metric", e) for name, e in expressions.items()]
        # With `population` taken as nothing, these have the same ranges and structural statuses.
        source = family.rows_of(quantities)
        own = [[row] for row in range(len(source.keys))]
        super().__init__(source, source.keys, np.asarray, source.ranges, own)
        self._expressions, self._evaluate = list(expressions.values()), self._values
        parts = dict.fromkeys(part for e in self._expressions for part in self._parts(e))
        self._integrated = [part for part in parts if mentions_population(self._design, part)]
        self._plain = [part for part in parts if part not in self._integrated]
        self._bodies, self._others = (
            family.rows_of([Quantity("part", "metric", part) for part in chosen])
            if chosen
            else None
            for chosen in (self._integrated, self._plain)
        )
        self._effects = family.random_effects()
        self._nodes = _fresh_effects(self._effects)

    def _opened(self, expression: Expression) -> Expression:
        while type(expression) is Name:
            expression = self._design.metrics[expression.name].expression
        return expression

    def _is_arithmetic(self, expression: Expression) -> TypeGuard[Chain | Call]:
        is_outside = isinstance(expression, Chain | Call) and not is_population(expression)
        return is_outside and mentions_population(self._design, expression)

    def _parts(self, expression: Expression) -> Iterator[Expression]:
        opened = self._opened(expression)
        if self._is_arithmetic(opened):
            for part in opened.operands if isinstance(opened, Chain) else [opened.argument]:
                yield from self._parts(part)
        else:
            yield opened

    def _values(self, theta: np.ndarray, nodes: Sequence[Sequence[np.ndarray]] = ()) -> np.ndarray:
        assert self._bodies is not None
        nodes = nodes or self._nodes
        total = sum(self._bodies(self._with_effects(theta, node)) for node in nodes)
        found = np.vstack([total / len(nodes), self._others(theta) if self._others else theta[:0]])
        blocks = found.reshape(len(found) // self._width, self._width, theta.shape[1])
        known = dict(zip([*self._integrated, *self._plain], blocks, strict=True))

        def value(expression: Expression) -> np.ndarray:
            opened = self._opened(expression)
            return combine(opened, value) if self._is_arithmetic(opened) else known[opened]

        return np.vstack([value(expression) for expression in self._expressions])

    def _with_effects(self, theta: np.ndarray, node: Sequence[np.ndarray]) -> np.ndarray:
        theta = theta.copy()
        for effect, normals in zip(self._effects, node, strict=True):
            sd = 1 if effect.log_sd is None else np.exp(theta[effect.log_sd])
            theta[effect.members] = normals * sd
        return theta

    def of_new_releases(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(rows, batch): for each column of theta, one release with fresh effects."""
        node = []
        for effect in self._effects:
            codes = pd.factorize(pd.Series(list(effect.places), dtype=object))[0]
            node.append(rng.normal(size=(codes.max() + 1, theta.shape[1]))[codes])
        with np.errstate(all="ignore"):
            return self._values(theta, [node])


def _fresh_effects(effects: Sequence[RandomEffect]) -> list[list[np.ndarray]]:
    """Each level meets every stratum of the normal once, in an order of its own, and its mirror."""
    rng, fewest = np.random.default_rng(0), min(len(effect.members) for effect in effects)
    pairs = min(math.ceil(_POINTS / fewest / 2), _MOST_PAIRS)
    halves = []
    for size in (len(effect.members) for effect in effects):
        sizes = ndtri(0.5 + (np.arange(pairs * size) + 0.5) / (2 * pairs * size))
        dealt = rng.permuted(sizes.reshape(pairs, size) / np.sqrt(np.mean(sizes**2)), axis=1)
        halves.append(rng.permuted(dealt, axis=0) * rng.choice([-1, 1], dealt.shape))
    return [[sign * half[k, :, None] for half in halves] for k in range(pairs) for sign in (1, -1)]
