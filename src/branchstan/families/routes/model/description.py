"""A model in words and symbols: its parameters, priors and likelihood."""

from __future__ import annotations

import pandas as pd

from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.description import describe_walk


def prior_table(spec: Spec) -> pd.DataFrame:
    """parameter, group, prior, stated: one row for each thing that is sampled."""
    layout, rows = spec.layout, []
    forks = {fork.sticks[0]: fork for fork in spec.allocation.forks}
    absorbed = {j for position in spec.absorbed for j, _ in spec.parameters[position].uses}
    for position, (parameter, prior) in enumerate(zip(spec.parameters, spec.priors, strict=True)):
        name, text = parameter.name, str(prior)
        if parameter.kind == "z" or (parameter.kind == "psi" and position not in forks):
            continue
        if position in forks and prior.family == "beta":
            sticks = [spec.priors[stick] for stick in forks[position].sticks]
            weights = ", ".join(f"{w:.4g}" for w in [*(stick.a for stick in sticks), sticks[-1].b])
            name, text = layout.values[forks[position].routes[0]].owner, f"Dirichlet({weights})"
        elif prior.family == "pooled":
            text = text.replace("centre", spec.parameters[prior.centre].name)
        elif position in spec.absorbed:
            text = "not separable: part of lambda"
        elif parameter.kind == "slope":
            text += " on the standardised covariate"
        elif parameter.kind == "S":
            below = layout.target[layout.edges_from[layout.values[parameter.uses[0][0]].node]]
            text += ", for lambda" if absorbed.issuperset(layout.detection[below].tolist()) else ""
        rows.append((name, parameter.group, text, prior.stated))
    return pd.DataFrame(rows, columns=["parameter", "group", "prior", "stated"])


def describe_likelihood(spec: Spec) -> str:
    """The likelihood with this design's own recursion written out, a site to a line."""
    layout = spec.layout
    if spec.design.two_way:
        return _two_way_likelihood(spec)
    if layout.walk:
        return describe_walk(layout, layout.walk)
    lines = [
        "log L = sum of m(u, w) log Q(u, w) + sum of z(u) log chi(u)",
        "",
        "m(u, w) animals left u and were next seen at w; z(u) left u and were never seen again.",
        "Q(u, w) adds, over the routes from u to w, the product of phi on each edge, q = 1 - p at",
        "each site passed, and p at w. chi is 1 at a last site, and otherwise:",
        "",
    ]
    absorbed = {j for position in spec.absorbed for j, _ in spec.parameters[position].uses}
    for node in reversed(range(len(layout.names))):
        terms = [_seen_again(spec, edge, absorbed) for edge in layout.edges_from[node]]
        if terms:
            lines.append(f"chi({layout.names[node]}) = 1 - {' - '.join(terms)}")
    if layout.outcomes:
        lines += ["", "Each outcome of detection adds a binomial term in its rate."]
    return "\n".join(lines)


def _two_way_likelihood(spec: Spec) -> str:
    lines = [
        "log L = sum of m(u, w) log Q'(u, w) + sum of z(u) log chi'(u)",
        "",
        "m(u, w) times an animal left u and was next seen at another site, w; z(u) animals left u",
        "and were never seen again. M has phi (1 - p) for each edge, and H has phi p. Then",
        "",
        "Q = (I - M)^-1 H        chi = (I - M)^-1 (1 - S)",
        "",
        "Records in a row at one site are one visit, so Q' and chi' are these over 1 - Q(u, u).",
        *(f"Animals can go round {', '.join(loop)}." for loop in spec.design.network.loops),
    ]
    if spec.layout.outcomes:
        lines += ["", "Each outcome of detection adds a binomial term in its rate."]
    return "\n".join(lines)


def _seen_again(spec: Spec, edge: int, absorbed: set[int]) -> str:
    layout, nodes = spec.layout, spec.design.network.nodes
    start, end = (layout.names[ends[edge]] for ends in (layout.source, layout.target))
    sites = [name if name in spec.design.sites else nodes[name].site for name in (start, end)]
    arrow = f"[{sites[0]}->{sites[1]}]"
    if layout.detection[layout.target[edge]] in absorbed:
        return f"lambda{arrow}"
    phi = "" if sites[0] == sites[1] else f"phi{arrow} "
    if not layout.edges_from[layout.target[edge]]:
        return f"{phi}p[{end}]"
    return f"{phi}(1 - q[{end}] chi({end}))"
