"""Cleaned hits to each animal's visits: sorted, and collapsed into runs at one place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.data.routes.cleaning import CleanHits
from branchstan.data.routes.releases import Releases, flag
from branchstan.data.routes.run_lengths import changes, first_of_runs
from branchstan.data.routes.tracing import Options
from branchstan.data.tables.dates import SECOND
from branchstan.design.study import Design


@dataclass(frozen=True)
class Visits:
    """Runs of hits at one place, by animal and time. Each animal's first is its release."""

    releases: Releases
    options: list[Options]
    # Where each animal's visits begin, and last where they all end.
    bounds: np.ndarray
    # Twice the number of the visit's options, and one more for a removal.
    codes: np.ndarray
    times: np.ndarray


def find_visits(clean: CleanHits, design: Design) -> Visits:
    """Hits at one moment are put in the order of the design."""
    ranks = clean.places.option_ranks().astype(np.int32)
    codes = (2 * ranks).take(clean.options)
    if "removed" in clean.hits:
        codes += flag(clean.hits, "removed")
    animals, times, codes = first_of_runs(clean.live, clean.animals, clean.times, codes)
    codes = 2 * np.argsort(ranks)[codes // 2] + codes % 2
    if any(site.is_array for site in design.sites.values()):
        # An animal between two lines is heard on each by turns, perhaps thousands of times.
        stays = np.cumsum(changes(animals, clean.places.option_sites()[codes // 2]))
        first = ~pd.Series(stays * (2 * len(ranks)) + codes).duplicated().to_numpy()
        animals, times, codes = animals[first], times[first], codes[first]
    return _after_releases(clean, animals, times, codes)


def find_repeated_visits(clean: CleanHits, gap_hours: float) -> Visits:
    """Hits at one place are two visits where a silence of over ``gap_hours`` parts them."""
    removed = flag(clean.hits, "removed") | flag(clean.hits, "dead")
    rows = np.flatnonzero(clean.live)
    ranks = 2 * clean.places.option_ranks()[clean.options[rows]] + removed[rows]
    rows = rows[np.lexsort((ranks, clean.times[rows], clean.animals[rows]))]
    animals, times = clean.animals[rows], clean.times[rows]
    codes = 2 * clean.options[rows] + removed[rows]
    starts = changes(animals, codes)
    heard_until = times
    if "last" in clean.hits:
        ends = np.maximum(times, clean.hits["last"].to_numpy().view(np.int64)[rows])
        heard_until = pd.Series(ends).groupby(np.cumsum(starts)).cummax().to_numpy()
    starts[1:] |= times[1:] - heard_until[:-1] > gap_hours * 3600 * SECOND
    return _after_releases(clean, animals[starts], times[starts], codes[starts])


def _after_releases(
    clean: CleanHits, animals: np.ndarray, times: np.ndarray, codes: np.ndarray
) -> Visits:
    """These visits, which are sorted by animal, with each animal's release put first."""
    releases = clean.releases
    released = 2 * clean.places.dated(releases.names, releases.times, release=True)
    if "removed" in clean.hits:
        released += np.append(flag(clean.hits, "removed"), False)[releases.hits]
    numbers = np.arange(len(releases.tags) + 1)
    starts = np.searchsorted(animals, numbers)
    return Visits(
        releases,
        clean.places.options,
        starts + numbers,
        np.insert(codes.astype(np.int32), starts[:-1], released),
        np.insert(times, starts[:-1], releases.times),
    )
