"""Loops in a two-way design: sets of sites from each of which an animal can get to every other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import networkx as nx

from branchstan.base.errors import InputError, listing
from branchstan.design.entries import Entry
from branchstan.design.sites import Site

_MOST_SITES = 300


def is_two_way(entry: Entry | None) -> bool:
    text = "false" if entry is None else entry.text("`two_way`").lower()
    if entry is not None and text not in ("true", "false", "yes", "no"):
        raise entry.error(f"`two_way` is '{entry.value}'.", "Write true or false.")
    return text in ("true", "yes")


def in_stages(graph: nx.DiGraph) -> list[tuple[str, ...]]:
    """Each loop, and each node on none, from upstream to downstream and otherwise as first written.

    A loop's nodes start where it is entered, so that most edges lead onward.
    """
    rank = {name: position for position, name in enumerate(graph)}
    stages = nx.condensation(graph)
    members = {s: sorted(names, key=rank.__getitem__) for s, names in stages.nodes(data="members")}
    order = nx.lexicographical_topological_sort(stages, key=lambda s: rank[members[s][0]])
    return [_from_entrance(graph, members[stage]) for stage in order]


def _from_entrance(graph: nx.DiGraph, loop: list[str]) -> tuple[str, ...]:
    inside = set(loop)
    order = [next((name for name in loop if not inside.issuperset(graph.pred[name])), loop[0])]
    inside.remove(order[0])
    for name in order:
        onward = [end for end in graph.succ[name] if end in inside]
        inside.difference_update(onward)
        order += onward
    return tuple(order)


def with_loops(sites: Mapping[str, Site], flow: nx.DiGraph) -> dict[str, Site]:
    """The sites in order, each knowing its loop. A loop that nothing enters is a release."""
    ordered = {}
    for stage in in_stages(flow):
        loop = stage if len(stage) > 1 else ()
        is_entered = any(start not in stage for name in stage for start in flow.pred[name])
        for name in stage:
            opens = bool(loop) and not is_entered and name == stage[0]
            ordered[name] = replace(sites[name], loop=loop, opens_loop=opens)
        if loop:
            _check_loop([ordered[name] for name in loop], sites.values())
    return ordered


def _check_loop(loop: list[Site], sites: Iterable[Site]) -> None:
    names = [site.name for site in loop]
    if len(loop) > _MOST_SITES:
        problem = f"{len(loop):,} sites are on one loop, and at most {_MOST_SITES} can be fitted."
        raise InputError(problem, "Pool receivers into sites with `codes`.", loop[0].place)
    for site in loop:
        if len(site.lines) > 2:
            raise InputError(
                f"{site.name} is on a loop, so it can have at most two `lines`.",
                "Pool some of them with `codes`, or draw each line as a site.",
                site.place,
            )
        if site.is_array and site.opens_loop:
            problem = f"No path leads into the loop at {site.name}, which has `lines`."
            raise InputError(problem, f"Add a release point, as in `R -> {site.name}`.", site.place)
        if site.outcomes:
            raise InputError(
                f"{site.name} is on a loop, so it cannot have `outcomes`.",
                f"Draw a path `{site.name} -> {site.outcomes[0].name}`, to a site with "
                "`detection: 1`.",
                site.place,
            )
    for site in sites:
        if site.stands_for and (site.name in names or site.stands_for in names):
            problem = f"{site.name} cannot stand for {site.stands_for}, as one is on a loop."
            raise InputError(problem, "Remove `stands_for`.", site.place)
    kept = (
        site.survival == 1 and all(a in names or site.fixed_routes.get(a) == 0 for a in site.arms)
        for site in loop
    )
    if all(kept):
        raise InputError(
            f"With survival fixed at 1, an animal would go round {listing(names)} for ever.",
            "Survival is the chance of moving on: free it where an animal may stop.",
            loop[0].place,
        )
