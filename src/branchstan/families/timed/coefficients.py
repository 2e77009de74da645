"""The rows of a timed summary that need no calendar: coefficients, tag life and constants."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from branchstan.base.errors import InputError, Place, suggest
from branchstan.design.study import Design
from branchstan.families.continuous.rows import Declared, coefficient_rows, declare
from branchstan.families.timed.tags import Tags
from branchstan.fit.rows import ESTIMABLE, FIXED, POSITIVE, PROBABILITY
from branchstan.terms.linear import Effects
from branchstan.terms.priors import Prior


@dataclass(frozen=True, eq=False)
class CoefficientRows:
    design: Design
    effects: tuple[Effects, ...]
    tags: Tags | None
    groups: tuple[str, ...]
    # Uncertain constants. They follow the first `n_values` values, in sds from their means.
    constants: Mapping[str, Prior]
    n_values: int
    # For each row of a slow component and each group, the place of its coefficient.
    slow: Mapping[tuple[str, str], int]

    @cached_property
    def declared(self) -> list[Declared]:
        rows = [
            declare(name, PROBABILITY if name.startswith("slow_share") else POSITIVE, group=group)
            for name, group in self.slow
        ]
        rows += coefficient_rows(self.effects)
        if self.tags:
            status, names = ESTIMABLE if self.tags.tests else FIXED, self.tags.curve.parameters
            for lot in self.tags.lots:
                rows += [declare(f"tag_life:{n}{lot.suffix}", POSITIVE, status) for n in names]
            for name in ("working", *(f"at_release[{site}]" for site in self.tags.at_release)):
                rows.append(declare(f"tag_life:{name}", PROBABILITY, status))
        return rows

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(draws, rows)."""
        columns = [values[:, :0]]
        for (name, _), place in self.slow.items():
            columns.append((expit if name.startswith("slow_share") else np.exp)(values[:, place]))
        columns += [column for item in self.effects for column in item.quantities(values)]
        if tags := self.tags:
            columns += [tags.parameters(values, k) for k in range(len(tags.lots))]
            working = np.zeros(len(values))
            for k in np.unique(tags.lot_of_age).tolist():
                ages = np.quantile(tags.ages[tags.lot_of_age == k], (np.arange(500) + 0.5) / 500)
                working += np.mean(tags.lot_of_age == k) * tags.working(values, ages, k).mean(
                    axis=1
                )
            columns.append(working)
            for ages, lots, shares in tags.at_release.values():
                columns.append(tags.working(values, ages, lots) @ shares)
        return np.column_stack(columns)

    def positions(self, name: str) -> list[int]:
        """The row of this name in each group."""
        rows = {(v.key.name, v.key.group): row for row, (v, _) in enumerate(self.declared)}
        found = [rows.get((name, group), rows.get((name, ""), -1)) for group in self.groups]
        if min(found) < 0:
            mend = suggest(name, {name for name, _ in rows}) or "This model has no formulas."
            raise InputError(f"There is no coefficient '{name}'.", mend, Place("the metric"))
        return found


class Numbers(dict[str, np.ndarray]):
    """What a metric may name: each constant as (draws, 1), and each coefficient by row."""

    def __init__(self, rows: CoefficientRows, values: np.ndarray, group_of_row: np.ndarray) -> None:
        self._rows, self._values, self._group = rows, values, group_of_row
        design, one = rows.design, np.ones((len(values), 1))
        self |= {n: c.numbers[0] * one for n, c in design.constants.items() if c.family == "exact"}
        self |= {n: x * one for n, x in design.parameters.items() if isinstance(x, float)}
        for position, (name, prior) in enumerate(rows.constants.items(), start=rows.n_values):
            mean, sd = prior.moments()
            self[name] = mean + sd * values[:, [position]]

    def __missing__(self, name: str) -> np.ndarray:
        return self._rows(self._values)[:, self._rows.positions(name)][:, self._group]
