"""The curves under log passage: one P-spline for each component, between each pair of jumps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from branchstan.families.abundance.season import Season

DEGREE = 3
KNOT_SPACING = 4


@dataclass(frozen=True)
class Segment:
    component: int
    strata: slice


@dataclass(frozen=True, eq=False)
class Curves:
    """A basis over cells (component, stratum), and which coefficients the penalty joins."""

    basis: np.ndarray
    segments: tuple[Segment, ...]
    # The coefficients that open a segment, which are not penalised.
    anchors: np.ndarray
    # Each later one, whose second difference with the two before it is.
    bends: np.ndarray

    @property
    def penalty(self) -> np.ndarray:
        unit = np.eye(self.basis.shape[1])
        differences = unit[self.bends] - 2 * unit[self.bends - 1] + unit[self.bends - 2]
        return differences.T @ differences


def spline_basis(length: int, knots: Sequence[float]) -> np.ndarray:
    """Cubic B-splines at 1..length, with boundary knots at 0 and length + 1."""
    from scipy.interpolate import BSpline

    padded = np.array([0] * (DEGREE + 1) + list(knots) + [length + 1] * (DEGREE + 1), dtype=float)
    return BSpline.design_matrix(np.arange(1.0, length + 1), padded, DEGREE).toarray()


def interior_knots(length: int, *, alone: bool, late: bool) -> Sequence[float]:
    """Knots where BTSPAS puts them, which differs for a run ``alone`` and a ``late`` component."""
    if alone:
        return range(5, length, KNOT_SPACING) if length > 7 else [(length + 1) / 2]
    return range(KNOT_SPACING, length + (not late), KNOT_SPACING)


def make_curves(season: Season, jumps: np.ndarray, *, smooth: bool = True) -> Curves:
    """``jumps`` marks the strata that end a segment. Unless ``smooth``, a segment is one level."""
    n_strata, alone = len(season.strata), len(season.components) == 1
    segments, blocks = [], []
    for index, component in enumerate(season.components):
        cuts = {int(j) + 1 for j in np.flatnonzero(jumps) if j >= component.start}
        for first, end in pairwise(sorted({component.start, n_strata} | cuts)):
            length = end - first
            if not smooth:
                block = np.ones((length, 1))
            elif length <= 2:
                block = np.eye(length)
            else:
                knots = interior_knots(length, alone=alone, late=component.start > 0)
                block = spline_basis(length, knots)
            segments.append(Segment(index, slice(first, end)))
            blocks.append(block)
    widths = [block.shape[1] for block in blocks]
    basis = np.zeros((len(season.components), n_strata, sum(widths)))
    for segment, block, end in zip(segments, blocks, np.cumsum(widths), strict=True):
        basis[segment.component, segment.strata, end - block.shape[1] : end] = block
    opens = np.concatenate([np.arange(width) < 2 for width in widths])
    return Curves(
        basis.reshape(-1, len(opens)),
        tuple(segments),
        np.flatnonzero(opens),
        np.flatnonzero(~opens),
    )
