"""The expected flow of animals round a loop."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from branchstan.families.routes.loops.elimination import Arrays, Elimination
from branchstan.families.routes.model.layout import Layout


def arrivals(
    layout: Layout,
    loop: range,
    phi: np.ndarray,
    entering: Mapping[int, np.ndarray],
    released: Mapping[int, np.ndarray],
    stops: Collection[int],
) -> dict[int, np.ndarray]:
    """How often animals arrive at each node of a loop, if they go no further than ``stops``."""
    arithmetic, links = Arrays(), {}
    first = {node: entering[node] for node in loop if node in entering}
    for start in loop:
        for edge in layout.edges_from[start]:
            if (end := int(layout.target[edge])) not in loop:
                continue
            if start in released:
                first[end] = arithmetic.add_product(first.get(end), released[start], phi[edge])
            if start not in stops:
                links[end, start] = phi[edge]
    return Elimination(loop, links, arithmetic).solve(first) if first else {}
