"""Whether animals that skip a site were missed there, or went another way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from branchstan.data.drafting.journeys import Journeys

# A start, an end, and between them sites of which an animal must pass one.
Way = tuple[str, tuple[str, ...], str]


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
    """Tests on the journeys `by_line`, in which each of the `arrays` is still its own lines.

    Animals that were taken out must not be among them: they would make a site look like a dead end.
    """

    def __init__(self, by_line: Journeys, arrays: Mapping[str, Sequence[str]]) -> None:
        self._journeys, self.arrays = by_line, arrays

    def chance(self, river: nx.DiGraph, way: Way, most: float) -> float:
        """The chance of so few records at the sites between, if all who go this way pass one."""
        start, sites, end = way
        journeys, at_start, at_end = self._journeys, self._seen(start), self._seen(end)
        at_any = np.any([self._seen(site) for site in sites], axis=0)
        group = at_start & at_end
        # Of several routes, the animals may all have taken the one that detects worst.
        chance = max(self._beside_others(river, site, way, at_any, most) for site in sites)
        if len(sites) > 1:
            return chance
        # Along one route, those seen at a site are no less likely than the rest to be seen below.
        return min(chance, chance_of_so_few(journeys, at_any, group, at_start & ~at_end, most))

    def _beside_others(
        self, river: nx.DiGraph, site: str, way: Way, recorded: np.ndarray, most: float
    ) -> float:
        """Other animals that are known to have passed a site show how well it detects."""
        journeys, (start, sites, end) = self._journeys, way
        witnesses = [
            (self._seen(site), self._seen(above) & self._seen(below))
            for above in dict.fromkeys([start, *river.predecessors(site)])
            for below in river.successors(site)
            if (above, below) != (start, end) and above not in sites and below not in sites
        ]
        if len(lines := self.arrays.get(site, ())) > 1:
            best, *rest = sorted(lines, key=lambda line: -journeys.tags[line])
            witnesses.append((self._seen_at_any([best]), self._seen_at_any(rest)))
        group = self._seen(start) & self._seen(end)
        for below in {below for other in sites for below in river[other]} - {end, *sites}:
            group &= ~self._seen(below)  # These are known not to have gone round.
        chances = (
            chance_of_so_few(
                journeys, np.where(passed, there, recorded), group & ~passed, passed, most
            )
            for there, passed in witnesses
        )
        return min(chances, default=1)

    def _seen(self, site: str) -> np.ndarray:
        return self._seen_at_any(self.arrays.get(site, [site]))

    def _seen_at_any(self, lines: Sequence[str]) -> np.ndarray:
        nowhere = np.zeros(len(self._journeys.paths), bool)
        return np.any([self._journeys.seen.get(line, nowhere) for line in lines], axis=0)
