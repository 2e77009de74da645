"""Death and emigration as competing daily hazards, with captures on occasions at any intervals."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.daily import Daily, date_text, day_of_year
from branchstan.families.continuous.program import StanLikelihood, linear_data
from branchstan.families.hazards.ages import BORN
from branchstan.families.hazards.counts import count
from branchstan.families.hazards.covariates import Covariates
from branchstan.families.hazards.records import Records
from branchstan.families.hazards.settings import Antenna, HazardSettings
from branchstan.terms.binning import factors_of, typical_classes
from branchstan.terms.classes import Classes
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.folding import Fold, find_fold
from branchstan.terms.formulas import Formula
from branchstan.terms.linear import Effects, Linear

MOST_CELLS = 500_000
# Every class costs a whole calendar, so even a few are worth folding.
_LEAST_TO_FOLD, _TYPICAL_CLASSES = 20, (24, 12, 6)
# Prior guesses at each hazard over a typical interval between occasions, and the sd of their logs.
_TYPICAL = {"death": 0.3, "emigration": 0.1}
_HAZARD_SD = 2.0
_SLOPE_SD = 1.5
# Added to the log hazard of an exit out of its season, which leaves nothing of it.
CLOSED = -200.0


class HazardModel:
    """Arrays over days are (classes, days), or flat in that order.

    The formulas' terms are learnt on the ``unfolded`` model, whose classes are whole animals.
    """

    fold: Fold | None = None

    def __init__(self, settings: HazardSettings, records: Records, daily: Daily | None) -> None:
        self.settings, self.records, self.daily = settings, records, daily
        self.occasion_days = records.occasions["day"].to_numpy()
        exits = records.animals["exit_day"].dropna()
        # What follows the last record says little, and cutting it off is only censoring.
        stop = max(self.occasion_days[-1] + 1, int(exits.max()) + 1 if len(exits) else 0)
        self.days = np.arange(self.occasion_days[0], stop)
        self.covariates = Covariates(settings, records, daily, self.days)
        self.classes = self.covariates.classes
        formulas = (*settings.hazards.values(), settings.capture)
        factors = [BORN, *(name for formula in formulas for name in factors_of(formula))]
        for most in _TYPICAL_CLASSES:
            if len(self.classes) * len(self.days) > MOST_CELLS:
                self.classes = typical_classes(self.covariates.classes, factors, most)
        self.unfolded = self
        self._require_usable()
        self.counts = count(records, self.classes, self.days, list(settings.exits))
        self.efficiency = self._efficiency(settings.antennas)
        self.efficiencies = {
            name: self._efficiency(x.antennas) for name, x in settings.exits.items()
        }
        self._require_exits()
        self.coefficients = Coefficients()
        self.effects: dict[str, Effects] = {}
        self.intercepts: dict[str, np.ndarray | int] = {}
        self.centres: dict[str, float] = {}
        self.frames = {part: self.frame(part) for part in settings.hazards}
        self.hazards = {
            part: self._hazard(part, formula) for part, formula in settings.hazards.items()
        }
        self.capture = self._capture(settings.capture)
        self._thicken_tails()

    def seasons_of(self, part: str) -> tuple[str, ...]:
        """Those to which an exit is confined, if it is."""
        exits = self.settings.other_exits
        return exits[part].seasons if part in exits else ()

    def open_days(self, part: str) -> np.ndarray:
        season = self.covariates.season(day_of_year(self.days))
        return np.asarray(season.isin(self.seasons_of(part) or season.categories))

    def predictor(self, part: str, frame: pd.DataFrame) -> Linear:
        """A log daily hazard on any rows, or the logit of capture on rows by class and occasion."""
        intercepts = np.resize(self.intercepts[part], len(frame))
        linear = self.effects[part].linear(frame, intercepts, self.centres[part])
        if not (seasons := self.seasons_of(part)):
            return linear
        is_open = frame["season"].isin(seasons).to_numpy()
        offset = np.where(is_open, linear.offset[linear.which], CLOSED)
        return Linear.of(offset, linear.matrix[linear.which] * is_open[:, None], linear.columns)

    def _open_weights(self, part: str) -> np.ndarray:
        return (self.weights * self.open_days(part)).ravel()

    def _efficiency(self, antennas: Sequence[Antenna]) -> np.ndarray:
        shares = np.zeros(len(self.days))
        for antenna in antennas:
            shares[(self.days >= antenna.start) & (self.days < antenna.stop)] = antenna.efficiency
        return shares

    def _thicken_tails(self) -> None:
        settings, coefficients = self.settings, self.coefficients
        coefficients.heavy_tails = settings.heavy_tails
        if settings.heavy_tails and not any(
            p.term.kind == "random" for p in coefficients.penalties
        ):
            raise InputError(
                "`heavy_tails` is for random effects, and no formula has one.",
                "Add a term such as `(1 | occasion)`, or remove it.",
                settings.places["heavy_tails"],
            )

    def folded(self, level: int | None) -> HazardModel:
        """The model to fit: over the nodes of a fold, or else over all the classes."""
        exact, base = self.covariates.classes, self.unfolded
        formulas = ((effects.terms, base.frame(part)) for part, effects in base.effects.items())
        if not (fold := find_fold(exact, formulas, level, _LEAST_TO_FOLD)):
            self._require_few(exact)
            return base
        model = copy.copy(base)
        model.__dict__.pop("weights", None)
        model.fold, model.classes = fold, fold.classes(exact)
        model._require_few(model.classes)
        counts = count(self.records, exact, self.days, list(self.settings.exits))
        model.counts = counts.mapped(lambda table: fold(table.T).T)
        model.frames = {part: model.frame(part) for part in base.hazards}
        model.hazards = {part: model.predictor(part, model.frames[part]) for part in base.hazards}
        model.capture = model.predictor("capture", model.frame("capture"))
        return model

    def formula_and_days(self, part: str) -> tuple[Formula, np.ndarray]:
        if part == "capture":
            return self.settings.capture, self.occasion_days[1:]
        return self.settings.hazards[part], self.days

    def frame(self, part: str, classes: Classes | None = None) -> pd.DataFrame:
        season = ["season"] * bool(self.seasons_of(part))
        return self.covariates.frame(*self.formula_and_days(part), classes or self.classes, *season)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each day counts alike, and is shared among the classes known to be there."""
        present = self.counts.stayed + 1e-6 * self.classes.weights[:, None]
        return present / present.sum(axis=0)

    def likelihood(self) -> StanLikelihood:
        """Days that are alike and in one interval are joined into pieces."""
        counts, n_classes, n_occasions = self.counts, len(self.classes), len(self.occasion_days)
        interval = (
            np.arange(n_classes)[:, None] * n_occasions + self.covariates.interval(self.days)
        ).ravel()
        efficiencies = [np.tile(shares, n_classes) for shares in self.efficiencies.values()]
        keys = np.column_stack([interval, *efficiencies, *(h.which for h in self.hazards.values())])
        starts = np.flatnonzero(np.append(True, np.diff(keys, axis=0).any(axis=1)))
        # Stan's matrices run down each column, so the classes go innermost.
        order = np.arange(n_classes * n_occasions).reshape(n_classes, -1).T.ravel()
        data = {
            "days": np.diff(starts, append=len(interval)) * 1.0,
            "stayed": np.add.reduceat(counts.stayed.ravel(), starts),
            "interval_opens": np.searchsorted(interval[starts], order) + 1,
            "interval_closes": np.searchsorted(interval[starts], order, side="right") + 1,
            "caught": counts.caught[:, 1:].T.ravel(),
            "missed": counts.missed[:, 1:].T.ravel(),
            "vanished_after": np.flatnonzero(counts.vanished.T) + 1,
            "vanished": counts.vanished.T[counts.vanished.T != 0],
            **linear_data(
                "capture",
                self.capture.take(
                    np.arange(counts.caught[:, 1:].size).reshape(n_classes, -1).T.ravel()
                ),
            ),
        }
        data |= linear_data("death", self.hazards["death"].take(starts))
        # The user's names for the exits reach the program only in comments.
        ways = {f"exit_{k}": name for k, name in enumerate(self.efficiencies, 1)}
        for (way, name), efficiency in zip(ways.items(), efficiencies, strict=True):
            exits = np.add.reduceat(counts.exits[name].ravel(), starts)
            data |= linear_data(way, self.hazards[name].take(starts)) | {
                f"{way}_efficiency": efficiency[starts],
                f"{way}_piece": np.flatnonzero(exits) + 1,
                f"{way}_count": exits[exits != 0],
            }
        if ways:
            data["piece_opens"] = np.searchsorted(interval[starts], interval[starts]) + 1
        context = {"name": self.settings.name, "n_classes": n_classes, "n_occasions": n_occasions}
        return StanLikelihood("resident.stan", self.coefficients, data, context | {"exits": ways})

    def _hazard(self, part: str, formula: Formula) -> Linear:
        usual = _TYPICAL.get(part, _TYPICAL["emigration"])
        typical = np.log(usual / np.median(np.diff(self.occasion_days)))
        self.intercepts[part] = self.coefficients.normal(
            f"log daily {part} hazard", typical, _HAZARD_SD
        )
        return self._linear(part, formula, self.frames[part], self._open_weights(part))

    def _capture(self, formula: Formula) -> Linear:
        """Bare `occasion` gives each occasion an intercept with a uniform prior, as `site` does."""
        frame = self.frame("capture")
        uses = [
            term for term in formula.fixed if any("occasion" in part.variables for part in term)
        ]
        if [[part.text for part in term] for term in uses] == [["occasion"]]:
            formula = replace(
                formula, fixed=tuple(term for term in formula.fixed if term not in uses)
            )
            names = self.records.occasions["occasion"][1:]
            own = [self.coefficients.probability(f"logit p[{name}]") for name in names]
            self.intercepts["capture"] = np.array(own)
        else:
            self.intercepts["capture"] = self.coefficients.probability("logit capture")
        weights = (self.counts.caught + self.counts.missed)[:, 1:].ravel() + 1e-6
        return self._linear("capture", formula, frame, weights)

    def _linear(
        self, part: str, formula: Formula, frame: pd.DataFrame, weights: np.ndarray
    ) -> Linear:
        effects = self.effects[part] = Effects.learn(
            formula, frame, weights, self.coefficients, part, slope_sd=_SLOPE_SD
        )
        centre = self.centres[part] = float(np.average(effects.offset(frame), weights=weights))
        own = np.unique(self.intercepts[part])
        if len(own) == 1 or effects.terms:
            names = list(self.records.occasions["occasion"][1:])[: len(own)]
            effects.report_intercepts(names, own, [""] * len(own), centre)
        return self.predictor(part, frame)

    def _require_few(self, classes: Classes) -> None:
        if len(classes) * len(self.days) > MOST_CELLS:
            raise InputError(
                f"There are {len(classes):,} kinds of animal over {len(self.days):,} days "
                f"({date_text(self.days[0])} to {date_text(self.days[-1])}), which is too many.",
                "Group a continuous covariate with `bins: {length: 5}`, and check for stray dates.",
                self.settings.places["bins"],
            )

    def _require_usable(self) -> None:
        places, animals = self.settings.places, self.records.animals
        self._require_few(self.classes)
        if not self.records.captures["animal"].duplicated().any():
            raise InputError(
                "No animal was caught on two occasions, so survival cannot be estimated.",
                "Check that a tag has the same code at each capture.",
            )
        if self.settings.antennas and animals["exit_day"].isna().all():
            raise InputError(
                "No exit was recorded within the `antennas` periods.",
                "Give the exits with --exits and check the dates, or remove `antennas`.",
                places["antennas"],
            )

    def _require_exits(self) -> None:
        place, animals = self.settings.places["other_exits"], self.records.animals
        for k, (name, exits) in enumerate(self.counts.exits.items()):
            if not exits.any():
                mend = "Check the `cause` and the dates of the exits, or take it out of the model."
                raise InputError(f"No exit by {name} was recorded in its periods.", mend, place)
            is_closed = animals["exit_day"].isin(self.days[~self.open_days(name)])
            if (wrong := is_closed & (self.records.causes(list(self.counts.exits)) == k)).any():
                problem = (
                    f"Animals left by {name} outside its seasons: {listing(animals['tag'][wrong])}."
                )
                raise InputError(problem, "Widen its `seasons`, or correct the exits.", place)
