"""Hazards and survival over seasons and windows of time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.data.formats.daily import date_text, day_of_year
from branchstan.families.continuous.rows import Declared, declare
from branchstan.families.hazards.model import HazardModel
from branchstan.families.hazards.settings import WHOLE_STUDY, YEAR
from branchstan.fit.rows import POSITIVE, PROBABILITY

# With these, a hazard at one time says nothing of it at another.
_FREE_IN_TIME = {"day", "year", "occasion"}


class Periods:
    """Without antennas the one hazard is of loss, by death or by leaving."""

    def __init__(self, model: HazardModel) -> None:
        self.model = model
        self.has_exits = "emigration" in model.hazards
        for start, stop in model.settings.windows.values():
            self.require_inside(start, stop, model.settings.places["windows"])

    @cached_property
    def seasons(self) -> dict[str, np.ndarray]:
        """The days of the whole study and, if a hazard changes with time, of each season."""
        model = self.model
        found = {WHOLE_STUDY: np.ones(len(model.days), bool)}
        if any(
            np.ptp(h.which.reshape(-1, len(model.days)), axis=1).any()
            for h in model.hazards.values()
        ):
            season = model.covariates.season(day_of_year(model.days))
            found |= {
                name: np.asarray(season == name) for name in season.categories if name in season
            }
        return found

    @cached_property
    def rows(self) -> list[Declared]:
        rows = []
        for name, days in self.seasons.items():
            rows.append(declare(f"apparent_survival[{name}]", PROBABILITY))
            if not self.has_exits:
                rows.append(declare(f"loss_hazard[{name}]", POSITIVE))
                continue
            status = self.split_status(self._watched(days))
            rows.append(declare(f"true_survival[{name}]", PROBABILITY, status))
            rows += [
                declare(f"{part}_hazard[{name}]", POSITIVE, status) for part in self.model.hazards
            ]
        for name, window in self.model.settings.windows.items():
            rows += self.window_rows(name, *window)
        return rows

    def quantities(self, values: np.ndarray) -> list[np.ndarray]:
        """Death and emigration are averaged over the days on which antennas told them apart."""
        model, columns = self.model, []
        rates = {part: np.exp(hazard.distinct(values)) for part, hazard in model.hazards.items()}

        def mean(part: str, days: np.ndarray) -> np.ndarray:
            shares = np.bincount(model.hazards[part].which, (model.weights * days).ravel())
            return rates[part] @ shares / days.sum()

        over = model.settings.survival_over
        for days in self.seasons.values():
            loss = sum(mean(part, days) for part in rates)
            columns.append(np.exp(-over * loss))
            if self.has_exits:
                columns.append(np.exp(-over * mean("death", self._watched(days))))
            columns += [YEAR * mean(part, self._watched(days)) for part in rates]
        for window in model.settings.windows.values():
            columns += self.window_quantities(values, *window)
        return columns

    def window_rows(self, name: str, start: int, stop: int) -> list[Declared]:
        rows = [declare(f"apparent_survival[{name}]", PROBABILITY)]
        if self.has_exits:
            status = self.split_status((self.model.days >= start) & (self.model.days < stop))
            rows += [
                declare(f"{kind}[{name}]", PROBABILITY, status)
                for kind in ("true_survival", "emigrated")
            ]
        return rows

    def window_quantities(self, values: np.ndarray, start: int, stop: int) -> list[np.ndarray]:
        """For the animals there when it opens: staying alive, not dying, and leaving."""
        model = self.model
        days = np.arange(start, stop) - model.days[0]
        columns = np.zeros((3, len(values)))
        for position, share in enumerate(model.weights[:, days[0]]):
            rows = position * len(model.days) + days
            rates = [np.exp(hazard.take(rows)(values)) for hazard in model.hazards.values()]
            total = np.sum(rates, axis=0)
            there = np.exp(total - np.cumsum(total, axis=1))
            left = (there * -np.expm1(-total) * rates[-1] / total).sum(axis=1)
            columns += share * np.array(
                [np.exp(-total.sum(axis=1)), np.exp(-rates[0].sum(axis=1)), left]
            )
        return list(columns if self.has_exits else columns[:1])

    def split_status(self, days: np.ndarray) -> str:
        """Whether death can be told from emigration on all of these days."""
        return "confounded" if (days & self.unsplit).any() else "estimable"

    @cached_property
    def unsplit(self) -> np.ndarray:
        """Days without antennas whose emigration the days with them do not settle."""
        model, dark = self.model, self.model.efficiency == 0
        formula = model.settings.emigration
        if formula is None or _FREE_IN_TIME & set(formula.variables):
            return dark
        hazard = model.hazards["emigration"]
        which = hazard.which.reshape(-1, len(model.days))
        watched = hazard.matrix[np.unique(which[:, ~dark])]
        beyond = hazard.matrix - hazard.matrix @ np.linalg.pinv(watched) @ watched
        return dark & (np.abs(beyond).max(axis=1) > 1e-6)[which].any(axis=0)

    def require_inside(self, start: int, stop: int, place: Place) -> None:
        days = self.model.days
        if start < days[0] or stop > days[-1] + 1:
            raise InputError(
                f"The window {date_text(start)} to {date_text(stop - 1)} goes beyond the study.",
                f"Keep it within {date_text(days[0])} to {date_text(days[-1])}.",
                place,
            )

    def _watched(self, days: np.ndarray) -> np.ndarray:
        watched = days & (self.model.efficiency > 0)
        return watched if watched.any() else days
