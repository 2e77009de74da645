"""The rows of a route model's formulas: intercepts, slopes, sds and random effects."""

from __future__ import annotations

from functools import partial

import numpy as np

from branchstan.base.derivatives import Batched
from branchstan.base.errors import InputError, Place, suggest
from branchstan.families.routes.model.regression import Regression, Slopes
from branchstan.families.routes.model.spec import Spec
from branchstan.fit.rows import POSITIVE, REAL, RowKey, Rows
from branchstan.terms.classes import Classes
from branchstan.terms.reporting import InterceptCase, intercept_rows, term_labels, term_values


class CoefficientRows(Rows):
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._parts: list[Batched] = []
        keys: list[RowKey] = []
        for formula in spec.formulas:
            keys += self._intercepts(formula)
            for slopes in formula.slopes:
                for equation in range(len(formula.suffixes) * (slopes.term.kind != "offset")):
                    self._parts.append(partial(_slope_values, slopes, equation))
                    labels = term_labels(slopes.term)
                    keys += [RowKey(formula.name(x, equation), "", kind) for x, kind in labels]
        ranges = [POSITIVE if key.kind == "sd" else REAL for key in keys]
        super().__init__(keys, self._values, ranges, len(keys))

    def _values(self, theta: np.ndarray) -> np.ndarray:
        return np.concatenate([theta[:0], *(part(theta) for part in self._parts)])

    def _intercepts(self, formula: Regression) -> list[RowKey]:
        spec, classes, values = self._spec, self._spec.classes, self._spec.values
        fixed = [slopes for slopes in formula.slopes if slopes.term.kind == "fixed"]
        shifts = np.hstack(
            [np.zeros((len(formula.sites), 0)), *(s.term.at_zero(formula.sites) for s in fixed)]
        )
        met = [
            (site, int(class_))
            for site, j in enumerate(formula.targets[0])
            for class_ in np.unique(classes.stratum, return_index=True)[1]
            if not values.is_fixed[j, class_]
        ]
        index = np.array([values.base_index[formula.targets[:, s], c] for s, c in met])
        cases = [
            InterceptCase(
                (tuple(positions), shifts[site].round(12).tobytes()),
                str(formula.sites["site"].iloc[site]),
                classes.groups[classes.group[class_]],
                ",".join(
                    x
                    for k, x in classes.strata[classes.stratum[class_]].items()
                    if k != spec.options.by
                ),
            )
            for (site, class_), positions in zip(met, index, strict=True)
        ]

        def value(equation: int, chosen: list[int], theta: np.ndarray) -> np.ndarray:
            shares = values.unshifted(theta)[index[chosen].T]
            odds = (
                shares[1 + equation] / shares[0] if formula.is_fork else shares[0] / (1 - shares[0])
            )
            slopes = [position for s in fixed for position in s.coefficients[equation]]
            return np.log(odds) + shifts[[met[case][0] for case in chosen]] @ theta[slopes]

        keys = []
        for equation, suffix in enumerate(formula.suffixes):
            rows = intercept_rows(formula.prefix, suffix, cases)
            self._parts.append(partial(value, equation, [case for _, _, case in rows]))
            keys += [RowKey(name, group, "intercept") for name, group, _ in rows]
        return keys

    def of_classes(self, name: str, classes: Classes, place: Place) -> np.ndarray:
        """For each class, the row of this name that applies to it."""
        own = {key.group: row for row, key in enumerate(self.keys) if key.name == name}
        if not own:
            mend = suggest(name, [key.name for key in self.keys]) or "The design has no `effects`."
            raise InputError(f"There is no coefficient '{name}'.", mend, place)
        by = self._spec.options.by
        groups = [stratum.get(by or "", "") for stratum in classes.strata]
        first = next(iter(own.values()))
        return np.array([own.get(group, first) for group in groups])[classes.stratum]


def _slope_values(slopes: Slopes, equation: int, theta: np.ndarray) -> np.ndarray:
    sd = theta[slopes.sds[equation : equation + 1]]
    return term_values(
        slopes.term, theta[slopes.coefficients[equation]] * (sd if len(sd) else 1), sd
    )
