"""Finding the parameters at which chosen rows take given values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from branchstan.base.derivatives import jacobian
from branchstan.engines.optimise import approach, polish
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.quantities import RouteRows


class Span:
    """A growing set of independent directions."""

    def __init__(self, width: int) -> None:
        self._basis = np.zeros((0, width))

    def _rest(self, vectors: np.ndarray) -> np.ndarray:
        for _ in range(2):  # One pass leaves rounding errors along the basis.
            vectors = vectors - (vectors @ self._basis.T) @ self._basis
        return vectors

    def holds(self, vectors: np.ndarray, size: float | None = None) -> np.ndarray:
        """Whether each vector lies within. What is tiny beside ``size`` counts as 0."""
        sizes = np.linalg.norm(vectors, axis=-1) if size is None else size
        return np.linalg.norm(self._rest(vectors), axis=-1) <= 1e-7 * sizes

    def add(self, vector: np.ndarray, size: float | None = None) -> bool:
        """Returns whether the vector brought a new direction."""
        if self.holds(vector, size):
            return False
        rest = self._rest(vector)
        self._basis = np.vstack([self._basis, rest / np.linalg.norm(rest)])
        return True


class _Misfit:
    """Minus the sum of squared gaps, as a surface to climb."""

    def __init__(
        self, rows: RouteRows, chosen: Sequence[int], targets: np.ndarray, free: np.ndarray
    ):
        self._rows, self._chosen, self._targets = rows, list(chosen), targets
        self._columns = np.flatnonzero(free)
        self._weights = 100 / np.maximum(np.abs(targets), 0.1)
        self._slopes_at: tuple[bytes, np.ndarray] = b"", np.zeros(0)
        self.lower = np.where(rows.spec.of_kind("slope"), -np.inf, 0.0)
        self.upper = np.where(rows.spec.of_kind(*PROBABILITIES), 1.0, np.inf)

    def _slopes(self, point: np.ndarray) -> np.ndarray:
        if self._slopes_at[0] != point.tobytes():
            slopes = np.zeros((len(self._chosen), len(point)))
            found = jacobian(self._rows, point, self._columns, self._rows.cost)[self._chosen]
            slopes[:, self._columns] = found * self._weights[:, None]
            self._slopes_at = point.tobytes(), slopes
        return self._slopes_at[1]

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        gaps = (self._rows(point[:, None])[self._chosen, 0] - self._targets) * self._weights
        with np.errstate(all="ignore"):
            gradient = -gaps @ self._slopes(point)
        if not np.isfinite(gradient).all():
            return -np.inf, np.zeros(len(point))
        return -float(gaps @ gaps) / 2, gradient

    def curvature(self, point: np.ndarray, columns: np.ndarray) -> np.ndarray:
        slopes = self._slopes(point)[:, columns]
        return slopes.T @ slopes


def solve(
    rows: RouteRows, chosen: Sequence[int], targets: np.ndarray, start: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The parameters, within their bounds, that come nearest. Only the ``free`` ones move."""
    if not len(chosen) or not free.any():
        return start
    surface, spec = _Misfit(rows, chosen, targets, free), rows.spec
    best = polish(surface, start, free)[0]
    rng, gentle = np.random.default_rng(0), free & ~spec.of_kind("slope")
    for _ in range(2):
        misfit = surface.value_and_gradient(best)[0]
        if misfit > -1e-12:
            break
        # A full step can land in a corner where a product of zeros has no slope.
        other = np.where(free, interior_point(spec, rng), start)
        other = polish(surface, approach(surface, other, gentle, np.zeros(len(free)))[1], free)[0]
        best = other if surface.value_and_gradient(other)[0] > misfit else best
    for bound in (surface.lower, surface.upper):
        best = np.where(free & (np.abs(best - bound) < 1e-11), bound, best)
    return best
