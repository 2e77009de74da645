"""A block of design-matrix columns, learnt from data and able to be rebuilt for new rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from branchstan.base.errors import listing
from branchstan.terms.formulas.expressions import level_name

Kind = Literal["fixed", "offset", "random", "smooth"]


class Columns(Protocol):
    def __call__(self, frame: pd.DataFrame) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Term:
    """Columns of the linear predictor.

    Fixed columns take one coefficient each, an offset takes 1, and random and smooth columns take
    ``sd * z`` with standard normal ``z`` and one ``sd`` for the term. Fixed terms that overlap
    (``a``, ``b`` and ``a:b``; ``x`` and ``I(x^2)``) are one Term, standardised together.
    """

    name: str
    kind: Kind
    variables: tuple[str, ...]
    labels: tuple[str, ...]
    columns: Columns
    # Own-scale coefficients = unscale @ internal ones; a number where all columns scale alike.
    unscale: np.ndarray | float
    # What the data held: the range of each numeric variable, and the levels of the others.
    ranges: Mapping[str, tuple[float, float]]
    levels: Mapping[str, tuple[str, ...]]
    # A random term's grouping: for each part its variables, and each column's level of it.
    grouping: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] = ()

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The (rows, columns) array for the rows it was learnt from, or for new ones."""
        return self.columns(frame)

    def at_zero(self, frame: pd.DataFrame) -> np.ndarray:
        """The columns at each row's site, were every covariate 0 or at its first level.

        Random effects and the bends of splines are centred, and add nothing to an intercept.
        """
        if shift := getattr(self.columns, "at_zero", None):
            return np.asarray(shift(frame))
        return np.zeros((len(frame), len(self.labels)))

    def site_levels(self, of_sites: Collection[str]) -> list[tuple[str, ...]] | None:
        """For a random term, each column's levels of the groupings that belong to the sites.

        None unless some grouping belongs to the animals, so that new ones would meet new effects.
        """
        fixed = [levels for variables, levels in self.grouping if set(variables) <= set(of_sites)]
        if len(fixed) == len(self.grouping):
            return None
        return [tuple(levels[k] for levels in fixed) for k in range(len(self.labels))]

    def own_scale(self, internal: np.ndarray) -> np.ndarray:
        """Coefficients (last axis) as R would give them; also a random or smooth term's sd."""
        if isinstance(self.unscale, float):
            return np.asarray(internal) * self.unscale
        return np.asarray(internal) @ self.unscale.T

    def outside_range(self, frame: pd.DataFrame) -> tuple[str, ...]:
        """A sentence for each variable that these rows take beyond the data."""
        sentences = []
        for name, (low, high) in self.ranges.items():
            values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float)
            slack = 1e-9 * (high - low)
            beyond = values[(values < low - slack) | (values > high + slack)]
            if beyond.size:
                furthest = beyond[np.argmax(np.abs(beyond - (low + high) / 2))]
                sentences.append(
                    f"{name} = {furthest:g} lies outside the data's range, {low:g} to {high:g}: "
                    "the prediction is an extrapolation."
                )
        for name, known in self.levels.items():
            if new := sorted(set(map(level_name, frame[name].unique())) - set(known)):
                sentences.append(
                    f"{name} = {listing(new)} is not in the data: "
                    "the prediction is for a typical level."
                )
        return tuple(sentences)


def weighted_sd(values: np.ndarray, weights: np.ndarray) -> float:
    """The standard deviation under weights that sum to 1."""
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def regress(columns: np.ndarray, on: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least-squares coefficients of each column."""
    root = np.sqrt(weights)[:, None]
    return np.linalg.lstsq(on * root, columns * root, rcond=1e-10)[0]
