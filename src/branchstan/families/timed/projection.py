"""What becomes of the animals, seen or not: survival, routes and travel, through the calendar."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from branchstan.families.timed.grid import Calendar
from branchstan.families.timed.passage import Crossing, Passage
from branchstan.families.timed.settings import Edge
from branchstan.families.timed.structure import Reach, TimedGraph, chance, daily_hazard


class Projection:
    """Arrays are (draws, rows). Receivers are taken to be listening, and tags to last."""

    def __init__(
        self,
        structure: TimedGraph,
        calendar: Calendar,
        crossings: Mapping[Edge, Crossing],
        released: Mapping[str, np.ndarray],
        values: np.ndarray,
    ) -> None:
        self.structure, self.calendar, self.crossings = structure, calendar, crossings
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
        self._passages: dict[Edge, Passage] = {}

    def copy(self) -> Projection:
        """One whose chances can be changed, with the same travel times."""
        new = copy.copy(self)
        new.passing, new._onward = self.passing, {}
        new.route, new.entry = dict(self.route), dict(self.entry)
        new.recorded, new.counted = dict(self.recorded), set(self.counted)
        vars(new).pop("traffic", None)
        return new

    def by_row(self, by_day: np.ndarray) -> np.ndarray:
        return np.repeat(by_day, self.calendar.bins_a_day, axis=1)

    def hazard(self, reach: Reach) -> np.ndarray:
        return self.by_row(daily_hazard(reach.hazard, self.values, len(self.calendar.day)))

    def on_arrival(self, edge: Edge, value: np.ndarray) -> np.ndarray:
        """By row of entering the reach alive, the mean of `value` when it gets to the end."""
        if not self.structure.reaches[edge].hazard and (value == value[:, :1]).all():
            return value
        mean = self._passage(edge).back(np.ascontiguousarray(value.T)).T
        return np.clip(mean, 0, value.max(axis=1, keepdims=True))

    def arrivals(self, edge: Edge, entering: np.ndarray) -> np.ndarray:
        return self._passage(edge).forward(np.ascontiguousarray(entering.T)).T

    def _passage(self, edge: Edge) -> Passage:
        if edge not in self._passages:
            self._passages[edge] = Passage(self.crossings[edge], self.values)
        return self._passages[edge]

    @cached_property
    def passing(self) -> dict[Edge, np.ndarray]:
        """Escaping the hazard."""
        one = np.ones((len(self.values), self.calendar.n_rows))
        return {edge: self.on_arrival(edge, one) for edge in self.structure.reaches}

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
        return self.entering(edge) * self.on_arrival(edge, value)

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
                arriving[edge[1]] += self.arrivals(edge, leaving[site] * self.entering(edge))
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
