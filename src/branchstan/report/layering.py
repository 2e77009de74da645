"""A layered drawing of any directed acyclic graph, by Sugiyama's steps."""

from __future__ import annotations

import bisect
import itertools
import statistics
from collections.abc import Sequence

Point = tuple[float, float]
Neighbours = list[list[int]]

_SWEEPS = 8
# Beyond this many bends, edges that skip layers are drawn straight.
_MOST_BENDS = 20_000
# The room across the flow that a passing edge takes, where a node takes 1.
_BEND_ROOM = 0.5


def layered(count: int, edges: Sequence[tuple[int, int]]) -> tuple[list[Point], list[list[Point]]]:
    """(layer, lane) for each of the nodes 0 to ``count`` - 1, and for the bends of each edge."""
    layer = _layers(count, edges)
    bends = sum(layer[end] - layer[start] - 1 for start, end in edges) <= _MOST_BENDS
    chains = []
    for start, end in edges:
        skipped = range(layer[start] + 1, layer[end])
        first = len(layer)
        layer.extend(skipped if bends else ())
        chains.append([start, *range(first, len(layer)), end])
    steps = [s for chain in chains for s in itertools.pairwise(chain)]
    above, below = _neighbours(len(layer), [(a, b) for a, b in steps if layer[b] == layer[a] + 1])
    rows = _untangled(_first_order(layer, above, below), above, below)
    lane = _lanes(rows, above, below, count)
    points = [(float(x), y) for x, y in zip(layer, lane, strict=True)]
    return points[:count], [[points[node] for node in chain[1:-1]] for chain in chains]


def _neighbours(count: int, edges: Sequence[tuple[int, int]]) -> tuple[Neighbours, Neighbours]:
    above: Neighbours = [[] for _ in range(count)]
    below: Neighbours = [[] for _ in range(count)]
    for start, end in edges:
        above[end].append(start)
        below[start].append(end)
    return above, below


def _longest_paths(count: int, edges: Sequence[tuple[int, int, float]]) -> list[float]:
    leaving: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    waiting, depth = [0] * count, [0.0] * count
    for start, end, length in edges:
        leaving[start].append((end, length))
        waiting[end] += 1
    ready = [node for node in range(count) if not waiting[node]]
    for node in ready:
        for end, length in leaving[node]:
            depth[end] = max(depth[end], depth[node] + length)
            waiting[end] -= 1
            if not waiting[end]:
                ready.append(end)
    return depth


def _layers(count: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    layer = [round(depth) for depth in _longest_paths(count, [(*edge, 1) for edge in edges])]
    above, below = _neighbours(count, edges)
    # Moving these downstream shortens the edges; a release then sits beside where it joins.
    for node in sorted(range(count), key=lambda node: -layer[node]):
        if len(below[node]) > len(above[node]):
            layer[node] = min(layer[end] for end in below[node]) - 1
    return layer


def _first_order(layer: list[int], above: Neighbours, below: Neighbours) -> list[list[int]]:
    """Depth first, which leaves a tree with no crossing."""
    rows: list[list[int]] = [[] for _ in range(max(layer, default=-1) + 1)]
    stack, seen = [node for node in reversed(range(len(layer))) if not above[node]], set()
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            rows[layer[node]].append(node)
            stack += reversed(below[node])
    return rows


def _places(rows: list[list[int]]) -> dict[int, int]:
    return {node: place for row in rows for place, node in enumerate(row)}


def _crossings(rows: list[list[int]], below: Neighbours) -> int:
    place, total = _places(rows), 0
    for row in rows:
        ends: list[int] = []
        for node in row:
            for end in sorted(place[end] for end in below[node]):
                total += len(ends) - bisect.bisect_right(ends, end)
                bisect.insort(ends, end)
    return total


def _untangled(rows: list[list[int]], above: Neighbours, below: Neighbours) -> list[list[int]]:
    best, fewest = [list(row) for row in rows], _crossings(rows, below)
    place = _places(rows)
    for sweep in range(_SWEEPS):
        if not fewest:
            break
        side = above if sweep % 2 else below
        for row in rows if sweep % 2 else reversed(rows):
            centre = {n: sum(place[m] for m in side[n]) / len(side[n]) for n in row if side[n]}
            # Turning ties round in some sweeps gets out of orders that merely look settled.
            moved = iter(
                sorted(list(centre)[:: -1 if sweep % 4 > 1 else 1], key=centre.__getitem__)
            )
            row[:] = [next(moved) if node in centre else node for node in row]
            place |= _places([row])
        if (found := _crossings(rows, below)) < fewest:
            best, fewest = [list(row) for row in rows], found
    return best


def _lanes(rows: list[list[int]], above: Neighbours, below: Neighbours, real: int) -> list[float]:
    """Brandes and Köpf's balance of four placements, each of which keeps chains straight."""
    placements = []
    for downward, sign in itertools.product((True, False), (1, -1)):
        turned = [row[::sign] for row in (rows if downward else rows[::-1])]
        block = _aligned(turned, above if downward else below, real)
        room = [1.0 if node < real else _BEND_ROOM for node in range(len(block))]
        gaps = [
            (block[a], block[b], (room[a] + room[b]) / 2)
            for row in turned
            for a, b in itertools.pairwise(row)
        ]
        depth = _longest_paths(len(block), gaps)
        # Close up each block against its next neighbours, so that none is left far out.
        nearest: dict[int, float] = {}
        for a, b, gap in sorted(gaps, key=lambda item: -depth[item[0]]):
            nearest[a] = min(nearest.get(a, float("inf")), nearest.get(b, depth[b]) - gap)
        lanes = [sign * nearest.get(root, depth[root]) for root in block]
        middle = (min(lanes, default=0) + max(lanes, default=0)) / 2
        placements.append([lane - middle for lane in lanes])
    lanes = [statistics.median(four) for four in zip(*placements, strict=True)]
    _straighten(lanes, rows, above, real)
    least = min(lanes, default=0)
    return [round(lane - least, 3) for lane in lanes]


def _straighten(lanes: list[float], rows: list[list[int]], above: Neighbours, real: int) -> None:
    """Take out the small kinks that balancing leaves, where there is room."""
    for row in rows:
        for place, node in enumerate(row):
            target = min(
                (lanes[n] for n in above[node]), key=lambda y: abs(y - lanes[node]), default=None
            )
            if target is None or abs(target - lanes[node]) > 0.3:
                continue
            others = [n for n in row[max(place - 1, 0) : place + 2] if n != node]
            gaps = [
                1 if max(n, node) < real else _BEND_ROOM + 0.1 * (min(n, node) < real)
                for n in others
            ]
            if all(abs(lanes[n] - target) >= gap for n, gap in zip(others, gaps, strict=True)):
                lanes[node] = target


def _aligned(rows: list[list[int]], before: Neighbours, real: int) -> list[int]:
    """For each node, the first of the straight run that it belongs to."""
    place, block = _places(rows), list(range(len(before)))
    for row in rows[1:]:
        # The inner stretches of long edges stay straight, so nothing may align across one.
        inner = [(i, place[before[n][0]]) for i, n in enumerate(row) if n >= real <= before[n][0]]
        taken = -1
        for position, node in enumerate(row):
            following = bisect.bisect_left(inner, (position, -1))
            limit = inner[following][1] if following < len(inner) else len(before)
            is_inner = following < len(inner) and inner[following][0] == position
            ordered = sorted(before[node], key=place.__getitem__)
            for median in ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1]:
                if taken < place[median] < limit + is_inner:
                    block[node], taken = block[median], place[median]
                    break
    return block
