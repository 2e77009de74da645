"""Invented rivers, and fish that swim them one by one with no help from the package."""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd

import branchstan as bs

SHAPES = {
    "line": "R A B C G",
    "fork and join": "R A B G, A C G",
    "long arms": "R A B D G H, A C E G",
    "three ways": "R A B G, A C G, A D G",
    "tree": "R A B D, A C E, B F",
    "fork at the release": "R B G H, R C G",
    "two rivers": "R A C G, Q B C",
    "lower release": "R A B C G, Q B",
    "fork in a fork": "R A B D G, B E G, A C G",
}
START = pd.Timestamp("2022-04-01")


@dataclass
class River:
    graph: nx.DiGraph
    survival: dict
    # The detection of each line of each site.
    lines: dict = field(default_factory=dict)

    @property
    def releases(self):
        return [site for site in self.graph if not self.graph.in_degree(site)]

    def reach(self, start, end):
        """Forks divide the fish evenly."""
        if start == end:
            return 1
        ways = [self.reach(site, end) for site in self.graph[start]]
        return self.survival[start] * np.mean(ways) if ways else 0


def make_river(shape, rng, arrays=0.4, detection=(0.6, 0.95)):
    """Every last site is an array, and so is a share of the others. Names do not give them away."""
    graph = nx.DiGraph()
    for chain in SHAPES.get(shape, shape).split(","):
        nx.add_path(graph, chain.split())
    river = River(graph, {site: rng.uniform(0.7, 0.95) for site in graph})
    codes = iter(rng.permutation(np.arange(100, 1000, 7)))
    for site in graph:
        if graph.in_degree(site):
            is_array = not graph.out_degree(site) or rng.random() < arrays
            names = [f"{site}x{next(codes)}" for _ in range(rng.integers(2, 4))]
            river.lines[site] = {
                n: rng.uniform(*detection) for n in (names if is_array else [site])
            }
    return river


def swim(river, rng, fish=300, strays=0.0, turning=0.0, either_order=True):
    """The detections, with no releases among them, and the tag list.

    A stray looks into one branch of a fork before taking another, and may be missed at the fork
    on its way. A fish that turns goes back to the site before, and then comes on again.
    """
    hits, tags = [], []
    for release in river.releases:
        for number in range(fish):
            tag, time = f"{release}-{number}", rng.uniform(0, 72)
            tags.append((tag, release, time))
            for site in _visits(river, rng, release, strays, turning):
                time += rng.lognormal(3, 0.4)
                lines = list(river.lines.get(site, {}).items())
                for step in rng.permutation(len(lines)) if either_order else range(len(lines)):
                    time += rng.uniform(0.005, 0.04)
                    if rng.random() < lines[step][1]:
                        hits.append((tag, lines[step][0], time))
    return _table(hits), _table(tags)


def _visits(river, rng, site, strays, turning):
    previous = None
    while (ways := list(river.graph[site])) and rng.random() < river.survival[site]:
        ways = list(rng.permutation(ways))
        if len(ways) > 1 and rng.random() < strays:
            yield from [ways[1], site][: rng.integers(1, 3)]
        previous, site = site, ways[0]
        yield site
        if rng.random() < turning:
            yield from (previous, site)


def _table(rows):
    table = pd.DataFrame(rows, columns=["tag", "site", "time"])
    return table.assign(time=START + pd.to_timedelta((table["time"] * 3600).round(), unit="s"))


def with_releases(hits, tags):
    return pd.concat([tags, hits], ignore_index=True)


def histories_of(hits, tags):
    rows = with_releases(hits, tags).sort_values("time", kind="stable")
    return rows.groupby("tag")["site"].agg(" ".join).rename("history").reset_index()


def counts_of(histories):
    moves = [
        move
        for names in histories["history"].str.split()
        for move in zip(names, [*names[1:], ""], strict=True)
    ]
    return pd.DataFrame(moves, columns=["from", "to"]).value_counts().rename("count").reset_index()


def layout(text):
    """A design's edges, with each site as the set of names that the data give it."""
    design = bs.parse_design(text)
    names = {
        name: frozenset(line.name for line in site.lines) or frozenset([name])
        for name, site in design.sites.items()
    }
    return {(names[start], names[end]) for start, end in design.edges}


def true_layout(river):
    names = {site: frozenset(river.lines.get(site, [site])) for site in river.graph}
    return {(names[start], names[end]) for start, end in river.graph.edges}
