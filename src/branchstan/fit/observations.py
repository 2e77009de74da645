"""The data as the checks see them: a log likelihood for each animal, and counts to simulate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.derivatives import Batched

NEVER_SEEN = "(never seen again)"


@dataclass(frozen=True, eq=False)
class Pointwise:
    """``units`` has tag, history and count. Units of one ``kind`` share a row of the likelihood."""

    units: pd.DataFrame
    kind: np.ndarray
    # (kinds, batch) from theta.
    log_likelihood: Batched
    # What tells each unit from the others, whatever a design calls its sites.
    identities: list[object]
    most_draws: int = 1_000_000


@dataclass(frozen=True, eq=False)
class Replicates:
    """``cells`` has group, from, to and observed. The arrays are (cells, draws)."""

    cells: pd.DataFrame
    expected: np.ndarray
    simulated: np.ndarray


# A group, where its animals set off, where each was next seen, and how many were observed and
# are expected (outcomes, draws) there.
Multinomial = tuple[str, str, Sequence[str], np.ndarray, np.ndarray]


def simulate_multinomials(rows: Iterable[Multinomial], rng: np.random.Generator) -> Replicates:
    cells, means, simulated = [], [], []
    for group, start, ends, observed, expected in rows:
        cells += [(group, start, *cell) for cell in zip(ends, observed, strict=True)]
        means.append(expected := np.maximum(expected, 0))
        chances = (expected / expected.sum(axis=0)).T
        simulated.append(rng.multinomial(round(observed.sum()), chances).T)
    frame = pd.DataFrame(cells, columns=["group", "from", "to", "observed"])
    empty = [np.empty((0, 1))]
    return Replicates(frame, np.vstack(means or empty), np.vstack(simulated or empty))
