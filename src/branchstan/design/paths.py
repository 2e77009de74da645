"""The `paths` section: chains of names, to a graph with its junctions contracted."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable

import networkx as nx

from branchstan.base import limits
from branchstan.base.errors import NOWHERE, InputError, Place, suggest
from branchstan.design.entries import Entry
from branchstan.design.states import States

_ARROW = re.compile(r"\s*(<\s*)?[-\u2013\u2014]\s*>\s*")


class Names:
    """Known names, found exactly or else whatever their letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._folded: dict[str, list[str]] = {}
        for name in self.names:
            self._folded.setdefault(name.casefold(), []).append(name)

    def find(self, name: str) -> str | None:
        if name in self.names:
            return name
        matches = self._folded.get(" ".join(name.split()).casefold(), [])
        return matches[0] if len(matches) == 1 else None

    def require(self, name: str, place: Place, what: str = "site") -> str:
        found = self.find(name)
        if found is None:
            raise InputError(f"Unknown {what} '{name}'.", suggest(name, self.names), place)
        return found


def read_paths(entry: Entry, states: States, warnings: list[str], two_way: bool) -> nx.DiGraph:
    graph = drawn_paths(entry, states, warnings)
    for name, _, place in nx.selfloop_edges(graph, data="place") if two_way else ():
        mend = "Remove that edge: repeated records at a site count as one visit."
        raise InputError(f"{name} leads to itself.", mend, place)
    if not two_way:
        require_acyclic(graph, " If animals do turn back, write `two_way: true`.")
    return graph


def drawn_paths(entry: Entry, states: States, warnings: list[str]) -> nx.DiGraph:
    """Even with cycles. Nodes and edges keep the order and the place of their first mention."""
    if entry.is_mapping:
        raise entry.error("`paths` must be a list.", "Start each line with a dash: `- R -> A`.")
    texts = [
        (line, item)
        for item in entry.items("`paths`")
        for line in item.text("A path").splitlines() or [""]
    ]
    lines = [(_chain(line, item), item) for line, item in texts]
    spelling = _spellings(lines, states, warnings)
    graph = nx.DiGraph()
    for (chain, item), (line, _) in zip(lines, texts, strict=True):
        for (starts, ends), back in zip(
            itertools.pairwise(chain), _ARROW.findall(line), strict=True
        ):
            onward = list(itertools.product(starts, ends))
            for pair in onward + [pair[::-1] for pair in onward if back]:
                for start, end in states.edges(spelling[pair[0]], spelling[pair[1]], item):
                    _add_edge(graph, start, end, item.place)
    if not graph:
        raise entry.error("`paths` is empty.", "Add a line such as `- R -> A -> B`.")
    return graph


def _chain(line: str, item: Entry) -> list[list[str]]:
    if re.search(r"<-(?!\s*>)|-->|=>", line):
        mend = "Write `first -> second`, or `first <-> second` for an edge each way."
        raise item.error(f"'{line}' has an arrow other than ->.", mend)
    steps = _ARROW.split(line)[::2]
    chain = [[" ".join(name.split()) for name in step.split(",")] for step in steps]
    if len(chain) < 2:
        raise item.error(
            f"The path '{line}' has no arrow.",
            "Write `first -> second`, with one path to a line under `paths`.",
        )
    if not all(name for step in chain for name in step):
        raise item.error(f"A name is missing in '{line}'.", "Remove the spare comma or arrow.")
    if any(" - " in name for step in chain[1:-1] for name in step) and item.place.line:
        hyphenated = next(name for step in chain[1:-1] for name in step if " - " in name)
        raise item.error(
            f"'{hyphenated}' looks like two paths run together.",
            "Indent every path alike; write a hyphen in a name without spaces round it.",
        )
    return chain


def _spellings(
    lines: list[tuple[list[list[str]], Entry]], states: States, warnings: list[str]
) -> dict[str, str]:
    """Names that differ only in letter case are one site, unless one path holds both."""
    distinct = set()
    for chain, _ in lines:
        seen: dict[str, str] = {}
        for name in itertools.chain.from_iterable(chain):
            if seen.setdefault(name.casefold(), name) != name or states.split(name)[1]:
                distinct.add(name.casefold())
    first: dict[str, str] = {}
    spelling: dict[str, str] = {}
    for chain, item in lines:
        for name in itertools.chain.from_iterable(chain):
            if name not in spelling:
                folded = name.casefold()
                spelling[name] = name if folded in distinct else first.setdefault(folded, name)
                if spelling[name] != name:
                    warnings.append(f"{item.place}: '{name}' is read as '{spelling[name]}'.")
    return spelling


def _add_edge(graph: nx.DiGraph, start: str, end: str, place: Place) -> None:
    for name in (start, end):
        if name not in graph:
            graph.add_node(name, place=place)
    if not graph.has_edge(start, end):
        graph.graph["edges"] = rank = graph.graph.get("edges", 0) + 1
        graph.add_edge(start, end, place=place, rank=rank)
    if len(graph) > limits.MAX_SITES or graph.graph["edges"] > limits.MAX_EDGES:
        raise InputError(
            f"The design has more than {limits.MAX_SITES:,} sites or {limits.MAX_EDGES:,} edges, "
            "with its states expanded.",
            "Pool receivers into sites with `codes`, or split the study.",
            place,
        )


def require_acyclic(graph: nx.DiGraph, otherwise: str = "") -> None:
    if nx.is_directed_acyclic_graph(graph):
        return
    cycle = nx.find_cycle(graph)
    newest = max(cycle, key=lambda edge: graph.edges[edge].get("rank", 0))
    raise InputError(
        f"The paths form a cycle: {' -> '.join([cycle[0][0], *(end for _, end in cycle)])}.",
        f"Remove {newest[0]} -> {newest[1]}, or give the second visit a name of its own."
        + otherwise,
        graph.edges[newest].get("place", NOWHERE),
    )


def in_order(graph: nx.DiGraph) -> list[str]:
    """Nodes from upstream to downstream, otherwise as first written."""
    rank = {name: position for position, name in enumerate(graph)}
    return list(nx.lexicographical_topological_sort(graph, key=rank.__getitem__))


def sites_beyond(graph: nx.DiGraph, name: str, junctions: Collection[str]) -> list[str]:
    """The other sites next to a site, looking through junctions, which may be on loops."""
    found, passed, waiting = [], {name}, list(graph.succ[name])[::-1]
    while waiting:
        if (node := waiting.pop()) not in passed:
            passed.add(node)
            if node in junctions:
                waiting += list(graph.succ[node])[::-1]
            else:
                found.append(node)
    return found


def contract(graph: nx.DiGraph, junctions: Collection[str], place: Place) -> dict[str, list[str]]:
    """The sites next below each site, looking through junctions."""
    below: dict[str, list[str]] = {}
    edges = 0
    is_acyclic = nx.is_directed_acyclic_graph(graph)
    for name in reversed(in_order(graph)) if is_acyclic else graph:
        if name in junctions and not (graph.in_degree(name) and graph.out_degree(name)):
            raise InputError(
                f"The junction '{name}' needs a path into it and a path out of it.",
                "Add the missing path, or take it off `junctions`.",
                place,
            )
        if is_acyclic:
            reached = (below[end] if end in junctions else [end] for end in graph.successors(name))
            below[name] = list(dict.fromkeys(itertools.chain.from_iterable(reached)))
        else:
            below[name] = [] if name in junctions else sites_beyond(graph, name, junctions)
        edges += len(below[name])
        if edges > limits.MAX_EDGES:
            raise InputError(
                f"The junctions join more than {limits.MAX_EDGES:,} pairs of sites.",
                "Pool receivers into sites with `codes`, or split the study.",
                place,
            )
    return {name: below[name] for name in graph if name not in junctions}
