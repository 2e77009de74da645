"""A walk's likelihood animal by animal, and each next record as the records before it predict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from branchstan.design.unrecorded import record_name
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.stretches import (
    Stretch,
    Stretches,
    followed,
    stretches_of,
    study_histories,
)
from branchstan.families.routes.walk.sums import Sums
from branchstan.fit.observations import NEVER_SEEN, Replicates, summed_multinomials


def stretch_uses(
    spec: Spec, kinds: Sequence[tuple[tuple[str, ...], bool, int]]
) -> tuple[Sums, sparse.csr_array]:
    """The stretches in these histories, and which of them each history has."""
    layout, walk = spec.layout, spec.layout.walk
    assert walk
    positions: dict[tuple[Stretch, int], int] = {}
    entries = [
        (row, positions.setdefault((stretch, class_), len(positions)))
        for row, (history, removed, class_) in enumerate(kinds)
        for stretch in stretches_of(walk, layout.root(history[0]), history, removed)
    ]
    uses = sparse.csr_array((np.ones(len(entries)), tuple(np.array(entries).T)))
    return Sums(layout, Stretches.of(dict.fromkeys(positions, 1.0)), len(spec.classes)), uses


def states_explained(spec: Spec) -> tuple[frozenset[str], ...]:
    """The states whose mix at release, and whose being recorded, are part of the likelihood."""
    walk = spec.layout.walk
    if not walk or not walk.mixed - walk.names.never:
        return ()
    return walk.mixed - walk.names.never, frozenset(walk.names.sometimes)


class NextRecords:
    """Where animals were next recorded, each given all that its earlier records said.

    A state that records lack for no stated reason is left out of the next record.
    """

    def __init__(self, spec: Spec) -> None:
        layout, walk, classes = spec.layout, spec.layout.walk, spec.classes
        assert walk
        self._spec = spec

        def plain(record: str) -> str:
            return record_name(*walk.names.split(record), walk.left_off)

        # A trial is the stretch so far, the record that it ends with, and a class.
        counts: Counter[tuple[tuple[Stretch, str, int], str]] = Counter()
        onward: dict[Stretch, list[str]] = {}
        for history, removed, row, count in study_histories(spec.routes):
            steps = followed(walk, layout.root(history[0]), history)
            following = [*map(plain, history[1:]), *([] if removed else [NEVER_SEEN])]
            for (stretch, states), record, end in zip(steps, history, following, strict=False):
                past = Stretch(min(states), ()) if len(states) == 1 else stretch
                if past not in onward:
                    onward[past] = list(dict.fromkeys(map(plain, walk.may_follow(states))))
                if onward[past]:
                    counts[(past, record, int(classes.of_row[row])), end] += count

        def rank(record: str) -> tuple[int, str]:
            return layout.node_of(record), record

        trials = sorted(
            {trial for trial, _ in counts}, key=lambda t: (classes.group[t[2]], rank(t[1]), t)
        )
        self._ends = [
            *sorted({end for ends in onward.values() for end in ends}, key=rank),
            NEVER_SEEN,
        ]
        row_of, column_of = (
            {key: k for k, key in enumerate(keys)} for keys in (trials, self._ends)
        )
        self._observed = np.zeros((len(trials), len(self._ends)), int)
        for (trial, end), count in counts.items():
            self._observed[row_of[trial], column_of[end]] = count
        starts = [(classes.groups[classes.group[class_]], record) for _, record, class_ in trials]
        self._starts = pd.DataFrame(starts, columns=["group", "from"])
        cells = [
            (row, column_of[end], class_, _then(past, end))
            for row, (past, _, class_) in enumerate(trials)
            for end in (*onward[past], NEVER_SEEN)
        ]
        self._rows, self._columns, members = np.array([c[:3] for c in cells], int).reshape(-1, 3).T
        wanted = Stretches([cell[3] for cell in cells], members, np.ones(len(cells)))
        self._sums = Sums(layout, wanted, len(classes))
        self.cost = self._sums.size * len(classes) + 3 * self._observed.size

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicates:
        def chances(part: np.ndarray) -> np.ndarray:
            table = np.zeros((part.shape[1], *self._observed.shape))
            table[:, self._rows, self._columns] = self._sums(self._spec.values(part))[:, 0].T
            return table

        return summed_multinomials(
            self._starts, self._ends, self._observed, chances, theta, rng, self.cost
        )


def _then(past: Stretch, end: str) -> Stretch:
    if end == NEVER_SEEN:
        return past._replace(is_last=True)
    return past._replace(records=(*past.records, end))
