"""The tests of RELEASE and U-CARE on any graph, and those of releases and of lines.

Every model here holds that an animal's future depends on where it is and on its covariates, and
on nothing else. Each test crosses something else with that future.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from branchstan.assumptions.allowance import Likeness
from branchstan.assumptions.departures import Departures, Graph, departures
from branchstan.assumptions.scores import Score, score
from branchstan.assumptions.tables import ChiSquare, crossed, independence, least_of, ranks, total
from branchstan.data.routes.routes import Routes

# What a table bears on.
NEW, PAST, DETECTION, RELEASES, LINES = "new", "past", "detection", "releases", "lines"
# Whether releases differ in being seen again, over all sites at once. It repeats part of test 1.
WHOLE_WAY = "1.all"
# With no more strata than this, each has tables of its own, as a group has.
_FEW_STRATA = 4


@dataclass(frozen=True)
class Component:
    test: str
    site: str
    group: str
    topic: str
    result: ChiSquare


class Tests:
    """Two scores are summed over all sites and groups, since their faults have one direction.

    ``alike`` is whether animals seen at one chance are likelier to be seen at the next, and
    ``newcomers`` whether those just released are likelier to be seen again.
    """

    def __init__(self, routes: Routes, graph: Graph, like: Likeness) -> None:
        self._graph, self._like, self._states = graph, like, graph.states()
        self._has_histories = routes.animals is not None
        self._n_releases = int(like.release.max()) + 1
        everyone = departures(routes, graph, like)
        heard = np.zeros(graph.none + 1, bool)
        heard[graph.site_of[everyone.after]] = heard[everyone.site] = True
        self._next_to = graph.reach(~heard)
        entrances = [graph.network.index[graph.network.entrance(name)] for name in graph.names]
        self._is_entrance = np.isin(np.arange(graph.never + 1), entrances)
        # An animal missed at a provisional copy has not the future of one seen there.
        self._can_span = not any(site.stands_for for site in graph.design.sites.values())
        self._taken_at = _sites_with_removals(routes)
        self.components: list[Component] = []
        self.alike = self.newcomers = Score.none(2)
        for number, self._group in enumerate(like.groups):
            self._run(everyone[like.group[everyone.row] == number])

    def _run(self, group: Departures) -> None:
        graph, whole_way = self._graph, Score.none(self._n_releases)
        bounds = np.searchsorted(group.site, np.arange(graph.none + 1))
        reached = graph.site_of[group.after]
        # Only a move that skips a site can have missed one.
        skips = group[(reached != graph.none) & ~self._next_to[group.site, reached]]
        for site in np.flatnonzero(np.diff(bounds)).tolist():
            seen = group[bounds[site] : bounds[site + 1]]
            beyond = graph.only_through(site)[graph.site_of] & self._can_span
            missed = skips[np.flatnonzero(beyond[skips.after] & graph.below[skips.site, site])]
            if graph.below[site].any():
                self._test_3(site, seen)
                self._test_2(site, missed + seen[beyond[seen.after]])
                whole_way += self._test_1(site, seen)
            self._test_lines(site, seen, missed, beyond)
        self._add(WHOLE_WAY, None, RELEASES, whole_way.test())

    def _add(self, test: str, site: int | None, topic: str, result: ChiSquare) -> None:
        if result.df:
            name = "" if site is None else self._graph.names[site]
            self.components.append(Component(test, name, self._group, topic, result))

    def _is_next(self, site: int, after: np.ndarray) -> np.ndarray:
        """Whether no receiver was missed between a site and these nodes."""
        return self._next_to[site, self._graph.site_of[after]] & self._is_entrance[after]

    def _test_3(self, site: int, seen: Departures) -> None:
        """Where no animal is new, the site of the record before stands in for new and old."""
        if not self._has_histories:
            return
        graph, states = self._graph, self._states
        is_new, again = seen.before == graph.none, seen.after != graph.never
        topic, rows = (NEW, is_new) if is_new.any() else (PAST, seen.before)
        name = "3.SR" if states is None else "3G.SR"
        self._add(name, site, topic, self._cross(seen, rows, again))
        memory = ChiSquare()
        if states is not None:
            both = seen[again & ~is_new]
            memory = self._cross(both, states[both.before], states[graph.site_of[both.after]])
            self._add("WBWA", site, PAST, memory)
        if topic == NEW or not memory.df:
            result = self._cross(seen[again], rows[again], seen.after[again], topic == NEW)
            self._add("3.Sm", site, topic, result)
        if topic == PAST:
            just_seen = self._next_to[seen.before, site]
            self.alike += self._score(seen, just_seen, 2, self._is_next(site, seen.after))
        else:
            self.newcomers += self._score(seen, is_new, 2, again)

    def _test_2(self, site: int, passed: Departures) -> None:
        was_seen, at_once = passed.site == site, self._is_next(site, passed.after)
        if was_seen.all():
            return
        self._add("2.CT", site, DETECTION, self._cross(passed, was_seen, ~at_once))
        self.alike += self._score(passed, was_seen, 2, at_once)
        # Below a fork, those seen at once have a choice of sites too.
        parts = (
            self._cross(passed[k], was_seen[k], passed.after[k], True) for k in (at_once, ~at_once)
        )
        self._add("2.CL", site, DETECTION, total(parts))

    def _test_1(self, site: int, seen: Departures) -> Score:
        """Whether releases differ in being seen again, and then in where."""
        size, again = self._n_releases, seen.after != self._graph.never
        if size < 2 or not again.any():
            return Score.none(size)
        release, onward = self._like.release[seen.row], seen[again]
        at_all = self._score(seen, release, size, again, by_origin=True)
        usual = onward.after == np.bincount(onward.after, onward.count).argmax()
        where = self._score(onward, release[again], size, usual, by_origin=True)
        self._add("1", site, RELEASES, total([at_all.test(), where.test()]))
        return at_all

    def _test_lines(
        self, site: int, seen: Departures, missed: Departures, beyond: np.ndarray
    ) -> None:
        """Each pair of lines, among the animals that a third line or a site below vouches for."""
        graph, name = self._graph, self._graph.names[site]
        n_lines = min(len(graph.design.sites[name].lines), 62)
        if n_lines < 2 or not self._has_histories:
            return
        passed = seen[seen.before != graph.none] + missed
        lines = np.where(passed.site == site, passed.lines, 0)
        # Taking out some of those heard would leave too many that both lines missed.
        seen_below = beyond[passed.after] & (name not in self._taken_at)
        pairs = []
        for first, second in itertools.combinations((1 << k for k in range(n_lines)), 2):
            known = seen_below | (lines & ~(first | second) > 0)
            heard = [lines[known] & line > 0 for line in (first, second)]
            pairs.append(self._cross(passed[known], heard[0], heard[1]).p_value)
        # The pairs share animals, so their statistics do not add.
        if (least := least_of(pairs)) == least:
            self._add("lines", site, LINES, ChiSquare.with_tail(least))

    def _cross(
        self, animals: Departures, rows: np.ndarray, columns: np.ndarray, ordered: bool = False
    ) -> ChiSquare:
        if not len(animals) or rows.min() == rows.max() or columns.min() == columns.max():
            return ChiSquare()
        strata = ranks(self._like.stratum[animals.row])
        if not self._like.numbers.shape[1] and strata.max() < _FEW_STRATA:
            tables = (crossed(rows[k], columns[k], animals.count[k]) for k in _each(strata))
            return total(independence(table, ordered=ordered) for table in tables)
        rows, usual = ranks(rows), columns == np.bincount(columns, animals.count).argmax()
        return self._score(animals, rows, int(rows.max()) + 1, usual).test()

    def _score(
        self,
        animals: Departures,
        sets: np.ndarray,
        n_sets: int,
        outcome: np.ndarray,
        by_origin: bool = False,
    ) -> Score:
        if not len(animals) or sets.min() == sets.max():
            return Score.none(n_sets)
        strata = self._like.stratum[animals.row]
        if by_origin:  # Test 3 compares the animals of different release sites.
            strata = ranks(strata) * (self._graph.none + 1) + animals.released_at
        return score(sets, n_sets, outcome, animals.count, strata, self._like.numbers[animals.row])


def _each(labels: np.ndarray) -> Iterator[np.ndarray]:
    return (labels == label for label in range(labels.max() + 1))


def _sites_with_removals(routes: Routes) -> set[str]:
    if routes.animals is None:
        return set()
    histories = routes.animals["history"].to_numpy()[routes.animals["removed"].to_numpy(bool)]
    return {routes.network.nodes[history[-1]].site for history in set(histories)}
