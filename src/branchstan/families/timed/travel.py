"""A reach's distribution of travel times, on each day of entering it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from branchstan.families.timed.lags import lag_weights, quantile
from branchstan.terms.linear import Linear


@dataclass(frozen=True, eq=False)
class Travel:
    """`location` and `spread` are logs, of what lags.py calls by those names."""

    family: str
    location: Linear
    spread: Linear

    def mapped(self, change: Callable[[Linear], Linear]) -> Travel:
        return Travel(self.family, change(self.location), change(self.spread))

    def kinds(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A day for each distinct distribution among these days, and each day's among those."""
        code = self.location.which[days] * len(self.spread.offset) + self.spread.which[days]
        _, first, which = np.unique(code, return_index=True, return_inverse=True)
        return (days, np.arange(len(days))) if len(first) == len(days) else (days[first], which)

    def weights(
        self, values: np.ndarray, days: np.ndarray, bins: int, n_lags: int, phase: float | None
    ) -> np.ndarray:
        """(draws, days, lags): the chance that a journey spans each number of bins."""
        kinds, which = self.kinds(days)
        location = self.location(values)[:, kinds] + np.log(bins)
        spread = np.exp(self.spread(values)[:, kinds])
        return lag_weights(self.family, location, spread, n_lags, phase)[:, which]

    def quantile(self, values: np.ndarray, share: np.ndarray | float) -> np.ndarray:
        """(..., draws, days) times in days, for a `share` that broadcasts against that."""
        if np.ndim(share) > 1 and np.shape(share)[-1] > 1:
            ratio = quantile(self.family, 0.0, np.exp(self.spread(values)), share)
        else:
            ratio = quantile(self.family, 0.0, np.exp(self.spread.distinct(values)), share)
            ratio = ratio[..., self.spread.which]
        return np.exp(self.location(values)) * ratio
