"""Whether animals that skip a site were missed there, or went another way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from branchstan.data.drafting.journeys import Journeys


def chance_of_so_few(
    journeys: Journeys, marked: np.ndarray, group: np.ndarray, others: np.ndarray, most: float = 1
) -> float:
    """Fisher's one-sided test that fewer of `group` are `marked` than of `others`.

    It gives 1 unless the group's share is below `most` times that of the others.
    """
    from scipy.stats import hypergeom  # Slow to import, and most commands never need it.

    n, k = journeys.count(group), journeys.count(group & marked)
    n_others, k_others = journeys.count(others), journeys.count(others & marked)
    if k * n_others >= most * k_others * n:
        return 1.0
    # The exact sum takes time in proportion to the animals, and a million settle any question.
    scale = max(1, (n + n_others) // 1_000_000)
    n, k, n_others, k_others = (value // scale for value in (n, k, n_others, k_others))
    return float(hypergeom.cdf(k, n + n_others, k + k_others, n))


class Skips:
    """Tests on the journeys `by_line`, in which each of the `arrays` is still its own lines."""

    def __init__(self, by_line: Journeys, arrays: Mapping[str, Sequence[str]]) -> None:
        self._journeys, self.arrays = by_line, arrays

    def chance(self, river: nx.DiGraph, start: str, site: str, end: str, most: float) -> float:
        """The chance of so few records at `site`, if all who go from `start` to `end` pass it."""
        journeys, at_site = self._journeys, self._seen(site)
        at_start, at_end = self._seen(start), self._seen(end)
        # Along one route, those seen at a site are no less likely than the rest to be seen below.
        chances = [chance_of_so_few(journeys, at_site, at_start & at_end, at_start & ~at_end, most)]
        # Other animals that passed the site show how well it detects.
        witnesses = [
            (at_site, self._seen(above) & self._seen(below))
            for above in dict.fromkeys([start, *river.predecessors(site)])
            for below in river.successors(site)
            if (above, below) != (start, end)
        ]
        if len(lines := self.arrays.get(site, ())) > 1:
            best, *rest = sorted(lines, key=lambda line: -journeys.tags[line])
            witnesses.append((journeys.seen[best], self._seen_at_any(rest)))
        for marked, passed in witnesses:
            group = at_start & at_end & ~passed
            chances.append(chance_of_so_few(journeys, marked, group, passed, most))
        return min(chances)

    def _seen(self, site: str) -> np.ndarray:
        return self._seen_at_any(self.arrays.get(site, [site]))

    def _seen_at_any(self, lines: Sequence[str]) -> np.ndarray:
        return np.any([self._journeys.seen[line] for line in lines], axis=0)
