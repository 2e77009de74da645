"""The names of records that leave a state unsaid: `Weir`, where the nodes are `Weir:{season}`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

from branchstan.design.network import Network
from branchstan.design.states import States, read_states
from branchstan.design.study import Design

# The value of each kind of state, in the order in which a name gives them.
Parts = Mapping[str, str]


def record_name(place: str, parts: Parts, without: Collection[str] = ()) -> str:
    return ":".join([place, *(value for kind, value in parts.items() if kind not in without)])


class StateNames:
    """Takes the names of nodes and records apart, into a place and its states."""

    def __init__(self, network: Network, states: States) -> None:
        self._network, self.sets = network, states.sets
        self.never, self.sometimes = states.recorded("never"), states.recorded("sometimes")
        self._kind = {v: kind for kind, own in reversed([*self.sets.items()]) for v in own.values}
        self.copies: dict[str, list[str]] = defaultdict(list)
        for name in network.nodes:
            self.copies[self.split(name)[0]].append(name)

    def split(self, name: str) -> tuple[str, Parts]:
        node = self._network.record(name)
        if not (node.state and name.startswith(f"{node.physical}:")):
            return node.physical if name not in self._network.nodes else name, {}
        values = name[len(node.physical) + 1 :].split(":")
        return node.physical, {self._kind[value]: value for value in values}

    def site_states(self, site: str) -> Parts:
        return self.split(self._network.exit(site))[1]

    def may_lack(self, node: str) -> list[str]:
        """The states that a record here shows only sometimes. A lone copy shows its own."""
        place, parts = self.split(node)
        others = [self.split(name)[1] for name in self._network.candidates(place)]
        return [
            kind
            for kind in parts
            if kind in self.sometimes and any(other.get(kind) != parts[kind] for other in others)
        ]

    def common(self, left: Collection[str], among: Iterable[str]) -> str:
        """The name of a record that by itself may mean any of ``among``, and on its path ``left``.

        The path may settle a state, but not whether the record showed it.
        """
        place, parts = self.split(next(iter(left)))

        def unsaid(nodes: Iterable[str]) -> set[str]:
            others = [self.split(node)[1] for node in nodes]
            return {k for k in parts if any(other.get(k) != parts[k] for other in others)}

        return record_name(place, parts, unsaid(left) | self.never | unsaid(among) & self.sometimes)

    def fits(self, record: str, shown: str) -> bool:
        """Whether a record in the data can be this one of the model's, with states left off."""
        (place, parts), (other_place, other) = self.split(record), self.split(shown)
        return place == other_place and all(
            parts.get(kind) == other.get(kind) or not (kind in parts or kind in self.sometimes)
            for kind in {*parts, *other} - self.never
        )

    def left_off(self, records: Iterable[str]) -> set[str]:
        """The kinds of state that some of these records lack, though the design expects them."""
        kinds: set[str] = set()
        for record in records:
            if record not in self._network.nodes:
                place, parts = self.split(record)
                kinds |= {k for copy in self.copies[place] for k in self.split(copy)[1]} - {*parts}
        return kinds - self.never - self.sometimes


@lru_cache(maxsize=8)
def state_names(design: Design) -> StateNames:
    return StateNames(design.network, read_states(design.section("states")))
