"""A design of occasions by states, from capture histories."""

from __future__ import annotations

import itertools
from collections import defaultdict

import networkx as nx

from branchstan.data.drafting.draft import Draft
from branchstan.data.drafting.recoveries import from_live_dead, has_recoveries
from branchstan.data.drafting.summarised import from_named_histories
from branchstan.data.formats.mark import MarkFile
from branchstan.data.formats.records import Occasions
from branchstan.data.routes.occasions import UNSEEN, has_states, site_name

Cell = tuple[int, str]


def from_mark_file(records: MarkFile) -> Draft:
    draft = from_occasions(records.occasions())
    groups, covariates = records.columns()
    if len(groups) > 1:
        draft.notes.append("The file's groups are the covariate `group`: fit with --by group.")
    if len(groups) + len(covariates) > 1:
        draft.data["groups"] = groups
    if covariates:
        draft.data["covariates"] = covariates
    return draft


def from_occasions(records: Occasions) -> Draft:
    histories = list(records.rows.loc[records.rows["count"] > 0, "history"].unique())
    captures = {text: [c for c in enumerate(text, 1) if c[1] not in UNSEEN] for text in histories}
    if all(cell in records.legend for cells in captures.values() for cell in cells):
        names = {text: [records.legend[c] for c in cells] for text, cells in captures.items()}
        return from_named_histories(records, names)
    if has_recoveries(records):
        return from_live_dead(records)
    if has_states(records):
        return _with_states(records.source, list(captures.values()))
    occasions = [site_name(i + 1, "1", False) for i in range(len(histories[0]))]
    draft = Draft(records.source, nx.path_graph(occasions, nx.DiGraph), suggest_ties=True)
    draft.notes.append("Each site is an occasion. An animal is released at its first capture.")
    for name, column in list(zip(occasions, zip(*histories, strict=True), strict=True))[1:]:
        if "." in column and "1" not in column:
            draft.sites[name] = {"detection": 0}
    return draft


def _with_states(source: str, captures: list[list[Cell]]) -> Draft:
    """Every state leads to every state of the next occasion, but a route may skip an occasion."""
    cells = sorted(set(itertools.chain(*captures)))
    next_seen: dict[Cell, set[Cell]] = defaultdict(set)
    for start, end in itertools.chain(*map(itertools.pairwise, captures)):
        next_seen[start].add(end)
    layers = [list(layer) for _, layer in itertools.groupby(cells, key=lambda cell: cell[0])]
    graph = nx.DiGraph()
    for position, layer in enumerate(layers[:-1]):
        for cell in layer:
            ends = _layer_after(cell, layers[position + 1 :], next_seen[cell])
            graph.add_edges_from((cell, end) for end in ends)
    # A move that skips occasions, or a state that first appears late, may still have no way.
    graph.add_nodes_from(cells)
    for start in reversed(cells):
        for end in sorted(next_seen[start]):
            if not nx.has_path(graph, start, end):
                graph.add_edge(start, end)
    for cell in list(nx.isolates(graph)):
        graph.add_edges_from((start, cell) for layer in layers[-2:-1] for start in layer)
    names = {cell: site_name(*cell, True) for cell in cells}
    draft = Draft(source, nx.relabel_nodes(graph, names), suggest_ties=True)
    draft.notes.append(
        "A site is an occasion and a state: 3B is state B at occasion 3. Only pairs that occur in "
        "the data are here. Add any that were sampled in vain, and remove moves that cannot happen."
    )
    return draft


def _layer_after(cell: Cell, layers: list[list[Cell]], next_seen: set[Cell]) -> list[Cell]:
    """The next occasion, unless the cell's route has no site there and none of its animals came."""
    if not any(letter == cell[1] for layer in layers for _, letter in layer) or not next_seen:
        return layers[0]
    return next(
        layer
        for layer in layers
        if next_seen.intersection(layer) or any(letter == cell[1] for _, letter in layer)
    )
