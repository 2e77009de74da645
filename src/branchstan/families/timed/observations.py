"""A timed model's data as the checks see them: by animal, and by where each was next seen."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from branchstan.families.routes.observations import listed_animals
from branchstan.families.timed.chances import Cells
from branchstan.fit.observations import NEVER_SEEN, Multinomial, Pointwise


def animal_likelihoods(cells: Cells) -> Pointwise:
    """Animals of one class that were seen by the same lines in the same bins share one value."""
    model, tallies = cells.model, cells.model.tallies
    units, identities = listed_animals(model.routes)
    steps = pd.Series(list(zip(tallies.origin, tallies.cell, strict=True)))
    ways = steps.groupby(tallies.visits.animal).agg(tuple)
    kind, _ = pd.factorize(pd.Series(list(zip(ways, units["history"], strict=True))))
    first = np.unique(kind, return_index=True)[1]

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        logs = [chances.by_animal()[first] for chances in cells.at(theta)]
        return np.maximum(np.nan_to_num(np.column_stack(logs), nan=-np.inf), -700)

    return Pointwise(units, kind, log_likelihood, identities, most_draws=1000)


def next_detections(cells: Cells, theta: np.ndarray) -> Iterator[Multinomial]:
    """Where the animals known to have left each site were next seen, given when they left."""
    model, tallies = cells.model, cells.model.tallies
    group, groups = model.group_of_day[model.day_of_row], model.classes.groups
    members = 1.0 * (group[tallies.tracks.row] == np.arange(len(groups))[:, None])
    leaving = {o: n for o, n in tallies.leaving.items() if model.structure.arms[o.site]}
    parts: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for chances in cells.at(theta):
        found: dict[tuple[str, str], np.ndarray] = {}
        for origin, animals in leaving.items():
            for end, by_cell in chances.next_seen(origin, animals):
                found[origin.site, end] = found.get((origin.site, end), 0) + members @ by_cell
        for (start, end), by_group in found.items():
            parts[start][end].append(by_group)
    expected = {s: {end: np.hstack(part) for end, part in own.items()} for s, own in parts.items()}
    starts = np.array([origin.site for origin in tallies.origins])[tallies.segments["origin"]]
    keys = [group[tallies.segments["start"]], starts, tallies.segments["site"]]
    moved = tallies.segments["count"].groupby(keys).sum().to_dict()
    for start in (site for site in model.design.sites if site in expected):
        by_cell = np.sum([n for origin, n in leaving.items() if origin.site == start], axis=0)
        for g, total in enumerate(members @ by_cell):
            if total:
                seen = np.array([moved.get((g, start, end), 0) for end in expected[start]], float)
                means = np.array([by_group[g] for by_group in expected[start].values()])
                yield (
                    groups[g],
                    start,
                    [*expected[start], NEVER_SEEN],
                    np.append(seen, total - seen.sum()),
                    np.vstack([means, total - means.sum(axis=0)]),
                )
