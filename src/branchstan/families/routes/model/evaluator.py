"""The value of a metric's expression, for every class and draw at once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from branchstan.base.errors import NOWHERE
from branchstan.design.expressions import (
    Call,
    Chain,
    Expression,
    Given,
    Journey,
    Name,
    Number,
    Reported,
    Row,
)
from branchstan.design.metrics import Tie
from branchstan.families.routes.loops.circulation import arrivals
from branchstan.families.routes.model.cells import edge_weights
from branchstan.families.routes.model.layout import Layout
from branchstan.fit.arithmetic import combine


class Evaluator:
    """Evaluates expressions under one set of values; a what-if makes another evaluator.

    Removals are the study's own doing, so journeys ignore them unless a what-if sets their rate.
    """

    def __init__(
        self,
        layout: Layout,
        values: np.ndarray,
        constants: Mapping[str, np.ndarray],
        set_edges: Mapping[int, np.ndarray] | None = None,
        set_values: frozenset[int] = frozenset(),
    ) -> None:
        self._layout, self._values, self._constants = layout, values, constants
        self._set_edges, self._set_values = set_edges or {}, set_values
        self._phi = edge_weights(layout, values)
        for edge, weight in self._set_edges.items():
            self._phi[edge] = weight
        self._one = np.ones_like(values[0])
        self._metrics: dict[str, np.ndarray] = {}
        self._what_ifs: dict[object, Evaluator] = {}
        self._flows: dict[object, tuple[dict[int, np.ndarray], dict[int, np.ndarray]]] = {}

    def __call__(self, expression: Expression) -> np.ndarray:
        """(classes, batch)."""
        match expression:
            case Row():
                return self._row(expression)
            case Number(value=number):
                return number * self._one
            case Tie(name=name):
                if name in self._constants:
                    return self._constants[name] * self._one
                j = (self._layout.ties.get(name) or self._layout.select(name, NOWHERE))[0]
                length = self._layout.lengths.get(j)
                return self._values[j] ** (1 / length) if length else self._values[j]
            case Reported(name=name):
                return self._constants[name] * self._one
            case Name(name=name):
                if name not in self._metrics:
                    self._metrics[name] = self(self._layout.design.metrics[name].expression)
                return self._metrics[name]
            case Journey():
                return self._journey(expression)
            case Chain() | Call():
                return combine(expression, self)
            case Given(body=body):
                return self.under(expression)(body)

    def under(self, given: Given) -> Evaluator:
        if given.settings not in self._what_ifs:
            self._what_ifs[given.settings] = self._what_if(given)
        return self._what_ifs[given.settings]

    def _row(self, row: Row) -> np.ndarray:
        layout, sites = self._layout, self._layout.design.sites
        first, last = row.sites[0], row.sites[-1]
        if row.kind == "S":
            return self._survival(layout.exit(first))
        if row.kind == "S_unit":
            length = layout.lengths.get(int(layout.survival[layout.exit(first)]), 1)
            return self._survival(layout.exit(first)) ** (1 / length)
        if row.kind == "reach":
            ends = layout.design.resolver.copies(first)
            return self._journey(Journey("reach", layout.design.releases[0], ends))
        if row.kind == "rate":
            return self._values[layout.value_at[str(row)]]
        if row.kind == "p" and len(row.sites) == 2:
            return self._values[layout.edge_detection[layout.edge(first, last)]]
        if row.kind == "p":
            lines = [line.name for line in sites[first].lines] if first in sites else [first]
            p = self._values[layout.detection[[layout.index[line] for line in lines]]]
            return p[0] if len(p) == 1 else 1 - (1 - p).prod(axis=0)
        phi = self._phi[layout.edge(first, last)]
        if row.kind == "lambda":
            return phi * self._row(Row("p", row.sites if sites[last].detection_from else (last,)))
        if row.kind == "phi":
            return phi
        if str(row) in layout.value_at and self._is_ordinary(layout.exit(first)):
            return self._values[layout.value_at[str(row)]]
        if last in sites[first].deaths:
            return (
                phi / (1 - self._survival(layout.exit(first)))
                if str(row) in layout.value_at
                else self._one
            )
        is_fork = len(sites[first].live_arms) > 1
        return phi / self._survival(layout.exit(first)) if is_fork else self._one

    def _is_ordinary(self, node: int) -> bool:
        edges = self._layout.edges_from[node]
        return node not in self._layout.weighted and not any(e in self._set_edges for e in edges)

    def _survival(self, node: int) -> np.ndarray:
        if self._is_ordinary(node):
            return self._values[self._layout.survival[node]]
        layout, edges = self._layout, self._layout.edges_from[node]
        sites = [
            layout.design.network.nodes[layout.names[end]].site for end in layout.target[edges]
        ]
        live = [
            e for e, site in zip(edges, sites, strict=True) if not layout.design.sites[site].is_dead
        ]
        return self._phi[live].sum(axis=0)

    def _journey(self, journey: Journey) -> np.ndarray:
        layout, start = self._layout, self._layout.exit(journey.start)
        if journey.function == "ends":
            leaving = self._flow(start, frozenset())[1]
            exits = [node for end in journey.ends if (node := layout.exit(end)) in leaving]
            return sum((self._ending(start, node) for node in exits), 0 * self._one)
        entrances = [layout.entrance(end) for end in journey.ends]
        if journey.via:
            return sum(self._by_way_of(start, journey), 0 * self._one)
        if journey.function == "visits":
            arriving = self._flow(start, frozenset())[0]
        elif any(node in layout.loop_of for node in entrances):
            arriving = self.flow({start: self._one}, frozenset(entrances))[0]
        else:
            arriving = self._flow(start, frozenset(entrances if len(entrances) > 1 else ()))[0]
        return sum((arriving[node] for node in entrances if node in arriving), 0 * self._one)

    def _by_way_of(self, start: int, journey: Journey) -> Iterator[np.ndarray]:
        """The part of a journey that passes each site of its ``via``."""
        layout, via = self._layout, {self._layout.exit(name): name for name in journey.via}
        if journey.function == "came_back":
            first_arrivals = self._flow(start, frozenset(via))[0]
            for node in (node for node in via if node in first_arrivals):
                yield first_arrivals[node] * self(Journey("reach", via[node], journey.ends))
            return
        leaving = self._flow(start, frozenset())[1]
        for node, end in itertools.product(via, map(layout.entrance, journey.ends)):
            if node in leaving and (node, end) in layout.edge_at:
                yield leaving[node] * self._phi[layout.edge_at[node, end]]

    def _ending(self, start: int, node: int) -> np.ndarray:
        return self._flow(start, frozenset())[1][node] * (1 - self._survival(node))

    def _flow(
        self, start: int, stops: frozenset[int]
    ) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
        if (start, stops) not in self._flows:
            self._flows[start, stops] = self.flow({start: self._one}, stops)
        return self._flows[start, stops]

    def flow(
        self, released: Mapping[int, np.ndarray], stops: frozenset[int] = frozenset()
    ) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
        """How many of the released arrive at each node, and leave it in the ordinary way.

        On a loop, an animal counts at each visit.
        """
        layout = self._layout
        arriving: dict[int, np.ndarray] = {}
        leaving = dict(released)
        for node in range(layout.loop_of.get(min(released), [min(released)])[0], len(layout.names)):
            loop = layout.loop_of.get(node, range(0))
            if loop and node == loop[0]:
                arriving |= arrivals(layout, loop, self._phi, arriving, released, stops)
            if node in arriving and node not in stops:
                going_on = arriving[node] - self._divert(node, arriving)
                leaving[node] = leaving[node] + going_on if node in leaving else going_on
            for edge in layout.edges_from[node] if node in leaving else ():
                below = int(layout.label[layout.target[edge]])
                if below in loop:
                    continue
                moved = leaving[node] * self._phi[edge]
                arriving[below] = arriving[below] + moved if below in arriving else moved
        return arriving, leaving

    def _divert(self, node: int, arriving: dict[int, np.ndarray]) -> np.ndarray | float:
        """Send detected animals on to a node's outcomes, and return how many went."""
        layout = self._layout
        if node not in layout.outcomes:
            return 0.0
        in_hand = detected = arriving[node] * self._values[layout.detection[node]]
        for outcome, rate in layout.outcomes[node]:
            if layout.edges_from[outcome] or rate in self._set_values:
                arriving[outcome] = in_hand * self._values[rate]
                in_hand = in_hand - arriving[outcome]
        return detected - in_hand

    def _what_if(self, given: Given) -> Evaluator:
        layout = self._layout
        values, constants = self._values.copy(), dict(self._constants)
        edges, changed = dict(self._set_edges), set(self._set_values)
        for target, expression in given.settings:
            value = self(expression)
            if isinstance(target, Name) and target.name in constants:
                constants[target.name] = value
            elif isinstance(target, Row) and target.kind == "phi":
                edges[layout.edge(*target.sites)] = value
            else:
                chosen = (
                    layout.ties[target.name]
                    if isinstance(target, Name)
                    else [layout.value_at[str(target)]]
                )
                for j in chosen:
                    length = layout.lengths.get(j) if isinstance(target, Name) else None
                    values[j] = value**length if length else value
                changed.update(chosen)
        for routes in layout.forks.values() if changed else ():
            others = [j for j in routes if j not in changed]
            if others and len(others) < len(routes):
                left = 1 - values[[j for j in routes if j in changed]].sum(axis=0)
                share = values[others] / values[others].sum(axis=0) if len(others) > 1 else 1
                values[others] = left * share
        return Evaluator(layout, values, constants, edges, frozenset(changed))
