"""The order in which to solve ``x[to] += weight * x[from]`` on an acyclic graph."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np


def schedule(to: Sequence[int], source: Sequence[int]) -> list[np.ndarray]:
    """Group the terms into steps, each of which can be done as one vector statement.

    The terms must come with all those into a sum before any that reads it. No step adds to one
    sum twice, or reads a sum that is not finished.
    """
    depth: dict[int, int] = defaultdict(int)
    for end, start in zip(to, source, strict=True):
        depth[end] = max(depth[end], depth[start] + 1)
    added: Counter[int] = Counter()
    steps: dict[tuple[int, int], list[int]] = defaultdict(list)
    for term, end in enumerate(to):
        steps[depth[end], added[end]].append(term)
        added[end] += 1
    return [np.array(steps[key]) for key in sorted(steps)]
