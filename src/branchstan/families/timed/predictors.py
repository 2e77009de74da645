"""The linear predictor of each free parameter: its intercepts, and the formula that acts on it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logit

from branchstan.base.errors import InputError
from branchstan.design.settings import ByColumn, Setting
from branchstan.families.timed.covariates import Covariates
from branchstan.families.timed.intercepts import Intercepts, Slot
from branchstan.terms.classes import require_levels, stated_level
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import Formula
from branchstan.terms.linear import Effects, Linear

# A logit at which a probability is exactly 0 or 1 in floating point.
_CERTAIN = 750.0


@dataclass(frozen=True, eq=False)
class Target:
    """One free parameter: its summary row, its level of ``site``, and where it is."""

    row: str
    level: str
    site: str
    tie: Setting = None
    # What a fixed number is raised to the inverse of, where survival is stated per unit.
    length: float = 1.0


@dataclass(frozen=True)
class PlacedFormula:
    formula: Formula
    levels: Sequence[str]
    label: str


@dataclass(frozen=True, eq=False)
class Predictor:
    """A target's predictor, which can be laid on the study's calendar or on another."""

    target: Target
    # For each stratum: the place of its intercept, or -1 where `offsets` holds a fixed logit.
    intercepts: np.ndarray
    offsets: np.ndarray
    formula: Formula | None = None
    effects: Effects | None = None

    def on(self, covariates: Covariates) -> Linear:
        stratum = covariates.classes.stratum[covariates.class_of_day]
        intercepts, offsets = self.intercepts[stratum], self.offsets[stratum]
        if not (self.formula and self.effects):
            own = np.unique(self.intercepts[self.intercepts >= 0])
            strata = Linear.of(self.offsets, 1.0 * (self.intercepts[:, None] == own), own)
            return replace(strata, which=strata.which[stratum])
        frame = covariates.frame(self.formula, self.target.level, self.target.site)
        free = intercepts >= 0
        linear = self.effects.linear(frame, np.where(free, intercepts, self.intercepts.max()))
        offsets = offsets + free * linear.offset[linear.which]
        return Linear.of(offsets, free[:, None] * linear.matrix[linear.which], linear.columns)


# Makes the intercept that some targets have in common.
MakeIntercept = Callable[[Slot, Sequence[Target]], int]
_Applied = Mapping[str, tuple[PlacedFormula, Effects, pd.DataFrame]]


class Predictors:
    def __init__(
        self,
        covariates: Covariates,
        coefficients: Coefficients,
        intercepts: Intercepts,
        by: str | None,
        shared: Collection[str],
    ) -> None:
        self.covariates, self.coefficients = covariates, coefficients
        self.intercepts, self.by, self.shared = intercepts, by, shared
        self.effects: list[Effects] = []
        self.made: dict[Linear, Predictor] = {}

    def linears(
        self, kind: str, targets: list[Target], formulas: list[PlacedFormula], make: MakeIntercept
    ) -> dict[str, Linear]:
        """The predictor of each target, by its level."""
        applied = self._learn(kind, targets, formulas)
        slots, weights = self.slots(kind, targets, formulas), self.covariates.weights
        made: dict[Slot, tuple[int, float]] = {}
        for slot in dict.fromkeys(s for own in slots.values() for s in own if isinstance(s, Slot)):
            sharing = [target for target in targets if slot in slots[target]]
            with_formula = [applied[t.level] for t in sharing if t.level in applied]
            # The intercept takes the mean offset, so that its prior is for a typical day.
            offsets = [np.average(e.offset(frame), weights=weights) for _, e, frame in with_formula]
            has_slopes = any(set(p.formula.variables) - {"site"} for p, _, _ in with_formula)
            index = make(replace(slot, row=sharing[0].row, has_slopes=has_slopes), sharing)
            made[slot] = index, -float(np.mean(offsets or 0))
        linears = {}
        for target, own in slots.items():
            placed, effects, _ = applied.get(target.level, (None, None, None))
            parts = [
                (made[slot][0], made[slot][1] * bool(effects))
                if isinstance(slot, Slot)
                else (-1, np.clip(logit(slot ** (1 / target.length)), -_CERTAIN, _CERTAIN))
                for slot in own
            ]
            places, shifts = (np.array(part) for part in zip(*parts, strict=True))
            predictor = Predictor(target, places, shifts)
            if placed and places.max() >= 0:
                predictor = replace(predictor, formula=placed.formula, effects=effects)
            linears[target.level] = linear = predictor.on(self.covariates)
            self.made[linear] = predictor
        for item in formulas:
            self._report_intercepts(item, [self.made[linear] for linear in linears.values()])
        return linears

    def slots(
        self, kind: str, targets: list[Target], formulas: list[PlacedFormula]
    ) -> dict[Target, list[Slot | float]]:
        """For each target and stratum, its intercept or its fixed value."""
        owners: dict[Target, str] = {}
        shared = [target for target in targets if target.row in self.shared]
        for item in formulas:
            chosen = [target for target in targets if target.level in item.levels]
            shared += chosen * (self.by in item.formula.variables)
            if not item.formula.has_site and len(chosen) > 1:
                owners |= dict.fromkeys(chosen, f"{kind}:intercept{_suffix(item)}")
        strata = self.covariates.classes.strata
        keys = {t: [_key(t, owners.get(t, t.row), stratum) for stratum in strata] for t in targets}
        common, slots = {key for target in shared for key in keys[target]}, {}
        for target, own in keys.items():
            tells_group = isinstance(target.tie, ByColumn) and target.tie.column == self.by
            if isinstance(target.tie, ByColumn):
                require_levels(target.tie, strata, target.row)
            slots[target] = [
                key
                if isinstance(key, float)
                else Slot(key, "" if not self.by or tells_group or key in common else s[self.by])
                for key, s in zip(own, strata, strict=True)
            ]
        return slots

    def _report_intercepts(self, item: PlacedFormula, made: Sequence[Predictor]) -> None:
        own = [each for each in made if each.formula and each.target.level in item.levels]
        is_bare = item.formula.has_site and set(item.formula.variables) == {"site"}
        cases = [
            (each.target.level, place, stratum.get(self.by or "", ""), -shift)
            for each in own
            for place, shift, stratum in zip(
                each.intercepts, each.offsets, self.covariates.classes.strata, strict=True
            )
            if place >= 0
        ]
        if cases and own[0].effects and not is_bare:
            own[0].effects.report_intercepts(*zip(*cases, strict=True))

    def _learn(self, kind: str, targets: list[Target], formulas: list[PlacedFormula]) -> _Applied:
        applied: dict[str, tuple[PlacedFormula, Effects, pd.DataFrame]] = {}
        weights, studied = self.covariates.weights, self.covariates.learnt_from
        for item in formulas:
            chosen = [target for target in targets if target.level in item.levels]
            if not chosen:
                raise nothing_free(kind, item.formula)
            frames = [self.covariates.frame(item.formula, t.level, t.site) for t in chosen]
            effects = Effects.learn(
                item.formula,
                pd.concat([frame[studied] for frame in frames], ignore_index=True),
                np.tile(weights[studied], len(chosen)),
                self.coefficients,
                kind,
                _suffix(item),
                self.intercepts.slope_sd,
                self.intercepts.slope,
            )
            self.effects.append(effects)
            for target, frame in zip(chosen, frames, strict=True):
                if target.level in applied:
                    problem = f"{target.row} has two formulas."
                    raise InputError(problem, "Name each site once.", item.formula.place)
                applied[target.level] = item, effects, frame
        return applied


def _suffix(item: PlacedFormula) -> str:
    return f"[{item.label}]" if item.label else ""


def _key(target: Target, owner: str, stratum: Mapping[str, str]) -> str | float:
    if not isinstance(setting := target.tie, ByColumn):
        return setting or owner
    level = stratum[setting.column]
    chosen = setting.levels.get(stated_level(level, setting.levels) or "")
    return f"{target.row} for {setting.column} {level}" if chosen is None else chosen


def nothing_free(kind: str, formula: Formula) -> InputError:
    return InputError(
        f"There is no free {kind} for the formula '{formula.text}' to act on.",
        "Name a site or reach that has one: survival and routing belong to the site being left.",
        formula.place,
    )
