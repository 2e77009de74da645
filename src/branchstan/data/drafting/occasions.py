"""A design of occasions by states, from capture histories."""

from __future__ import annotations

import itertools
from collections import defaultdict

import networkx as nx

from branchstan.data.drafting.draft import Draft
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
    if has_states(records):
        return _with_states(records.source, histories)
    names = [site_name(i + 1, "1", False) for i in range(len(histories[0]))]
    draft = Draft(records.source, nx.path_graph(names, nx.DiGraph), suggest_ties=True)
    draft.notes.append("Each site is an occasion. An animal is released at its first capture.")
    for name, column in list(zip(names, zip(*histories, strict=True), strict=True))[1:]:
        if "." in column and "1" not in column:
            draft.sites[name] = "detection: 0"
    return draft


def _with_states(source: str, histories: list[str]) -> Draft:
    """Every state leads to every state of the next occasion, but a route may skip an occasion."""
    captures = [[c for c in enumerate(text, 1) if c[1] not in UNSEEN] for text in histories]
    cells = sorted(set(itertools.chain(*captures)))
    next_seen: dict[Cell, set[Cell]] = defaultdict(set)
    for start, end in itertools.chain(*map(itertools.pairwise, captures)):
        next_seen[start].add(end)
    layers = [list(layer) for _, layer in itertools.groupby(cells, key=lambda cell: cell[0])]
    graph = nx.DiGraph()
    for position, layer in enumerate(layers[:-1]):
        for cell in layer:
            ends = _layer_after(cell, layers[position + 1 :], next_seen[cell])
            graph.add_edges_from((site_name(*cell, True), site_name(*end, True)) for end in ends)
    draft = Draft(source, graph, suggest_ties=True)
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
