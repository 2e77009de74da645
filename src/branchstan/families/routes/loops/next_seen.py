"""The cell probabilities of a two-way design.

With M = phi (1 - p) and H = phi p on each edge, an animal leaving u is next recorded at w with
probability Q = (I - M)^-1 H, and never again with chi = (I - M)^-1 loss. Records at one site
collapse into a visit, so an unseen trip and return is no record: both are divided by 1 - Q(u, u).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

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
    visits = _Visits(layout, recorder, [cell for cell in cells if cell not in direct])
    return recorder.circuit(
        [FIRST_INPUT + direct[cell] if cell in direct else visits.chance(*cell) for cell in cells]
    )


class _Visits:
    """From the next record to the next visit.

    A visit to an array of lines a and b has every line that heard the animal before it was heard
    elsewhere. From b it is next heard at a with chance A, or at b alone with chance B. So a visit
    that began at b alone comes to have a with chance A / (1 - B), and one that has a lacks b with
    chance q(b) (1 - B) (1 - A - B) / (1 - A q(b)).
    """

    def __init__(self, layout: Layout, recorder: Recorder, cells: Sequence[Cell]) -> None:
        self._layout, self._recorder, self._sums = layout, recorder, _Sums(layout, recorder)
        highest: dict[int, int] = {}
        for start, end in cells:
            for node in (start, end):
                for line in self._lines(node) if node == end or node in layout.loop_of else ():
                    highest[line] = min(start, highest.get(line, start))
        self._found = {end: self._sums.toward(end, start) for end, start in highest.items()}
        self._again = cache(self._any_return)

    def _lines(self, node: int) -> list[int]:
        """The nodes whose records make one visit with this one's."""
        layout = self._layout
        if node not in layout.loop_of:
            return [node]
        return [layout.index[name] for name in layout.design.network.lines_of(layout.names[node])]

    def chance(self, start: int, end: int) -> int:
        recorder, lines = self._recorder, self._lines(start)
        if end in lines:
            if end <= start:
                return NOTHING
            leaves = recorder.complement(self._again(end))
            return recorder.complement(self._product(self._without_second(start), leaves))
        if (arrival := self._arrival(lines[-1], end)) is None:
            return NOTHING
        if start != lines[-1]:
            return self._product(self._without_second(start), arrival) or NOTHING
        return recorder.repeated(arrival, self._again(start))

    def _any_return(self, last: int) -> int | None:
        """The chance that the next record from a site's last line is at that site."""
        total = None
        for line in self._lines(last) if last in self._layout.loop_of else ():
            if (entry := self._found[line].get(last)) is not None:
                total = self._recorder.add_product(total, entry, CERTAIN)
        return total

    def _arrival(self, start: int, end: int) -> int | None:
        """The chance that the next record begins a visit whose first line is ``end``."""
        recorder, found, lines = self._recorder, self._found, self._lines(end)
        own, by_second = found[end].get(start), found[lines[-1]].get(start)
        if len(lines) == 1 or by_second is None or lines[1] not in found[lines[0]]:
            return own
        later = recorder.repeated(found[lines[0]][lines[1]], found[lines[1]].get(lines[1]))
        if end == lines[0]:
            return recorder.add_product(own, by_second, later)
        return self._product(by_second, recorder.complement(later))

    def _without_second(self, first: int) -> int | None:
        """q(b) (1 - B) / (1 - A q(b))."""
        recorder, second = self._recorder, first + 1
        missed = self._sums.missed[first].get(second)
        product = self._product(missed, recorder.complement(self._found[second].get(second)))
        again = self._product(missed, self._found[first].get(second))
        return None if product is None else recorder.repeated(product, again)

    def _product(self, left: int | None, right: int | None) -> int | None:
        return (
            None if left is None or right is None else self._recorder.add_product(None, left, right)
        )


class _Sums:
    def __init__(self, layout: Layout, recorder: Recorder) -> None:
        self._layout, self._recorder = layout, recorder
        names, is_closed = layout.names, layout.design.network.is_closed
        n_edges = len(layout.source)
        self._first_loss = FIRST_INPUT + 2 * n_edges
        # For each node: the entry for being missed at each next node, and seen under each label.
        self.missed: list[dict[int, int]] = [{} for _ in names]
        self._seen: list[list[tuple[int, int]]] = [[] for _ in names]
        for (start, end), edge in layout.edge_at.items():
            setting = layout.values[layout.edge_detection[edge]].setting
            if is_closed(names[start], names[end]):
                continue
            if setting != 1:
                self.missed[start][end] = FIRST_INPUT + edge
            if setting != 0:
                self._seen[start].append((int(layout.label[end]), FIRST_INPUT + n_edges + edge))
        self._loops = {
            loop: Elimination(
                loop,
                {(u, v): entry for u in loop for v, entry in self.missed[u].items() if v in loop},
                recorder,
            )
            for loop in layout.loops
        }

    def toward(self, end: int, highest: int) -> dict[int, int]:
        """Q(u, end), or chi(u), for each node u from ``highest`` down; those at 0 are left out."""
        loop_of, found = self._layout.loop_of, dict[int, int]()
        node = len(self.missed) - 1 if end == NEVER else loop_of.get(end, [end])[-1]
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
        for onward, entry in self.missed[node].items():
            if onward in below:
                total = self._recorder.add_product(total, entry, below[onward])
        return total
