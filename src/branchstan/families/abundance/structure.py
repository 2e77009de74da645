"""A season and the analyst's choices, resolved into everything that defines the posterior."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from branchstan.base.errors import InputError, suggest
from branchstan.families.abundance.catchability import Regression, make_regression
from branchstan.families.abundance.closed_form import check_availability
from branchstan.families.abundance.priors import PRIORS, Priors, btspas_priors
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.splines import Curves, make_curves
from branchstan.families.abundance.trials import TRAVEL_MODELS, Trials, make_trials

EFFORT_RULES = {
    "thin": "multiplies the capture probability",
    "expand": "the catch is expanded to a full stratum",
}
FEW_TRIALS = 4


@dataclass(frozen=True)
class Choices:
    """The options of a model, as plain values."""

    jump_after: tuple[str, ...] = ()
    catchability: str | None = None
    sampled_share: str | None = None
    travel: str = "none"
    availability: tuple[int, int] | None = None
    effort_rule: str = "thin"
    smooth: bool = True
    prior: str = "weak"


@dataclass(frozen=True, eq=False)
class TrapModel:
    season: Season
    choices: Choices
    trials: Trials
    curves: Curves
    regression: Regression
    priors: Priors

    @property
    def catches(self) -> np.ndarray:
        """(column, stratum) counts that enter the likelihood; NaN for those that do not."""
        season = self.season
        counts = season.expanded_catches if self.choices.effort_rule == "expand" else season.catches
        return np.where(season.shares @ season.present > 0, counts, np.nan)

    @property
    def exposure(self) -> np.ndarray:
        """What multiplies p for unmarked fish."""
        effort = self.season.effort
        return (effort > 0).astype(float) if self.choices.effort_rule == "expand" else effort

    @property
    def lagged(self) -> bool:
        return self.choices.travel != "none"

    @property
    def n_parameters(self) -> int:
        """Random effects and the curves' coefficients included."""
        n_trials, n_lags = self.trials.recaptured.shape
        travel = {"nonparametric": (n_trials + 1) * (n_lags - 1) + 1, "lognormal": 2 * n_trials + 4}
        passage = self.season.present.sum() + self.curves.basis.shape[1] + 1
        catchability = len(self.season.strata) + len(self.regression.labels) + 2
        optional = (len(self.curves.bends) > 0) + (self.choices.availability is not None)
        return int(passage + catchability + optional + travel.get(self.choices.travel, 0))

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.season.warnings, *self.trials.warnings, *self._cautions())

    def describe(self) -> list[str]:
        """The model in a few lines."""
        season, choices, strata = self.season, self.choices, self.season.strata
        run = "a P-spline" if choices.smooth else "a level"
        if choices.jump_after:
            run += f", with jumps after {strata.describe(strata.select(choices.jump_after))}"
        terms = [choices.catchability, choices.sampled_share and f"logit({choices.sampled_share})"]
        trials = f"{len(self.trials.stratum)} used"
        if (ignored := season.has_release & season.ignored_trials).any():
            trials += f"; ignored in {strata.describe(ignored)}"
        lines = [
            f"Strata: {len(strata)} ({strata.describe(strata.select('..'))})",
            f"Log passage: varies about {run}",
            f"Logit catchability: varies about {' + '.join(filter(None, terms)) or 'its mean'}",
            f"Trials: {trials}",
        ]
        for component in season.components if len(season.components) > 1 else ():
            lines.append(f"Component {component.name}: from {strata.labels[component.start]}")
        if self.lagged:
            lines.append(f"Travel: {choices.travel}")
        if choices.availability:
            lines.append("Availability: {} of {} reached the trap".format(*choices.availability))
        if np.any(season.has_catch & (season.effort != 1)):
            lines.append(f"Partial effort: {EFFORT_RULES[choices.effort_rule]}")
        slopes = bool(self.regression.labels)
        priors = self.priors.describe(smooth=len(self.curves.bends) > 0, slopes=slopes)
        return [*lines, f"Priors ({choices.prior}): {'; '.join(priors)}"]

    def _cautions(self) -> Iterator[str]:
        season, strata = self.season, self.season.strata
        if not season.has_catch.all():
            yield (
                f"There is no catch on record for {strata.describe(~season.has_catch)}. Passage "
                "there is estimated from the curve, not taken as zero."
            )
        beyond = np.zeros(len(strata), dtype=bool)
        for segment in self.curves.segments:
            fished = season.has_catch[segment.strata]
            beyond[segment.strata] |= (fished.cumsum() == 0) | (fished[::-1].cumsum() == 0)[::-1]
        if beyond.any():
            yield (
                f"Passage in {strata.describe(beyond)} is extrapolated, having a catch on only "
                "one side. That is unsafe: consider --first and --last."
            )
        if (count := len(self.trials.stratum)) < FEW_TRIALS:
            yield (
                f"With {count} usable trial{'s' * (count > 1)}, how much catchability varies "
                "comes mostly from the prior."
            )


def make_structure(season: Season, choices: Choices, priors: Priors | None = None) -> TrapModel:
    """``priors`` replaces the named ones; being proper, they need no catch to anchor a curve."""
    for name, valid in (
        ("travel", TRAVEL_MODELS),
        ("effort_rule", EFFORT_RULES),
        ("prior", PRIORS),
    ):
        if (value := getattr(choices, name)) not in valid:
            raise InputError(f"There is no {name} '{value}'.", suggest(str(value), valid))
    check_availability(choices.availability)
    trials = make_trials(season, choices.travel)
    curves = make_curves(season, season.strata.select(choices.jump_after), smooth=choices.smooth)
    if priors is None:
        _refuse_unanchored(season, curves, 2 if choices.smooth else 1)
        lagged = choices.travel != "none"
        priors = btspas_priors(season, lagged=lagged) if choices.prior == "btspas" else Priors()
    regression = make_regression(season, choices.catchability, choices.sampled_share)
    structure = TrapModel(season, choices, trials, curves, regression, priors)
    for _, j in np.argwhere(structure.catches >= 2**31):
        raise InputError("The expanded catch is too large.", "Check the effort.", season.place(j))
    return structure


def _refuse_unanchored(season: Season, curves: Curves, anchors: int) -> None:
    """A segment's level and slope have all but flat priors, so catches must hold them."""
    caught = season.split_by_component(season.catches) > 0
    for segment in curves.segments:
        within = np.zeros(len(season.strata), dtype=bool)
        within[segment.strata] = True
        found, needed = caught[segment.component, within].sum(), min(anchors, within.sum())
        if found < needed:
            name = season.components[segment.component].name or "the run"
            raise InputError(
                f"A curve needs fish caught in {needed} of its strata, but that of {name} "
                f"over {season.strata.describe(within)} has them in {found}.",
                "Remove a jump, merge components, or fit without the curve (--no-smooth).",
                season.place(segment.strata.start),
            )
