"""From journeys past receivers to a draft of sites: the steps that all kinds of data share."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import networkx as nx

from branchstan.base.errors import listing
from branchstan.base.wording import counted
from branchstan.data.drafting.arrays import MOST_LINES, ArrayFinder, named
from branchstan.data.drafting.draft import Draft
from branchstan.data.drafting.evidence import Skips
from branchstan.data.drafting.journeys import Journeys, Move
from branchstan.data.drafting.kilometres import Kilometres
from branchstan.data.drafting.river import River


class Survey:
    """`journeys` are by site. Each of the `groups` of receivers is one, named as none `taken`.

    `left_in` are those of the journeys `by_line` that did not end with the animal taken out.
    """

    def __init__(
        self,
        by_line: Journeys,
        left_in: Journeys,
        finder: ArrayFinder,
        groups: list[list[str]],
        taken: Collection[str],
        kilometres: Kilometres,
    ) -> None:
        self._finder = finder
        self._arrays = named(groups, taken)
        self._sites = {line: name for name, lines in self._arrays.items() for line in lines}
        self._skips = Skips(left_in, self._arrays)
        self.journeys = by_line.renamed(self._sites)
        self.kilometres = kilometres.with_arrays(self._arrays)

    def site_of(self, name: str) -> str:
        return self._sites.get(name, name)

    def leave_out(self, sites: Collection[str]) -> None:
        self.journeys = self.journeys.renamed(dict.fromkeys(sites, ""))

    def river(self, releases: Collection[str]) -> River:
        return River(self.journeys, self._skips, releases, self.kilometres)

    def draft(self, source: str, river: River, releases: list[str]) -> Draft:
        graph = nx.DiGraph()
        for move in river.graph.edges:
            graph.add_edge(*move, note=self._about(move))
        draft = Draft(source, graph, releases=releases)
        draft.notes.append(
            "Beside each path are the tags that were seen at one end and next at the other. A tag "
            "that skips a site is taken to have been missed there: add any real way round."
        )
        if river.bypasses:
            ways = {move: self.journeys.moves[move] for move in river.bypasses}
            draft.notes.append(
                "More tags skip sites here than misses explain, so a way round is drawn: "
                f"{moves_listed(ways)}. A receiver that was down for a time would look the same."
            )
        if ways := {move: self.journeys.moves[move] for move in river.possible_bypasses}:
            draft.notes.append(f"Perhaps a way round, which is not drawn: {moves_listed(ways)}.")
        for name, lines in self._arrays.items():
            if name in graph:
                draft.sites[name] = {"lines" if len(lines) <= MOST_LINES else "codes": lines}
        plain = (move for move in graph.edges if self._arrays.keys().isdisjoint(move))
        if pairs := [" and ".join(move) for move in plain if self._may_be_lines(graph, move)]:
            draft.notes.append(
                f"Perhaps `lines` of one site, if no animal is lost between: {listing(pairs, 12)}."
            )
        return draft

    def join_lone_releases(self, draft: Draft, releases: list[str]) -> None:
        """The animals of a release count even if none was seen again, so it needs a way in."""
        graph = draft.graph
        receivers = [site for site in graph if graph.in_degree(site)]
        if not receivers:
            return
        direction = self.kilometres.direction(self.journeys.moves)
        for release in releases:
            if release in graph:
                continue
            ahead = {
                site: distance
                for site in receivers
                if (distance := self.kilometres.between(release, site)) is not None
                and direction * self.kilometres.rise(release, site) >= 0
            }
            first = min(receivers, key=lambda site: len(nx.ancestors(graph, site)))
            end = min(ahead, key=ahead.__getitem__, default=first)
            graph.add_edge(release, end, note="a guess")
            basis = " from the river kilometres" if ahead else ""
            draft.notes.append(
                f"Nothing shows where {release} ({counted(self.journeys.tags[release], 'tag')}) "
                f"leads. Its path to {end} is a guess{basis}: check it."
            )

    def _may_be_lines(self, graph: nx.DiGraph, move: Move) -> bool:
        alone = graph.out_degree(move[0]) == graph.in_degree(move[1]) == 1
        return alone and graph.in_degree(move[0]) > 0 and self._finder.doubtful(move)

    def _about(self, move: Move) -> str:
        note = counted(self.journeys.moves[move], "tag")
        distance = self.kilometres.between(*move)
        if distance is None:
            return note
        return f"{note}, {distance:.{0 if self.kilometres.branching else 1}f} km"


def moves_listed(moves: Mapping[Move, int]) -> str:
    return listing((f"{start} -> {end} ({n:,})" for (start, end), n in moves.items()), 12)
