"""Random two-way studies, and sums over their hidden paths that use no linear algebra."""

import functools
import itertools
from collections import defaultdict

import numpy as np
import pandas as pd

import branchstan as bs
from branchstan.design.entries import dump_yaml
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.simulate import simulate_histories
from support.studies import Study


def random_two_way(rng, size=6, **sections):
    """Loops long and short, with forks, arrays, ties and directions; outcomes lie off them."""
    names = [f"N{i}" for i in range(size)]
    edges = {(names[rng.integers(i)], names[i]) for i in range(1, size)}
    edges |= {pair for pair in itertools.combinations(names, 2) if rng.random() < 0.15}
    edges |= {(b, a) for a, b in sorted(edges) if a != "N0" and rng.random() < 0.6}
    edges |= set(itertools.permutations(rng.choice(names[1:], 2, replace=False).tolist()))
    content = {"two_way": "true", "paths": [f"{a} -> {b}" for a, b in sorted(edges)]}
    sites = defaultdict(dict)
    for name, site in bs.parse_design(dump_yaml(content)).sites.items():
        if site.arms and rng.random() < 0.25:
            sites[name]["survival"] = ["tied_S", "tied_S", "0.9"][rng.integers(3)]
        choice, ways_in = rng.random(), sorted(a for a, b in edges if b == name)
        if choice < 0.3 and ways_in:
            setting = ["free", "tied_p", "0", "1"][rng.integers(4)]
            sites[name]["detection_from"] = {ways_in[rng.integers(len(ways_in))]: setting}
        elif choice < 0.55 and ways_in:
            sites[name]["detection"] = ["tied_p", "tied_p", "0.6", "1", "0"][rng.integers(5)]
        elif choice < 0.8 and ways_in:
            sites[name]["lines"] = [f"{name}a", f"{name}b"]
        elif ways_in and not site.loop:
            sites[name]["outcomes"] = [f"{name}_C", f"{name}_T"]
            content["paths"].append(f"{name}_T -> {(*site.arms, 'End')[0]}")
    return bs.parse_design(dump_yaml(content | {"sites": dict(sites)} | sections))


def random_two_way_study(seed, size=6, animals=40):
    rng = np.random.default_rng(seed)
    design = random_two_way(rng, size)
    spec = bs.Model(design)._family.spec
    values = spec.values(interior_point(spec, rng)[:, None])[..., 0]
    releases = {name: np.array([animals]) for name in ("N0", design.network.loops[0][-1])}
    found = simulate_histories(spec.layout, values, releases, rng)
    histories = pd.DataFrame({"history": found["history"].map(" ".join), "count": found["count"]})
    return Study(design, histories, bs.Model(design, histories))


def walk(design, value, start, note, memory, wanted=()):
    """The chance of each final memory, by following every hidden path until none is left.

    ``note(memory, origin, site)`` gives the (chance, memory, the site left or None) of an arrival.
    """
    final, moving = defaultdict(float), {(start, memory): 1.0}
    while sum(moving.values()) > 1e-12 * min((final[end] for end in wanted), default=0.01):
        onward = defaultdict(float)
        for (name, memory), chance in moving.items():
            weights = {arm: value[f"phi[{name}->{arm}]"] for arm in design.sites[name].arms}
            final[memory] += chance * (1 - sum(weights.values()))
            for arm, weight in weights.items():
                for share, later, leaves in note(memory, name, arm):
                    if leaves is None:
                        final[later] += chance * weight * share
                    else:
                        onward[leaves, later] += chance * weight * share
        moving = onward
    return final


def history_chances(design, value, histories):
    """The chance of each history, in which records in a row at one site are one."""
    beginnings = {history[:end] for history in histories for end in range(len(history) + 1)}
    # A visit that has only an array's second line so far may yet gain its first.
    beginnings |= {(*part[:-2], part[-1]) for part in beginnings if len(part) > 2}
    nodes = design.network.nodes

    def arrivals(history, origin, site):
        site = design.sites[site]
        directed = origin in site.detection_from
        p = [value[f"p[{origin}->{x.name}]" if directed else f"p[{x.name}]"] for x in site.lines]
        for pattern in itertools.product([False, True], repeat=len(p)):
            left = np.prod(np.where(pattern, p, 1 - np.array(p)))
            heard = tuple(itertools.compress([line.name for line in site.lines], pattern))
            seen = history + heard
            if history[-1] in (own := [line.name for line in site.lines]):
                stay = [name for name in history[-len(own) :] if name in own]
                joined = (*history[: -len(stay)], *(x for x in own if x in (*stay, *heard)))
                seen = history if len(history) == 1 else joined
            for outcome in site.outcomes if heard else ():
                rate = value[f"rate[{outcome.name}]"]
                yield left * rate, (*seen, outcome.name), outcome.name if outcome.diverts else None
                left *= 1 - rate
            yield left, seen, site.name

    @functools.cache
    def note(*arrival):
        return [found for found in arrivals(*arrival) if found[1] in beginnings]

    chances = {
        start: walk(design, value, nodes[start].site, note, (start,), list(own))
        for start, own in itertools.groupby(sorted(histories), key=lambda history: history[0])
    }
    return {history: chances[history[0]][history] for history in histories}
