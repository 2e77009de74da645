"""Death and emigration as competing daily hazards, with captures on occasions at any intervals."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.formats.daily import Daily, date_text
from branchstan.families.continuous.program import StanLikelihood, linear_data
from branchstan.families.hazards.counts import count
from branchstan.families.hazards.covariates import Covariates
from branchstan.families.hazards.records import Records
from branchstan.families.hazards.settings import HazardSettings
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import Formula
from branchstan.terms.linear import Effects, Linear

MOST_CELLS = 500_000
# Prior guesses at each hazard over a typical interval between occasions, and the sd of their logs.
_TYPICAL = {"death": 0.3, "emigration": 0.1}
_HAZARD_SD = 2.0
_SLOPE_SD = 1.5


class HazardModel:
    """Arrays over days are (classes, days), or flat in that order."""

    def __init__(self, settings: HazardSettings, records: Records, daily: Daily | None) -> None:
        self.settings, self.records, self.daily = settings, records, daily
        self.occasion_days = records.occasions["day"].to_numpy()
        exits = records.animals["exit_day"].dropna()
        # What follows the last record says little, and cutting it off is only censoring.
        stop = max(self.occasion_days[-1] + 1, int(exits.max()) + 1 if len(exits) else 0)
        self.days = np.arange(self.occasion_days[0], stop)
        self.covariates = Covariates(settings, records, daily, self.days)
        self.classes = self.covariates.classes
        self._require_usable()
        self.counts = count(records, self.classes, self.days)
        self.efficiency = np.zeros(len(self.days))
        for antenna in settings.antennas:
            self.efficiency[(self.days >= antenna.start) & (self.days < antenna.stop)] = (
                antenna.efficiency
            )
        self.coefficients = Coefficients()
        self.effects: dict[str, Effects] = {}
        self.intercepts: dict[str, int] = {}
        self.frames = {
            part: self.covariates.frame(f, self.days) for part, f in settings.hazards.items()
        }
        self.hazards = {
            part: self._hazard(part, formula) for part, formula in settings.hazards.items()
        }
        self.capture = self._capture(settings.capture)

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
        efficiency = np.tile(self.efficiency, n_classes)
        keys = np.column_stack([interval, efficiency, *(h.which for h in self.hazards.values())])
        starts = np.flatnonzero(np.append(True, np.diff(keys, axis=0).any(axis=1)))
        # Stan's matrices run down each column, so the classes go innermost.
        order = np.arange(n_classes * n_occasions).reshape(n_classes, -1).T.ravel()
        exits = np.add.reduceat(counts.exits.ravel(), starts)
        data = {
            "days": np.diff(starts, append=len(interval)) * 1.0,
            "stayed": np.add.reduceat(counts.stayed.ravel(), starts),
            "interval_opens": np.searchsorted(interval[starts], order) + 1,
            "interval_closes": np.searchsorted(interval[starts], order, side="right") + 1,
            "caught": counts.caught[:, 1:].T.ravel(),
            "missed": counts.missed[:, 1:].T.ravel(),
            "vanished_after": np.flatnonzero(counts.vanished.T) + 1,
            "vanished": counts.vanished.T[counts.vanished.T > 0],
            **linear_data(
                "capture",
                self.capture.take(
                    np.arange(counts.caught[:, 1:].size).reshape(n_classes, -1).T.ravel()
                ),
            ),
        }
        for part, hazard in self.hazards.items():
            data |= linear_data(part, hazard.take(starts))
        if "emigration" in self.hazards:
            data |= {
                "efficiency": efficiency[starts],
                "piece_opens": np.searchsorted(interval[starts], interval[starts]) + 1,
                "exit_piece": np.flatnonzero(exits) + 1,
                "exits": exits[exits > 0],
            }
        context = {"name": self.settings.name, "n_classes": n_classes, "n_occasions": n_occasions}
        return StanLikelihood("resident.stan", self.coefficients, data, context)

    def _hazard(self, part: str, formula: Formula) -> Linear:
        typical = np.log(_TYPICAL[part] / np.median(np.diff(self.occasion_days)))
        self.intercepts[part] = self.coefficients.normal(
            f"log daily {part} hazard", typical, _HAZARD_SD
        )
        return self._linear(
            part, formula, self.frames[part], self.weights.ravel(), self.intercepts[part]
        )

    def _capture(self, formula: Formula) -> Linear:
        """Bare `occasion` gives each occasion an intercept with a uniform prior, as `site` does."""
        frame = self.covariates.frame(formula, self.occasion_days[1:])
        uses = [
            term for term in formula.fixed if any("occasion" in part.variables for part in term)
        ]
        if [[part.text for part in term] for term in uses] == [["occasion"]]:
            formula = replace(
                formula, fixed=tuple(term for term in formula.fixed if term not in uses)
            )
            names = self.records.occasions["occasion"][1:]
            own = [self.coefficients.probability(f"logit p[{name}]") for name in names]
            intercepts = np.tile(own, len(self.classes))
        else:
            intercepts = np.full(len(frame), self.coefficients.probability("logit capture"))
        weights = (self.counts.caught + self.counts.missed)[:, 1:].ravel() + 1e-6
        return self._linear("capture", formula, frame, weights, intercepts)

    def _linear(
        self,
        part: str,
        formula: Formula,
        frame: pd.DataFrame,
        weights: np.ndarray,
        intercepts: np.ndarray | int,
    ) -> Linear:
        effects = self.effects[part] = Effects.learn(
            formula, frame, weights, self.coefficients, part, slope_sd=_SLOPE_SD
        )
        centre, own = np.average(effects.offset(frame), weights=weights), np.unique(intercepts)
        if len(own) == 1 or effects.terms:
            names = list(self.records.occasions["occasion"][1:])[: len(own)]
            effects.report_intercepts(names, own, [""] * len(own), centre)
        return effects.linear(frame, intercepts, centre)

    def _require_usable(self) -> None:
        places, animals = self.settings.places, self.records.animals
        if len(self.classes) * len(self.days) > MOST_CELLS:
            raise InputError(
                f"There are {len(self.classes):,} kinds of animal over {len(self.days):,} days "
                f"({date_text(self.days[0])} to {date_text(self.days[-1])}), which is too many.",
                "Group a continuous covariate with `bins: {length: 5}`, and check for stray dates.",
                places["bins"],
            )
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
