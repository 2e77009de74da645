"""Finding the peaks of a likelihood, from several starts."""

from __future__ import annotations

import numpy as np

from branchstan.engines.optimise import approach, polish
from branchstan.families.routes.inference.objective import Objective, traffic
from branchstan.families.routes.model.estimate import STEEP_SLOPE
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.spec import Spec

# The starts are fixed, so that an estimate never depends on the sampler's seed.
_STARTS_SEED = 1
_STARTS_WHERE_RUGGED = 8
# A climb that ends its first stage within this of the best may yet equal it.
_NEARLY_LEVEL = 0.05


class Search:
    """``peaks`` has (height, point, converged) for each climb that was worth finishing."""

    def __init__(self, spec: Spec) -> None:
        self.objective = Objective(spec, unbounded=False)
        self._trials, self._settled = traffic(spec)
        self.free = self.objective.free.copy()
        self.free[list(self._settled)] = False
        self.peaks: list[tuple[float, np.ndarray, bool]] = []
        self._spec, self._rng = spec, np.random.default_rng(_STARTS_SEED)
        self._rugged = False

    def usual(self, starts: int, near: np.ndarray | None) -> None:
        """From plausible values, or just once from ``near`` the peak.

        Ties and fixed values can make a part of the graph where nothing was seen serve as a hiding
        place for lost animals. The likelihood then has many peaks, often of one height, so more
        starts are tried and equal peaks are kept.
        """
        for attempt in range(max(starts, _STARTS_WHERE_RUGGED)):
            if attempt >= (starts if near is None else 1) and not self._rugged:
                break
            if near is not None and not attempt:
                self._climb(np.array(near), is_near=True)
            else:
                self._climb(interior_point(self._spec, self._rng if attempt else None))

    def wider(self) -> None:
        """From all over the range of the parameters, keeping equal peaks."""
        spec, self._rugged = self._spec, True
        chances, slopes = spec.of_kind(*PROBABILITIES) & self.free, spec.of_kind("slope")
        for _ in range(_STARTS_WHERE_RUGGED):
            start = interior_point(spec, self._rng)
            # Edge weights must add up to at most 1, which only that point is known to do.
            if not spec.layout.weighted.size:
                start[chances] = self._rng.uniform(0.1, 0.95, chances.sum())
            start[slopes] = self._rng.normal(0, 1, slopes.sum())
            self._climb(start)

    def through_unused_parts(self, peak: np.ndarray, uninformed: np.ndarray) -> None:
        """From a peak at which a part of the graph holds no animals.

        That part's parameters are then arbitrary, yet they decide whether sending animals there
        would gain. So it is tried as a safe and silent route, as a deadly one, and at random.
        """
        spec, self._rugged = self._spec, True
        chances = spec.of_kind(*PROBABILITIES) & self.free
        for survival in (1.0, 0.0, 1.0, 0.5):
            start = peak.copy()
            start[uninformed & chances] = self._rng.uniform(
                0.02, 0.98, (uninformed & chances).sum()
            )
            start[uninformed & spec.of_kind("S")], start[uninformed & spec.of_kind("p")] = (
                survival,
                0,
            )
            self._climb(start.copy(), is_near=True)
            # Just off its bounds, it may come to rest elsewhere on a ridge of equal peaks.
            start[chances & ~uninformed] = start[chances & ~uninformed].clip(0.1, 0.9)
            if not spec.layout.weighted.size:
                self._climb(start, is_near=True)

    def _climb(self, start: np.ndarray, is_near: bool = False) -> None:
        objective, free, trials = self.objective, self.free, self._trials
        start[list(self._settled)] = list(self._settled.values())
        value, point = (np.inf, start) if is_near else approach(objective, start, free, trials)
        highest = max((peak[0] for peak in self.peaks), default=-np.inf)
        if value > highest + (-_NEARLY_LEVEL if self._rugged else 1e-4):
            if (np.abs(point[self._spec.of_kind("slope")]) > STEEP_SLOPE).any():
                point = approach(objective, point, free, trials, closely=True)[1]
            point, converged = finish(objective, point, free)
            self.peaks.append((objective.value_and_gradient(point)[0], point, converged))
            self._rugged |= bool((np.abs(point - start)[free & (trials == 0)] > 1e-3).any())


def finish(objective: Objective, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, bool]:
    for _ in range(30):
        point, converged = polish(objective, point, free)
        if objective.update_multipliers(point):
            return point, converged
    return point, False
