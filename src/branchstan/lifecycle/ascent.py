"""The graph of a radio-tag model: each site in each state that a fish can have there."""

from __future__ import annotations

from dataclasses import dataclass

from branchstan.lifecycle.river import (
    FALLEN,
    FALLEN_TRIBUTARY,
    PAST,
    PAST_TRIBUTARY,
    TRIBUTARY,
    RadioModel,
    Stage,
)

# The state of a fish that has just fallen back and is yet to be detected.
NEW = "new"
STATES = ("", TRIBUTARY, FALLEN, FALLEN_TRIBUTARY, PAST, PAST_TRIBUTARY, NEW)
_MOVES_AS = {PAST: "", PAST_TRIBUTARY: TRIBUTARY, NEW: FALLEN}

# A site, and the memory ("", T, F or FT) that selects the weights of the edges leaving it.
Weights = tuple[str, str]


@dataclass(frozen=True)
class Copy:
    site: str
    state: str = ""

    def __str__(self) -> str:
        return f"{self.site}:{self.state}" if self.state else self.site


@dataclass(frozen=True)
class Move:
    """The edges from one node, in the order that all nodes with the same ``weights`` have."""

    start: Copy
    ends: tuple[Copy, ...]
    weights: Weights


@dataclass(frozen=True)
class Switch:
    """The unseen choice between going on and falling back."""

    start: Copy
    on: Copy
    back: Copy


class Ascent:
    """``steps`` run upstream. Only copies that a fish can come to are made."""

    def __init__(self, stages: list[Stage], model: RadioModel) -> None:
        self.stages, self._model = stages, model
        self.steps: list[Move | Switch] = []
        self.release = Copy(stages[0].dam)
        self._reached = {self.release}
        for stage, following in zip(stages, [*stages[1:], None], strict=True):
            self._pass_dam(stage, following)
            if stage.tributary and following and model.tributaries == "returns":
                for start in self.copies(stage.tributary):
                    state = model.after_tributary.get(start.state, start.state)
                    above = following.arrays[0]
                    self._leave(start, [Copy(above, state)], [self._entry(above)])

    def copies(self, site: str) -> list[Copy]:
        return [Copy(site, state) for state in STATES if Copy(site, state) in self._reached]

    @property
    def moves(self) -> list[Move]:
        return [step for step in self.steps if isinstance(step, Move)]

    @property
    def switches(self) -> list[Switch]:
        return [step for step in self.steps if isinstance(step, Switch)]

    def _pass_dam(self, stage: Stage, following: Stage | None) -> None:
        base, top = stage.arrays[0], stage.arrays[-1]
        for start in self.copies(base) if base != top else ():
            self._leave(start, [Copy(top, start.state)])
        for start in self.copies(top):
            if start.state == NEW:
                continue  # Missed at both base and top, it counts as never seen again.
            ends, fallen = [], []
            if stage.tributary:
                ends.append(Copy(stage.tributary, start.state))
                fallen.append(Copy(stage.tributary, FALLEN))
            if following:
                above = following.arrays[0]
                ends.append(Copy(above, self._model.after_dam.get(start.state, start.state)))
                fallen.append(self._entry(above))
            if ends:
                self._leave(start, ends, fallen if following else None)

    def _entry(self, site: str) -> Copy:
        """Where a new fallback fish arrives. At the very end, being missed can change nothing."""
        last = self.stages[-1]
        return Copy(site, FALLEN if site == last.arrays[-1] and not last.tributary else NEW)

    def _leave(self, start: Copy, ends: list[Copy], fallen: list[Copy] | None = None) -> None:
        """``fallen`` are the ends for a fish that falls back here, where one can."""
        weights = start.site, _MOVES_AS.get(start.state, start.state)
        if not (fallen and self._model.fallback and start.state in ("", TRIBUTARY)):
            self._move(start, ends, weights)
        elif start == self.release:
            # With no fallen fish at the release to show their weights, only products are known.
            self._move(start, [*ends, *fallen], weights)
        else:
            on, back = (Copy(f"{start.site}_{way}", start.state) for way in ("on", "back"))
            self.steps.append(Switch(start, on, back))
            self._move(on, ends, weights)
            self._move(back, fallen, (start.site, FALLEN + start.state))

    def _move(self, start: Copy, ends: list[Copy], weights: Weights) -> None:
        self.steps.append(Move(start, tuple(ends), weights))
        self._reached.update(ends)
        self._reached.update(Copy(end.site, FALLEN) for end in ends if end.state == NEW)
