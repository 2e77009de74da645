"""The walk: every state that an animal can be in, and the steps from one to the next.

A state is a node with what the animal remembers there. A step has a weight, which is a product of
the layout's values, and may leave a record. The chance of a history is the sum, over the ways
through the walk that leave those records, of the product of their weights.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from branchstan.design.unrecorded import StateNames

# A value, and whether it is taken as one minus itself.
Factor = tuple[int, bool]
GONE, SILENT, NONE = -1, "", -1


class Step(NamedTuple):
    source: int
    # A state, or GONE: dead and not found, or past the last site.
    target: int
    record: str
    # The chance of making the move, and then that of being recorded so or not.
    moving: tuple[Factor, ...]
    recording: tuple[Factor, ...] = ()
    edge: int = NONE
    # The node at which it arrives.
    node: int = NONE
    # False where the design fixes a factor at 0. A what-if may yet open it.
    is_open: bool = True


@dataclass(frozen=True, eq=False)
class Walk:
    """States are numbered so that every step leads to a later one."""

    names: StateNames
    # For each state, the node that it is about to leave; NONE before release, and while in hand.
    leaving: tuple[int, ...]
    steps: tuple[Step, ...]
    # For each node at which animals are released, the state just before their release.
    roots: Mapping[int, int]
    # For each value that depends on history, its copies: one for each history, itself first.
    copies: Mapping[int, tuple[int, ...]]
    # The kinds of state whose mix at release is a parameter.
    mixed: frozenset[str]
    # The kinds that some records lack, for no reason that the model describes.
    left_off: frozenset[str]

    @cached_property
    def open_steps(self) -> list[list[int]]:
        """For each state, the steps that can be taken from it."""
        steps: list[list[int]] = [[] for _ in self.leaving]
        for position, step in enumerate(self.steps):
            if step.is_open:
                steps[step.source].append(position)
        return steps

    @cached_property
    def next_records(self) -> list[frozenset[str]]:
        """For each state, the records that can come next."""
        found: list[frozenset[str]] = [frozenset()] * len(self.leaving)
        alike: dict[frozenset[str], frozenset[str]] = {}
        for state in reversed(range(len(found))):
            steps = [self.steps[k] for k in self.open_steps[state] if self.steps[k].target != GONE]
            records = frozenset().union(
                *([s.record] if s.record else found[s.target] for s in steps)
            )
            found[state] = alike.setdefault(records, records)
        return found

    def meanings(self, record: str) -> frozenset[str]:
        """The model's records that one in the data may be."""
        if record not in self._meanings:
            place = self.names.split(record)[0]
            shown = self._at_place.get(place, ())
            fitting = (
                [record] if record in shown else [s for s in shown if self.names.fits(record, s)]
            )
            self._meanings[record] = frozenset(fitting)
        return self._meanings[record]

    def after(self, states: frozenset[int], record: str) -> frozenset[int]:
        """Where an animal may be just after its next record."""
        if (states, record) not in self._after:
            meant, reached = self.meanings(record), set()
            passed, waiting = set(states), list(states)
            while waiting:
                for step in (self.steps[k] for k in self.open_steps[waiting.pop()]):
                    if step.record in meant:
                        reached.add(step.target)
                    elif not step.record and step.target != GONE and step.target not in passed:
                        passed.add(step.target)
                        if not meant.isdisjoint(self.next_records[step.target]):
                            waiting.append(step.target)
            self._after[states, record] = frozenset(reached)
        return self._after[states, record]

    def may_follow(self, states: Iterable[int]) -> list[str]:
        return sorted(frozenset().union(*(self.next_records[state] for state in states)))

    @cached_property
    def _at_place(self) -> dict[str, set[str]]:
        places: dict[str, set[str]] = {}
        for record in {step.record for step in self.steps} - {SILENT}:
            places.setdefault(self.names.split(record)[0], set()).add(record)
        return places

    @cached_property
    def _meanings(self) -> dict[str, frozenset[str]]:
        return {}

    @cached_property
    def _after(self) -> dict[tuple[frozenset[int], str], frozenset[int]]:
        return {}
