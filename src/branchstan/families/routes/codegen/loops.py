"""The part of a two-way design's program that sums over its loops."""

from __future__ import annotations

import numpy as np

from branchstan.families.routes.codegen.edges import Edges
from branchstan.families.routes.codegen.probabilities import Probabilities
from branchstan.families.routes.codegen.slots import Slots, first_alike
from branchstan.families.routes.codegen.sums import write_counted
from branchstan.families.routes.codegen.writer import Writer, joined
from branchstan.families.routes.loops.circuit import FIRST_INPUT
from branchstan.families.routes.loops.next_seen import cell_circuit
from branchstan.families.routes.model.counts import NEVER, Counts
from branchstan.families.routes.model.spec import Spec


def split_counts(spec: Spec) -> tuple[Spec, Counts | None]:
    """The model with the counts that fold as on an acyclic graph, and the others."""
    if not spec.design.two_way:
        return spec, None
    counts, names, leads_to = spec.counts, spec.layout.names, spec.design.network.leads_to
    sites = (site for site in spec.design.sites.values() if site.loop or site.detection_from)
    special = [line.name for site in sites for line in site.lines]

    def passes_special(start: str, end: str) -> bool:
        return any(
            (start == name or leads_to(start, name)) and (name == end or leads_to(name, end))
            for name in special
        )

    looped = np.array(
        [w == NEVER or (w >= 0 and passes_special(names[u], names[w])) for u, w in counts.cells],
        bool,
    )
    # Below a last site there is nothing to miss: chi is 1 and its log is 0.
    telling = looped & np.isin(counts.starts, spec.layout.source)
    plain, rest = (
        Counts(counts.starts[k], counts.ends[k], counts.table[k]) for k in (~looped, telling)
    )
    return spec.with_counts(plain), rest if telling.any() else None


class LoopSums:
    """A circuit, with an entry for each class in which a step differs and a count needs it."""

    def __init__(
        self, spec: Spec, counts: Counts, probabilities: Probabilities, edges: Edges
    ) -> None:
        layout, n_classes = spec.layout, len(spec.classes)
        self._layout, self._counts, self._edges = layout, counts, edges
        self._survival, self._detections = probabilities.slots["S"], probabilities.slots["p"]
        self._first_loss = FIRST_INPUT + 2 * len(layout.source)
        n_inputs = 2 * len(layout.source) + len(layout.names)
        self._circuit = circuit = cell_circuit(layout, counts.cells, {}, n_inputs)

        def together(*parts: np.ndarray) -> list[np.ndarray]:
            return [first_alike(rows, n_classes) for rows in zip(*parts, strict=True)]

        alike = np.zeros((circuit.size, n_classes), int)
        moves = together(edges.slots.alike, probabilities.alike[layout.edge_detection])
        losses = together(edges.outflow.alike, probabilities.alike[layout.survival])
        alike[FIRST_INPUT : FIRST_INPUT + n_inputs] = [*moves, *moves, *losses]
        for layer in circuit.layers:
            alike[layer.entries] = together(*alike[layer.operands])
        self._slots = Slots(alike)
        self._mark_needs()

    def _needed(self, first: int, stop: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The entries of a range that are needed, counted from its first, and their classes."""
        entries, classes = np.nonzero(self._slots.needed[first:stop])
        return entries, classes

    def _mark_needs(self) -> None:
        layout, slots = self._layout, self._slots
        cells, classes = np.nonzero(self._counts.table)
        slots.need(self._circuit.wanted[cells], classes)
        for layer in reversed(self._circuit.layers):
            entries, classes = self._needed(layer.first, layer.entries.stop)
            slots.need(layer.operands[:, entries], classes)
        entries, classes = self._needed(FIRST_INPUT, self._first_loss)
        edges = entries % len(layout.source)
        self._edges.slots.need(edges, classes)
        self._detections.need(layout.edge_detection[edges], classes)
        nodes, classes = self._needed(self._first_loss, self._first_loss + len(layout.names))
        self._survival.need(layout.survival[nodes], classes)

    def write(self, writer: Writer) -> None:
        writer.heading("Ways that may go round a loop", "data", "model")
        slots, first = self._slots, self._write_inputs(writer)
        operands, steps, written = [], [], 0
        for layer in self._circuit.layers:
            entries, classes = self._needed(layer.first, layer.entries.stop)
            operands.append(slots.at(layer.operands[:, entries], classes))
            span = [slots.size, slots.size + len(entries) - 1, written, written + len(entries) - 1]
            steps.append([*span, layer.is_series])
            slots.place(layer.first + entries, classes)
            written += len(entries)
        if written:
            names = [
                writer.indices(f"loop_{name}", positions, f"each step's {name}")
                for name, positions in zip(
                    ("total", "left", "right"), np.hstack(operands), strict=True
                )
            ]
            order = writer.indices("loop_step", steps)
            padded = writer.vector("loop_start", slots.size, [first, f"rep_vector(0, {written})"])
            first = writer.call("sum_over_loops", padded, *names, order)
        writer.vector("loop", slots.size, [first])
        counts = np.zeros(slots.alike.shape)
        np.add.at(counts, self._circuit.wanted, self._counts.table)
        write_counted(writer, "loop", "loop", *slots.totals(counts), "next seen, or never again")

    def _write_inputs(self, writer: Writer) -> str:
        layout, slots, n_edges = self._layout, self._slots, len(self._layout.source)
        slots.place(np.arange(FIRST_INPUT), np.zeros(FIRST_INPUT, int))
        parts = ["[0, 1, -1]'"]
        for first, name, vector in (
            (FIRST_INPUT, "missed", "q"),
            (FIRST_INPUT + n_edges, "seen", "p"),
        ):
            edges, classes = self._needed(first, first + n_edges)
            if edges.size:
                slots.place(first + edges, classes)
                edge = self._edges.slots.at(edges, classes)
                end = self._detections.at(layout.edge_detection[edges], classes)
                phi = writer.indices(f"loop_{name}_edge", edge, f"took an edge and was {name}")
                parts.append(f"phi[{phi}] .* {vector}[{writer.indices(f'loop_{name}_end', end)}]")
        nodes, classes = self._needed(self._first_loss, self._first_loss + len(layout.names))
        if nodes.size:
            slots.place(self._first_loss + nodes, classes)
            index = self._survival.at(layout.survival[nodes], classes)
            own = np.isin(nodes, layout.weighted)
            index[own] = self._survival.size + self._edges.outflow.at(nodes[own], classes[own])
            name = writer.indices("loop_S", index, "each site's survival")
            parts.append(f"1 - {joined(['S', 'outflow'] if own.any() else ['S'])}[{name}]")
        return writer.vector("loop_input", slots.size, parts)
