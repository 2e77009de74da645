"""The design as index arrays: nodes, edges, and the probabilities that they use."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchstan.base.errors import InputError, Place, suggest
from branchstan.design.expressions import Expression, Name, Number, Row, parse_expression
from branchstan.design.settings import Setting, tie_names
from branchstan.design.sites import Site, has_own_detection
from branchstan.design.study import Design
from branchstan.families.routes.walk.graph import Walk

ONE, ZERO = 0, 1
CLASSES = {"survival": "S", "routing": "psi", "detection": "p", "outcomes": "rate"}


@dataclass(frozen=True)
class Value:
    """One number that the likelihood needs for each animal, however it is parameterised."""

    # S, psi, p, rate, or "other" for named parameters and plain numbers.
    kind: str
    name: str
    setting: Setting
    site: str = ""
    node: int = -1
    # Untied values with one owner are one parameter: the copies of a receiver share its detection.
    owner: str = ""
    # Sets it apart from its kind's class: recovery, deaths, mix or identified.
    role: str = ""
    # Where a formula reads an animal's history: that history, and the value that this is a copy of.
    history: tuple[tuple[str, float | str], ...] = ()
    copy_of: int = -1


class Layout:
    """Numbers the network's nodes and edges, and writes each edge's weight as a product.

    A factor is an index into the values followed by their complements: ``j + len(values)`` stands
    for one minus value ``j``.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        network = design.network
        self.names = tuple(network.nodes)
        self.index = network.index
        pairs = [(self.index[a], self.index[b]) for a in self.names for b in network.below[a]]
        self.edge_at = {pair: edge for edge, pair in enumerate(pairs)}
        self.source, self.target = np.array(pairs).T
        self.edges_from: list[list[int]] = [[] for _ in self.names]
        for edge, (start, _) in enumerate(pairs):
            self.edges_from[start].append(edge)
        self.label = np.array([self.index[node.label] for node in network.nodes.values()])
        self.values = [Value("other", "1", 1.0), Value("other", "0", 0.0)]
        self.value_at: dict[str, int] = {}
        self.ties: dict[str, list[int]] = defaultdict(list)
        # For each node: the chance of leaving alive (0 where edges have weights), and detection.
        self.survival = np.full(len(self.names), ZERO)
        self.detection = np.full(len(self.names), ZERO)
        # For each fork, the values of its routes; for each node, its (outcome node, rate) pairs.
        self.forks: dict[str, list[int]] = {}
        self.outcomes: dict[int, list[tuple[int, int]]] = {}
        # Where not all who die below a site go to a site for the dead: the share that do not.
        self.elsewhere: dict[str, int] = {}
        # The history variables and kinds of state that formulas read, and the walk, if any.
        self.variables: frozenset[str] = frozenset()
        self.walk: Walk | None = None
        for name, declared in design.parameters.items():
            setting = declared if isinstance(declared, float) else name
            self.ties[name] = [self._add(Value("other", name, setting))]
        for site in design.sites.values():
            if not site.stands_for:
                self._add_site(site)
        self.detection = self.detection[self.label]
        # For each edge, the detection at its end, which may go by direction.
        self.edge_detection = self.detection[self.target]
        for site in design.sites.values():
            for origin in site.detection_from:
                directed = self.value_at[f"p[{origin}->{site.name}]"]
                self.edge_detection[self.edge(origin, site.name)] = directed
        self.loops = [range(self.index[s[0]], self.index[s[-1]] + 1) for s in network.loops]
        self.loop_of = {node: loop for loop in self.loops for node in loop}
        self.weighted = np.array(
            [self.exit(s.name) for s in design.sites.values() if s.weights or s.stands_for], int
        )
        self.factors = self._factors()
        # Where survival is stated per unit: each free reach's length in those units.
        self.lengths = {
            j: float(design.sites[value.site].covariates[per.covariate]) / per.unit
            for j, value in enumerate(self.values)
            if (per := design.exposure)
            and value.kind == "S"
            and not isinstance(value.setting, float)
        }

    def exit(self, site: str) -> int:
        return self.index[self.design.network.exit(site)]

    def entrance(self, site: str) -> int:
        return self.index[self.design.network.entrance(site)]

    def edge(self, start: str, end: str) -> int:
        """The edge between two neighbouring sites."""
        return self.edge_at[self.exit(start), self.entrance(end)]

    def node_of(self, record: str) -> int:
        return self.index[self.design.network.record(record).name]

    def root(self, release: str) -> int:
        """The state of the walk from which an animal with this first record starts."""
        assert self.walk
        return self.walk.roots[self.node_of(release)]

    def extend(self, values: Sequence[Value]) -> None:
        self.factors[self.factors >= len(self.values)] += len(values)
        for value in values:
            self.value_at.setdefault(value.name, len(self.values))
            self.values.append(value)

    def _add(self, value: Value) -> int:
        self.value_at[value.name] = position = len(self.values)
        self.values.append(value)
        for name in tie_names(value.setting):
            self.ties[name].append(position)
        return position

    def _add_site(self, site: Site) -> None:
        leaving = self.exit(site.name)
        for line in site.lines:
            node = self.index[line.name]
            owner = f"p[{line.physical}]"
            value = Value("p", f"p[{line.name}]", line.detection, site.name, node, owner)
            for start, setting in site.detection_from.items():
                name = f"p[{start}->{site.name}]"
                self.detection[node] = self._add(Value("p", name, setting, site.name, node, name))
            if has_own_detection(self.design.sites, site.name):
                self.detection[node] = self._add(replace(value, role="recovery" * site.is_dead))
            self.survival[node] = ZERO if node == leaving else ONE
        for outcome in site.outcomes:
            name = f"rate[{outcome.name}]"
            rate = self._add(Value("rate", name, outcome.rate, site.name, leaving, name))
            self.outcomes.setdefault(leaving, []).append((self.index[outcome.name], rate))
        if not site.arms or site.weights:
            return
        name = f"S[{site.name}]"
        self.survival[leaving] = self._add(
            Value("S", name, site.survival, site.name, leaving, name)
        )
        self._add_deaths(site, leaving)
        for arm in site.live_arms if len(site.live_arms) > 1 else ():
            name, owner = f"psi[{site.name}->{arm}]", f"psi[{site.name}]"
            setting = site.fixed_routes.get(arm, site.routing)
            share = self._add(Value("psi", name, setting, site.name, leaving, owner))
            self.forks.setdefault(site.name, []).append(share)

    def _add_deaths(self, site: Site, node: int) -> None:
        """A fork for the dead. Its own `recovery` takes all the rest; so does a colony sown on."""
        is_whole = site.recovers or (site.survival == 0 and len(site.arms) == 1)
        routes = [*site.deaths, *([] if is_whole else ["(elsewhere)"])]
        for arm in routes if len(routes) > 1 else ():
            name, owner = f"psi[{site.name}->{arm}]", f"psi[deaths below {site.name}]"
            share = self._add(Value("psi", name, None, site.name, node, owner, "deaths"))
            self.forks.setdefault(f"({owner})", []).append(share)
            if arm not in site.deaths:
                self.elsewhere[site.name] = share

    def _factors(self) -> np.ndarray:
        products: list[list[tuple[int, bool]]] = [[] for _ in self.source]
        for start, end in self.design.edges:
            site = self.design.sites[start]
            parts: list[tuple[Expression, bool]] = [(Row("phi", (start, end)), False)]
            if end in site.deaths:
                parts = [(Row("S", (start,)), True), (Row("psi", (start, end)), False)]
            elif site.weights:
                parts = self.design.resolver.factors(site.weights[end])
            products[self.edge(start, end)] = [
                (value, complement) for part, complement in parts for value in self._product(part)
            ]
        factors = np.full((len(products), max(2, *map(len, products))), ONE)
        for edge, product in enumerate(products):
            factors[edge, : len(product)] = [j + len(self.values) * flip for j, flip in product]
        return factors

    def _product(self, part: Expression) -> list[int]:
        if isinstance(part, Number):
            return [self._add(Value("other", repr(part.value), part.value))]
        if isinstance(part, Name):
            return self.ties[part.name][:1]
        assert isinstance(part, Row)
        sites = self.design.sites
        start, end = part.sites[0], part.sites[-1]
        if real := sites[start].stands_for:
            start, end = real, sites[end].stands_for or end
        survival = self.value_at[f"S[{start}]"]
        share = self.value_at.get(f"psi[{start}->{end}]", ONE)
        return {"S": [survival], "psi": [share], "phi": [survival, share]}[part.kind]

    def select(self, key: str, place: Place) -> list[int]:
        """The values that a class (`detection`), a tie's name or a row (`p[A]`) stands for."""
        if key in CLASSES:
            return [
                j
                for j, value in enumerate(self.values)
                if value.kind == CLASSES[key] and not value.role
            ]
        if key in self.ties:
            return self.ties[key]
        if key and (own := [j for j, value in enumerate(self.values) if value.role == key]):
            return own
        row = parse_expression(key.replace("S_unit[", "S[", 1), place) if "[" in key else None
        if not isinstance(row, Row):
            mend = suggest(key, [*CLASSES, *self.ties, *list(self.value_at)])
            raise InputError(f"'{key}' is not a parameter of this design.", mend, place)
        if selected := self._select_row(row, place):
            return selected
        raise InputError(
            f"'{key}' is not a parameter of its own.",
            "Name S[A], p[A], psi[A], psi[A->B], rate[outcome], a tie, or a class: "
            + ", ".join(CLASSES),
            place,
        )

    def shared_values(self, key: str, place: Place) -> list[int]:
        """The values that groups have in common where they share ``key``."""
        values = self.select(key, place)
        first = self.values[values[0]] if values else None
        if first and key.startswith("lambda["):
            return [*values, *self.edge_detection[self.edges_from[first.node]].tolist()]
        if first and "->" in key and len(self.forks.get(first.site, ())) > 2:
            problem = f"{key} cannot be shared apart from the other routes of its fork."
            raise InputError(problem, f"Share psi[{first.site}].", place)
        return values

    def _select_row(self, row: Row, place: Place) -> list[int]:
        resolver = self.design.resolver
        if row.kind == "rate" or len(row.sites) == 2:
            row = resolver.row(row, place)
            lone_edge = row.kind in ("phi", "lambda") and row.sites[0] not in self.forks
            name = f"S[{row.sites[0]}]" if lone_edge else str(row)
            return [self.value_at[name]] if name in self.value_at else []
        name = resolver.site_name(row.sites[0], place)
        if row.kind == "p" and name in self.design.sites and self.design.sites[name].detection_from:
            return [self.value_at[str(resolver.row(row, place))]]
        return self.at_site(row.kind, name)

    def at_site(self, kind: str, name: str) -> list[int]:
        """The values of one kind at a line, a site, or every copy of a physical place."""
        sites, nodes = self.design.sites, self.design.network.nodes

        def names(value: Value) -> tuple[str, ...]:
            if kind != "p":
                return (value.site,) if name in sites else (sites[value.site].physical,)
            line = nodes[self.names[value.node]]
            return value.site, sites[value.site].physical, line.name, line.physical

        values = ((j, v) for j, v in enumerate(self.values) if v.role in ("", "recovery"))
        return [j for j, v in values if v.kind == kind and name in names(v)]
