"""The graph whose nodes the data can name: arrays are chains of lines, outcomes are nodes."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

from branchstan.design.settings import Setting
from branchstan.design.sites import Site

Kind = Literal["release", "receiver", "diversion", "removal"]


@dataclass(frozen=True)
class Node:
    """A release point, one line of receivers in one state, or an outcome of detection."""

    name: str
    kind: Kind
    # The design's site. For an outcome, the site at which it happens.
    site: str
    # The name without its state, which all copies share.
    physical: str
    state: str = ""
    detection: Setting = None
    codes: tuple[str, ...] = ()
    # The cut-off date, as typed, from which records at the physical place are in this state.
    starts: str | None = None
    outcomes: tuple[str, ...] = ()
    # Set on a provisional copy: the node under which a detection here is recorded.
    recorded_as: str | None = None
    # The nodes of its loop, if it is on one.
    loop: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.recorded_as or self.name

    @property
    def observed_as(self) -> str:
        """What a record here shows by itself, leaving out any state that only its path implies."""
        return self.name if self.starts else self.marked_as or self.physical

    @property
    def partial_names(self) -> Iterator[str]:
        """Its names with some, but not all, of several states left out."""
        parts = self.state.split(":") if self.name.endswith(f":{self.state}") else []
        for size in range(1, len(parts)) if not self.marked_as else ():
            yield from (":".join([self.physical, *c]) for c in itertools.combinations(parts, size))

    @property
    def marked_as(self) -> str | None:
        """A code such as ``D1:F``, which says that records in this state always carry a mark."""
        return next((code for code in self.codes if code.startswith(f"{self.physical}:")), None)


class Network:
    """Nodes from upstream to downstream, and which records can follow which."""

    def __init__(
        self,
        sites: Mapping[str, Site],
        start_codes: Mapping[str, tuple[str, ...]],
        interrupted: Collection[str] = (),
    ):
        """A receiver that was ``interrupted`` can be missed, even with detection fixed at 1."""
        self._sites = sites
        self._interrupted = {name.casefold() for name in interrupted}
        self.nodes: dict[str, Node] = {}
        self.below: dict[str, tuple[str, ...]] = {}
        parents = {o.name: site.name for site in sites.values() for o in site.outcomes}
        for site in sites.values():
            if site.lines:
                self._add_lines(site)
                continue
            kind: Kind = "diversion" if site.name in parents else "release"
            self.nodes[site.name] = Node(
                site.name,
                kind,
                parents.get(site.name, site.name),
                site.physical,
                site.state,
                codes=start_codes.get(site.name, ()),
                starts=site.starts,
            )
            self.below[site.name] = tuple(self.entrance(arm) for arm in site.arms)
        self.index = {name: position for position, name in enumerate(self.nodes)}
        self.loops = tuple(n.loop for n in self.nodes.values() if n.loop[:1] == (n.name,))

    def _add_lines(self, site: Site) -> None:
        loop = tuple(line.name for name in site.loop for line in self._sites[name].lines)
        for line in site.lines:
            self.nodes[line.name] = Node(
                line.name,
                "receiver",
                site.name,
                line.physical,
                site.state,
                self._common_detection(site) if site.detection_from else line.detection,
                line.codes,
                site.starts,
                tuple(outcome.name for outcome in site.outcomes),
                site.stands_for,
                loop,
            )
        for line, following in itertools.pairwise(site.lines):
            self.below[line.name] = (following.name,)
        self.below[site.lines[-1].name] = tuple(self.entrance(arm) for arm in site.arms)
        for outcome in site.outcomes:
            if not outcome.diverts:
                physical = outcome.name.removesuffix(f":{site.state}")
                self.nodes[outcome.name] = Node(
                    outcome.name, "removal", site.name, physical, site.state
                )
                self.below[outcome.name] = ()

    def _common_detection(self, site: Site) -> Setting:
        """The setting for every way into a site, or None if they differ."""
        ways_in = (above.name for above in self._sites.values() if site.name in above.arms)
        first, *others = (site.detection_from.get(s, site.lines[0].detection) for s in ways_in)
        return first if all(other == first for other in others) else None

    def detection(self, start: str, end: str) -> Setting:
        """How the detection is set of an animal that takes the edge between two nodes."""
        node = self.nodes[self.nodes[end].label]
        site = self._sites[node.site]
        if not site.detection_from:
            return node.detection
        origin = start if start in self._sites else self.nodes[start].site
        return site.detection_from.get(origin, site.lines[0].detection)

    def upward(self) -> Iterator[str]:
        """The nodes from downstream up. A loop's come round again until all have heard of all."""
        for name in reversed(self.nodes):
            loop = self.nodes[name].loop
            yield name
            if loop[:1] == (name,):
                yield from itertools.chain.from_iterable([loop, loop[::-1]] * (len(loop) // 2 + 1))

    def entrance(self, site: str) -> str:
        """The node at which animals arrive at a site: an array's first line."""
        lines = self._sites[site].lines
        return lines[0].name if lines else site

    def exit(self, site: str) -> str:
        """The node from which animals leave a site: an array's last line."""
        lines = self._sites[site].lines
        return lines[-1].name if lines else site

    def lines_of(self, node: str) -> tuple[str, ...]:
        """The lines of the array that a node belongs to, in order; else the node alone."""
        if self.nodes[node].kind != "receiver":
            return (node,)
        return tuple(line.name for line in self._sites[self.nodes[node].site].lines)

    def candidates(self, name: str, *, release: bool = False) -> tuple[str, ...]:
        """The nodes that a name in the data may mean, whatever its letter case.

        A node of exactly that name comes first, and is the one meant wherever the path allows
        it. An array's own name counts only as a ``release``, which is from below its last line.
        """
        name = " ".join(name.split())
        for table in (self._record_names, self._array_names) if release else (self._record_names,):
            if found := table.get(name) or table.get(name.casefold()):
                return found
        return ()

    def record(self, name: str) -> Node:
        """The node of a record; or of the copies that one without its state fits, the first."""
        return self.nodes.get(name) or self.nodes[self.candidates(name)[0]]

    @cached_property
    def data_names(self) -> tuple[str, ...]:
        """Every name that a record may carry, for suggesting the nearest."""
        return tuple(dict.fromkeys(name for name, _ in self._named_nodes()))

    def leads_to(self, start: str, end: str) -> bool:
        """Whether the graph lets a record at ``end`` be the next after one at ``start``."""
        return bool(self._drawn_reach[start] >> self.index[end] & 1)

    def possible(self, start: str, end: str) -> bool:
        """As ``leads_to``, but also honouring detection, survival and routes fixed at 0 or 1."""
        # Records in a row at one site are one visit, in which the lines keep their order.
        is_same_visit = self.nodes[start].loop and end in (start, self.lines_of(start)[0])
        return not is_same_visit and bool(self._possible_reach[start] >> self.index[end] & 1)

    def with_record(self, history: tuple[str, ...], node: str) -> tuple[str, ...]:
        """On a loop, a record at the site of the last is part of that visit, or of the release."""
        last = self.nodes[history[-1]]
        if not (last.loop and last.site == self.nodes[node].site):
            return (*history, node)
        lines = self.lines_of(node)
        if len(history) == 1:
            return history
        earlier = history[:-2] if history[-2] in lines else history[:-1]
        heard = {node, *history[len(earlier) :]}
        return (*earlier, *(line for line in lines if line in heard))

    def released_at(self, node: str) -> str:
        """On a loop, a release at either line of an array is from the array."""
        return self.lines_of(node)[-1] if self.nodes[node].loop else node

    def as_visits(self, records: Sequence[str]) -> tuple[str, ...]:
        return reduce(self.with_record, records[1:], (self.released_at(records[0]),))

    def is_closed(self, start: str, end: str) -> bool:
        """Whether the design fixes the edge between two nodes at 0."""
        node = self.nodes[start]
        site = self._sites.get(start) or self._sites[node.site]
        if start != self.exit(site.name):
            return False
        if self.nodes[end].site in site.deaths:
            return site.survival == 1
        return site.survival == 0 or site.fixed_routes.get(self.nodes[end].site) == 0

    def _named_nodes(self) -> Iterable[tuple[str, str]]:
        recorded = [node for node in self.nodes.values() if node.recorded_as is None]
        yield from ((node.name, node.name) for node in recorded)
        for node in recorded:
            if node.detection != 0 or not node.state:
                names = node.codes if node.marked_as else (node.physical, *node.codes)
                yield from ((name, node.name) for name in (*names, *node.partial_names))

    @cached_property
    def _record_names(self) -> dict[str, tuple[str, ...]]:
        return _lookup(self._named_nodes())

    @cached_property
    def _array_names(self) -> dict[str, tuple[str, ...]]:
        arrays = [site for site in self._sites.values() if site.is_array]
        return _lookup((name, self.exit(s.name)) for s in arrays for name in (s.name, s.physical))

    @cached_property
    def _drawn_reach(self) -> dict[str, int]:
        return self._reach(lambda start, node, value: False, lambda start, end: False)

    @cached_property
    def _possible_reach(self) -> dict[str, int]:
        def fixed_at(start: str, node: Node, value: int) -> bool:
            names = (node.name, node.physical, node.site, self._sites[node.site].physical)
            had_outage = not self._interrupted.isdisjoint(name.casefold() for name in names)
            return self.detection(start, node.name) == value and not (value == 1 and had_outage)

        return self._reach(fixed_at, self.is_closed)

    def _reach(
        self, fixed_at: Callable[[str, Node, int], bool], closed: Callable[[str, str], bool]
    ) -> dict[str, int]:
        """For each node, the records that can come next, as bits."""
        onward: dict[str, int] = {}
        for name in self.upward():
            bits = 0
            for end in self.below[name]:
                if not closed(name, end):
                    seen = self.nodes[self.nodes[end].label]
                    bits |= 0 if fixed_at(name, seen, 0) else 1 << self.index[seen.name]
                    bits |= 0 if fixed_at(name, seen, 1) else onward.get(end, 0)
            onward[name] = bits
        return {
            name: bits | sum(1 << self.index[outcome] for outcome in self.nodes[name].outcomes)
            for name, bits in onward.items()
        }


def _lookup(pairs: Iterable[tuple[str, str]]) -> dict[str, tuple[str, ...]]:
    exact: dict[str, dict[str, None]] = defaultdict(dict)
    folded: dict[str, dict[str, None]] = defaultdict(dict)
    for name, node in pairs:
        exact[name][node] = folded[name.casefold()][node] = None
    return {name: tuple(nodes) for name, nodes in (folded | exact).items()}
