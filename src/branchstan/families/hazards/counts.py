"""The records of resident animals as counts by class, day and occasion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from branchstan.families.hazards.records import Records
from branchstan.terms.classes import Classes


@dataclass(frozen=True, eq=False)
class CaptureCounts:
    """A capture is at the start of its day, and an exit during it."""

    # (classes, days): animals known to be there all day, and recorded exits of each kind.
    stayed: np.ndarray
    exits: dict[str, np.ndarray]
    # (classes, occasions): animals caught again, there but missed, and never seen after.
    caught: np.ndarray
    missed: np.ndarray
    vanished: np.ndarray

    def mapped(self, change: Callable[..., np.ndarray]) -> CaptureCounts:
        exits = {name: change(table) for name, table in self.exits.items()}
        by_occasion = map(change, (self.caught, self.missed, self.vanished))
        return CaptureCounts(change(self.stayed), exits, *by_occasion)


def count(records: Records, classes: Classes, days: np.ndarray, exits: list[str]) -> CaptureCounts:
    animals, captures = records.animals, records.captures
    occasion_days = records.occasions["day"].to_numpy() - days[0]
    spans = captures.groupby("animal")["occasion"]
    first, last = spans.min().to_numpy(), spans.max().to_numpy()
    left = animals["exit_day"].notna().to_numpy()
    until = np.where(left, animals["exit_day"].fillna(0) - days[0], occasion_days[last]).astype(int)

    def table(animal: np.ndarray, column: np.ndarray, width: int) -> np.ndarray:
        cells = classes.of_row[animal] * width + column
        return np.bincount(cells, minlength=len(classes) * width).reshape(-1, width) * 1.0

    def between(start: np.ndarray, stop: np.ndarray, width: int) -> np.ndarray:
        everyone = np.arange(len(animals))
        steps = table(everyone, start, width + 1) - table(everyone, stop, width + 1)
        return np.cumsum(steps, axis=1)[:, :-1]

    n_occasions = len(occasion_days)
    again = captures[captures.duplicated("animal")]
    caught = table(again["animal"].to_numpy(), again["occasion"].to_numpy(), n_occasions)
    present = between(first + 1, np.searchsorted(occasion_days, until, side="right"), n_occasions)
    gone = np.flatnonzero(~left & ~animals["removed"].to_numpy())
    leavers = {name: left & (records.causes(exits) == k) for k, name in enumerate(exits)}
    return CaptureCounts(
        stayed=between(occasion_days[first], until, len(days)),
        exits={name: table(np.flatnonzero(x), until[x], len(days)) for name, x in leavers.items()},
        caught=caught,
        missed=present - caught,
        vanished=table(gone, last[gone], n_occasions),
    )
