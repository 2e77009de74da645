"""What a design's text draws, even while it is too unfinished to be a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from branchstan.base import limits
from branchstan.design.entries import Entry, as_number
from branchstan.design.loops import is_two_way
from branchstan.design.paths import Names, drawn_paths
from branchstan.design.reader import SECTIONS
from branchstan.design.states import States, expand_mapping, read_states

Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Drawing:
    """``graph`` may have cycles, and nodes that only `layout` names, which have no edge."""

    graph: nx.DiGraph
    states: States
    junctions: frozenset[str]
    # What `sites` says, by the name of a site, a line or a physical place.
    described: Mapping[str, Mapping[str, Entry]]
    pinned: Mapping[str, Point]
    two_way: bool

    @cached_property
    def names(self) -> Names:
        """Every name that is taken: nodes, their physical places, lines and outcomes."""
        places = (self.states.split(node)[0] for node in self.graph)
        parts = (name for node in self.graph for name in (*self.lines(node), *self.outcomes(node)))
        return Names([*self.graph, *places, *parts])

    @cached_property
    def diversions(self) -> tuple[tuple[str, str], ...]:
        """From a site to each of its outcomes at which a path starts."""
        nodes, found = Names(self.graph), []
        for site in self.graph:
            state = self.states.split(site)[1]
            for label in self.outcomes(site):
                if start := nodes.find(f"{label}:{state}") or nodes.find(label):
                    found.append((site, start))
        return tuple(found)

    @cached_property
    def unfinished(self) -> dict[str, str]:
        """The nodes that no model can hold yet, each with what it lacks."""
        lacking = dict.fromkeys(nx.isolates(self.graph), "is not connected yet")
        rest = self.graph.copy()
        while loose := [j for j in rest if j in self.junctions and not _passes_through(rest, j)]:
            for name in loose:
                side = "out of" if rest.in_degree(name) else "into"
                lacking.setdefault(name, f"needs a route {side} it")
            rest.remove_nodes_from(loose)
        for name in nx.isolates(rest):
            lacking.setdefault(name, "is not connected to a site yet")
        return lacking

    def spelled(self, written: str) -> str:
        """A name as the design spells it, whatever its letter case."""
        return self.names.find(written.strip()) or written.strip()

    def settings(self, name: str) -> dict[str, Entry]:
        """A node's own entries over those of its physical place."""
        place = self.states.split(name)[0]
        return {**self.described.get(place, {}), **self.described.get(name, {})}

    def lines(self, name: str) -> list[str]:
        return _labels(self.settings(name).get("lines"))

    def outcomes(self, name: str) -> list[str]:
        return _labels(self.settings(name).get("outcomes"))

    def kind(self, name: str) -> str:
        if name in self.junctions:
            return "junction"
        if self.graph.out_degree(name) and not self.graph.in_degree(name):
            return "diversion" if any(name == end for _, end in self.diversions) else "release"
        return "array" if self.lines(name) else "site"

    def sites_beside(self, name: str, *, below: bool) -> list[str]:
        """The next sites in one direction, looking through junctions."""
        neighbours = self.graph.succ if below else self.graph.pred
        found, passed, waiting = [], {name}, list(neighbours[name])[::-1]
        while waiting:
            if (node := waiting.pop()) not in passed:
                passed.add(node)
                if node in self.junctions:
                    waiting += list(neighbours[node])[::-1]
                else:
                    found.append(node)
        return found


def sections_of(root: Entry) -> dict[str, Entry]:
    return {key.lower(): entry for key, entry in root.mapping("A design").items()}


def read_drawing(root: Entry) -> Drawing:
    """Raises InputError only where the text is too broken to draw."""
    sections = sections_of(root)
    if "paths" not in sections:
        root.fields(
            "the design", SECTIONS
        )  # some other YAML file must not pass for an empty design
    states = read_states(sections.get("states"))
    graph = _graph(sections.get("paths"), states)
    sites = expand_mapping(sections.get("sites"), "`sites`", states)
    fields = [(key, sections_of(entry) if entry.is_mapping else {}) for key, entry in sites]
    parts = [x for _, given in fields for k in ("lines", "outcomes") for x in _labels(given.get(k))]
    known = Names([*graph, *(states.split(node)[0] for node in graph), *parts])
    positions = _positions(sections.get("layout"))
    graph.add_nodes_from(x for x in positions if not known.find(x) and not states.split(x)[1])
    known, nodes = Names([*known.names, *graph]), Names(graph)
    described: dict[str, dict[str, Entry]] = {}
    for key, given in fields:
        for name in map(str.strip, key.split(",")):
            described.setdefault(known.find(name) or name, {}).update(given)
    listed = sections["junctions"].names("`junctions`") if "junctions" in sections else []
    junctions = expand_mapping(Entry.of(dict.fromkeys(listed), root.place), "`junctions`", states)
    return Drawing(
        graph,
        states,
        frozenset(filter(None, (nodes.find(name) for name, _ in junctions))),
        described,
        {node: point for name, point in positions.items() if (node := nodes.find(name))},
        is_two_way(sections.get("two_way")),
    )


def _graph(paths: Entry | None, states: States) -> nx.DiGraph:
    if paths is None or not paths.value:
        return nx.DiGraph()
    return drawn_paths(paths, states, [])  # a cycle is easier to mend when it can be seen


def _positions(layout: Entry | None) -> dict[str, Point]:
    entries = layout.mapping("`layout`") if layout else {}
    if layout and len(entries) > limits.MAX_SITES:
        raise layout.error(f"`layout` has more than {limits.MAX_SITES:,} entries.", "Remove it.")
    positions = {}
    for name, entry in entries.items():
        pair = entry.plain()
        numbers = [as_number(str(value)) for value in pair] if isinstance(pair, list) else []
        match numbers:
            case [float(x), float(y)] if max(abs(x), abs(y)) < 1e12:
                positions[name] = (x, y)
    return positions


def _labels(entry: Entry | None) -> list[str]:
    if entry is None:
        return []
    return list(entry.mapping("")) if entry.is_mapping else entry.names("A list of names")


def _passes_through(graph: nx.DiGraph, name: str) -> bool:
    return bool(graph.in_degree(name) and graph.out_degree(name))
