"""From parameters to each class's survival, routing and detection, and gradients back again.

Everything here also accepts complex parameters, so that derivatives can be taken by complex step.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from branchstan.families.routes.model.parameters import FIXED, Allocation
from branchstan.families.routes.model.regression import Regression, Slopes, crossed
from branchstan.families.routes.model.site_columns import varies_by_site
from branchstan.terms.classes import Classes

# Turns the gradient with respect to a step's output into that with respect to its input.
Pullback = Callable[[np.ndarray], np.ndarray]
# A value is 0 or 1 long before this, and beyond it the odds would swamp a complex step.
_LARGEST_SHIFT = 45


class Scatter:
    """Adds up rows by their index: the reverse of ``array[index]``."""

    def __init__(self, index: np.ndarray, size: int) -> None:
        self._flat, self._axes, self._size = np.ravel(index), np.ndim(index), size

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        length = self._flat.size
        entries = (np.ones(length), (self._flat, np.arange(length)))
        return sparse.csr_array(entries, shape=(self._size, length))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        size, length = self._matrix.shape
        tail = rows.shape[self._axes :]
        flat = np.ascontiguousarray(rows).reshape(length, int(np.prod(tail)))
        # Complex numbers go through as pairs of reals, which spares converting the matrix.
        return (self._matrix @ flat.view(float)).view(rows.dtype).reshape(size, *tail)


@dataclass(frozen=True, eq=False)
class TermRows:
    """A term's distinct rows, then one of zeros; ``pattern`` picks one for each (site, class)."""

    slopes: Slopes
    matrix: np.ndarray
    pattern: np.ndarray
    scatter: Scatter

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """(equations, columns, batch)."""
        slopes = self.slopes
        if slopes.term.kind == "offset":
            return np.ones((len(slopes.coefficients), self.matrix.shape[1], theta.shape[1]))
        scale = theta[slopes.sds][:, None] if slopes.sds.size else 1
        return theta[slopes.coefficients] * scale


class ValueMap:
    """Maps theta (parameters, batch) to values (values, classes, batch)."""

    def __init__(
        self,
        allocation: Allocation,
        n_parameters: int,
        regressions: Sequence[Regression],
        exponents: Mapping[int, float],
        classes: Classes,
    ) -> None:
        self._fixed = allocation.fixed
        self._first_share = n_parameters + len(allocation.fixed)
        source, position = allocation.origin[:, classes.stratum].transpose(2, 0, 1)
        # Positions in: the parameters, the fixed numbers, and then all forks' route shares.
        self.base_index = position + np.array([0, n_parameters, self._first_share])[source]
        self.is_fixed = source == FIXED
        widths = np.array([len(fork.routes) for fork in allocation.forks], int)
        firsts = self._first_share + np.cumsum(widths) - widths
        self._size = self._first_share + int(widths.sum())
        self.forks = [
            (
                np.array([allocation.forks[f].sticks for f in chosen]).T,
                firsts[chosen] + np.arange(width)[:, None],
                np.array([allocation.forks[f].mass for f in chosen])[:, None],
            )
            for width in np.unique(widths)
            for chosen in [np.flatnonzero(widths == width)]
        ]
        self._scatter = Scatter(self.base_index, self._size)
        self.regressions = [(item, self._term_rows(item, classes)) for item in regressions]
        self.powered = np.array(list(exponents), int)
        lengths = np.array(list(exponents.values()))[:, None]
        self.exponents = np.where(self.is_fixed[self.powered], 1.0, lengths)

    def _term_rows(self, regression: Regression, classes: Classes) -> list[TermRows]:
        terms = []
        for slopes in regression.slopes:
            variables = list(slopes.term.variables)
            sites = regression.sites.iloc[
                : None if varies_by_site(variables, regression.sites) else 1
            ]
            frame = crossed(sites, classes.frame)
            pattern = frame.groupby(variables, sort=False).ngroup().to_numpy()
            matrix = slopes.term.matrix(frame.iloc[np.unique(pattern, return_index=True)[1]])
            pattern = pattern.reshape(len(sites), len(classes))
            pattern = np.where(self.is_fixed[regression.targets[0]], len(matrix), pattern)
            matrix = np.vstack([matrix, np.zeros(matrix.shape[1])])
            terms.append(TermRows(slopes, matrix, pattern, Scatter(pattern, len(matrix))))
        return terms

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        return self.with_pullback(theta)[0]

    def unshifted(self, theta: np.ndarray) -> np.ndarray:
        """What ``base_index`` points into: the values before any formula acts on them."""
        return self._base(theta)[0]

    def _base(self, theta: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        base = np.empty((self._size, theta.shape[1]), theta.dtype)
        base[: len(theta)] = theta
        base[len(theta) : self._first_share] = self._fixed[:, None]
        remainders = []
        for sticks, shares, mass in self.forks:
            left = mass * np.cumprod([np.ones_like(theta[sticks[0]]), *(1 - theta[sticks])], axis=0)
            base[shares[:-1]], base[shares[-1]] = left[:-1] * theta[sticks], left[-1]
            remainders.append(left)
        return base, remainders

    def with_pullback(self, theta: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The pullback leaves out each sd, which is never climbed together with its effects."""
        base, remainders = self._base(theta)
        values = base[self.base_index]
        shifts = [_shift(values, theta, *regression) for regression in self.regressions]
        per_unit, power = values[self.powered], self.exponents[..., None]
        if self.powered.size:
            values[self.powered] = per_unit**power

        def pullback(seed: np.ndarray) -> np.ndarray:
            gradient = np.zeros(theta.shape, seed.dtype)
            if self.powered.size:
                seed[self.powered] *= power * np.where(per_unit == 0, 1e-12, per_unit) ** (
                    power - 1
                )
            for shift in shifts:
                shift(seed, gradient)
            on_base = self._scatter(seed)
            gradient += on_base[: len(theta)]
            for (sticks, shares, _), left in zip(self.forks, remainders, strict=True):
                on_rest = on_base[shares[-1]]
                for k in reversed(range(len(sticks))):
                    gap = on_base[shares[k]] - on_rest
                    gradient[sticks[k]] += left[k] * gap
                    on_rest = on_rest + theta[sticks[k]] * gap
            return gradient

        return values, pullback


def _shift(
    values: np.ndarray, theta: np.ndarray, regression: Regression, terms: list[TermRows]
) -> Callable[[np.ndarray, np.ndarray], None]:
    """Multiply the odds of a regression's values by exp(linear predictor), in place."""
    targets = regression.targets
    predictor = sum((rows.matrix @ rows.coefficients(theta))[:, rows.pattern] for rows in terms)
    size = np.real(predictor)
    if np.abs(size).max(initial=0) > _LARGEST_SHIFT:
        predictor = np.where(
            np.abs(size) > _LARGEST_SHIFT, np.sign(size) * _LARGEST_SHIFT, predictor
        )
    odds = np.exp(predictor)
    before = values[targets]
    if regression.is_fork:
        odds = np.concatenate([np.ones_like(odds[:1]), odds])
        mass = before.sum(axis=0)
        total = (before * odds).sum(axis=0) / mass
    else:
        total = 1 - before + before * odds
    values[targets] = after = before * odds / total

    def pullback(seed: np.ndarray, gradient: np.ndarray) -> None:
        on_after = seed[targets]
        if regression.is_fork:
            centred = on_after - (on_after * after).sum(axis=0) / mass
            seed[targets], on_predictor = centred * odds / total, (centred * after)[1:]
        else:
            seed[targets], on_predictor = on_after * odds / total**2, on_after * after * (1 - after)
        for rows in (rows for rows in terms if rows.slopes.term.kind != "offset"):
            sds = rows.slopes.sds
            for k, positions in enumerate(rows.slopes.coefficients):
                on_columns = rows.matrix.T @ rows.scatter(on_predictor[k])
                gradient[positions] += on_columns * (theta[sds[k]] if sds.size else 1)

    return pullback
