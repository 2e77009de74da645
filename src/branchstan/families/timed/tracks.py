"""Stretches of the calendar over which animals are followed, laid end to end as cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchstan.families.timed.grid import Calendar


@dataclass(frozen=True, eq=False)
class Tracks:
    """A track is a run of the calendar or, with tag life, a part of one for a cohort of tags.

    Nothing is heard after a `closed` track. In an open one the last cell stands for all later time.
    """

    bins_a_day: int
    starts: np.ndarray
    stops: np.ndarray
    closed: np.ndarray
    # For each row, its day among those on which the predictors are laid.
    day_of_row: np.ndarray

    @classmethod
    def open(cls, calendar: Calendar) -> Tracks:
        bins, closed = calendar.bins_a_day, np.zeros(len(calendar.starts), bool)
        return cls(
            bins, calendar.starts, calendar.stops, closed, np.arange(calendar.n_rows) // bins
        )

    @cached_property
    def track(self) -> np.ndarray:
        """For each cell, as are `place`, `row`, `day` and `last`."""
        return np.repeat(np.arange(len(self.starts)), self.stops - self.starts)

    @cached_property
    def place(self) -> np.ndarray:
        return np.arange(self.size) - self._firsts[self.track]

    @cached_property
    def row(self) -> np.ndarray:
        return self.starts[self.track] + self.place

    @cached_property
    def day(self) -> np.ndarray:
        return self.day_of_row[self.row]

    @cached_property
    def last(self) -> np.ndarray:
        return (self._firsts + self.stops - self.starts - 1)[self.track]

    @property
    def size(self) -> int:
        return len(self.track)

    @property
    def longest(self) -> int:
        return int((self.stops - self.starts).max())

    def cell(self, track: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self._firsts[track] + row - self.starts[track]

    def landing(self, cells: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """(lags, cells): the cell so many bins later, or the track's last."""
        return np.minimum(cells + lags[:, None], self.last[cells])

    def ahead(self, cells: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """As `landing`, but one past all the cells for any time after a closed track."""
        is_after = (cells + lags[:, None] > self.last[cells]) & self.closed[self.track[cells]]
        return np.where(is_after, self.size, self.landing(cells, lags))

    def later(self, level: int) -> np.ndarray:
        """For every cell and the one past them all, the cell 2^level bins later."""
        return np.append(self.ahead(np.arange(self.size), np.array([2**level])), self.size)

    @cached_property
    def _firsts(self) -> np.ndarray:
        lengths = self.stops - self.starts
        return np.cumsum(lengths) - lengths
