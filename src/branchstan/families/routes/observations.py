"""A route model's likelihood animal by animal, and its counts simulated from the fit."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from branchstan.base.derivatives import in_batches
from branchstan.base.errors import InputError
from branchstan.data.routes.routes import Routes
from branchstan.families.routes.model.cells import Cells, cells_from
from branchstan.families.routes.model.counts import NEVER, Cell, cells_of_move
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.observations import stretch_uses
from branchstan.fit.observations import NEVER_SEEN, Multinomial, Pointwise
from branchstan.terms.classes import Classes

FURTHER_ON = "(further on)"
# Detections further off than this many missed receivers are pooled into one cell.
_MOST_MISSED = 12


def animal_likelihoods(spec: Spec) -> Pointwise:
    """Animals with one history and class share one value, which is worked out once."""
    if spec.routes is None or spec.routes.animals is None:
        problem = "LOO leaves out whole animals, and counts do not say which moves were one's."
        raise InputError(problem, "Give histories or detections, or compare fits by AIC.")
    animals = spec.routes.animals
    keys = zip(animals["history"], animals["removed"], spec.classes.of_row.tolist(), strict=True)
    distinct: dict[tuple[tuple[str, ...], bool, int], int] = {}
    kind = np.array([distinct.setdefault(key, len(distinct)) for key in keys])
    cells, uses = (stretch_uses if spec.layout.walk else _cell_uses)(spec, list(distinct))

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        probabilities = cells(spec.values(theta)).reshape(uses.shape[1], -1)
        return uses @ np.log(np.maximum(probabilities, 1e-300))

    (units, identities), cost = listed_animals(spec.routes), cells.size * len(spec.classes)
    return Pointwise(units, kind, partial(in_batches, log_likelihood, cost=cost), identities)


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
        for cell, times in (+used).items():
            column = positions.setdefault(cell, len(positions)) * n_classes + class_
            entries.append((row, column, times))
    rows, columns, uses = np.array(entries, int).reshape(-1, 3).T
    shape = (len(kinds), len(positions) * n_classes)
    return Cells(layout, list(positions)), sparse.csr_array(
        (uses.astype(float), (rows, columns)), shape
    )


class NextDetections:
    """Where the animals known to have left each site were next seen, group by group."""

    def __init__(self, spec: Spec) -> None:
        self._spec, layout = spec.folded, spec.layout
        self._leaving = spec.folded.counts.leaving(len(layout.names))
        member = spec.classes.group == np.arange(len(spec.classes.groups))[:, None]
        self._observed = replace(spec.counts, table=spec.counts.table @ member.T)
        self._rows = [
            [*cells_from(layout, node, _MOST_MISSED), (node, NEVER)]
            for node in np.flatnonzero(self._leaving.any(axis=1)).tolist()
            if layout.edges_from[node]
        ]
        self._cells = Cells(layout, [cell for row in self._rows for cell in row])
        self.cost = self._cells.size * len(spec.folded.classes)

    def multinomials(self, theta: np.ndarray) -> Iterator[Multinomial]:
        spec, names, groups = self._spec, self._spec.layout.names, self._spec.classes.groups
        member = (spec.classes.group == np.arange(len(groups))[:, None]).astype(float)
        released = self._leaving[[start for row in self._rows for start, _ in row]][..., None]
        expected = in_batches(
            lambda part: member @ (released * self._cells(spec.values(part))), theta, self.cost
        )
        counts, first = dict(zip(spec.counts.cells, self._observed.table, strict=True)), 0
        totals = self._observed.leaving(len(names))
        for row in self._rows:
            block, first, start = expected[first : first + len(row)], first + len(row), row[0][0]
            observed = np.array([counts.get(cell, np.zeros(len(groups))) for cell in row])
            ends = [*(NEVER_SEEN if end == NEVER else names[end] for _, end in row), FURTHER_ON]
            for g, total in enumerate(totals[start]):
                if total:
                    seen = np.append(observed[:, g], total - observed[:, g].sum())
                    means = np.vstack([block[:, g], total - block[:, g].sum(axis=0)])
                    yield groups[g], names[start], ends, seen, means


def listed_animals(routes: Routes) -> tuple[pd.DataFrame, list[object]]:
    """tag, history and count; and the same with each history as its receivers saw it."""
    assert routes.animals is not None
    units = routes.animals[["tag", "history", "count"]]
    identities: list[object] = [(tag, _as_seen(routes, way), n) for tag, way, n in units.to_numpy()]
    return units.assign(history=units["history"].map(" ".join)), identities


def observed_moves(routes: Routes) -> Counter[tuple[str, ...]]:
    totals: Counter[tuple[str, ...]] = Counter()
    for _, start, end, count in routes.counts().to_numpy():
        totals[_as_seen(routes, (start, end))] += count
    return totals


def _as_seen(routes: Routes, names: Iterable[str]) -> tuple[str, ...]:
    nodes = routes.network.nodes
    places = {name: routes.network.record(name).physical for name in routes.unsettled}
    return tuple(nodes[n].observed_as if n in nodes else places.get(n, n) for n in names)


def counts_by_group(routes: Routes, classes: Classes) -> pd.DataFrame:
    counts = routes.counts(classes.group[classes.of_row])
    counts.insert(0, "group", [classes.groups[group] for group in counts.pop("class")])
    return counts
