"""Simulated studies: animals walked down the graph, edge by edge."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.families.routes.model.cells import edge_weights
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.walk.simulate import simulate_walk

_MOST_ROUNDS = 5_000


def simulate_histories(
    layout: Layout, values: np.ndarray, releases: Mapping[str, np.ndarray], rng: np.random.Generator
) -> pd.DataFrame:
    """Columns class, history (a tuple of nodes) and count.

    ``values`` is (values, classes); ``releases`` gives the animals of each class let go at a node.
    Like animals move as one batch, so the cost hardly grows with their number.
    """
    if layout.walk:
        return simulate_walk(layout, values, releases, rng)
    phi = edge_weights(layout, values[..., None])[..., 0]
    histories: list[tuple[str, ...]] = []
    numbers: dict[tuple[str, ...], int] = {}
    network = layout.design.network
    # A set of batches is three rows: class, history and count.
    # Those that arrive at a node are kept apart by the detection that they meet.
    arriving: dict[int, dict[int, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    leaving: dict[int, list[np.ndarray]] = defaultdict(list)
    finished = [np.zeros((3, 0), int)]

    def recorded(batches: np.ndarray, node: int) -> np.ndarray:
        earlier, position = np.unique(batches[1], return_inverse=True)
        later = np.array([extended(history, node) for history in earlier.tolist()], int)
        return np.array([batches[0], later[position], batches[2]])

    def extended(history: int, node: int) -> int:
        return numbered(network.with_record(histories[history], layout.names[node]))

    def numbered(history: tuple[str, ...]) -> int:
        if numbers.setdefault(history, len(histories)) == len(histories):
            histories.append(history)
        return numbers[history]

    def split(batches: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        taken = rng.binomial(batches[2], np.clip(chance[batches[0]], 0, 1))
        return _with_counts(batches, taken), _with_counts(batches, batches[2] - taken)

    for name, counts in releases.items():
        start = network.released_at(name)
        released = np.array(
            [np.arange(len(counts)), np.full(len(counts), numbered((start,))), counts]
        )
        leaving[layout.index[start]].append(_with_counts(released, released[2]))
    for node in _until_none_moves(layout, arriving):
        for detection, parts in arriving.pop(node, {}).items():
            label = int(layout.label[node])
            seen, missed = split(_merged(parts), values[detection])
            seen = recorded(seen, label)
            for outcome, rate in layout.outcomes.get(label, ()):
                taken, seen = split(seen, values[rate])
                leaving[outcome].append(recorded(taken, outcome))
            leaving[label].append(seen)
            leaving[node].append(missed)
        if node in leaving:
            batches, left = np.hstack(leaving.pop(node)), np.ones(values.shape[1])
            for edge in layout.edges_from[node]:
                moved, batches = split(batches, phi[edge] / np.maximum(left, 1e-300))
                if moved.size:
                    arriving[int(layout.target[edge])][layout.edge_detection[edge]].append(moved)
                left = left - phi[edge]
            finished.append(batches)
    classes, history, count = _merged(finished)
    return pd.DataFrame(
        {"class": classes, "history": [histories[h] for h in history], "count": count}
    )


def _until_none_moves(layout: Layout, arriving: Container[int]) -> Iterator[int]:
    """The nodes in order, and those of a loop again for as long as animals are on it."""
    for node in range(len(layout.names)):
        yield node
        loop, rounds = layout.loop_of.get(node, range(0)), 0
        while loop and node == loop[-1] and any(other in arriving for other in loop):
            if (rounds := rounds + 1) > _MOST_ROUNDS:
                raise InputError(
                    f"At these values, animals go round the loop at {layout.names[loop[0]]} more "
                    f"than {_MOST_ROUNDS:,} times.",
                    "Survival is the chance of moving on: lower it where an animal may stop.",
                )
            yield from loop


def _with_counts(batches: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.array([batches[0], batches[1], counts])[:, counts > 0]


def _merged(parts: list[np.ndarray]) -> np.ndarray:
    batches = np.hstack(parts)
    if len(parts) == 1 or not batches.size:
        return batches
    key = batches[1] * (batches[0].max() + 1) + batches[0]
    _, first, position = np.unique(key, return_index=True, return_inverse=True)
    return np.array([batches[0, first], batches[1, first], np.bincount(position, batches[2])], int)
