"""From a value for each row of the calendar to one for each group, date or case."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Average:
    """`members` is (cells, rows). With `by_animals`, a row counts by the animals that meet it."""

    members: sparse.csr_array
    by_animals: bool

    @classmethod
    def over(cls, cell_of_day: np.ndarray, bins: int, weights: np.ndarray | None = None) -> Average:
        """A day whose cell is -1 is in none. Without `weights`, it is over the animals."""
        cell = np.repeat(cell_of_day, bins)
        rows = np.flatnonzero(cell >= 0)
        each = np.ones(len(cell)) if weights is None else np.repeat(weights, bins)
        shape = (int(cell.max()) + 1, len(cell))
        return cls(sparse.csr_array((each[rows], (cell[rows], rows)), shape), weights is None)

    def total(self, value: np.ndarray) -> np.ndarray:
        """(draws, cells) from (draws, rows)."""
        return (self.members @ value.T).T

    def __call__(self, value: np.ndarray, animals: np.ndarray) -> np.ndarray:
        # Where no animal can come, every day counts alike.
        weights = animals + 1e-200 if self.by_animals else np.ones((1, animals.shape[1]))
        return self.total(value * weights) / self.total(weights)
