"""What the checks of a design ask of its walk: which records can occur, and how often."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.walk.stretches import Stretch, Stretches, possible_stretches
from branchstan.families.routes.walk.sums import Sums

# For each state that an animal may be in, the pasts that are followed on in the test of rank.
_PASTS = 12
_MOST_STRETCHES = 200_000


def telling_stretches(layout: Layout, n_classes: int) -> Stretches:
    """Enough of the possible stretches that their chances settle those of all the others."""
    assert layout.walk
    found = possible_stretches(layout.walk, layout.walk.roots.values(), _PASTS)
    return Stretches.in_every_class([stretch for stretch, _ in found], n_classes)


def expected_stretches(
    layout: Layout, released: Mapping[str, np.ndarray]
) -> tuple[Sums, Callable[[np.ndarray], np.ndarray]]:
    """Every whole stretch in every class; and from their chances, the animals at their starts."""
    walk = layout.walk
    assert walk
    n_classes = len(next(iter(released.values())))
    found = possible_stretches(walk, {layout.root(name) for name in released})
    whole: dict[Stretch, int | None] = {}
    for stretch, states in itertools.islice(found, _MOST_STRETCHES):
        if len(states) == 1:
            whole[stretch], whole[Stretch(min(states), (), True)] = min(states), None
        else:
            whole[stretch._replace(is_last=True)] = None
    if next(found, None):
        raise InputError(
            f"This design has over {_MOST_STRETCHES:,} possible histories that do not break into "
            "parts, too many to work out its expected precision.",
            "Simulate it instead, with --replicates.",
            Place(layout.design.source),
        )
    listed = sorted(whole)

    def trials(chance: np.ndarray) -> np.ndarray:
        animals = np.zeros((len(walk.leaving), n_classes))
        for name, share in released.items():
            animals[layout.root(name)] += share
        for stretch, own in zip(listed, chance.reshape(-1, n_classes), strict=True):
            if (end := whole[stretch]) is not None:
                animals[end] += animals[stretch.start] * own
        return animals[[stretch.start for stretch in listed]]

    return Sums(layout, Stretches.in_every_class(listed, n_classes), n_classes), trials


def refuse_impossible(layout: Layout, stretches: Stretches, chances: np.ndarray) -> None:
    walk, impossible = layout.walk, np.flatnonzero(chances.ravel() <= 0).tolist()
    if not (walk and impossible):
        return
    stretch = stretches.listed[impossible[0]]
    animals = sum(stretches.counts[k] for k in impossible if stretches.listed[k] == stretch)
    before = next((s.record for s in walk.steps if s.target == stretch.start and s.record), "")
    records = " ".join(filter(None, [before, *stretch.records]))
    raise InputError(
        f"{animals:,.0f} of the animals have the records '{records}'"
        f"{' and no more' * stretch.is_last}, which the design's paths and fixed values rule out.",
        "Free the survival, detection or recovery that is fixed at 0 or 1 there, or correct the "
        "data.",
        Place(layout.design.source),
    )
