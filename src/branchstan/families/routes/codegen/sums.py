"""The two recursions: never being seen again, and stretches with several routes."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from branchstan.families.routes.codegen.folding import Folded, OpenRoutes
from branchstan.families.routes.codegen.slots import Slots, first_alike
from branchstan.families.routes.codegen.writer import Writer
from branchstan.families.routes.model.layout import ONE, ZERO, Layout


@dataclass(frozen=True)
class Sum:
    """One node's sum. A term is (edge, the detection missed at its end, the sum there)."""

    node: int
    terms: tuple[tuple[int, int, int], ...]
    depth: int
    # What sets the constant term apart from class to class.
    value: int = ONE


class RouteSums:
    """Sums from downstream up, with the count that multiplies the log of each."""

    def __init__(self, n_classes: int) -> None:
        self.sums: list[Sum] = []
        self.at: dict[Hashable, int] = {}
        self.counts: dict[int, np.ndarray] = {}
        self._n_classes = n_classes

    def add(self, key: Hashable, node: int, terms: list[tuple[int, int, int]], value: int) -> None:
        depth = 1 + max((self.sums[below].depth for _, _, below in terms), default=-1)
        self.at[key] = len(self.sums)
        self.sums.append(Sum(node, tuple(terms), depth, value))

    def mark_needs(self, edges: Slots, detections: Slots, own_edges: list[list[int]]) -> None:
        """Find the distinct sums that the counts need, and the edges and misses that those do."""
        alike: list[np.ndarray] = []
        for item in self.sums:
            parts = [(edges.alike[e], detections.alike[j], alike[s]) for e, j, s in item.terms]
            own = [detections.alike[item.value], *edges.alike[own_edges[item.node]]]
            alike.append(first_alike([*own, *itertools.chain(*parts)], self._n_classes))
        self.slots = Slots(np.array(alike, int).reshape(len(alike), self._n_classes))
        for position, count in self.counts.items():
            self.slots.need(position, np.flatnonzero(count))
        for position in reversed(range(len(self.sums))):
            classes = self.classes(position)
            for edge, detection, below in self.sums[position].terms:
                edges.need(edge, classes)
                detections.need(detection, classes)
                self.slots.need(below, classes)
        needed = np.flatnonzero(self.slots.needed.any(axis=1)).tolist()
        self.order = sorted(needed, key=lambda s: (self.sums[s].depth, -len(self.sums[s].terms)))
        for position in self.order:
            self.slots.place(position, self.classes(position))

    def classes(self, position: int) -> np.ndarray:
        return np.flatnonzero(self.slots.needed[position])

    def write(
        self, writer: Writer, name: str, first: str, edges: Slots, detections: Slots, note: str
    ) -> None:
        """Define the vector ``name``, and add its counted logs to the target."""
        columns: list[np.ndarray] = []
        steps, written = [], 0
        for _, members in itertools.groupby(self.order, key=lambda s: self.sums[s].depth):
            layer = [(self.sums[s].terms, self.classes(s), s) for s in members]
            start = int(self.slots.at(layer[0][2], layer[0][1])[0])
            for k in range(len(layer[0][0])):
                step = [
                    [edges.at(e, classes), detections.at(j, classes), self.slots.at(s, classes)]
                    for terms, classes, _ in layer
                    for e, j, s in terms[k : k + 1]
                ]
                columns.append(np.hstack(step))
                size = columns[-1].shape[1]
                steps.append([start, start + size - 1, written, written + size - 1])
                written += size
        if steps:
            edge, missed, below = np.hstack(columns)
            phi = writer.indices(f"{name}_edge", edge, "for each term: its edge,")
            q = writer.indices(f"{name}_missed", missed, "the miss at its end,")
            weight = writer.vector(f"{name}_weight", written, [f"phi[{phi}] .* q[{q}]"])
            first = writer.vector(f"{name}_first", self.slots.size, [first])
            onward = writer.indices(f"{name}_next", below, "and the sum there")
            order = writer.indices(f"{name}_step", steps)
            first = writer.call("sum_over_routes", first, weight, onward, order)
        writer.vector(name, self.slots.size, [first])
        counts = np.zeros(self.slots.alike.shape)
        counts[list(self.counts)] = list(self.counts.values())
        write_counted(writer, name, name, *self.slots.totals(counts), note)


def write_counted(
    writer: Writer, name: str, vector: str, positions: np.ndarray, counts: np.ndarray, note: str
) -> None:
    if positions.size:
        count = writer.numbers(f"n_{name}", counts, note)
        index = writer.indices(f"at_{name}", positions, f"and where they are in {vector}")
        term = f"dot_product({count}, log({vector}[{index}]))"
        if writer.c_hat > 1:
            term += f" / {writer.number('c_hat', writer.c_hat, 'overdispersion')}"
        writer.statement(f"target += {term};", note)


def never_seen_sums(layout: Layout, routes: OpenRoutes, folded: Folded) -> RouteSums:
    sums = RouteSums(folded.never.shape[1])
    for node in reversed(range(len(layout.names))) if folded.never.any() else ():
        terms = [
            (edge, int(layout.detection[below]), sums.at[below])
            for edge, below in routes.below[node]
            if routes.missable[below]
        ]
        sums.add(node, node, terms, int(layout.survival[node]))
        # Below a last site there is nothing to miss: chi is 1 and its log is 0.
        if layout.edges_from[node] and folded.never[node].any():
            sums.counts[sums.at[node]] = folded.never[node]
    return sums


def stretch_sums(layout: Layout, routes: OpenRoutes, folded: Folded) -> RouteSums:
    """The first sum is arrival itself, which is 1; an edge into it has no miss."""
    sums = RouteSums(folded.never.shape[1])
    sums.add("arrived", len(layout.names) - 1, [], ONE)
    for stretch, count in folded.stretches.items():
        for node, onward in routes.toward([stretch.start], stretch.ends).items():
            terms = [
                (edge, ZERO, 0)
                if below in stretch.ends
                else (edge, int(layout.detection[below]), sums.at[below, stretch.ends])
                for edge, below in onward
            ]
            if (node, stretch.ends) not in sums.at:
                sums.add((node, stretch.ends), node, terms, ONE)
        sums.counts[sums.at[stretch.start, stretch.ends]] = count
    return sums
