"""The parameters of states that go unrecorded: their mix at release, and their identification."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from branchstan.design.unrecorded import record_name, state_names
from branchstan.families.routes.model.layout import ONE, Layout, Value


@dataclass(frozen=True)
class Unseen:
    # For each kind of release: the nodes that it may be at, each with the value of its share.
    releases: Sequence[Mapping[int, int]]
    mixed: frozenset[str]
    left_off: frozenset[str]
    is_history_alone: bool


def identified(state: str) -> str:
    return f"identified[{state}]"


def add_unseen(
    layout: Layout, releases: Collection[str], mixed: Collection[str]
) -> list[dict[int, int]]:
    """Adds the values to the layout. ``releases`` are named as in the data."""
    names = state_names(layout.design)
    states = (names.split(node)[1][k] for node in layout.names for k in names.may_lack(node))
    layout.extend([_named("rate", identified(s), "identified") for s in dict.fromkeys(states)])
    groups: dict[str, dict[int, str]] = {}
    for release in releases:
        place, parts = names.split(release)
        name = record_name(place, parts, mixed)
        if name not in groups:
            groups[name] = _copies_meant(layout, release, mixed)
    mixes: dict[tuple[str, ...], list[int]] = {}
    shares = []
    for name, labels in groups.items():
        key = tuple(sorted(labels.values(), key=lambda label: _rank(layout, label)))
        if len(key) > 1 and key not in mixes:
            mixes[key] = _add_mix(layout, key, f" at {name}" if mixes else "")
        shares.append(
            {node: mixes[key][key.index(x)] if len(key) > 1 else ONE for node, x in labels.items()}
        )
    for j, value in enumerate(layout.values):
        if value.role in ("mix", "identified"):
            layout.ties[value.name] = [j]
    return shares


def _named(kind: str, name: str, role: str, owner: str = "") -> Value:
    return Value(kind, name, None, owner=owner or name, role=role)


def _rank(layout: Layout, label: str) -> list[int]:
    declared = [value for own in state_names(layout.design).sets.values() for value in own.values]
    return [declared.index(value) for value in label.split(":") if value]


def _copies_meant(layout: Layout, release: str, mixed: Collection[str]) -> dict[int, str]:
    """The nodes of a release with its mixed states left open, and those states at each."""
    names, nodes = state_names(layout.design), layout.design.network.nodes
    place, said = names.split(release)
    name = record_name(place, said, mixed)
    if name == release and release in nodes:
        return {layout.index[release]: ""}
    found = {}
    for copy in names.copies[place]:
        parts = names.split(copy)[1]
        # A state in which nothing can be seen, such as having left the area, holds no releases.
        if record_name(place, parts, mixed) == name and (
            nodes[copy].detection != 0 or copy == release
        ):
            found[layout.index[copy]] = ":".join(v for kind, v in parts.items() if kind in mixed)
    return found


def _add_mix(layout: Layout, labels: tuple[str, ...], where: str) -> list[int]:
    first, owner = len(layout.values), f"mix{where}"
    layout.extend([_named("psi", f"mix[{x}{where}]", "mix", owner) for x in labels])
    layout.forks[f"({owner})"] = routes = list(range(first, len(layout.values)))
    return routes
