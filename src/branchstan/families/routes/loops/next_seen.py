"""The cell probabilities of a two-way design.

With M = phi (1 - p) and H = phi p on each edge, an animal leaving u is next recorded at w with
probability Q = (I - M)^-1 H, and never again with chi = (I - M)^-1 loss. Records at one site
collapse into a visit, so an unseen trip and return is no record: both are divided by 1 - Q(u, u).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from branchstan.families.routes.loops.circuit import (
    CERTAIN,
    FIRST_INPUT,
    NOTHING,
    Circuit,
    Recorder,
)
from branchstan.families.routes.loops.elimination import Elimination
from branchstan.families.routes.model.counts import NEVER, Cell
from branchstan.families.routes.model.layout import Layout


def cell_circuit(
    layout: Layout, cells: Sequence[Cell], direct: Mapping[Cell, int], n_inputs: int
) -> Circuit:
    """The inputs are M and H for each edge, each node's loss, and then any others.

    A ``direct`` cell is just one of the inputs.
    """
    recorder = Recorder(n_inputs)
    sums = _Sums(layout, recorder)
    moves = [cell for cell in cells if cell not in direct]
    starts: dict[int, list[int]] = defaultdict(list)
    for start, end in moves:
        starts[end].append(start)
        if start in layout.loop_of:
            starts[start].append(start)
    found = {end: sums.toward(end, min(chosen)) for end, chosen in starts.items()}
    entries = {cell: FIRST_INPUT + position for cell, position in direct.items()}
    for start, end in moves:
        again = found[start].get(start) if start in layout.loop_of else None
        chance = None if start == end else found[end].get(start)
        entries[start, end] = NOTHING if chance is None else recorder.repeated(chance, again)
    return recorder.circuit([entries[cell] for cell in cells])


class _Sums:
    def __init__(self, layout: Layout, recorder: Recorder) -> None:
        self._layout, self._recorder = layout, recorder
        names, is_closed = layout.names, layout.design.network.is_closed
        n_edges = len(layout.source)
        self._first_loss = FIRST_INPUT + 2 * n_edges
        # For each node: the entry for being missed at each next node, and seen under each label.
        self._missed: list[dict[int, int]] = [{} for _ in names]
        self._seen: list[list[tuple[int, int]]] = [[] for _ in names]
        for (start, end), edge in layout.edge_at.items():
            setting = layout.values[layout.edge_detection[edge]].setting
            if is_closed(names[start], names[end]):
                continue
            if setting != 1:
                self._missed[start][end] = FIRST_INPUT + edge
            if setting != 0:
                self._seen[start].append((int(layout.label[end]), FIRST_INPUT + n_edges + edge))
        self._loops = {
            loop: Elimination(
                loop,
                {(u, v): entry for u in loop for v, entry in self._missed[u].items() if v in loop},
                recorder,
            )
            for loop in layout.loops
        }

    def toward(self, end: int, highest: int) -> dict[int, int]:
        """Q(u, end), or chi(u), for each node u from ``highest`` down; those at 0 are left out."""
        loop_of, found = self._layout.loop_of, dict[int, int]()
        node = len(self._missed) - 1 if end == NEVER else loop_of.get(end, [end])[-1]
        while node >= highest:
            stage = loop_of.get(node, range(node, node + 1))
            leaving = {u: x for u in stage if (x := self._leaving(u, end, found)) is not None}
            found |= self._loops[stage].solve(leaving) if len(stage) > 1 else leaving
            node = stage[0] - 1
        return found

    def _leaving(self, node: int, end: int, below: Mapping[int, int]) -> int | None:
        """The part of a node's sum that does not go on round its loop."""
        total = self._first_loss + node if end == NEVER else None
        for label, entry in self._seen[node]:
            if label == end:
                total = self._recorder.add_product(total, entry, CERTAIN)
        for onward, entry in self._missed[node].items():
            if onward in below:
                total = self._recorder.add_product(total, entry, below[onward])
        return total
