"""The geometry of a diagram, in inches with y down: boxes, curved edges and room for labels."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from branchstan.report.layout import Edge, GraphLayout
from branchstan.report.style import WIDTH

Size = tuple[float, float]
MARGIN = 0.12
# The length of an arrow's head.
HEAD = 0.07
_CELL = 0.05
_STEPS = np.linspace(0, 1, 13)[:, None]
# A diagram may be this much wider than the page before it is turned to run downward.
_WIDEST = 1.12 * WIDTH


@dataclass(frozen=True, eq=False)
class Canvas:
    """``along`` is the axis, 0 or 1, in which animals move."""

    size: Size
    along: int
    centres: Mapping[str, np.ndarray]
    curves: Mapping[Edge, np.ndarray]


def arrange(
    layout: GraphLayout, boxes: Mapping[str, Size], label: Size, *, as_given: bool
) -> Canvas:
    """Spread a layout so that its ``boxes`` fit, with room for a ``label`` between neighbours.

    Positions ``as_given`` by the user keep their directions and proportions.
    """
    units = np.array([*layout.positions.values(), *itertools.chain(*layout.bends.values())])
    origin, span = units.min(axis=0), np.ptp(units, axis=0)
    box = np.max(list(boxes.values()), axis=0)
    along, room = 0, WIDTH - 2 * MARGIN - box[0]
    step = np.array([box[0] + label[0] + 0.18, box[1] + 0.09])
    if as_given:
        step = _step_that_clears(np.array(list(layout.positions.values())), step, room)
    else:
        downward = np.array([max(box[0], label[0]) + 0.2, box[1] + label[1] + 0.22])
        if step[0] * span[0] + box[0] > max(_WIDEST, downward[0] * span[1] + box[0]):
            along, step, span = 1, downward, span[::-1]
        roomy = np.array([1.9, 0.8 if span[1] < 8 else 0]) if along == 0 else np.array([1.9, 0])
        step = np.maximum(step, np.minimum(roomy, [room / max(span[0], 1), np.inf]))
    # Layers between which many edges change lane are set further apart.
    stretch = np.zeros(1) if as_given else np.cumsum([0, *_crowding(layout)])
    if along == 0 and stretch[-1]:
        stretch *= np.clip((room - span[0] * step[0]) / stretch[-1], 0, 1)
    extent = span * step + stretch[-1] * (np.arange(2) == along)
    width = max(WIDTH, extent[0] + box[0] + 2 * MARGIN)
    corner = np.array([(width - extent[0]) / 2, MARGIN + box[1] / 2])

    def placed(points: object) -> np.ndarray:
        shifted = np.array(points) - origin
        inches = shifted[..., :: -1 if along else 1] * step + corner
        inches[..., along] += np.interp(shifted[..., 0], np.arange(len(stretch)), stretch)
        return inches

    centres = {name: placed(point) for name, point in layout.positions.items()}
    curves = {
        edge: _curve(placed(layout.path(edge)), boxes[edge[0]], boxes[edge[1]], along, as_given)
        for edge in layout.bends
    }
    aside = min(0.3 * box[1 - along], 0.16 if along else 0.095)
    for (start, end), curve in curves.items():
        if (end, start) in curves:
            curves[start, end] = _parted(curve, aside, along)
        elif not as_given and curve[-1, along] < curve[0, along]:
            # A long way back keeps outside, or its head would be lost under the edges that leave.
            outward = np.sign(curve.mean(axis=0) - curve[-1])[1 - along] or 1
            curve[:, 1 - along] += 1.3 * aside * outward
    return Canvas((width, extent[1] + box[1] + 2 * MARGIN), along, centres, curves)


def _parted(curve: np.ndarray, distance: float, along: int) -> np.ndarray:
    """One of an edge each way. At a fork the way back keeps outside, so as to cross no other."""
    onward, across = (curve[-1] - curve[0])[[along, 1 - along]]
    if abs(across) > 0.05:
        outward = np.sign(across) * (-1 if along else 1)
        distance *= (1.5 if onward < 0 else -0.3) * outward
    heading = np.gradient(curve, axis=0)
    heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-12)
    return curve + distance * heading[:, ::-1] * [-1, 1]


def _crowding(layout: GraphLayout) -> np.ndarray:
    """Inches to add after each layer: more for edges that change lane, and most if they cross."""
    moves: dict[int, list[tuple[float, float]]] = {}
    for edge in layout.bends:
        for (x, y), (layer, onward) in itertools.pairwise(layout.path(edge)):
            if layer > x:
                moves.setdefault(round(x), []).append((y, onward))
    extra = np.zeros(max(moves, default=-1) + 1)
    for layer, pairs in moves.items():
        before, after = np.array(pairs).T
        crossings = ((before[:, None] < before) & (after[:, None] > after)).sum()
        extra[layer] = min(0.14 * np.abs(after - before).max(), 0.5) + min(0.15 * crossings, 0.7)
    return extra


def _step_that_clears(points: np.ndarray, needed: np.ndarray, room: float) -> np.ndarray:
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0) / needed
    span = np.ptp(points, axis=0)
    nearest = KDTree(distinct).query(distinct, k=2, p=np.inf)[0][:, 1].min()
    fills = min(room / max(span[0], 1e-300), 7 / max(span[1], 1e-300), 2.5 / nearest)
    # Two sites almost on one spot may overlap rather than blow the page up.
    return np.full(2, min(max(1 / nearest, fills), 30 / max(span.max(), 1e-300)))


def _curve(points: np.ndarray, start: Size, end: Size, along: int, straight: bool) -> np.ndarray:
    """From the side of one box to the side of the next, easing between lanes."""
    points = points.copy()
    if straight and len(points) == 2:
        direction = points[1] - points[0]
        inside = [1 / max(np.abs(2 * direction / box).max(), 2) for box in (start, end)]
        return points[0] + direction * (inside[0] + _STEPS * (1 - sum(inside)))
    sign = -1 if points[-1, along] < points[0, along] else 1
    points[0, along] += sign * start[along] / 2
    points[-1, along] -= sign * (end[along] / 2 + HEAD)
    eased = np.repeat(_STEPS**2 * (3 - 2 * _STEPS), 2, axis=1)
    eased[:, along] = (1.2 * _STEPS - 0.6 * _STEPS**2 + 0.4 * _STEPS**3)[:, 0]
    pieces = points[:-1, None] + eased[1:] * np.diff(points, axis=0)[:, None]
    return np.vstack([points[:1], *pieces, points[-1] + sign * HEAD * (np.arange(2) == along)])


def place_labels(
    canvas: Canvas, boxes: Mapping[str, Size], labels: Mapping[Edge, Size]
) -> dict[Edge, np.ndarray]:
    """A spot on each edge, clear of boxes and other labels, and if possible of other edges."""
    shape = (np.array(canvas.size) / _CELL).astype(int) + 2
    cost = np.zeros(shape)

    def cells(centre: np.ndarray, size: Size) -> tuple[slice, slice]:
        (x, y), (w, h) = centre.tolist(), size
        return (
            slice(max(round((x - w / 2) / _CELL), 0), round((x + w / 2) / _CELL)),
            slice(max(round((y - h / 2) / _CELL), 0), round((y + h / 2) / _CELL)),
        )

    traces = {edge: _trace(curve, shape) for edge, curve in canvas.curves.items()}
    for trace in traces.values():
        cost[trace] += 1
    for name, centre in canvas.centres.items():
        cost[cells(centre, boxes[name])] += 20
    leaving, entering = (Counter(edge[side] for edge in canvas.curves) for side in (0, 1))
    spots = {}
    for edge in sorted(labels, key=lambda edge: len(canvas.curves[edge])):
        curve = canvas.curves[edge]
        # Edges that share an end are furthest apart at the other.
        ideal = len(_STEPS) // 2 + np.sign(leaving[edge[0]] - entering[edge[1]])
        cost[traces[edge]] -= 1
        prices = [
            cost[cells(point, labels[edge])].sum() + 0.12 * abs(step - ideal)
            for step, point in enumerate(curve[:60])
        ]
        cost[traces[edge]] += 1
        spots[edge] = curve[int(np.argmin(prices))]
        cost[cells(spots[edge], labels[edge])] += 20
    return spots


def _trace(curve: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.linspace(0, len(curve) - 1, 6 * len(curve))
    x, y = (
        np.clip(np.interp(fine, np.arange(len(curve)), curve[:, k]) // _CELL, 0, shape[k] - 1)
        for k in (0, 1)
    )
    return x.astype(int), y.astype(int)
