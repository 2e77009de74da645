"""The chances of stretches, as sums over the hidden ways through a walk.

    chance(state, records) = sum over steps of weight x chance(next state, the records left)

Stretches that end alike share their sums, and each class has only the sums that its own need.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from branchstan.base import limits
from branchstan.base.errors import InputError
from branchstan.families.routes.model.layout import ONE, Layout
from branchstan.families.routes.model.values import Pullback, Scatter
from branchstan.families.routes.walk.graph import GONE, Factor
from branchstan.families.routes.walk.stretches import Stretch, Stretches

# The two sums that have no terms.
CERTAIN, IMPOSSIBLE = 0, 1
# A state, and what is still to come: a position among the tails.
_Key = tuple[int, int]
_NOTHING_MORE, _NEVER_AGAIN = 0, 1


def factor_indices(products: Iterable[tuple[Factor, ...]], n_values: int) -> np.ndarray:
    """Positions among the values and then their complements, with rows made up by 1."""
    listed = list(products)
    index = np.full((len(listed), max(1, *map(len, listed))), ONE)
    for row, product in enumerate(listed):
        index[row, : len(product)] = [j + n_values * flip for j, flip in product]
    return index


def _require_small(terms: int, limit: int) -> None:
    if terms > limit:
        raise InputError(
            f"Summing over what was not seen would take at least {terms:,} terms, and at "
            f"most {limit:,} can be fitted.",
            "Round continuous covariates to fewer values, or use fewer states or history terms.",
        )


class _Recursion:
    """The sums and their terms, whatever the class. A term is (product, the sum that follows)."""

    def __init__(self, layout: Layout) -> None:
        assert layout.walk
        self._walk = walk = layout.walk
        settings = [value.setting for value in layout.values]
        self.terms: list[list[tuple[int, int]]] = [[], []]
        self.depth = [0, 0]
        self._size = 0
        self._sums: dict[_Key, int] = {}
        self._alike: dict[tuple[tuple[int, int], ...], int] = {(): IMPOSSIBLE}
        self._tails: list[tuple[frozenset[str], int]] = [(frozenset(), 0)] * 2
        self._tail_at: dict[tuple[str, int], int] = {}
        products: dict[tuple[Factor, ...], int] = {(): 0}
        self._product = [
            products.setdefault(
                tuple(f for f in step.moving + step.recording if settings[f[0]] != 1.0 - f[1]),
                len(products),
            )
            for step in walk.steps
        ]
        self.factors = factor_indices(products, len(settings))

    def sum_of(self, stretch: Stretch) -> int:
        tail = _NEVER_AGAIN if stretch.is_last else _NOTHING_MORE
        for record in reversed(stretch.records):
            if (record, tail) not in self._tail_at:
                self._tail_at[record, tail] = len(self._tails)
                self._tails.append((self._walk.meanings(record), tail))
            tail = self._tail_at[record, tail]
        waiting = [(stretch.start, tail)]
        while waiting:
            if self._known(key := waiting[-1]) is not None:
                waiting.pop()
                continue
            onward = self._onward(*key)
            if unknown := [after for _, after in onward if self._known(after) is None]:
                waiting += unknown
            else:
                self._add(key, onward)
        return self._known((stretch.start, tail)) or CERTAIN

    def _known(self, key: _Key) -> int | None:
        state, tail = key
        if tail == _NOTHING_MORE:
            return CERTAIN
        records = () if state == GONE else self._walk.next_records[state]
        if tail == _NEVER_AGAIN:
            return self._sums.get(key) if records else CERTAIN
        return IMPOSSIBLE if self._tails[tail][0].isdisjoint(records) else self._sums.get(key)

    def _onward(self, state: int, tail: int) -> list[tuple[int, _Key]]:
        (meant, rest), steps = self._tails[tail], self._walk.steps
        return [
            (self._product[k], (steps[k].target, rest if steps[k].record else tail))
            for k in self._walk.open_steps[state]
            if not steps[k].record or steps[k].record in meant
        ]

    def _add(self, key: _Key, onward: list[tuple[int, _Key]]) -> None:
        known = ((product, self._known(after) or CERTAIN) for product, after in onward)
        terms = tuple(term for term in known if term[1] != IMPOSSIBLE)
        if len(terms) == 1 and terms[0][0] == 0:
            self._alike[terms] = terms[0][1]
        if terms not in self._alike:
            self._alike[terms] = len(self.terms)
            self.terms.append(list(terms))
            self.depth.append(1 + max(self.depth[after] for _, after in terms))
            self._size += len(terms)
            _require_small(self._size, limits.MAX_HIDDEN_TERMS // 10)
        self._sums[key] = self._alike[terms]


class Sums:
    """The chance of each wanted pair of a stretch and a class, in the shape that `Cells` gives.

    The entries of the vector of sums come in the order in which they can be worked out. Each row
    of ``steps`` adds one term to a run of them: first sum, last sum + 1, first term, last term + 1.
    """

    def __init__(self, layout: Layout, wanted: Stretches, n_classes: int) -> None:
        self._shape = n_values, _ = len(layout.values), n_classes
        recursion = _Recursion(layout)
        of_stretch = {
            stretch: recursion.sum_of(stretch) for stretch in dict.fromkeys(wanted.listed)
        }
        sums = np.array([of_stretch[stretch] for stretch in wanted.listed], int)
        keys, products, following, self.steps = _by_class(
            recursion, sums, wanted.classes, n_classes
        )
        order = np.argsort(keys)

        def position(key: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(keys[order], key)]

        self.n_sums, self.next = len(keys), position(following)
        self.wanted = position(_keys(sums, wanted.classes, n_classes))
        distinct, self.weight = np.unique(products, return_inverse=True)
        # For each distinct weight: its factors, and its class.
        self.factors, self.classes = recursion.factors[distinct // n_classes], distinct % n_classes
        self._flat = self.factors * n_classes + self.classes[:, None]
        self._to = np.concatenate([[], *(np.arange(a, b) for a, b, _, _ in self.steps)]).astype(int)
        self.size = -(-(2 * len(self.next) + 2 * self._flat.size) // n_classes) + 2 * n_values
        self._backward: list[tuple[slice, slice, np.ndarray, Scatter]] = []

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(wanted, 1, batch)."""
        return self._solve(self._factors(values).prod(axis=1)[self.weight])[self.wanted, None]

    def with_pullback(self, values: np.ndarray) -> tuple[np.ndarray, Pullback]:
        factors = self._factors(values)
        weights = factors.prod(axis=1)[self.weight]
        sums = self._solve(weights)
        if not hasattr(self, "_to_sums"):
            self._prepare_pullback()

        def pullback(seed: np.ndarray) -> np.ndarray:
            on_sums = self._to_sums(seed[:, 0])
            for own, terms, following, scatter in self._backward:
                on_sums[following] += scatter(weights[terms] * on_sums[own])
            on_weights = self._to_weights(on_sums[self._to] * sums[self.next])
            both = self._to_values(on_weights[:, None] * _products_of_others(factors))
            plain, complements = both.reshape(2, *values.shape)
            return plain - complements

        return sums[self.wanted, None], pullback

    def _prepare_pullback(self) -> None:
        self._to_sums = Scatter(self.wanted, self.n_sums)
        self._to_weights = Scatter(self.weight, len(self.classes))
        self._to_values = Scatter(self._flat, 2 * self._shape[0] * self._shape[1])
        for first, last, start, end in reversed(self.steps):
            following, which = np.unique(self.next[start:end], return_inverse=True)
            scatter = Scatter(which, len(following))
            self._backward.append((slice(first, last), slice(start, end), following, scatter))

    def _factors(self, values: np.ndarray) -> np.ndarray:
        both = np.concatenate([values, 1 - values])
        return both.reshape(len(both) * both.shape[1], both.shape[2])[self._flat]

    def _solve(self, weights: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.n_sums, weights.shape[1]), weights.dtype)
        sums[CERTAIN] = 1
        for first, last, start, end in self.steps:
            sums[first:last] += weights[start:end] * sums[self.next[start:end]]
        return sums


def _keys(sums: np.ndarray, classes: np.ndarray, n_classes: int) -> np.ndarray:
    return sums * n_classes + classes * (sums > IMPOSSIBLE)


def _by_class(
    recursion: _Recursion, sums: np.ndarray, classes: np.ndarray, n_classes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[tuple[int, int, int, int]]]:
    """The keys of the needed sums in order, those of each term's product and sum, and the steps."""
    depth, width = np.array(recursion.depth), np.array([len(terms) for terms in recursion.terms])
    first_term = np.cumsum(width) - width
    product, after = np.array([t for terms in recursion.terms for t in terms], int).reshape(-1, 2).T
    needed: dict[int, list[np.ndarray]] = defaultdict(list)

    def need(keys: np.ndarray) -> np.ndarray:
        depths = depth[keys // n_classes]
        for level in np.unique(depths).tolist():
            needed[level].append(keys[depths == level])
        return keys

    need(_keys(sums, classes, n_classes))
    layers, size = [], 0
    for level in (level for level in range(depth.max(), 0, -1) if level in needed):
        keys = np.unique(np.concatenate(needed.pop(level)))
        keys = keys[np.argsort(-width[keys // n_classes], kind="stable")]
        own, member = np.divmod(keys, n_classes)
        _require_small(size := size + int(width[own].sum()), limits.MAX_HIDDEN_TERMS)
        columns = []
        for k in range(width[own[0]]):
            terms, within = first_term[own[width[own] > k]] + k, member[width[own] > k]
            following = need(_keys(after[terms], within, n_classes))
            columns.append(np.array([product[terms] * n_classes + within, following]))
        layers.append((keys, columns))
    steps, n_sums, n_terms = [], 2, 0
    for keys, columns in reversed(layers):
        for length in (column.shape[1] for column in columns):
            steps.append((n_sums, n_sums + length, n_terms, n_terms + length))
            n_terms += length
        n_sums += len(keys)
    in_order = [np.array([CERTAIN, IMPOSSIBLE]) * n_classes, *(keys for keys, _ in layers[::-1])]
    terms = np.hstack([np.zeros((2, 0), int), *(c for _, columns in layers[::-1] for c in columns)])
    return np.concatenate(in_order), terms[0], terms[1], steps


def _products_of_others(factors: np.ndarray) -> np.ndarray:
    others = np.ones_like(factors)
    others[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
    others[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
    return others
