"""How many tagged animals went each way, and the routes that stand for a design."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from branchstan.design.study import Design
from branchstan.families.routes.family import RouteFamily
from branchstan.families.routes.model.cells import Cells, edge_weights
from branchstan.families.routes.model.counts import TAKEN
from branchstan.fit.analysis import Analysis
from branchstan.report.layout import Edge


def edge_use(analysis: Analysis[RouteFamily]) -> dict[Edge, np.ndarray]:
    """For each group, the animals expected to complete each edge, or given each outcome.

    It only sets widths and ranks, so it is worked out at one point: the posterior mean or the MLE.
    """
    spec = analysis.family.spec.folded
    layout, counts = spec.layout, spec.counts
    theta = analysis.posterior.theta.mean(axis=1) if analysis.posterior else analysis.optimum.theta
    with np.errstate(all="ignore"):
        values = spec.values(theta[:, None])
        phi = np.nan_to_num(edge_weights(layout, values)[..., 0])
    known = counts.leaving(len(layout.names))
    # Releases, less removals and diversions, are those known to leave less those seen to arrive.
    present = known.copy()
    np.subtract.at(present, counts.ends[counts.ends >= 0], counts.table[counts.ends >= 0])
    flow = np.zeros_like(phi)
    if spec.design.two_way:
        with np.errstate(all="ignore"):
            flow = np.nan_to_num(Cells(layout, counts.cells).edge_use(values, counts.table))
        flow = flow * (flow.sum(axis=1, keepdims=True) > 0)
    for node, edges in () if spec.design.two_way else enumerate(layout.edges_from):
        for edge in edges:
            is_more = np.sign(known[node]) * (known[node] - present[node]) > 0
            flow[edge] = np.where(is_more, known[node], present[node]) * phi[edge]
            end = layout.target[edge]
            seen = flow[edge] * np.nan_to_num(values[layout.detection[end], :, 0])
            present[layout.label[end]] += seen
            present[end] += flow[edge] - seen
    member = spec.classes.group == np.arange(len(spec.classes.groups))[:, None]
    use = {edge: member @ flow[layout.edge(*edge)] for edge in spec.design.edges}
    taken = dict(zip(counts.cells, counts.table, strict=True))
    for site in spec.design.sites.values():
        for outcome in site.outcomes:
            cell = (layout.index[outcome.name], TAKEN)
            use[site.name, outcome.name] = member @ taken.get(cell, np.zeros(len(spec.classes)))
    return use


def onward_sites(design: Design) -> dict[str, list[str]]:
    """Where a journey may go next: a provisional copy counts as its site, a diversion as a step."""
    sites = design.sites
    return {
        name: list(
            dict.fromkeys(
                [sites[arm].stands_for or arm for arm in site.live_arms]
                + [outcome.name for outcome in site.outcomes if outcome.diverts]
            )
        )
        for name, site in sites.items()
        if not (site.stands_for or site.is_dead)
    }


def main_routes(
    design: Design, use: Mapping[Edge, np.ndarray], most: int
) -> tuple[list[tuple[str, ...]], int]:
    """Up to ``most`` routes from a release to a last site, and how many routes there are in all.

    Each is the commonest one that takes in the busiest edge not yet shown, so a few
    routes cover the design, and the others are counted without ever being listed.
    """
    onward, sites = onward_sites(design), design.sites
    weight = {(start, end): 0.0 for start, ends in onward.items() for end in ends}
    for (start, end), animals in use.items():
        real = (sites[end].stands_for or end) if end in sites else end
        if (start, real) in weight:
            weight[start, real] += float(animals.sum())
    before: dict[str, list[str]] = {name: [] for name in onward}
    for start, end in weight:
        before[end].append(start)
    # The share of the animals leaving a site that take its commonest way to a last site.
    ahead: dict[str, float] = {}
    ways: dict[str, int] = {}
    for name in reversed(onward):
        best = max((weight[name, end] * ahead[end] for end in onward[name]), default=0.0)
        total = sum(weight[name, end] for end in onward[name])
        ahead[name] = best / total if best else 1.0
        ways[name] = sum(ways[end] for end in onward[name]) or 1
    routes: list[tuple[str, ...]] = []
    shown: set[Edge] = set()
    for edge in sorted(weight, key=lambda edge: -weight[edge]):
        if edge in shown or len(routes) == most:
            continue
        route = list(edge)
        while ends := onward[last := route[-1]]:
            route.append(max(ends, key=lambda end: weight[last, end] * ahead[end]))
        while starts := before[first := route[0]]:
            route.insert(0, max(starts, key=lambda start: weight[start, first]))
        routes.append(tuple(route))
        shown.update(itertools.pairwise(route))
    return routes, sum(ways[name] for name in onward if not before[name])
