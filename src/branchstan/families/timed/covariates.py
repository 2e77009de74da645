"""The covariates of each day and class of animal, as formulas see them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.data.formats.daily import Daily, day_of_year
from branchstan.data.routes.routes import Routes
from branchstan.design.settings import ByColumn
from branchstan.design.study import Design
from branchstan.families.timed.grid import Grid
from branchstan.families.timed.settings import Timing
from branchstan.terms.binning import binned_classes
from branchstan.terms.classes import Classes, classify, gather_covariates
from branchstan.terms.formulas import Formula

CALENDAR_VARIABLES = ("day", "day_of_year")


def classes_of(
    design: Design,
    timing: Timing,
    routes: Routes,
    daily: Daily | None,
    formulas: Sequence[Formula],
    by: str | None,
) -> Classes:
    """Animals that agree in every covariate of their own that the model uses."""
    of_days = daily.columns if daily else []
    of_sites = {name for site in design.sites.values() for name in site.covariates}
    of_groups = {name for t in design.groups for row in t.levels.values() for name in row}
    of_animals = {*map(str, routes.covariates.columns), *of_groups}
    wanted = {by: Place("--by")} if by else {}
    for site in design.sites.values():
        rates = [*(line.detection for line in site.lines), *(o.rate for o in site.outcomes)]
        wanted |= {s.column: s.place for s in (site.survival, *rates) if isinstance(s, ByColumn)}
    selecting = list(wanted)
    for formula in formulas:
        for name in formula.variables:
            if name in of_days and name in of_animals | of_sites:
                raise InputError(
                    f"'{name}' is both a daily series and a covariate of the animals or sites.",
                    "Rename one of them, so that it is clear which is meant.",
                    formula.place,
                )
            if name in ("site", *of_days, *of_sites):
                continue
            if name.casefold() in {known.casefold() for known in of_animals}:
                wanted[name] = formula.place
            elif name not in CALENDAR_VARIABLES:
                known = [*of_days, *sorted(of_animals | of_sites), *CALENDAR_VARIABLES]
                hint = "" if daily else " A daily series comes from the file given with --daily."
                problem = f"The formula '{formula.text}' uses '{name}', which is not in the data."
                raise InputError(problem, suggest(name, known) + hint, formula.place)
    frame = gather_covariates(routes, wanted, design.groups)
    weights = np.asarray(routes.weights, dtype=float)
    for name in set(selecting) & set(timing.bins):
        problem = f"'{name}' names groups or settings, so it cannot be put in `bins`."
        raise InputError(problem, "Remove it there.", timing.place_of("bins"))
    binned = binned_classes(frame, weights, timing.bins, timing.place_of("bins"))
    return classify(binned.frame.iloc[binned.of_row], weights, selecting, by)


@dataclass
class Covariates:
    """Builds frames with a row for each day of the projection, and notes what it had to assume."""

    design: Design
    grid: Grid
    classes: Classes
    daily: Daily | None
    fill_gaps: int
    # The day of the first release, from which `day` is counted.
    first_day: int
    # For each variable that changes with the day, and each run: its last day with a value.
    known_until: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    filled: dict[str, int] = field(default_factory=dict)

    @property
    def class_of_day(self) -> np.ndarray:
        return self.grid.projection.classes[self.grid.projection.run_of_day]

    @property
    def last_known_day(self) -> np.ndarray:
        """For each day, that after which some covariate is held at its last value."""
        calendar = self.grid.projection
        by_run = np.min(
            [np.full(len(calendar.lengths), np.inf), *self.known_until.values()], axis=0
        )
        return np.asarray(by_run[calendar.run_of_day])

    def days_known_after(self, days: np.ndarray) -> int:
        """The longest that any covariate goes on changing, after a day of each run."""
        return int(max(((last - days).max() for last in self.known_until.values()), default=0))

    @property
    def learnt_from(self) -> np.ndarray:
        """The days over which covariates are centred and splines are laid."""
        return self.grid.in_study

    @property
    def weights(self) -> np.ndarray:
        """Each class's animals, spread over its days in the study."""
        of_day = self.class_of_day
        days = np.bincount(of_day, self.learnt_from, len(self.classes))
        return self.classes.weights[of_day] / days[of_day] * self.learnt_from

    def frame(self, formula: Formula, level: str, site: str) -> pd.DataFrame:
        """`level` is the value of the formula's ``site``; `site` supplies the local covariates."""
        frame = self.classes.frame.iloc[self.class_of_day]
        columns = {
            name: self.column(name, site, formula)
            for name in formula.variables
            if name not in frame.columns and name != "site"
        }
        return frame.reset_index(drop=True).assign(site=level, **columns)

    def column(self, name: str, site: str, formula: Formula) -> np.ndarray | float | str:
        if self.daily and name in self.daily.columns:
            where = site if site in self.daily.series else self.design.sites[site].physical
            studied = self.grid.projection.day[self.grid.in_study]
            self.daily.values(name, studied, where, self.fill_gaps)
            if filled := self.daily.n_missing(name, studied, where):
                self.filled[name] = max(filled, self.filled.get(name, 0))
            starts, which = np.unique(self.grid.last_studied, return_inverse=True)
            last = np.array([self.daily.last_day(name, where, day) for day in starts])[which]
            return self.daily.values(name, self._held(name, where, last), where, self.fill_gaps)
        known: Mapping[str, float | str] = self.design.sites[site].covariates
        if name in known:
            return known[name]
        if name in CALENDAR_VARIABLES:
            days = self._held(name, "", np.full(len(self.grid.last_studied), self.grid.last_day))
            return 1.0 * (days - self.first_day) if name == "day" else day_of_year(days)
        raise InputError(
            f"The site covariate '{name}' is missing at {site}.",
            f"Add `covariates: {{{name}: ...}}` there, or apply the formula to chosen sites.",
            formula.place,
        )

    def _held(self, name: str, site: str, last: np.ndarray) -> np.ndarray:
        self.known_until[name, site] = last
        return np.minimum(self.grid.projection.day, last[self.grid.projection.run_of_day])

    def warnings(self, formulas: Sequence[Formula]) -> list[str]:
        warnings = [
            f"{count} missing days of '{name}' were filled in by straight lines."
            for name, count in self.filled.items()
        ]
        if self.daily is None:
            return warnings
        if not {name for f in formulas for name in f.variables} & set(self.daily.columns):
            warnings.append(
                f"No formula uses the daily series ({listing(self.daily.columns)}). Name them "
                "under `timing` (travel, hazard) or `effects` (survival, routing, detection)."
            )
        places = {
            name for site in self.design.sites.values() for name in (site.name, site.physical)
        }
        if strangers := sorted(set(self.daily.series) - places - {""}):
            warnings.append(f"The daily table names sites not in the design: {listing(strangers)}.")
        return warnings
