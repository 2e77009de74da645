"""Folds the counts of next detections into counts for each edge, detection and miss."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from branchstan.families.routes.model.counts import NEVER, PASSED_OVER, TAKEN
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.spec import Spec


@dataclass(frozen=True)
class Stretch:
    """Several unseen routes from ``start`` to ``ends``: a node and its provisional copies."""

    start: int
    ends: frozenset[int]


@dataclass(frozen=True, eq=False)
class Folded:
    """Counts, with a column for each class."""

    # For edges with weights of their own.
    edges: np.ndarray
    # For each value: the times that it is known to have come true, and not to have.
    successes: np.ndarray
    failures: np.ndarray
    never: np.ndarray
    stretches: dict[Stretch, np.ndarray]


class OpenRoutes:
    """The edges that the design leaves open, and the nodes that can be passed unseen."""

    def __init__(self, layout: Layout) -> None:
        network = layout.design.network
        names, targets = layout.names, layout.target.tolist()
        self.below = [
            [(e, targets[e]) for e in edges if not network.is_closed(name, names[targets[e]])]
            for name, edges in zip(names, layout.edges_from, strict=True)
        ]
        self.missable = [layout.values[j].setting != 1 for j in layout.detection]
        self._layout = layout

    def toward(self, starts: list[int], ends: frozenset[int]) -> dict[int, list[tuple[int, int]]]:
        """The usable (edge, next node) pairs of each node on the way, from downstream up."""
        layout, last = self._layout, max(ends)
        network, goal = layout.design.network, layout.names[layout.label[last]]
        reached, waiting = set(starts), list(starts)
        while waiting:
            for _, node in self.below[waiting.pop()]:
                passable = self.missable[node] and node < last and node not in ends
                if passable and node not in reached and network.leads_to(layout.names[node], goal):
                    reached.add(node)
                    waiting.append(node)
        usable: dict[int, list[tuple[int, int]]] = {}
        for node in sorted(reached, reverse=True):
            onward = [
                (edge, end)
                for edge, end in self.below[node]
                if end in ends or (end in usable and self.missable[end])
            ]
            if onward:
                usable[node] = onward
        return usable


def fold(spec: Spec, routes: OpenRoutes) -> Folded:
    layout, width = spec.layout, len(spec.classes)
    folded = Folded(
        np.zeros((len(layout.source), width)),
        np.zeros((len(layout.values), width)),
        np.zeros((len(layout.values), width)),
        np.zeros((len(layout.names), width)),
        defaultdict(lambda: np.zeros(width)),
    )
    rates = {outcome: j for pairs in layout.outcomes.values() for outcome, j in pairs}
    arrivals: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for (start, end), count in zip(spec.counts.cells, spec.counts.table, strict=True):
        if end == NEVER:
            folded.never[start] += count
        elif end in (TAKEN, PASSED_OVER):
            (folded.successes if end == TAKEN else folded.failures)[rates[start]] += count
        else:
            arrivals[end][start] = count
    for end, counts in arrivals.items():
        folded.successes[layout.detection[end]] += sum(counts.values())
        _fold_arrivals(layout, routes, end, counts, folded)
    # log phi = log S + log psi, so an ordinary edge's count falls on those.
    ordinary = ~np.isin(layout.source, layout.weighted)
    np.add.at(folded.successes, layout.factors[ordinary, :2], folded.edges[ordinary, None])
    folded.edges[ordinary] = 0
    return folded


def _fold_arrivals(
    layout: Layout, routes: OpenRoutes, end: int, flow: dict[int, np.ndarray], folded: Folded
) -> None:
    """Split each journey to ``end`` at the nodes that all its routes pass."""
    ends = frozenset(np.flatnonzero(layout.label == end).tolist())
    usable = routes.toward(list(flow), ends)
    gate: dict[int, int] = {}
    for node, onward in usable.items():
        meeting, *others = (end if below in ends else below for _, below in onward)
        for other in others:
            while meeting != other:
                meeting, other = gate[min(meeting, other)], max(meeting, other)
        gate[node] = meeting
    for node in reversed(usable):
        if node not in flow:
            continue
        count, through = flow[node], gate[node]
        if len(usable[node]) == 1:
            folded.edges[usable[node][0][0]] += count
        else:
            folded.stretches[Stretch(node, ends if through == end else frozenset([through]))] += (
                count
            )
        if through != end:
            folded.failures[layout.detection[through]] += count
            flow[through] = flow.get(through, 0) + count
