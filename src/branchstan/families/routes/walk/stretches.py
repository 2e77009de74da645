"""Histories as stretches of records. One ends wherever the records leave no doubt of the state.

What follows such a record is independent of what came before, so equal stretches fold into a count.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from branchstan.data.routes.routes import REMOVED, Routes
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.walk.graph import Walk

# Which stretches stand for the rest is left to chance, but the same chance in every run.
_SEED = 16


class Stretch(NamedTuple):
    start: int
    records: tuple[str, ...]
    # Whether the animal is then never seen again.
    is_last: bool = False


@dataclass(frozen=True, eq=False)
class Stretches:
    """Pairs of a stretch and a class, with the animals in each."""

    listed: Sequence[Stretch]
    classes: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, counts: dict[tuple[Stretch, int], float]) -> Stretches:
        classes = np.array([class_ for _, class_ in counts], int)
        return cls([stretch for stretch, _ in counts], classes, np.array([*counts.values()], float))

    @classmethod
    def in_every_class(cls, listed: Sequence[Stretch], n_classes: int) -> Stretches:
        repeated = [stretch for stretch in listed for _ in range(n_classes)]
        return cls(repeated, np.tile(np.arange(n_classes), len(listed)), np.ones(len(repeated)))


def followed(
    walk: Walk, root: int, history: Sequence[str]
) -> Iterator[tuple[Stretch, frozenset[int]]]:
    """After each record: the stretch so far, and the states that the animal may be in."""
    stretch, states = Stretch(root, ()), frozenset([root])
    for record in history:
        if len(states) == 1:
            stretch = Stretch(min(states), ())
        stretch, states = (
            Stretch(stretch.start, (*stretch.records, record)),
            walk.after(states, record),
        )
        yield stretch, states


def stretches_of(walk: Walk, root: int, history: Sequence[str], removed: bool) -> list[Stretch]:
    steps = list(followed(walk, root, history))
    whole = [stretch for stretch, states in steps[:-1] if len(states) == 1]
    last, states = steps[-1]
    if len(states) != 1:
        return [*whole, last._replace(is_last=not removed)]
    (state,) = states
    has_future = not removed and bool(walk.next_records[state])
    return [*whole, last, *([Stretch(state, (), True)] if has_future else [])]


def study_histories(routes: Routes | None) -> Iterator[tuple[tuple[str, ...], bool, int, int]]:
    """History, removed, row of the covariates and count. A counted move is a short history."""
    if routes is not None and routes.animals is not None:
        animals = routes.animals
        columns = (animals["history"], animals["removed"].tolist(), range(len(animals)))
        yield from zip(*columns, animals["count"].tolist(), strict=True)
    elif routes is not None and routes.moves is not None:
        for row, start, end, count in routes.moves[["row", "from", "to", "count"]].to_numpy():
            yield (start,) if end in ("", REMOVED) else (start, end), end != "", row, count


def stretches_in(
    layout: Layout, batches: Iterable[tuple[tuple[str, ...], bool, int, float]]
) -> Stretches:
    """Each batch has its history, whether it was removed, its class and its number."""
    assert layout.walk
    known: dict[tuple[tuple[str, ...], bool], list[Stretch]] = {}
    counts: dict[tuple[Stretch, int], float] = defaultdict(float)
    for history, removed, class_, count in batches:
        if (history, removed) not in known:
            known[history, removed] = stretches_of(
                layout.walk, layout.root(history[0]), history, removed
            )
        for stretch in known[history, removed]:
            counts[stretch, class_] += count
    return Stretches.of({key: count for key, count in counts.items() if count > 0})


def possible_stretches(
    walk: Walk, roots: Iterable[int], for_each_state: int | None = None
) -> Iterator[tuple[Stretch, frozenset[int]]]:
    """Every stretch and part of one, from upstream down, with the states in which it may end.

    Their number can double at each site. But the future depends on the past only through the
    chances of those states, so a few pasts ``for_each_state`` tell as much as all of them.
    """
    rng = np.random.default_rng(_SEED)
    pasts: dict[frozenset[int], list[Stretch]] = {frozenset([root]): [] for root in roots}
    waiting = sorted(tuple(states) for states in pasts)
    while waiting:
        states = frozenset(heapq.heappop(waiting))
        kept = [Stretch(min(states), ())] if len(states) == 1 else pasts[states]
        if for_each_state and len(kept) > (most := for_each_state * len(states)):
            kept = [kept[k] for k in rng.choice(len(kept), most, replace=False)]
        for record in walk.may_follow(states):
            reached = walk.after(states, record)
            if reached not in pasts:
                heapq.heappush(waiting, tuple(sorted(reached)))
            for past in kept:
                longer = Stretch(past.start, (*past.records, record))
                pasts.setdefault(reached, []).append(longer)
                yield longer, reached
