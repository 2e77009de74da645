"""Leave-one-animal-out cross-validation, by Pareto-smoothed importance sampling."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp

from branchstan.base.arviz_bridge import psis
from branchstan.base.errors import InputError
from branchstan.families.routes.model.cells import Cells
from branchstan.families.routes.model.counts import NEVER, Cell, cells_of_move
from branchstan.families.routes.model.derivatives import in_batches
from branchstan.families.routes.model.spec import Spec
from branchstan.results.analysis import Analysis

MAX_PARETO_K = 0.7
_MOST_NUMBERS = 30_000_000


@dataclass(frozen=True, eq=False)
class Loo:
    """``animals`` has tag, history, count, elpd (for one such animal) and pareto_k."""

    elpd: float
    se: float
    p_loo: float
    animals: pd.DataFrame

    @property
    def unreliable(self) -> int:
        """The animals whose leaving out changes the posterior too much to approximate."""
        return int(self.animals.loc[self.animals["pareto_k"] > MAX_PARETO_K, "count"].sum())

    def __str__(self) -> str:
        text = f"elpd {self.elpd:.1f} (se {self.se:.1f}), {self.p_loo:.1f} effective parameters"
        return text + (f"; unreliable for {self.unreliable} animals" if self.unreliable else "")


def loo(analysis: Analysis) -> Loo:
    """Animals with one history and class share one value, which is worked out once."""
    posterior, spec = analysis.require_posterior("LOO"), analysis.spec
    if spec.routes is None or spec.routes.animals is None:
        problem = "LOO leaves out whole animals, and counts do not say which moves were one's."
        raise InputError(problem, "Give histories or detections, or compare fits by AIC.")
    animals = spec.routes.animals
    keys = zip(animals["history"], animals["removed"], spec.classes.of_row.tolist(), strict=True)
    distinct: dict[tuple[tuple[str, ...], bool, int], int] = {}
    kind = np.array([distinct.setdefault(key, len(distinct)) for key in keys])
    cells, uses = _cell_uses(spec, list(distinct))

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        probabilities = cells(spec.values(theta)).reshape(uses.shape[1], -1)
        return uses @ np.log(np.maximum(probabilities, 1e-300))

    theta = posterior.thinned(max(1000, _MOST_NUMBERS // len(distinct)))
    logs = in_batches(log_likelihood, theta, cells.size * len(spec.classes))
    weights, pareto_k = psis(-logs)
    elpd = logsumexp(weights + logs, axis=1)[kind]
    fitted = (logsumexp(logs, axis=1) - np.log(logs.shape[1]))[kind]
    count = animals["count"].to_numpy()
    table = animals[["tag", "count"]].assign(
        history=animals["history"].map(" ".join), elpd=elpd, pareto_k=pareto_k[kind]
    )
    columns = ["tag", "history", "count", "elpd", "pareto_k"]
    p_loo = float(count @ (fitted - elpd))
    return Loo(float(count @ elpd), error_of_sum(elpd, count), p_loo, table[columns])


def error_of_sum(values: np.ndarray, count: np.ndarray) -> float:
    return float(np.sqrt(count @ (values - count @ values / count.sum()) ** 2))


def _cell_uses(
    spec: Spec, kinds: list[tuple[tuple[str, ...], bool, int]]
) -> tuple[Cells, sparse.csr_array]:
    """The cells in these histories, and how often each history uses each (cell, class)."""
    layout, n_classes = spec.layout, len(spec.classes)
    positions: dict[Cell, int] = {}
    entries = []
    for row, (history, removed, class_) in enumerate(kinds):
        nodes = [layout.index[name] for name in history]
        named_removal = spec.design.network.nodes[history[-1]].kind == "removal"
        ending = [] if named_removal else [(nodes[-1], None if removed else NEVER)]
        used: Counter[Cell] = Counter()
        for start, end in [*itertools.pairwise(nodes), *ending]:
            used.update(cells_of_move(layout, start, end))
        for cell in +used:
            entries.append((row, positions.setdefault(cell, len(positions)) * n_classes + class_))
    rows, columns = np.array(entries, int).reshape(-1, 2).T
    shape = (len(kinds), len(positions) * n_classes)
    return Cells(layout, list(positions)), sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), shape
    )
