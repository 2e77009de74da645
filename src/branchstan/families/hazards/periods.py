"""Hazards and survival over seasons and windows of time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.data.formats.daily import date_text, day_of_year
from branchstan.families.continuous.rows import Declared, declare
from branchstan.families.hazards.ages import AGE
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
    def spans(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each season, and each age within it: its days, and the weights of (classes, days).

        An age is weighted by the days that animals are known to have lived at it.
        """
        model = self.model
        found = {name: (days, model.weights) for name, days in self.seasons.items()}
        if (ages := model.covariates.age_on(model.days, model.classes).get(AGE)) is not None:
            for age in ages.categories:
                lived = model.counts.stayed * np.asarray(ages == age).reshape(model.weights.shape)
                for name, days in self.seasons.items():
                    if (known := days & lived.any(axis=0)).any():
                        found[f"{name}, age {age}"] = known, lived
        return found

    def _parts(self, days: np.ndarray) -> list[str]:
        """The hazards that act on some of these days."""
        return [part for part in self.model.hazards if (days & self._open[part]).any()]

    @cached_property
    def _open(self) -> dict[str, np.ndarray]:
        return {part: self.model.open_days(part) for part in self.model.hazards}

    @cached_property
    def rows(self) -> list[Declared]:
        rows = []
        for name, (days, _) in self.spans.items():
            rows.append(declare(f"apparent_survival[{name}]", PROBABILITY))
            if not self.has_exits:
                rows.append(declare(f"loss_hazard[{name}]", POSITIVE))
                continue
            status = self.split_status(self._watched(days))
            rows.append(declare(f"true_survival[{name}]", PROBABILITY, status))
            rows += [declare(f"{p}_hazard[{name}]", POSITIVE, status) for p in self._parts(days)]
        for name, window in self.model.settings.windows.items():
            rows += self.window_rows(name, *window)
        return rows

    @cached_property
    def _shares(self) -> list[tuple[dict[str, np.ndarray], dict[str, np.ndarray]]]:
        """For each span and hazard, the weights of its distinct rows: on all days, and watched."""

        def shares(parts: list[str], weights: np.ndarray) -> dict[str, np.ndarray]:
            flat, hazards = weights.ravel() / weights.sum(), self.model.hazards
            return {part: np.bincount(hazards[part].which, flat) for part in parts}

        return [
            (shares(parts, weights * days), shares(parts, weights * self._watched(days)))
            for days, weights in self.spans.values()
            for parts in [self._parts(days)]
        ]

    def quantities(self, values: np.ndarray) -> list[np.ndarray]:
        """Death and the exits are averaged over the days on which antennas told them apart."""
        model, columns = self.model, []
        rates = {part: np.exp(hazard.distinct(values)) for part, hazard in model.hazards.items()}
        over = model.settings.survival_over
        for every, watched in self._shares:
            columns.append(np.exp(-over * sum(rates[part] @ every[part] for part in every)))
            if self.has_exits:
                columns.append(np.exp(-over * (rates["death"] @ watched["death"])))
            columns += [YEAR * rates[part] @ watched[part] for part in watched]
        for window in model.settings.windows.values():
            columns += self.window_quantities(values, *window)
        return columns

    def _window_parts(self, start: int, stop: int) -> list[str]:
        return self._parts((self.model.days >= start) & (self.model.days < stop))

    def window_rows(self, name: str, start: int, stop: int) -> list[Declared]:
        rows = [declare(f"apparent_survival[{name}]", PROBABILITY)]
        if self.has_exits:
            status = self.split_status((self.model.days >= start) & (self.model.days < stop))
            others = [f"left_by_{part}" for part in self._window_parts(start, stop)[2:]]
            rows += [
                declare(f"{kind}[{name}]", PROBABILITY, status)
                for kind in ("true_survival", "emigrated", *others)
            ]
        return rows

    def window_quantities(self, values: np.ndarray, start: int, stop: int) -> list[np.ndarray]:
        """For the animals there when it opens: staying alive, not dying, and leaving each way."""
        model, parts = self.model, self._window_parts(start, stop)
        days = np.arange(start, stop) - model.days[0]
        columns = np.zeros((1 + len(parts), len(values)))
        for position, share in enumerate(model.weights[:, days[0]]):
            rows = position * len(model.days) + days
            rates = [np.exp(model.hazards[part].take(rows)(values)) for part in parts]
            total = np.sum(rates, axis=0)
            lost = np.exp(total - np.cumsum(total, axis=1)) * -np.expm1(-total) / total
            left = [(lost * rate).sum(axis=1) for rate in rates[1:]]
            columns += share * np.array(
                [np.exp(-total.sum(axis=1)), np.exp(-rates[0].sum(axis=1)), *left]
            )
        return list(columns if self.has_exits else columns[:1])

    def split_status(self, days: np.ndarray) -> str:
        """Whether death can be told from emigration on all of these days."""
        return "confounded" if (days & self.unsplit).any() else "estimable"

    @cached_property
    def unsplit(self) -> np.ndarray:
        """Days on which an exit went unrecorded, and the days with records do not settle it."""
        if not self.has_exits:
            return np.ones(len(self.model.days), bool)
        return np.asarray(np.any([self._unsettled(part) for part in self.model.efficiencies], 0))

    def _unsettled(self, part: str) -> np.ndarray:
        model, dark = self.model, (self.model.efficiencies[part] == 0) & self._open[part]
        if _FREE_IN_TIME & set(model.settings.hazards[part].variables):
            return dark
        hazard = model.hazards[part]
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
