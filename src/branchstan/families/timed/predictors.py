"""The linear predictor of each free parameter: its intercept, and the formula that acts on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.families.timed.covariates import Covariates
from branchstan.families.timed.intercepts import Intercepts
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import Formula
from branchstan.terms.linear import Effects, Linear
from branchstan.terms.priors import real_prior


@dataclass(frozen=True)
class Target:
    """One free parameter: its summary row, its level of ``site``, and where it is."""

    row: str
    level: str
    site: str
    tie: str = ""


@dataclass(frozen=True)
class PlacedFormula:
    formula: Formula
    levels: Sequence[str]
    label: str


# Makes the intercept of this name for the targets that share it.
MakeIntercept = Callable[[str, Sequence[Target]], int]


class Predictors:
    def __init__(
        self,
        covariates: Covariates,
        coefficients: Coefficients,
        intercepts: Intercepts,
        slope_sd: float,
    ) -> None:
        self.covariates, self.coefficients = covariates, coefficients
        self.intercepts, self.slope_sd = intercepts, slope_sd
        self.n_days = len(covariates.grid.projection.day)
        self.effects: list[Effects] = []

    def linears(
        self, kind: str, targets: list[Target], formulas: list[PlacedFormula], make: MakeIntercept
    ) -> dict[str, Linear]:
        """The predictor of each target, by its level."""
        applied: dict[str, tuple[Effects, pd.DataFrame]] = {}
        keys = {target.level: target.tie or target.row for target in targets}
        weights, studied = self.covariates.weights, self.covariates.grid.in_study
        for item in formulas:
            chosen = [target for target in targets if target.level in item.levels]
            if not chosen:
                raise nothing_free(kind, item.formula)
            suffix = f"[{item.label}]" if item.label else ""
            frames = [self.covariates.frame(item.formula, t.level, t.site) for t in chosen]
            effects = Effects.learn(
                item.formula,
                pd.concat([frame[studied] for frame in frames], ignore_index=True),
                np.tile(weights[studied], len(chosen)),
                self.coefficients,
                kind,
                suffix,
                self.slope_sd,
                self._slope_prior,
            )
            self.effects.append(effects)
            for target, frame in zip(chosen, frames, strict=True):
                if target.level in applied:
                    problem = f"{target.row} has two formulas."
                    raise InputError(problem, "Name each site once.", item.formula.place)
                applied[target.level] = effects, frame
                if not item.formula.has_site and not target.tie and len(chosen) > 1:
                    keys[target.level] = f"{kind}:intercept{suffix}"
        return self._with_intercepts(targets, keys, applied, make)

    def _with_intercepts(
        self,
        targets: list[Target],
        keys: Mapping[str, str],
        applied: Mapping[str, tuple[Effects, pd.DataFrame]],
        make: MakeIntercept,
    ) -> dict[str, Linear]:
        linears, weights = {}, self.covariates.weights
        for key in dict.fromkeys(keys.values()):
            sharing = [target for target in targets if keys[target.level] == key]
            index = make(key, sharing)
            with_formula = [applied[t.level] for t in sharing if t.level in applied]
            # The intercept takes the mean offset, so that its prior is for a typical day.
            offsets = [np.average(e.offset(frame), weights=weights) for e, frame in with_formula]
            for target in sharing:
                linears[target.level] = Linear.constant(index, self.n_days)
                if target.level in applied:
                    effects, frame = applied[target.level]
                    linears[target.level] = effects.linear(frame, index, float(np.mean(offsets)))
        return linears

    def _slope_prior(self, name: str) -> tuple[float, float] | None:
        found = self.intercepts.stated([name])
        return real_prior(*found).moments() if found else None


def nothing_free(kind: str, formula: Formula) -> InputError:
    return InputError(
        f"There is no free {kind} for the formula '{formula.text}' to act on.",
        "Name a site or reach that has one: survival and routing belong to the site being left.",
        formula.place,
    )
