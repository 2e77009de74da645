"""What an animal carries with it of its own past, for the formulas that ask."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from branchstan.base import limits
from branchstan.base.errors import InputError, Place, listing
from branchstan.design.unrecorded import StateNames
from branchstan.families.routes.model.layout import Layout

HISTORY_VARIABLES = ("since_release", "first_reach", "seen_last", "times_seen", "came_from")
RELEASE = "release"
# These build up from reach to reach. The others are written afresh at every site.
_LASTING = frozenset({"since_release", "first_reach", "times_seen"})


def is_history(name: str) -> bool:
    """`came_from.region` is the previous site's value of the state `region`."""
    return name.partition(".")[0] in HISTORY_VARIABLES


class Memory(NamedTuple):
    """As it stands in a reach, which takes in the detection at its end."""

    since_release: int = 0
    seen_last: int = 1
    times_seen: int = 0
    came_from: str = RELEASE
    # Between the lines of an array: whether an earlier one heard it.
    heard: bool = False

    def variable(self, name: str, names: StateNames) -> float | str:
        if name == "came_from" or (name.startswith("came_from.") and self.came_from == RELEASE):
            return self.came_from
        if name.startswith("came_from."):
            return names.site_states(self.came_from).get(name.partition(".")[2], self.came_from)
        return float(
            self.since_release <= 0 if name == "first_reach" else max(getattr(self, name), 0)
        )

    def past_site(self) -> Memory:
        since, times = self.since_release + 1, self.times_seen + self.heard
        return Memory(since, int(self.heard), times, self.came_from)

    def only(self, needed: Collection[str]) -> Memory:
        """Without what no formula further on will ask, so that like animals fold together."""
        since = min(self.since_release, 1) * ("first_reach" in needed)
        return Memory(
            self.since_release if "since_release" in needed else since,
            self.seen_last if "seen_last" in needed else 1,
            self.times_seen * ("times_seen" in needed),
            self.came_from if "came_from" in needed else RELEASE,
            self.heard and ("seen_last" in needed or "times_seen" in needed),
        )


def at_release(within_array: bool) -> Memory:
    """An animal let go between two lines has its first reach still before it."""
    return Memory(-1, 1, -1, RELEASE, True) if within_array else Memory()


def needs_by_node(layout: Layout, asked: Mapping[int, Collection[str]]) -> list[frozenset[str]]:
    """The variables that an animal must carry from each node. ``asked`` has them for each value."""
    network = layout.design.network
    asked = {j: [name.partition(".")[0] for name in names] for j, names in asked.items()}
    needs: list[frozenset[str]] = [frozenset()] * len(layout.names)

    def at_lines(node: int) -> tuple[set[str], int]:
        lines = [layout.index[line] for line in network.lines_of(layout.names[node])]
        return {name for n in lines for name in asked.get(int(layout.detection[n]), ())}, lines[-1]

    for node in reversed(range(len(layout.names))):
        detection, last = at_lines(node)
        if node != last:
            needs[node] = needs[last] | detection
            continue
        factors = layout.factors[layout.edges_from[node]].ravel() % len(layout.values)
        own = {name for j in factors.tolist() for name in asked.get(j, ())}
        for below in layout.target[layout.edges_from[node]].tolist():
            detection, last = at_lines(below)
            own |= detection - {"came_from"} | needs[last] & _LASTING
        needs[node] = frozenset(own).union(*(needs[o] for o, _ in layout.outcomes.get(node, ())))
    return needs


def require_small(
    layout: Layout, needs: list[frozenset[str]], releases: Collection[int], place: Place
) -> None:
    """Bounds the expansion in one pass over the edges, before any of it is built."""
    fewest = [0 if node in releases else len(needs) for node in range(len(needs))]
    most, ways_in = [0] * len(needs), [int(node in releases) for node in range(len(needs))]
    states = moves = 0
    for node, needed in enumerate(needs):
        size = max(most[node] - fewest[node], 0) + 1
        size = size if "since_release" in needed else min(size, 1 + ("first_reach" in needed))
        size *= most[node] + 1 if "times_seen" in needed else 1
        size *= 1 + ("seen_last" in needed)
        size *= max(ways_in[node], 1) if "came_from" in needed else 1
        states, moves = states + size, moves + size * len(layout.edges_from[node])
        diverted = [outcome for outcome, _ in layout.outcomes.get(node, ())]
        for below in (*layout.target[layout.edges_from[node]].tolist(), *diverted):
            fewest[below] = min(fewest[below], fewest[node] + 1)
            most[below], ways_in[below] = max(most[below], most[node] + 1), ways_in[below] + 1
    if moves > limits.MAX_HISTORY_EDGES:
        raise InputError(
            f"Keeping track of {listing(sorted(frozenset().union(*needs)))} would expand the "
            f"design to about {states:,} sites and {moves:,} edges, and at most "
            f"{limits.MAX_HISTORY_EDGES:,} edges can be fitted.",
            "Apply the formula to fewer sites, or use the cheaper first_reach and seen_last.",
            place,
        )
