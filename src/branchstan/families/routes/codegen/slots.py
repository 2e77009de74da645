"""Entries of Stan vectors: one for each distinct (item, class) that the likelihood needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def first_alike(signatures: Sequence[np.ndarray], n_classes: int) -> np.ndarray:
    """For each class, the first class that agrees with it in every signature."""
    first = np.zeros(n_classes, int)
    for signature in signatures if n_classes > 1 else ():
        key = first * (int(signature.max()) + 1) + signature
        _, earliest, inverse = np.unique(key, return_index=True, return_inverse=True)
        first = earliest[inverse]
    return first


class Slots:
    """``alike`` is (items, classes): the class whose entry each class shares."""

    def __init__(self, alike: np.ndarray) -> None:
        self.alike = alike
        self.needed = np.zeros(alike.shape, bool)
        self.size = 0
        self._position = np.full(alike.shape, -1)

    def need(self, items: np.ndarray | int, classes: np.ndarray) -> None:
        self.needed[items, self.alike[items, classes]] = True

    def place(self, items: np.ndarray | int, classes: np.ndarray) -> None:
        """Give these needed entries the next positions."""
        self._position[items, classes] = self.size + np.arange(len(classes))
        self.size += len(classes)

    def unplaced(self) -> tuple[np.ndarray, np.ndarray]:
        items, classes = np.nonzero(self.needed & (self._position < 0))
        return items, classes

    def at(self, items: np.ndarray | int, classes: np.ndarray) -> np.ndarray:
        positions = self._position[items, self.alike[items, classes]]
        assert (positions >= 0).all()
        return positions

    def totals(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions that (items, classes) counts fall on, and the sum at each."""
        items, classes = np.nonzero(counts)
        totals = np.bincount(self.at(items, classes), counts[items, classes], self.size)
        return np.flatnonzero(totals), totals[totals != 0]
