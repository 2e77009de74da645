"""The data as the tests see them: who left each site, where from, and where they were next seen."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from branchstan.assumptions.allowance import Likeness, combined
from branchstan.data.routes.routes import REMOVED, Routes
from branchstan.design.study import Design


class Graph:
    """The design's sites by number, from upstream to downstream. An array is one site."""

    def __init__(self, design: Design) -> None:
        self.design, self.network = design, design.network
        self.names = list(design.sites)
        self.index = {name: position for position, name in enumerate(self.names)}
        size, nodes = len(self.names), design.network.nodes
        # As a site, `none` comes before a release; as a node, `never` comes after the last record.
        self.none, self.never = size, len(nodes)
        own = [node.site if node.kind != "diversion" else name for name, node in nodes.items()]
        self.site_of = np.array([*(self.index[name] for name in own), self.none])
        self.edges = np.array([(self.index[a], self.index[b]) for a, b in design.edges]).T
        self.below = self.reach(np.ones(size, bool))

    def reach(self, through: np.ndarray) -> np.ndarray:
        """Which sites each leads to, by way of those marked. `none` has a row and a column."""
        found = np.zeros((self.none + 1, self.none + 1), bool)
        known = -1
        # One pass upward settles all but loops.
        while known < 0 or (self.network.loops and known < found.sum()):
            known = int(found.sum())
            for start, end in sorted(self.edges.T.tolist(), reverse=True):
                found[start, end] = True
                if through[end]:
                    found[start] |= found[end]
        return found

    def only_through(self, site: int) -> np.ndarray:
        """The sites below this one that an animal from above it cannot reach by another way."""
        if self.below[site, site]:  # On a loop, an animal may have passed any number of times.
            return np.zeros(self.none + 1, bool)
        above, (starts, ends) = self.below[:, site], self.edges
        aside = ends[above[starts] & ~above[ends] & (ends != site)]
        found = self.below[site] & ~self.below[aside].any(axis=0)
        found[aside] = False
        return found

    def states(self) -> np.ndarray | None:
        """Each site's state by number, as declared or as names such as 3A and 4A show."""
        labels = [site.state for site in self.design.sites.values()]
        if not any(labels):
            parts = [re.fullmatch(r"(\D*)(\d+)(.*)", name) for name in self.names]
            labels = [f"{part[1]} {part[3]}" for part in parts if part]
            occasions = Counter(part[2] for part in parts if part)
            if not (all(parts) and len(occasions) < len(parts) > len(set(labels))):
                return None
        return np.append(pd.factorize(np.array(labels, object), sort=True)[0], len(labels))


@dataclass(frozen=True, eq=False)
class Departures:
    """An entry for each batch of like animals that left a site, and was not taken out there."""

    site: np.ndarray
    # The site of the record before, and the node of the record after.
    before: np.ndarray
    after: np.ndarray
    # The array's lines that heard them, as bits.
    lines: np.ndarray
    released_at: np.ndarray
    # A row of the data's covariates that stands for them.
    row: np.ndarray
    count: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> Departures:
        return Departures(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: Departures) -> Departures:
        pairs = ([getattr(part, field.name) for part in (self, other)] for field in fields(self))
        return Departures(*map(np.concatenate, pairs))

    def __len__(self) -> int:
        return len(self.count)


def departures(routes: Routes, graph: Graph, like: Likeness) -> Departures:
    """In order of site. Counts do not say what came before, so there everyone is new."""
    kinds = combined([like.stratum, like.release, *like.numbers.T], len(like.stratum))
    if routes.animals is None:
        found = _of_counts(routes, graph, kinds)
    else:
        found = _of_histories(routes.animals, graph, kinds)
    kept = np.flatnonzero(found.count > 0)
    return found[kept[np.argsort(found.site[kept], kind="stable")]]


def _of_counts(routes: Routes, graph: Graph, kinds: np.ndarray) -> Departures:
    moves, index = routes.counts(kinds), {**graph.network.index, "": graph.never}
    moves = moves[moves["to"] != REMOVED]
    outcomes = {name for node in graph.network.nodes.values() for name in node.outcomes}
    start, end = (moves[column].map(index).to_numpy(int) for column in ("from", "to"))
    site, none = graph.site_of[start], np.full(len(moves), graph.none)
    rows = np.unique(kinds, return_index=True)[1][moves["class"].to_numpy(int)]
    found = Departures(site, none, end, 0 * site, none, rows, moves["count"].to_numpy(float))
    return found[(site != graph.site_of[end]) & ~moves["to"].isin(outcomes).to_numpy()]


def _of_histories(animals: pd.DataFrame, graph: Graph, kinds: np.ndarray) -> Departures:
    codes, histories = pd.factorize(animals["history"].to_numpy())
    patterns, used = pd.factorize(2 * codes + animals["removed"].to_numpy(bool))
    stays = _Stays(graph)
    steps = [list(stays.left(histories[code // 2], code % 2)) for code in used.tolist()]
    table = np.array(list(itertools.chain.from_iterable(steps)), np.int64).reshape(-1, 5)
    lengths = np.array([len(own) for own in steps])
    batch = combined([kinds, patterns], len(kinds))
    rows = np.unique(batch, return_index=True)[1]
    own = lengths[patterns[rows]]
    batches = np.repeat(np.arange(len(rows)), own)
    shift = (np.cumsum(lengths) - lengths)[patterns[rows]] - (np.cumsum(own) - own)
    site, before, after, lines, released_at = table[np.arange(len(batches)) + shift[batches]].T
    counts = np.bincount(batch, animals["count"].to_numpy(float))
    return Departures(site, before, after, lines, released_at, rows[batches], counts[batches])


class _Stays:
    def __init__(self, graph: Graph) -> None:
        network, self._graph = graph.network, graph
        # For each node: its number, its site, its line as a bit, and whether it is an outcome.
        outcomes = {name for node in network.nodes.values() for name in node.outcomes}
        self._about = {
            name: (k, int(graph.site_of[k]), 1 << network.lines_of(name).index(name) % 62)
            for name, k in network.index.items()
        }
        self._outcomes = outcomes
        self._removals = {name for name in outcomes if network.nodes[name].kind == "removal"}

    def left(self, history: tuple[str, ...], removed: bool) -> Iterator[tuple[int, ...]]:
        before, (_, site, lines) = self._graph.none, self._about[history[0]]
        origin = site
        for name in history[1:]:
            node, reached, line = self._about[name]
            if reached == site:
                lines |= line
                continue
            if name not in self._outcomes:
                yield site, before, node, lines, origin
            before, site, lines = site, reached, line
        if not removed and history[-1] not in self._removals:
            yield site, before, self._graph.never, lines, origin
