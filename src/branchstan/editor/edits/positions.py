"""Edits of the `layout` section."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import networkx as nx

from branchstan.editor.drawing import Point
from branchstan.editor.edits.sketch import Sketch
from branchstan.editor.placement import Placement, place


def move(sketch: Sketch, positions: Mapping[str, Point]) -> None:
    """All the other nodes are pinned too, or they would shift to make room."""
    placement = place(sketch.drawing)
    pin(sketch, placement, sketch.drawing.graph, {sketch.node(n): p for n, p in positions.items()})


def tidy(sketch: Sketch) -> None:
    """Forget all positions. A node with no edge exists only in `layout`, so it is parked below."""
    loose = list(nx.isolates(sketch.drawing.graph))
    sketch.put("layout", {})
    placement = place(sketch.drawing)
    below = max((y for _, y in placement.positions.values()), default=-1.5) + 1.5
    pin(sketch, placement, (), {name: (x, below) for x, name in enumerate(loose)})


def pin(
    sketch: Sketch, placement: Placement, names: Iterable[str], moved: Mapping[str, Point] = {}
) -> None:
    """Write the ``moved`` positions, and those of ``names`` that the design does not yet state."""
    drawing, layout = sketch.drawing, sketch.mapping("layout")
    keys = {drawing.spelled(key): key for key in layout}
    digits = max(0, 2 - math.floor(math.log10(placement.unit)))
    unstated = {name: placement.positions[name] for name in names if name not in drawing.pinned}
    for name, point in {**unstated, **moved}.items():
        numbers = (round(value * placement.unit, digits) + 0.0 for value in point)
        layout[keys.get(name, name)] = [f"{number:.12g}" for number in numbers]
    sketch.put("layout", layout)


def unpin(sketch: Sketch, name: str) -> None:
    layout, spelled = sketch.mapping("layout"), sketch.drawing.spelled
    sketch.put("layout", {key: point for key, point in layout.items() if spelled(key) != name})


def free_spot(placement: Placement) -> Point:
    """Below the drawing, at its upstream end."""
    points = placement.positions.values()
    return min((x for x, _ in points), default=0), max((y for _, y in points), default=-1) + 1
