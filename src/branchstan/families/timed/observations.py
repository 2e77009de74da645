"""A timed model's data as the checks see them: by animal, and by where each was next seen."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from branchstan.families.routes.observations import listed_animals
from branchstan.families.timed.chances import Cells, Chances
from branchstan.fit.observations import NEVER_SEEN, Multinomial, Pointwise


def animal_likelihoods(cells: Cells) -> Pointwise:
    """Animals of one class that were seen by the same lines in the same bins share one value."""
    model, tallies = cells.model, cells.model.tallies
    units, identities = listed_animals(model.routes)
    steps = pd.Series(list(zip(tallies.origin, tallies.row, tallies.cohort, strict=True)))
    ways = steps.groupby(tallies.visits.animal).agg(tuple)
    kind, _ = pd.factorize(pd.Series(list(zip(ways, units["history"], strict=True))))
    first = np.unique(kind, return_index=True)[1]

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        logs = [Chances(cells, point).by_animal()[first] for point in theta.T]
        return np.maximum(np.nan_to_num(np.column_stack(logs), nan=-np.inf), -700)

    return Pointwise(units, kind, log_likelihood, identities, most_draws=1000)


def next_detections(cells: Cells, theta: np.ndarray) -> Iterator[Multinomial]:
    """Where the animals known to have left each site were next seen, given when they left."""
    model, tallies = cells.model, cells.model.tallies
    group, groups = model.group_of_day[model.day_of_row], model.classes.groups
    shape = (len(group), cells.column.max() + 1)
    leaving = {}
    for number, own in tallies.departures.groupby("origin"):
        if model.structure.arms[(origin := tallies.origins[number]).site]:
            leaving[origin] = np.zeros(shape)
            leaving[origin][own["row"], cells.column[own["cohort"]]] = own["count"]
    expected: dict[str, dict[str, np.ndarray]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros((len(groups), theta.shape[1])))
    )
    for draw, point in enumerate(theta.T):
        chances = Chances(cells, point)
        for origin, animals in leaving.items():
            for end, by_row in chances.next_seen(origin, animals):
                expected[origin.site][end][:, draw] += np.bincount(group, by_row, len(groups))
    starts = np.array([origin.site for origin in tallies.origins])[tallies.segments["origin"]]
    keys = [group[tallies.segments["start"]], starts, tallies.segments["site"]]
    moved = tallies.segments["count"].groupby(keys).sum().to_dict()
    for start in (site for site in model.design.sites if site in expected):
        by_row = np.sum([n for origin, n in leaving.items() if origin.site == start], axis=(0, 2))
        for g, total in enumerate(np.bincount(group, by_row, len(groups))):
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
