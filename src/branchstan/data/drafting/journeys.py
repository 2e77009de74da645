"""The sites that animals visited, in order: the evidence from which a river is drawn."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property

import networkx as nx
import numpy as np

from branchstan.data.tables.labels import without_zeros

Move = tuple[str, str]
# More animals than this add nothing to what counts show of a river's shape.
_MOST_THREADED = 20_000


class Journeys:
    """How many animals made each sequence of visits. A sequence starts at the release."""

    def __init__(self, paths: Iterable[tuple[Iterable[str], int]]) -> None:
        self.paths: Counter[tuple[str, ...]] = Counter()
        for visits, n in paths:
            if n and (path := tuple(site for site, _ in itertools.groupby(visits))):
                self.paths[path] += n
        self._weights = np.array(list(self.paths.values()), np.int64)

    def renamed(self, names: Mapping[str, str]) -> Journeys:
        """Visits to a site whose new name is empty are left out."""
        return Journeys(
            (filter(None, (names.get(site, site) for site in path)), n)
            for path, n in self.paths.items()
        )

    @cached_property
    def seen(self) -> dict[str, np.ndarray]:
        """For each site, which of the paths hold it."""
        seen: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(self.paths), bool))
        for row, path in enumerate(self.paths):
            for site in path:
                seen[site][row] = True
        return dict(seen)

    def count(self, among: np.ndarray) -> int:
        return int(self._weights[among].sum())

    @cached_property
    def tags(self) -> Counter[str]:
        return Counter({site: self.count(among) for site, among in self.seen.items()})

    def at_both(self, one: str, other: str) -> int:
        return self.count(self.seen[one] & self.seen[other])

    @cached_property
    def starts(self) -> Counter[str]:
        starts: Counter[str] = Counter()
        for path, n in self.paths.items():
            starts[path[0]] += n
        return starts

    @cached_property
    def moves(self) -> Counter[Move]:
        """Each first arrival at a site, with the site of the visit just before.

        So an animal that backs out of one branch and takes another links both to the fork.
        """
        moves: Counter[Move] = Counter()
        for path, n in self.paths.items():
            visited = {path[0]}
            for start, end in itertools.pairwise(path):
                if end not in visited:
                    visited.add(end)
                    moves[start, end] += n
        return moves

    def go_beyond(self, sites: tuple[str, str]) -> np.ndarray:
        """Which paths reach a new site after the first of these."""
        found = np.zeros(len(self.paths), bool)
        for row, path in enumerate(self.paths):
            if sites[0] in path:
                step = path.index(sites[0])
                found[row] = bool(set(path[step:]).difference(path[:step], sites))
        return found


def threaded(moves: Mapping[Move, int], order: nx.DiGraph) -> Journeys:
    """Journeys that give these counts, where a move to "" is the end of one.

    Animals are dealt out at random, so that where one goes next does not depend on its past.
    """
    scale = max(1, sum(moves.values()) // (_MOST_THREADED * 4))
    leaving: dict[str, list[str]] = defaultdict(list)
    for (start, end), n in moves.items():
        leaving[start] += [end] * -(-n // scale)
    shuffle = np.random.default_rng(0).permutation
    waiting: dict[str, list[tuple[str, ...]]] = defaultdict(list)
    for site in nx.topological_sort(order):
        here, ends = waiting.pop(site, []), leaving[site]
        here += [(site,)] * (len(ends) - len(here))
        for animal, end in zip(shuffle(len(here)), [*ends, *[""] * len(here)], strict=False):
            waiting[end].append((*here[animal], end) if end else here[animal])
    return Journeys(Counter(waiting[""]).items())


def one_spelling(names: Iterable[str]) -> dict[str, str]:
    """Names that a design would take for one site, each to the first of them."""
    first: dict[str, str] = {}
    tidy = {name: " ".join(name.split()) for name in names}
    return {name: first.setdefault(without_zeros(text), text) for name, text in tidy.items()}
