"""Which receivers are the lines of one array, with no loss between them.

Joining two sites wrongly hides a loss, while leaving two lines apart costs only a reach whose
survival is near 1. So it takes good evidence to join them.
"""

from __future__ import annotations

import itertools
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import networkx as nx

from branchstan.data.drafting.evidence import chance_of_so_few
from branchstan.data.drafting.journeys import Journeys, Move
from branchstan.data.drafting.kilometres import CLOSE, Kilometres, shared_start

# PITcleanr's suffixes for the lines of an array, from downstream to upstream.
PIT_SUFFIXES = ("_D", "_M", "_U", "B0", "A0")
# Endings that mark a line: Ga, B1_b, ChippsE, CRK_U.
_LINE_ENDING = re.compile(r"(?:(?<=[A-Z0-9])|[ _.-])[abc]$|(?<=[a-z0-9])[ _.-]?[EWNS]$|_[DMU]$")
# More receivers than this in one place are a gate across the river, not independent lines.
MOST_LINES = 3
# The time between lines, at most: as a share of the time through a reach, and in seconds.
_ANY_REACH, _BRIEF, _QUICK, _INSTANT = (1, math.inf), (0.25, math.inf), (0.05, 1800), (0.01, 300)
_UNLIKELY = 1e-3


@dataclass(frozen=True)
class Pace:
    """In seconds: the usual time from one site to the next, and that through a whole reach."""

    gaps: Mapping[frozenset[str], float] = field(default_factory=dict)
    reach: float = 0

    def within(self, pair: Move, limit: tuple[float, float]) -> bool:
        gap = self.gaps.get(frozenset(pair))
        return gap is not None and gap <= min(limit[0] * self.reach, limit[1])


def pit_arrays(names: Iterable[str]) -> dict[str, list[str]]:
    """The nodes that PITcleanr's suffixes mark as the lines of one site, under its code."""
    found = defaultdict(list)
    for name in names:
        if name[-2:] in PIT_SUFFIXES and name[:-2]:
            found[name[:-2]].append(name)
    return {
        site: sorted(lines, key=lambda line: PIT_SUFFIXES.index(line[-2:]))
        for site, lines in found.items()
        if len(lines) > 1
    }


def named(groups: Iterable[list[str]], taken: Collection[str]) -> dict[str, list[str]]:
    """Each array under what its lines' names share, if that is a name of nothing else."""
    used, arrays = {name.casefold() for name in taken}, {}
    for lines in groups:
        stem = _stem(lines) or lines[0]
        choices = itertools.chain(
            (stem, f"{stem}_array"), (f"{stem}_array{i}" for i in itertools.count(2))
        )
        name = next(name for name in choices if name.casefold() not in used)
        used.add(name.casefold())
        arrays[name] = lines
    return arrays


def _stem(names: Collection[str]) -> str:
    """What names share that differ only in a short ending."""
    shared = min(names)[: shared_start(min(names), max(names))]
    return shared.rstrip(" _.-") if all(len(name) - len(shared) <= 2 for name in names) else ""


class ArrayFinder:
    def __init__(self, journeys: Journeys, pace: Pace, kilometres: Kilometres) -> None:
        self._journeys, self._pace, self._kilometres = journeys, pace, kilometres
        self._moves = journeys.moves

    def groups(
        self, known: Iterable[list[str]] = (), apart: Collection[str] = ()
    ) -> list[list[str]]:
        """The receivers of each array, in the order in which most animals pass them.

        The `known` arrays stand as they are, and the sites kept `apart` are in none.
        """
        settled = list(known)
        links = nx.Graph()
        links.add_edges_from(
            filter(self._are_lines, self._pairs({*apart, *itertools.chain(*settled)}))
        )
        for group in nx.connected_components(links):
            # A longer row of receivers in a fixed order is a fishway or a close series of sites.
            if len(group) <= MOST_LINES or self._is_gate(links.subgraph(group)):
                settled.append(sorted(group))
        return [self._in_order(group) for group in settled]

    def doubtful(self, pair: Move) -> bool:
        """Whether two sites that were left apart may yet be lines."""
        hinted = _named_as_lines(pair) or self._pace.within(pair, _QUICK)
        return hinted and not self._far_apart(pair) and not self._shows_loss(pair)

    def _pairs(self, settled: Collection[str]) -> list[Move]:
        """Neighbouring receivers, each pair in its commoner order."""
        journeys, moves = self._journeys, self._moves
        free = {s for s, n in journeys.tags.items() if s not in settled and journeys.starts[s] < n}
        return [
            (start, end)
            for (start, end), n in moves.items()
            if start in free and end in free and (n, end) > (moves[end, start], start)
        ]

    def _are_lines(self, pair: Move) -> bool:
        if self._far_apart(pair):
            return False
        # A false detection can put two distant sites moments apart, but not for many of their tags.
        passing = self._moves[pair] + self._moves[pair[::-1]]
        if passing < 0.1 * min(self._journeys.tags[site] for site in pair):
            return False
        mixed = self._either_order(pair)
        if mixed and not self._pace.gaps:
            return True  # Histories in both orders fit no other design.
        if not (mixed or self._seem_close(pair)) or self._part_ways(pair):
            return False
        # Animals that turn back also pass sites in either order, but not within moments.
        return (mixed and self._pace.within(pair, _QUICK)) or not self._shows_loss(pair)

    def _far_apart(self, pair: Move) -> bool:
        return (self._kilometres.between(*pair) or 0) > CLOSE

    def _either_order(self, pair: Move) -> bool:
        journeys, pace = self._journeys, self._pace
        n, back = self._moves[pair], self._moves[pair[::-1]]
        if pace.within(pair, _QUICK):
            return back >= max(2, 0.1 * (n + back))
        # Animals also wander between the branches of a fork, but slowly, and most keep to one.
        fewer, more = sorted(journeys.tags[site] for site in pair)
        together = journeys.at_both(*pair) >= max(0.5 * fewer, 0.2 * more)
        if not pace.gaps:
            return together and (back >= 0.1 * (n + back) or (back > 0 and bool(_stem(pair))))
        share = 0.1 if pace.within(pair, _BRIEF) else 0.25
        return together and pace.within(pair, _ANY_REACH) and back >= max(3, share * (n + back))

    def _seem_close(self, pair: Move) -> bool:
        pace = self._pace
        measured = self._kilometres.between(*pair) is not None and not self._kilometres.branching
        if measured and _stem(pair):
            return True
        if _named_as_lines(pair) and (not pace.gaps or pace.within(pair, _BRIEF)):
            return True
        return pace.within(pair, _QUICK if _stem(pair) or measured else _INSTANT)

    def _shows_loss(self, pair: Move) -> bool:
        """Animals missed at the second are seen again less often, if some died on the way."""
        journeys = self._journeys
        first, second = (journeys.seen[site] for site in pair)
        later = journeys.go_beyond(pair)
        return chance_of_so_few(journeys, later, first & ~second, first & second, 0.8) < _UNLIKELY

    def _part_ways(self, pair: Move) -> bool:
        """At a fork or a join, the animals of some other site pass one of the two alone."""
        journeys = self._journeys
        for one, other in (pair, pair[::-1]):
            both = journeys.seen[one] & journeys.seen[other]
            alone = journeys.seen[one] & ~both
            for site, there in journeys.seen.items():
                if site not in pair and (
                    chance_of_so_few(journeys, there, both, alone, 0.25) < _UNLIKELY
                ):
                    return True
        return False

    def _is_gate(self, links: nx.Graph) -> bool:
        pairs = [max(pair, pair[::-1], key=self._moves.__getitem__) for pair in links.edges]
        mixed = [self._either_order(pair) and self._pace.within(pair, _QUICK) for pair in pairs]
        return statistics.mean(mixed) >= 0.5

    def _in_order(self, group: list[str]) -> list[str]:
        moves = self._moves
        return sorted(group, key=lambda line: sum(moves[o, line] - moves[line, o] for o in group))


def _named_as_lines(pair: Move) -> bool:
    stems = {_LINE_ENDING.sub("", name) for name in pair}
    return len(stems) == 1 and stems.isdisjoint(pair)
