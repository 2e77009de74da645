"""Solving x = b + W x on a loop, by taking its sites out one at a time.

Taking a site out joins each site that leads to it with each that it leads to. Every step adds or
multiplies chances, or sums a geometric series, so what is impossible stays exactly 0. A river takes
work in proportion to its sites, in a number of rounds that goes with their logarithm.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Generic, Protocol, TypeVar

import numpy as np

T = TypeVar("T")


class Arithmetic(Protocol[T]):
    """On arrays, or on the steps of a circuit. None stands for 0."""

    def add_product(self, total: T | None, left: T, right: T) -> T: ...

    def repeated(self, chance: T, again: T | None) -> T:
        """chance / (1 - again): after any number of returns."""


class Arrays:
    def add_product(
        self, total: np.ndarray | None, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        return left * right if total is None else total + left * right

    def repeated(self, chance: np.ndarray, again: np.ndarray | None) -> np.ndarray:
        return chance if again is None else chance / escaping(again)


def escaping(again: np.ndarray) -> np.ndarray:
    """1 - again. Where an animal is sure to return, every way out is 0, and stays so."""
    return np.where(again.real < 1, 1 - again, 1e-16)


class Elimination(Generic[T]):
    """``links`` has W(u, v) for pairs of ``nodes``."""

    def __init__(
        self, nodes: Iterable[int], links: Mapping[tuple[int, int], T], arithmetic: Arithmetic[T]
    ) -> None:
        self._arithmetic = arithmetic
        onward: dict[int, dict[int, T]] = {node: {} for node in nodes}
        beside: dict[int, set[int]] = {node: set() for node in onward}
        for (start, end), weight in links.items():
            onward[start][end] = weight
            beside[start].add(end)
            beside[end].add(start)
        # For each node in turn: its return to itself, the links into it, and those out of it.
        self._steps: list[tuple[int, T | None, dict[int, T], dict[int, T]]] = []
        for node, neighbours in _fewest_neighbours_first(beside):
            again = onward[node].pop(node, None)
            out = {end: arithmetic.repeated(w, again) for end, w in onward.pop(node).items()}
            into = {start: onward[start].pop(node) for start in neighbours if node in onward[start]}
            for start, first in into.items():
                for end, second in out.items():
                    known = onward[start].get(end)
                    onward[start][end] = arithmetic.add_product(known, first, second)
            self._steps.append((node, again, into, out))

    def solve(self, constants: Mapping[int, T]) -> dict[int, T]:
        """x, given b. Nodes that are left out are 0."""
        arithmetic, x = self._arithmetic, dict(constants)
        for node, again, into, _ in self._steps:
            if node in x:
                x[node] = arithmetic.repeated(x[node], again)
                for start, weight in into.items():
                    x[start] = arithmetic.add_product(x.get(start), weight, x[node])
        for node, _, _, out in reversed(self._steps):
            for end, weight in out.items():
                if end in x:
                    x[node] = arithmetic.add_product(x.get(node), weight, x[end])
        return x


def _fewest_neighbours_first(beside: dict[int, set[int]]) -> Iterator[tuple[int, list[int]]]:
    """Each round takes nodes that are not neighbours, whose steps can be done side by side."""
    while beside:
        most, touched = max(2, min(map(len, beside.values()))), set()
        for node in sorted(beside, key=lambda node: len(beside[node])):
            if node not in touched and len(beside[node]) <= most:
                neighbours = beside.pop(node)
                touched |= neighbours
                for other in neighbours:
                    beside[other] = (beside[other] | neighbours) - {node, other}
                yield node, sorted(neighbours)
