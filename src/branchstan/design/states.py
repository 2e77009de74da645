"""States: one line of the design stands for a copy in each age, season or other state."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from branchstan.base import limits
from branchstan.base.errors import suggest
from branchstan.design.entries import Entry

_KEYS = ("values", "changes", "recorded", "unknown")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class StateSet:
    """The values of one kind of state, and the (before, after) pairs allowed along an edge."""

    values: tuple[str, ...]
    moves: tuple[tuple[str, str], ...]
    # Whether a record shows this state: always, sometimes or never.
    recorded: str = "always"
    # What the data write where it is not known.
    unknown: tuple[str, ...] = ()


@dataclass(frozen=True)
class States:
    """Every declared kind of state, by the name used in braces."""

    sets: Mapping[str, StateSet]

    def recorded(self, how: str) -> set[str]:
        return {kind for kind, own in self.sets.items() if own.recorded == how}

    def split(self, name: str) -> tuple[str, str]:
        """``D1:F`` as its physical place and its state; any other name is its own place."""
        place, colon, state = name.rpartition(":")
        if place and colon and any(state in kind.values for kind in self.sets.values()):
            place, earlier = self.split(place)
            return place, f"{earlier}:{state}" if earlier else state
        return name, ""

    def bindings(self, text: str, entry: Entry) -> Iterator[dict[str, str]]:
        """Each choice of values for the placeholders in ``text``."""
        kinds = self._kinds(text, entry)
        for values in itertools.product(*(self.sets[kind].values for kind in kinds)):
            yield dict(zip(kinds, values, strict=True))

    def edges(self, start: str, end: str, entry: Entry) -> Iterator[tuple[str, str]]:
        """The copies of one edge. A state named at both ends changes only as its rule allows."""
        kinds = self._kinds(start + end, entry)
        choices = [
            self.sets[kind].moves
            if f"{{{kind}}}" in start and f"{{{kind}}}" in end
            else [(value, value) for value in self.sets[kind].values]
            for kind in kinds
        ]
        for moves in itertools.product(*choices):
            before = {kind: move[0] for kind, move in zip(kinds, moves, strict=True)}
            after = {kind: move[1] for kind, move in zip(kinds, moves, strict=True)}
            yield fill(start, before), fill(end, after)

    def _kinds(self, text: str, entry: Entry) -> list[str]:
        if not self.sets:
            return []
        kinds = list(dict.fromkeys(_PLACEHOLDER.findall(text)))
        for kind in kinds:
            if kind not in self.sets:
                raise entry.error(f"'{kind}' is not under `states`.", suggest(kind, self.sets))
        if math.prod(len(self.sets[kind].values) for kind in kinds) > limits.MAX_STATES:
            raise entry.error(
                f"This expands to more than {limits.MAX_STATES} states.", "Pool some states."
            )
        return kinds


def fill(text: str, binding: Mapping[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda match: binding.get(match[1], match[0]), text)


def fill_entry(entry: Entry, binding: Mapping[str, str]) -> Entry:
    if not binding:
        return entry
    if isinstance(entry.value, dict):
        filled = {fill(k, binding): fill_entry(v, binding) for k, v in entry.value.items()}
        return Entry(filled, entry.place)
    if isinstance(entry.value, list):
        return Entry([fill_entry(item, binding) for item in entry.value], entry.place)
    return Entry(fill(entry.value, binding), entry.place)


def expand_mapping(entry: Entry | None, what: str, states: States) -> list[tuple[str, Entry]]:
    """A section's entries, with those whose key has placeholders repeated for each state."""
    expanded = []
    for key, item in entry.mapping(what).items() if entry else ():
        for binding in states.bindings(key, item):
            expanded.append((fill(key, binding), fill_entry(item, binding)))
        if len(expanded) > limits.MAX_EDGES:
            raise item.error(
                f"{what} expands to more than {limits.MAX_EDGES:,} entries.", "Pool some states."
            )
    return expanded


def read_states(entry: Entry | None) -> States:
    sets = {}
    for kind, item in entry.mapping("`states`").items() if entry else ():
        if not re.fullmatch(r"\w+", kind):
            raise item.error(f"'{kind}' cannot name a state.", "Use letters, digits and _ only.")
        fields = item.fields(kind, _KEYS) if item.is_mapping else {"values": item}
        values = tuple(dict.fromkeys(fields["values"].names(kind))) if "values" in fields else ()
        if not 0 < len(values) <= limits.MAX_STATES:
            raise item.error(
                f"'{kind}' needs from 1 to {limits.MAX_STATES} values.",
                f"Write `{kind}: [first, second]`.",
            )
        moves, recorded = _moves(values, fields.get("changes")), _recorded(fields.get("recorded"))
        unknown = tuple(fields["unknown"].names("`unknown`")) if "unknown" in fields else ()
        if both := [code for code in unknown if code in values]:
            raise item.error(f"'{both[0]}' is both a value of {kind} and unknown.", "Keep one.")
        sets[kind] = StateSet(values, moves, recorded, unknown)
        _require_distinct(sets, item)
    return States(sets)


def _recorded(entry: Entry | None) -> str:
    how = "always" if entry is None else entry.text("`recorded`").lower()
    if entry is not None and how not in ("always", "sometimes", "never"):
        raise entry.error(f"`recorded` is '{entry.value}'.", "Write always, sometimes or never.")
    return how


def _require_distinct(sets: Mapping[str, StateSet], item: Entry) -> None:
    """Where a name may leave a state out, each of the others must tell its own kind."""
    values = [value for own in sets.values() for value in own.values]
    if len(set(values)) < len(values) and any(own.recorded != "always" for own in sets.values()):
        problem = "Two kinds of state have a value in common, and one may go unrecorded."
        raise item.error(problem, "Give every value a name of its own.")


def _moves(values: tuple[str, ...], changes: Entry | None) -> tuple[tuple[str, str], ...]:
    stays = [(value, value) for value in values]
    if changes is None or changes.value == "none":
        return tuple(stays)
    if changes.value == "any":
        return tuple(itertools.product(values, values))
    if changes.value == "forward":
        return tuple(itertools.combinations_with_replacement(values, 2))
    for item in changes.items("`changes`"):
        ends = [end.strip() for end in item.text("A change of state").split("->")]
        if len(ends) < 2 or not set(ends) <= set(values):
            raise item.error(
                f"'{item.value}' is not a change between these states.",
                f"Write none, forward, any, or a list such as [{values[0]} -> {values[-1]}].",
            )
        stays.extend(itertools.pairwise(ends))
    return tuple(sorted(set(stays), key=lambda move: tuple(map(values.index, move))))
