"""Which sums over unseen arrival times the data call for.

The chance of leaving u in row s and next arriving at w in row t, unseen between, is a sum over the
next site v and the row r of reaching it. Only the entries that some animal needs are worked out,
with those that they need in turn.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError
from branchstan.families.timed.grid import Grid
from branchstan.families.timed.settings import Edge
from branchstan.families.timed.structure import TimedGraph
from branchstan.families.timed.tallies import Origin, Tallies

MOST_TERMS = 20_000_000


@dataclass(frozen=True, eq=False)
class Terms:
    """For one reach: kernel[start, lag] * onward[key] adds to the origin's entry `entry`."""

    entry: np.ndarray
    start: np.ndarray
    lag: np.ndarray
    # An entry of the site below, or -1 where that site is itself the one arrived at.
    key: np.ndarray

    @cached_property
    def journeys(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct pairs of a start and a lag, and each term's among them."""
        width = self.lag.max() + 1
        pairs, which = np.unique(self.start * width + self.lag, return_inverse=True)
        return pairs // width, pairs % width, which


class Convolutions:
    """An entry's key packs its site, its start row and its stop row into one number."""

    def __init__(self, structure: TimedGraph, grid: Grid, tallies: Tallies) -> None:
        self._structure, self._grid, self._size = structure, grid, grid.observed.n_rows
        self._numbers = {site: number for number, site in enumerate(structure.design.sites)}
        self._n_terms = 0
        self._onward: dict[tuple[Origin, Edge], np.ndarray] = {}
        self._passable = {
            site: not any(
                line.detection == 1 and tallies.uptime[line.name].min() == 1 for line in lines
            )
            for site, lines in structure.receivers.items()
        }
        self._longest = self._longest_lags()
        segments = tallies.segments
        sites = segments["site"].map(self._numbers).to_numpy(dtype=np.int64)
        self.segment_keys = self._key(
            sites, segments["start"].to_numpy(), segments["stop"].to_numpy()
        )
        wanted: dict[Origin, list[np.ndarray]] = {
            origin: [self.segment_keys[segments["origin"] == number]]
            for number, origin in enumerate(tallies.origins)
        }
        self.entries: dict[Origin, np.ndarray] = {}
        self.terms: dict[tuple[Origin, Edge], Terms] = {}
        for site, arms in structure.arms.items():
            for origin in [origin for origin in wanted if origin.site == site]:
                if not (keys := np.unique(np.concatenate(wanted[origin]))).size:
                    continue
                self.entries[origin] = keys
                for reach in arms:
                    if (terms := self._terms(keys, reach.edge)).entry.size:
                        self.terms[origin, reach.edge] = terms
                        wanted.setdefault(Origin(reach.edge[1]), []).append(
                            terms.key[terms.key >= 0]
                        )

    def starts(self, origin: Origin) -> np.ndarray:
        return self.entries[origin] // self._size % self._size

    def onward(self, origin: Origin, edge: Edge) -> np.ndarray:
        """For each term that passes the site below, its place among that site's entries."""
        if (origin, edge) not in self._onward:
            keys, below = self.terms[origin, edge].key, self.entries[Origin(edge[1])]
            self._onward[origin, edge] = np.searchsorted(below, keys[keys >= 0])
        return self._onward[origin, edge]

    def _key(self, site: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return (site * self._size + start) * self._size + stop

    def _longest_lags(self) -> dict[str, np.ndarray]:
        """From each site to every site, unseen between; -1 where there is no such way."""
        longest: dict[str, np.ndarray] = {}
        for site, arms in reversed(self._structure.arms.items()):
            longest[site] = np.full(len(self._numbers), -1)
            for below in (reach.edge[1] for reach in arms):
                beyond = longest[below].copy() if self._passable[below] else longest[below] * 0 - 1
                beyond[self._numbers[below]] = 0
                through = np.where(beyond < 0, -1, beyond + self._grid.lags[site, below] - 1)
                longest[site] = np.maximum(longest[site], through)
        return longest

    def _terms(self, keys: np.ndarray, edge: Edge) -> Terms:
        site, start, stop = (
            keys // self._size**2,
            keys // self._size % self._size,
            keys % self._size,
        )
        arrived = site == self._numbers[edge[1]]
        beyond = np.where(self._passable[edge[1]], self._longest[edge[1]][site], -1)
        least = np.maximum(stop - start - np.where(arrived, 0, beyond), 0)
        counts = np.maximum(np.minimum(stop - start + 1, self._grid.lags[edge]) - least, 0)
        self._n_terms += int(counts.sum())
        if self._n_terms > MOST_TERMS:
            raise InputError(
                "Animals pass too many sites unseen, over too many time bins, to sum over.",
                "Set a longer `step` under `timing`, or make sites that seldom detect junctions.",
            )
        entry = np.repeat(np.arange(len(keys)), counts)
        lag = np.arange(len(entry)) - (np.cumsum(counts) - counts - least)[entry]
        onward = self._key(site[entry], start[entry] + lag, stop[entry])
        return Terms(entry, start[entry], lag, np.where(arrived[entry], -1, onward))
