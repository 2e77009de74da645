"""Simulated studies: batches of like animals taken through a walk, step by step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.walk.graph import GONE


def simulate_walk(
    layout: Layout, values: np.ndarray, releases: Mapping[str, np.ndarray], rng: np.random.Generator
) -> pd.DataFrame:
    """As `simulate_histories`. An animal's records say only what the design lets them say."""
    walk = layout.walk
    assert walk
    histories: dict[tuple[str, ...], int] = {(): 0}
    listed: list[tuple[str, ...]] = [()]
    # A set of batches is three rows: class, history and count.
    waiting: dict[int, list[np.ndarray]] = defaultdict(list, {GONE: [np.zeros((3, 0), int)]})
    for name, counts in releases.items():
        waiting[layout.root(name)].append(
            np.array([np.arange(len(counts)), 0 * counts, counts], int)
        )

    def longer(history: int, record: str) -> int:
        if (extended := (*listed[history], record)) not in histories:
            histories[extended] = len(listed)
            listed.append(extended)
        return histories[extended]

    for state in range(len(walk.leaving)):
        if state not in waiting:
            continue
        classes, history, count = _merged(waiting.pop(state))
        steps = [walk.steps[k] for k in walk.open_steps[state]]
        chances = np.ones((len(steps), len(classes)))
        for row, step in enumerate(steps):
            for j, flip in step.moving + step.recording:
                chances[row] *= 1 - values[j, classes] if flip else values[j, classes]
        chances = np.maximum(chances, 0)
        taken = rng.multinomial(count, (chances / chances.sum(axis=0)).T).T
        for step, number in zip(steps, taken, strict=True):
            batches = np.array([classes, history, number])[:, number > 0]
            if step.record:
                batches[1] = [longer(h, step.record) for h in batches[1].tolist()]
            waiting[step.target].append(batches)
    classes, history, count = _merged(waiting[GONE])
    return pd.DataFrame({"class": classes, "history": [listed[h] for h in history], "count": count})


def _merged(parts: list[np.ndarray]) -> np.ndarray:
    batches = np.hstack(parts)
    key = batches[1] * (batches[0].max(initial=0) + 1) + batches[0]
    _, first, position = np.unique(key, return_index=True, return_inverse=True)
    return np.array([*batches[:2, first], np.bincount(position, batches[2], len(first))], int)
