"""The covariates of each day and occasion, for each class of resident animal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.data.formats.daily import Daily, dates, day_of_year
from branchstan.families.hazards.ages import AGE, BORN, Ages
from branchstan.families.hazards.records import CAUSE, Records
from branchstan.families.hazards.settings import YEAR, HazardSettings
from branchstan.terms.binning import binned_classes
from branchstan.terms.classes import Classes
from branchstan.terms.formulas import Formula

CALENDAR_VARIABLES = ("season", "day_of_year", "day", "year", "occasion")
_HARMONICS = 3


@dataclass(frozen=True, eq=False)
class Covariates:
    """A name means a daily series, else the calendar, else the occasion's, else the animal's."""

    settings: HazardSettings
    records: Records
    daily: Daily | None
    # The days of the study, counted from 1970.
    days: np.ndarray

    @cached_property
    def ages(self) -> Ages | None:
        return Ages.of(self.settings.ageing, self.records) if self.settings.ageing else None

    @cached_property
    def classes(self) -> Classes:
        animals, settings = self.records.animals, self.settings
        shared = [*self._series, *CALENDAR_VARIABLES, *self.records.occasions.columns]
        shared += [AGE] if self.ages else []
        own = [name for name in animals if name not in ("tag", "removed", "exit_day", CAUSE)]
        wanted = []
        for formula in (*settings.hazards.values(), settings.capture):
            for name in (name for name in formula.variables if name not in shared):
                if name not in own:
                    hint = "" if self.daily else " A daily series comes from --daily."
                    if name == AGE:
                        hint = " To work ages out, add a line such as `age: {year_class: cohort}`."
                    problem = (
                        f"The formula '{formula.text}' uses '{name}', which is not in the data."
                    )
                    raise InputError(problem, suggest(name, [*shared, *own]) + hint, formula.place)
                if (missing := animals[name].isna()).any():
                    problem = f"'{name}' is missing for tags {listing(animals['tag'][missing])}."
                    raise InputError(problem, "Give it at each first capture.", formula.place)
                wanted.append(name)
        for name in set(settings.anomalies) - set(self._series):
            problem = f"`anomalies` names '{name}', which is not a daily series."
            raise InputError(problem, suggest(name, self._series), settings.places["anomalies"])
        frame = animals[list(dict.fromkeys(wanted))]
        frame = frame.assign(**{BORN: self.ages.born}) if self.ages else frame
        return binned_classes(frame, np.ones(len(frame)), settings.bins, settings.places["bins"])

    def season(self, days_of_year: np.ndarray) -> pd.Categorical:
        names, starts = list(self.settings.seasons), list(self.settings.seasons.values())
        codes = (np.searchsorted(starts, days_of_year, side="right") - 1) % len(names)
        return pd.Categorical.from_codes(codes, names)

    def interval(self, days: np.ndarray) -> np.ndarray:
        """The occasion on or before each day."""
        return np.searchsorted(self.records.occasions["day"].to_numpy(), days, side="right") - 1

    def frame(
        self, formula: Formula, days: np.ndarray, classes: Classes, *more: str
    ) -> pd.DataFrame:
        """A row for each of these days within each class."""
        own, aged = classes.frame, self.age_on(days, classes)
        wanted = [n for n in (*formula.variables, *more) if n not in own and n not in aged]
        columns = {name: self._column(name, days, formula) for name in wanted}
        by_day = pd.DataFrame(columns, index=range(len(days)))
        by_day = by_day.iloc[np.tile(np.arange(len(days)), len(own))].reset_index(drop=True)
        by_class = own.iloc[np.repeat(np.arange(len(own)), len(days))].reset_index(drop=True)
        return pd.concat([by_day, by_class], axis=1).assign(**aged)

    def age_on(self, days: np.ndarray, classes: Classes) -> dict[str, pd.Categorical]:
        """The column of ages for `frame`, if they advance."""
        return {AGE: self.ages.on(days, classes.frame[BORN].to_numpy())} if self.ages else {}

    def warnings(self) -> list[str]:
        if self.ages or AGE not in self.classes.frame:
            return self._series_warnings()
        return [
            "`age` stays as it was at each animal's first capture. For it to advance, add "
            "`age: {at_first_capture: age}` to the model.",
            *self._series_warnings(),
        ]

    def _series_warnings(self) -> list[str]:
        if self.daily is None:
            return []
        used = {name for formula in self.settings.hazards.values() for name in formula.variables}
        if not used.union(self.settings.capture.variables) & set(self._series):
            return [f"No formula uses the daily series ({listing(self._series)})."]
        filled = {
            name: self.daily.n_missing(name, self.days) for name in self._series if name in used
        }
        return [
            f"{n} missing days of '{name}' were filled in by straight lines."
            for name, n in filled.items()
            if n
        ]

    @property
    def _series(self) -> list[str]:
        return self.daily.columns if self.daily else []

    def _column(self, name: str, days: np.ndarray, formula: Formula) -> np.ndarray | pd.Categorical:
        occasions = self.records.occasions
        if self.daily and name in self._series:
            values = self.daily.values(name, days, fill=self.settings.fill_gaps)
            return (
                values - self._usual(name, days, formula)
                if name in self.settings.anomalies
                else values
            )
        if name == "season":
            return self.season(day_of_year(days))
        if name == "day_of_year":
            return day_of_year(days)
        if name == "day":
            return 1.0 * (days - self.days[0])
        if name == "year":
            return 1970.0 + dates(days).astype("M8[Y]").astype(int)
        if name == "occasion":
            return pd.Categorical.from_codes(self.interval(days), occasions["occasion"])
        return occasions[name].to_numpy()[self.interval(days)]

    def _usual(self, name: str, days: np.ndarray, formula: Formula) -> np.ndarray:
        """A series' smooth yearly cycle, from every day on which it is known."""
        assert self.daily is not None
        known = self.daily.known(name)
        if np.ptp(known.index) < 2 * 365 - 1 or not pd.api.types.is_numeric_dtype(known):
            raise InputError(
                f"An anomaly needs numbers over two years or more, which '{name}' lacks.",
                "Give a longer series, or take it out of `anomalies`.",
                formula.place,
            )

        def waves(at: np.ndarray) -> np.ndarray:
            angles = 2 * np.pi * np.outer(at / YEAR, np.arange(1, _HARMONICS + 1))
            return np.column_stack([np.ones(len(at)), np.sin(angles), np.cos(angles)])

        return (
            waves(days)
            @ np.linalg.lstsq(waves(known.index.to_numpy()), known.to_numpy(), rcond=None)[0]
        )
