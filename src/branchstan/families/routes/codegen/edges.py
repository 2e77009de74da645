"""The statements that give each edge its weight phi."""

from __future__ import annotations

import numpy as np

from branchstan.families.routes.codegen.probabilities import Probabilities
from branchstan.families.routes.codegen.slots import Slots, first_alike
from branchstan.families.routes.codegen.writer import Writer, joined
from branchstan.families.routes.model.spec import Spec

_LONGEST_LEGEND = 1000


class Edges:
    """An ordinary edge is S x psi. One with `weights` is any product, and must be kept within 1."""

    def __init__(self, writer: Writer, spec: Spec, probabilities: Probabilities) -> None:
        self._writer, self._layout, self._probabilities = writer, spec.layout, probabilities
        layout = spec.layout
        self._values = layout.factors % len(layout.values)
        self._is_weighted = np.isin(layout.source, layout.weighted)
        alike = [first_alike(list(probabilities.alike[j]), len(spec.classes)) for j in self._values]
        self.slots = Slots(np.array(alike))
        # The total weight that leaves each weighted node.
        self.own_edges = [
            edges if node in layout.weighted else [] for node, edges in enumerate(layout.edges_from)
        ]
        totals = [first_alike(list(self.slots.alike[e]), len(spec.classes)) for e in self.own_edges]
        self.outflow = Slots(np.array(totals))
        everyone = np.arange(len(spec.classes))
        for node in (node for node, edges in enumerate(self.own_edges) if edges):
            self.outflow.need(node, everyone)
            self.slots.need(np.array(self.own_edges[node])[:, None], everyone)

    def mark_needs(self) -> None:
        for edge in np.flatnonzero(self.slots.needed.any(axis=1)).tolist():
            classes = np.flatnonzero(self.slots.needed[edge])
            for kind, j in self._parts(edge):
                self._probabilities.slots[kind].need(j, classes)

    def _parts(self, edge: int) -> list[tuple[str, int]]:
        values = self._values[edge].tolist()
        if self._is_weighted[edge]:
            return [(self._layout.values[j].kind, j) for j in values]
        return list(zip(("S", "psi"), values, strict=False))

    def write(self) -> None:
        writer, slots, layout = self._writer, self._probabilities.slots, self._layout
        edges, classes = self.slots.unplaced()
        order = np.argsort(self._is_weighted[edges], kind="stable")
        edges, classes = edges[order], classes[order]
        self.slots.place(edges, classes)
        weighted, parts = self._is_weighted[edges], []
        if not weighted.all():
            values, rows = self._values[edges[~weighted]], classes[~weighted]
            survival = writer.indices("edge_S", slots["S"].at(values[:, 0], rows), "for each edge")
            share = writer.indices("edge_psi", slots["psi"].at(values[:, 1], rows))
            parts.append(f"S[{survival}] .* psi[{share}]")
        if weighted.any():
            parts.append(self._products(edges[weighted], classes[weighted]))
        if parts:
            writer.vector("phi", self.slots.size, parts, "takes the edge and survives it")
        if weighted.any():
            self._write_outflow()
        if len(edges) <= _LONGEST_LEGEND and {"S", "psi"} <= set(writer.legends):
            names = [
                f"{layout.names[layout.source[e]]} -> {layout.names[layout.target[e]]}"
                for e in edges
            ]
            alike = self.slots.alike[edges]
            writer.legends["phi"] = self._probabilities.labelled(names, alike, classes)

    def _products(self, edges: np.ndarray, classes: np.ndarray) -> str:
        slots = {kind: s for kind, s in self._probabilities.slots.items() if s.size}
        sizes = [s.size for s in slots.values()]
        offset = dict(zip(slots, np.cumsum(sizes) - sizes, strict=True))
        index = np.empty((self._values.shape[1], len(edges)), int)
        for edge in np.unique(edges):
            chosen = edges == edge
            flips = self._layout.factors[edge] >= len(self._layout.values)
            for k, (kind, j) in enumerate(self._parts(edge)):
                position = slots[kind].at(j, classes[chosen])
                index[k, chosen] = offset[kind] + position + flips[k] * sum(sizes)
        self._writer.vector("factors", sum(sizes), list(slots))
        name = self._writer.indices("edge_factors", index, "in the factors, then their complements")
        return self._writer.call("multiply_entries", joined(["factors", "1 - factors"]), name)

    def _write_outflow(self) -> None:
        writer = self._writer
        nodes, classes = self.outflow.unplaced()
        self.outflow.place(nodes, classes)
        index = np.full((max(map(len, self.own_edges)), len(nodes)), self.slots.size)
        for node in np.unique(nodes):
            for k, edge in enumerate(self.own_edges[node]):
                index[k, nodes == node] = self.slots.at(edge, classes[nodes == node])
        name = writer.indices("outflow_edges", index, "the weighted edges from each site")
        total = writer.call("add_entries", "append_row(phi, 0)", name)
        writer.vector("outflow", len(nodes), [total], "survival, where edges have weights")
        writer.statement("if (max(outflow) > 1 + 1e-12) target += negative_infinity();")
