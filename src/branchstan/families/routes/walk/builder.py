"""Expands a layout into its walk, copying each value for the histories that its formula reads."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from branchstan.base.errors import Place
from branchstan.design.unrecorded import record_name, state_names
from branchstan.families.routes.model.layout import ONE, Layout, Value
from branchstan.families.routes.walk.graph import GONE, NONE, SILENT, Factor, Step, Walk
from branchstan.families.routes.walk.memory import Memory, at_release, needs_by_node, require_small
from branchstan.families.routes.walk.unseen import Unseen, identified

# In the order of the walk: before release, in hand at a site with outcomes, and about to leave.
_ROOT, _HELD, _LEAVING = range(3)
_Key = tuple[int, int, Memory]


class WalkBuilder:
    """``asked`` has the history variables that each value's formula reads."""

    def __init__(self, layout: Layout, unseen: Unseen, asked: Mapping[int, tuple[str, ...]]):
        self._layout, self._unseen, self._asked = layout, unseen, asked
        self._network, self._names = layout.design.network, state_names(layout.design)
        self._needs = needs_by_node(layout, asked)
        self._fork_of = {j: routes for routes in layout.forks.values() for j in routes}
        self._copies: dict[int, dict[tuple[float | str, ...], int]] = {j: {} for j in asked}
        self._added: list[Value] = []
        self._states: dict[_Key, int] = {}
        self._waiting: list[_Key] = []
        self._steps: list[Step] = []
        self._shown: dict[int, list[tuple[str, tuple[Factor, ...]]]] = {}

    def build(self, releases: Collection[int], place: Place) -> Walk:
        """Adds the copies to the layout."""
        layout = self._layout
        if self._asked:
            require_small(layout, self._needs, releases, place)
        roots: dict[int, int] = {}
        for shares in self._unseen.releases:
            root = self._states.setdefault(
                (len(roots) - 2 * len(layout.names), _ROOT, Memory()), len(self._states)
            )
            for node, share in shares.items():
                roots[node] = root
                state = self._state(node, _LEAVING, at_release(not self._is_exit(node)))
                for record, factors in self._records(node):
                    self._step(root, state, record, ((share, False),), factors)
        while self._waiting:
            node, stage, memory = key = self._waiting.pop()
            (self._hold if stage == _HELD else self._leave)(self._states[key], node, memory)
        for j in (j for j, copies in self._copies.items() if not copies):
            self._copy(j, Memory())
        layout.extend(self._added)
        order = sorted(self._states, key=lambda key: key[:2])
        number = {self._states[key]: position for position, key in enumerate(order)} | {GONE: GONE}
        steps = [s._replace(source=number[s.source], target=number[s.target]) for s in self._steps]
        return Walk(
            self._names,
            tuple(node if stage == _LEAVING else NONE for node, stage, _ in order),
            tuple(sorted(steps, key=lambda step: step.source)),
            {node: number[root] for node, root in roots.items()},
            {j: tuple(copies.values()) for j, copies in self._copies.items()},
            self._unseen.mixed,
            self._unseen.left_off,
        )

    def _state(self, node: int, stage: int, memory: Memory) -> int:
        key = (node, stage, memory.only(self._needs[node]))
        if key not in self._states:
            self._states[key] = len(self._states)
            self._waiting.append(key)
        return self._states[key]

    def _is_exit(self, node: int) -> bool:
        name = self._layout.names[node]
        return self._network.lines_of(name)[-1] == name

    def _copy(self, j: int, memory: Memory) -> int:
        """The value j, for an animal with this memory. A fork's routes are copied together."""
        if j not in self._asked:
            return j
        values, key = (
            self._layout.values,
            tuple(memory.variable(name, self._names) for name in self._asked[j]),
        )
        if key not in self._copies[j]:
            for route in (k for k in self._fork_of.get(j, [j]) if k in self._asked):
                history = tuple(zip(self._asked[j], key, strict=True))
                if self._copies[route]:
                    self._copies[route][key] = len(values) + len(self._added)
                    self._added.append(replace(values[route], history=history, copy_of=route))
                else:
                    self._copies[route][key] = route
                    values[route] = replace(values[route], history=history)
        return self._copies[j][key]

    def _step(
        self,
        source: int,
        target: int,
        record: str,
        moving: tuple[Factor, ...],
        recording: tuple[Factor, ...] = (),
        edge: int = NONE,
        node: int = NONE,
    ) -> None:
        values = self._layout.values
        moving, recording = (
            tuple(f for f in part if f != (ONE, False)) for part in (moving, recording)
        )
        is_open = not any(
            j < len(values) and values[j].setting == float(flip) for j, flip in moving + recording
        )
        self._steps.append(Step(source, target, record, moving, recording, edge, node, is_open))

    def _records(self, node: int) -> list[tuple[str, tuple[Factor, ...]]]:
        """What a record at a node may say, and the chance that it says just that."""
        if node not in self._shown:
            name, names = self._layout.names[node], self._names
            place, parts = names.split(name)
            kinds = names.may_lack(name)
            shows = [self._layout.value_at[identified(parts[kind])] for kind in kinds]
            self._shown[node] = [
                (
                    record_name(place, parts, names.never | set(itertools.compress(kinds, lacks))),
                    tuple(zip(shows, lacks, strict=True)),
                )
                for lacks in itertools.product((False, True), repeat=len(kinds))
            ]
        return self._shown[node]

    def _hold(self, state: int, node: int, memory: Memory) -> None:
        passed: tuple[Factor, ...] = ()
        for outcome, rate in self._layout.outcomes[node]:
            target = self._state(outcome, _LEAVING, memory)
            for record, factors in self._records(outcome):
                self._step(state, target, record, (*passed, (rate, False)), factors, node=outcome)
            passed += ((rate, True),)
        self._step(state, self._state(node, _LEAVING, memory), SILENT, passed)

    def _leave(self, state: int, node: int, memory: Memory) -> None:
        layout = self._layout
        site = self._network.nodes[layout.names[node]].site
        site = layout.names[node] if layout.names[node] in layout.design.sites else site
        arriving = memory._replace(came_from=site) if self._is_exit(node) else memory
        for edge in layout.edges_from[node]:
            flips, plain = divmod(layout.factors[edge], len(layout.values))
            moving = tuple(
                (self._copy(j, memory), bool(flip))
                for j, flip in zip(plain.tolist(), flips, strict=True)
            )
            self._arrive(state, edge, moving, arriving)
        for moving in self._losses(node, site, memory):
            self._step(state, GONE, SILENT, moving)

    def _arrive(self, state: int, edge: int, moving: tuple[Factor, ...], memory: Memory) -> None:
        layout = self._layout
        node = int(layout.target[edge])
        p = self._copy(int(layout.detection[node]), memory)
        missed, seen = memory, memory._replace(heard=True)
        if self._is_exit(node):
            missed, seen = missed.past_site(), seen.past_site()
        self._step(
            state, self._state(node, _LEAVING, missed), SILENT, moving, ((p, True),), edge, node
        )
        target = self._state(node, _HELD if node in layout.outcomes else _LEAVING, seen)
        for record, factors in self._records(node):
            self._step(state, target, record, moving, ((p, False), *factors), edge, node)

    def _losses(self, node: int, name: str, memory: Memory) -> Iterator[tuple[Factor, ...]]:
        """The ways of leaving the study by no edge."""
        layout = self._layout
        if not layout.edges_from[node]:
            yield ()
        elif self._is_exit(node):
            site, survival = (
                layout.design.sites[name],
                self._copy(int(layout.survival[node]), memory),
            )
            if not site.live_arms:
                yield ((survival, False),)
            if not site.deaths:
                yield ((survival, True),)
            elif (elsewhere := layout.elsewhere.get(name)) is not None:
                yield (survival, True), (elsewhere, False)
