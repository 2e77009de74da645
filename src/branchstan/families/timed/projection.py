"""What becomes of the animals, seen or not: survival, routes and travel, through the calendar."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from branchstan.families.timed.grid import Calendar
from branchstan.families.timed.settings import Edge
from branchstan.families.timed.structure import Reach, TimedGraph, chance, daily_hazard


@dataclass(frozen=True, eq=False)
class Window:
    """Where each row and lag of a reach lands. A run's last row stands for all later time."""

    ahead: np.ndarray
    overshoot: np.ndarray

    @classmethod
    def of(cls, calendar: Calendar, n_lags: int) -> Window:
        wanted = np.arange(calendar.n_rows)[:, None] + np.arange(n_lags)
        ahead = np.minimum(wanted, calendar.stop_of_row[:, None] - 1)
        return cls(ahead, wanted - ahead)

    @cached_property
    def landing(self) -> sparse.csr_array:
        cells = np.arange(self.ahead.size)
        shape = (self.ahead.size, len(self.ahead))
        return sparse.csr_array((np.ones(len(cells)), (cells, self.ahead.ravel())), shape)


class Projection:
    """Arrays are (draws, rows). Receivers are taken to be listening, and tags to last."""

    def __init__(
        self,
        structure: TimedGraph,
        calendar: Calendar,
        windows: Mapping[Edge, Window],
        released: Mapping[str, np.ndarray],
        values: np.ndarray,
    ) -> None:
        self.structure, self.calendar, self.windows = structure, calendar, windows
        self.released, self.values = released, values
        n_days = len(calendar.day)
        self.route = {
            edge: self.by_row(share)
            for site in structure.arms
            for edge, share in structure.routes(site, values, n_days).items()
        }
        rates = {line.name: line.detection for x in structure.receivers.values() for line in x}
        self.recorded = {
            name: self.by_row(chance(rate, values, n_days))
            for name, rate in (rates | dict(structure.outcomes)).items()
        }
        self.entry = {
            edge: self.by_row(reach.on_entry(values, n_days))
            for edge, reach in structure.reaches.items()
        }
        # The outcomes that take animals off their route. Removals are the study's own doing.
        self.counted = {
            o.name for s in structure.design.sites.values() for o in s.outcomes if o.diverts
        }
        self._onward: dict[tuple[str, frozenset[str]], dict[str, np.ndarray]] = {}

    def copy(self) -> Projection:
        """One whose chances can be changed, with the same travel times."""
        new = copy.copy(self)
        new.kernel, new.passing, new._onward = self.kernel, self.passing, {}
        new.route, new.entry = dict(self.route), dict(self.entry)
        new.recorded, new.counted = dict(self.recorded), set(self.counted)
        vars(new).pop("traffic", None)
        return new

    def by_row(self, by_day: np.ndarray) -> np.ndarray:
        return np.repeat(by_day, self.calendar.bins_a_day, axis=1)

    def hazard(self, reach: Reach) -> np.ndarray:
        return self.by_row(daily_hazard(reach.hazard, self.values, len(self.calendar.day)))

    @cached_property
    def kernel(self) -> dict[Edge, np.ndarray]:
        """(draws, rows, lags): arriving after each lag, having entered the reach alive."""
        return {edge: self._kernel(reach) for edge, reach in self.structure.reaches.items()}

    def _kernel(self, reach: Reach) -> np.ndarray:
        window, bins = self.windows[reach.edge], self.calendar.bins_a_day
        kinds, which = reach.travel.kinds(np.arange(len(self.calendar.day)))
        weights = reach.travel.weights(self.values, kinds, bins, window.ahead.shape[1], None)
        weights[..., -1] += 1 - weights.sum(axis=-1)
        kernel = weights[:, np.repeat(which, bins)]
        if reach.hazard:
            hazard = self.hazard(reach) / bins
            exposure = np.cumsum(hazard, axis=1) - hazard / 2
            last = hazard[:, self.calendar.stop_of_row - 1, None]
            kernel *= np.exp(
                exposure[..., None] - exposure[:, window.ahead] - last * window.overshoot
            )
        return kernel

    @cached_property
    def passing(self) -> dict[Edge, np.ndarray]:
        """Escaping the hazard."""
        return {edge: kernel.sum(axis=2) for edge, kernel in self.kernel.items()}

    def alive(self, edge: Edge) -> np.ndarray:
        return self.entry[edge] * self.passing[edge]

    def phi(self, edge: Edge) -> np.ndarray:
        return self.route[edge] * self.alive(edge)

    def entering(self, edge: Edge) -> np.ndarray:
        return self.route[edge] * self.entry[edge]

    def survival(self, site: str) -> np.ndarray:
        none = np.zeros((len(self.values), self.calendar.n_rows))
        return sum((self.phi(reach.edge) for reach in self.structure.arms[site]), none)

    def detection(self, site: str) -> np.ndarray:
        lines = self.structure.receivers[site]
        return 1 - np.prod([1 - self.recorded[line.name] for line in lines], axis=0)

    def carried_back(self, edge: Edge, value: np.ndarray) -> np.ndarray:
        """By row of leaving: taking this reach, and then getting `value` on arrival."""
        landed = value[:, self.windows[edge].ahead]
        return self.entering(edge) * np.einsum("drl,drl->dr", self.kernel[edge], landed)

    def diverted(self, site: str) -> dict[str, np.ndarray]:
        """The share of arrivals given each outcome that counts."""
        outcomes = (outcome.name for outcome in self.structure.design.sites[site].outcomes)
        shares: dict[str, np.ndarray] = {}
        for name in (name for name in outcomes if name in self.counted):
            shares[name] = (self.detection(site) - sum(shares.values())) * self.recorded[name]
        return shares

    @cached_property
    def traffic(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The tagged animals arriving at each site in each row, and those leaving it."""
        return self.forward(self.released)

    def forward(
        self, released: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        shape = (len(self.values), self.calendar.n_rows)
        arriving = {site: np.zeros(shape) for site in self.structure.arms}
        leaving = {}
        for site, arms in self.structure.arms.items():
            leaving[site] = arriving[site] + released.get(site, 0)
            for route, share in self.diverted(site).items():
                if route in arriving:
                    arriving[route] += arriving[site] * share
                leaving[site] -= arriving[site] * share
            for edge in (reach.edge for reach in arms):
                moving = self.kernel[edge] * (leaving[site] * self.entering(edge))[..., None]
                arriving[edge[1]] += moving.reshape(shape[0], -1) @ self.windows[edge].landing
        return arriving, leaving

    def journey(self, function: str, start: str, ends: Collection[str]) -> np.ndarray:
        """By row of leaving `start`: reaching any of `ends`, or going no further than one."""
        leaving = self._onward.setdefault((function, frozenset(ends)), {})
        if start in leaving:
            return leaving[start]
        arriving: dict[str, np.ndarray] = {}
        one = np.ones((len(self.values), self.calendar.n_rows))
        for site, arms in reversed(self.structure.arms.items()):
            onward = [reach.edge for reach in arms if arriving[reach.edge[1]].any()]
            leaving[site] = sum((self.carried_back(e, arriving[e[1]]) for e in onward), 0 * one)
            if site in ends and function == "ends":
                leaving[site] = leaving[site] + 1 - self.survival(site)
            arriving[site] = leaving[site] + sum(
                share * (arriving.get(route, 0) - leaving[site])
                for route, share in self.diverted(site).items()
            )
            if site in ends and function == "reach":
                arriving[site] = one
        return leaving[start]
