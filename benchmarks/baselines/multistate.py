"""A design as textbooks write it: occasions by states, with unseen states on edges that skip."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np

import branchstan as bs


@dataclass(frozen=True)
class Multistate:
    """Everything counts from 1. The last state is death, and the last observation is "unseen"."""

    n_states: int
    # (occasion, from state, to state, the site's survival or 0, the route's share or 0)
    moves: np.ndarray
    # (occasion, state, detection)
    receivers: np.ndarray
    fork_widths: list[int]
    # For each distinct history and occasion: what was observed, and a state that could give it.
    observed: np.ndarray
    possible: np.ndarray
    counts: np.ndarray


def as_multistate(model: bs.Model) -> Multistate:
    """For one release, with nothing tied or fixed and a dual array at every last site."""
    network, sites = model.design.network, model.design.sites
    graph = nx.DiGraph(network.below)
    layers = [list(layer) for layer in nx.topological_generations(graph)]
    occasion = {node: t for t, layer in enumerate(layers) for node in layer}
    moves, widths, survivals = [], [], 0
    for node, below in network.below.items():
        site = sites[network.nodes[node].site]
        is_reach = bool(below) and node == network.exit(site.name)
        survivals += is_reach
        for k, end in enumerate(below):
            # Animals bound for one site share its waiting state.
            waits = [(end, t) for t in range(occasion[node] + 1, occasion[end])]
            share = sum(widths) + k + 1 if len(below) > 1 else 0
            for step, (a, b) in enumerate(itertools.pairwise([node, *waits, end])):
                t = occasion[node] + step
                layers[t + 1] += [b] * (b not in layers[t + 1])
                free = (survivals * is_reach, share) if not step else (0, 0)
                moves.append((t + 1, layers[t].index(a) + 1, layers[t + 1].index(b) + 1, *free))
        widths += [len(below)] * (len(below) > 1)
    n_states = max(map(len, layers)) + 1
    lines = [name for name, node in network.nodes.items() if node.kind == "receiver"]
    receivers = [
        (occasion[n] + 1, layers[occasion[n]].index(n) + 1, k) for k, n in enumerate(lines, 1)
    ]
    counts = model.routes.animals.groupby("history")["count"].sum()
    observed = np.full((len(counts), len(layers)), n_states)
    possible = observed.copy()
    for row, history in enumerate(counts.index):
        for node in history:
            observed[row, occasion[node]] = layers[occasion[node]].index(node) + 1
        for pair in itertools.pairwise(history):
            for a, b in itertools.pairwise(nx.shortest_path(graph, *pair)):
                for t in range(occasion[a] + 1, occasion[b] + 1):
                    possible[row, t] = layers[t].index(b if t == occasion[b] else (b, t)) + 1
    possible[:, 0] = 1
    moves_array = np.array(list(dict.fromkeys(moves)))
    return Multistate(
        n_states, moves_array, np.array(receivers), widths, observed, possible, counts.to_numpy()
    )
