"""The graph of sites that journeys show, once misses and strays are allowed for."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import networkx as nx

from branchstan.data.drafting.evidence import Skips, Way
from branchstan.data.drafting.journeys import Journeys, Move
from branchstan.data.drafting.kilometres import Kilometres
from branchstan.design.paths import in_order

# A move is beyond doubt once so many tags make it, and such a share of those at its smaller end.
_SURE_TAGS, _SURE_SHARE = 5, 0.2
# A doubtful link gives way to a fork on slight evidence, but a way round a site takes strong.
# Each is a chance, and the share of the site's usual detections below which it counts.
_FOR_A_FORK, _AGAINST_THE_MAP = (0.03, 0.5), (1e-3, 0.5)
_FOR_A_BYPASS, _FOR_A_HINT = (1e-4, 0.8), (5e-3, 0.8)


class River:
    """`graph` has the fewest edges that explain the moves; `bypasses` are those that skip sites."""

    def __init__(
        self, journeys: Journeys, skips: Skips, releases: Collection[str], kilometres: Kilometres
    ) -> None:
        self._journeys, self._skips, self._releases = journeys, skips, releases
        self._moves, self._tags = journeys.moves, journeys.tags
        self._kilometres = kilometres
        self._onward = self._forward_moves()
        # A single receiver may be in a hatchery's ladder, but an array spans the river.
        for move in itertools.product(filter(self._tags.get, skips.arrays), self._tags):
            if self._is_mapped(move):
                self._onward.setdefault(move, 0)
        while strays := self._strays(graph := self._fewest_edges()):
            for move in strays:
                del self._onward[move]
        self.graph = graph
        self.bypasses: list[Move] = []
        self.possible_bypasses: list[Move] = []
        if not kilometres.branching:
            self._add_bypasses()

    def admit(self, moves: Iterable[Move]) -> list[Move]:
        """Add whichever of these moves the graph forbids, unless it would close a loop."""
        added = []
        rank = {site: position for position, site in enumerate(in_order(self.graph))}
        # The shortest first, since they may open the way for the others.
        for start, end in sorted(moves, key=lambda move: (rank[move[1]], -rank[move[0]])):
            if not nx.has_path(self.graph, start, end) and not nx.has_path(self.graph, end, start):
                self.graph.add_edge(start, end)
                added.append((start, end))
        for move in list(self.graph.edges) if added else ():
            if self._moves[move] < _SURE_TAGS and not self._goes_round(move, _FOR_A_FORK):
                self.graph.remove_edge(*move)
        return [move for move in added if self.graph.has_edge(*move)]

    def stray_sites(self) -> list[str]:
        """Sites that no release leads to; failing those, sites that rest on a single tag."""
        graph = self.graph
        reached = set(self._releases).union(*(nx.descendants(graph, r) for r in self._releases))
        arrivals: Counter[str] = Counter()
        for (_, end), n in self._onward.items():
            arrivals[end] += n
        return [site for site in graph if site not in reached] or [
            site
            for site in graph
            if arrivals[site] == 1 and site not in self._releases and self._is_an_oddity(site)
        ]

    def _is_an_oddity(self, site: str) -> bool:
        """One tag is no oddity where few came so far, or where no other was seen at all."""
        above = next(self.graph.predecessors(site))
        others = sum(n for (start, end), n in self._onward.items() if start == above != end) - 1
        if any(self._tags[end] > 1 for end in self.graph[above] if end != site):
            return True
        return self._tags[above] >= 10 and (others > 0 or above not in self._releases)

    def _forward_moves(self) -> dict[Move, int]:
        """The commonest first."""
        moves, tags, kilometres = self._moves, self._tags, self._kilometres
        backward = kilometres.backward(moves, self._releases)
        onward = {}
        for (start, end), n in sorted(moves.items(), key=lambda item: (-item[1], item[0])):
            back = 0 if (end, start) in backward else moves[end, start]
            # Plain kilometres may start afresh in a tributary, so a common move overrules them.
            # Many fish go a little the wrong way on release, and that takes more.
            least = max(_SURE_TAGS, _SURE_SHARE * tags[start] * (start in self._releases))
            common = n >= least and not kilometres.branching
            wandering = back >= max(2, n / 2) and n >= max(2, back / 2)
            if (
                ((start, end) in backward and not common)
                or (wandering and self._journeys.at_both(start, end) < self._fewer(start, end) / 2)
                or (end in self._releases and n < max(2, 0.1 * tags[start]))
            ):
                continue
            onward[start, end] = n
        return onward

    def _is_mapped(self, move: Move) -> bool:
        """Whether the kilometres of tributaries put the start on the way to the end."""
        return move[1] not in self._releases and any(
            self._kilometres.on_the_way(release, *move)
            and all(self._journeys.at_both(release, site) for site in move)
            for release in self._releases
        )

    def _fewer(self, one: str, other: str) -> int:
        return min(self._tags[one], self._tags[other])

    def _fewest_edges(self) -> nx.DiGraph:
        """The commonest moves that close no loop, less those that a missed detection explains."""
        bit = {site: 1 << position for position, site in enumerate(self._tags)}
        below, graph = dict(bit), nx.DiGraph()
        graph.add_nodes_from(sorted(bit, key=lambda site: -self._tags[site]))
        for start, end in self._onward:
            if not below[end] & bit[start] and not below[start] & bit[end]:
                graph.add_edge(start, end)
                for site, bits in below.items():
                    if bits & bit[start]:
                        below[site] = bits | below[end]
        graph.remove_edges_from(
            [
                (start, end)
                for start in graph
                for other, end in itertools.permutations(graph[start], 2)
                if below[other] & bit[end]
            ]
        )
        return graph

    def _strays(self, graph: nx.DiGraph) -> list[Move]:
        """The weakest edges that strays made; one at a site, since each may hide the next."""
        strays: list[Move] = []
        for move in sorted(graph.edges, key=lambda move: (self._moves[move], move)):
            if strays and self._moves[move] > self._moves[strays[0]]:
                break
            apart = set(move).isdisjoint(itertools.chain(*strays))
            if apart and self._is_doubtful(move) and self._is_stray(graph, move):
                strays.append(move)
        return strays

    def _is_doubtful(self, move: Move) -> bool:
        n, back = self._moves[move], self._moves[move[::-1]]
        if n >= max(30, 0.05 * self._fewer(*move)) and not back:
            return False  # Strays cross both ways.
        return n < max(_SURE_TAGS, _SURE_SHARE * self._fewer(*move)) or back >= max(2, n / 4)

    def _is_stray(self, graph: nx.DiGraph, move: Move) -> bool:
        start, end = move
        n, tags = self._moves[move], self._tags
        skipping = self._skipping(graph, move)
        if self._is_mapped(move) or (self._kilometres.branching and start in self._releases):
            return any(self._is_unexplained(graph, way, _AGAINST_THE_MAP) for way in skipping)
        forks, joins = graph.out_degree(start) > 1, graph.in_degree(end) > 1
        if forks and joins and (n == 1 or n < 0.05 * self._fewer(*move)):
            return True
        if joins and self._kilometres.branching:
            return True  # Tributaries do not meet again.
        # Strays that cross to another branch are mostly seen at its first site, not just lower.
        if any(self._moves[start, other] >= n for other in graph.pred[end] if other != start):
            return True
        if any(self._is_unexplained(graph, way, _FOR_A_FORK) for way in skipping):
            return True
        # To lie on one route, one of the two would have to miss nearly every tag.
        slight = n <= 2 and n < 0.1 * max(tags[start], tags[end]) and n < self._fewer(*move) / 3
        return bool(skipping) and slight

    def _is_unexplained(self, graph: nx.DiGraph, way: Way, evidence: tuple[float, float]) -> bool:
        return self._skips.chance(graph, way, most=evidence[1]) < evidence[0]

    def _skipping(self, graph: nx.DiGraph, move: Move) -> list[Way]:
        """The commonest moves that only this edge explains, each with the site that it skips."""
        start, end = move
        without = nx.restricted_view(graph, [], [move])
        above = nx.ancestors(graph, start) - nx.ancestors(without, end)
        below = nx.descendants(graph, end) - nx.descendants(without, start)
        options = (
            {(site, (start,), end): self._onward.get((site, end), 0) for site in sorted(above)},
            {(start, (end,), site): self._onward.get((start, site), 0) for site in sorted(below)},
        )
        return [max(ways, key=ways.__getitem__) for ways in options if any(ways.values())]

    def _add_bypasses(self) -> None:
        graph = self.graph
        rank = {site: position for position, site in enumerate(in_order(graph))}
        for start, end in sorted(self._onward, key=lambda move: (rank[move[1]], -rank[move[0]])):
            # Animals differ in how easily they are detected, and that makes a few skip every site.
            few = self._moves[start, end] < max(3, 0.1 * self._fewer(start, end))
            if few or graph.has_edge(start, end) or not nx.has_path(graph, start, end):
                continue
            if self._goes_round((start, end), _FOR_A_BYPASS):
                graph.add_edge(start, end)
                self.bypasses.append((start, end))
            elif self._goes_round((start, end), _FOR_A_HINT):
                self.possible_bypasses.append((start, end))

    def _goes_round(self, move: Move, evidence: tuple[float, float]) -> bool:
        """Whether misses fail to explain a move. With no site between, they cannot."""
        graph, (start, end) = self.graph, move
        between = nx.descendants(graph, start) & nx.ancestors(graph, end)
        cuts = {tuple(sorted(between.intersection(s))) for s in (graph[start], graph.pred[end])}
        return not between or any(
            self._is_unexplained(graph, (start, cut, end), evidence) for cut in cuts
        )


def forbidden_moves(graph: nx.DiGraph, moves: Mapping[Move, int]) -> dict[Move, int]:
    """The moves between sites of the graph that it does not allow, the commonest first."""
    below = {site: nx.descendants(graph, site) for site in graph}
    return {
        (start, end): n
        for (start, end), n in sorted(moves.items(), key=lambda item: (-item[1], item[0]))
        if start in graph and end in graph and end not in below[start]
    }
