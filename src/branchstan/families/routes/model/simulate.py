"""Simulated studies: animals walked down the graph, edge by edge."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from branchstan.families.routes.model.cells import edge_weights
from branchstan.families.routes.model.layout import Layout


def simulate_histories(
    layout: Layout, values: np.ndarray, releases: Mapping[str, np.ndarray], rng: np.random.Generator
) -> pd.DataFrame:
    """Columns class, history (a tuple of nodes) and count.

    ``values`` is (values, classes); ``releases`` gives the animals of each class let go at a node.
    Like animals move as one batch, so the cost hardly grows with their number.
    """
    phi = edge_weights(layout, values[..., None])[..., 0]
    histories: list[tuple[str, ...]] = []
    # A set of batches is three rows: class, history and count.
    arriving: dict[int, list[np.ndarray]] = defaultdict(list)
    leaving: dict[int, list[np.ndarray]] = defaultdict(list)
    finished = [np.zeros((3, 0), int)]

    def recorded(batches: np.ndarray, node: int) -> np.ndarray:
        earlier, position = np.unique(batches[1], return_inverse=True)
        first = len(histories)
        histories.extend([(*histories[h], layout.names[node]) for h in earlier.tolist()])
        return np.array([batches[0], first + position, batches[2]])

    def split(batches: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        taken = rng.binomial(batches[2], np.clip(chance[batches[0]], 0, 1))
        return _with_counts(batches, taken), _with_counts(batches, batches[2] - taken)

    for name, counts in releases.items():
        histories.append((name,))
        released = np.array(
            [np.arange(len(counts)), np.full(len(counts), len(histories) - 1), counts]
        )
        leaving[layout.index[name]].append(_with_counts(released, released[2]))
    for node in range(len(layout.names)):
        if node in arriving:
            label = int(layout.label[node])
            seen, missed = split(_merged(arriving.pop(node)), values[layout.detection[node]])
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
                arriving[int(layout.target[edge])].append(moved)
                left = left - phi[edge]
            finished.append(batches)
    classes, history, count = _merged(finished)
    return pd.DataFrame(
        {"class": classes, "history": [histories[h] for h in history], "count": count}
    )


def _with_counts(batches: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.array([batches[0], batches[1], counts])[:, counts > 0]


def _merged(parts: list[np.ndarray]) -> np.ndarray:
    batches = np.hstack(parts)
    if len(parts) == 1 or not batches.size:
        return batches
    key = batches[1] * (batches[0].max() + 1) + batches[0]
    _, first, position = np.unique(key, return_index=True, return_inverse=True)
    return np.array([batches[0, first], batches[1, first], np.bincount(position, batches[2])], int)
