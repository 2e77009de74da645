"""Tag life as a part of the model: the curve's coefficients, and when each tag was switched on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.local_clock import on_local_clock
from branchstan.data.tables.table import read_table
from branchstan.design.paths import Names
from branchstan.families.routes.visits import Visits
from branchstan.families.timed.settings import TagLifeSettings, Timing
from branchstan.families.timed.tag_fit import lack_of_fit
from branchstan.families.timed.tag_life import CURVES, Curve, TagTests
from branchstan.terms.classes import stated_level
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas.expressions import level_name
from branchstan.terms.linear import Linear

_USUAL_COLUMNS = ("activated", "activation", "activation_time", "activation_date", "tag_age")
# A difference in AIC past which another curve plainly fits the test tags better.
_PLAINLY_BETTER = 10
_POOR_FIT = 0.02


@dataclass(frozen=True, eq=False)
class Lot:
    """Tags that have one curve. The name is empty where all do."""

    name: str
    curve: Curve
    # A row for the log of each of the curve's parameters.
    logs: Linear
    tests: TagTests | None = None
    comparison: pd.DataFrame | None = None

    @property
    def suffix(self) -> str:
        return f"[{self.name}]" if self.name else ""

    @cached_property
    def p_value(self) -> float:
        return lack_of_fit(self.tests, self.curve) if self.tests else np.nan


@dataclass(frozen=True, eq=False)
class Tags:
    name: str
    lots: tuple[Lot, ...]
    tests: TagTests | None
    # For each animal: its time of activation, and its lot.
    activated: np.ndarray
    lot: np.ndarray
    # The age of each tag at its last detection, and its lot.
    ages: np.ndarray
    lot_of_age: np.ndarray
    # For each site of release: the distinct ages there, with their lots and their shares.
    at_release: Mapping[str, tuple[np.ndarray, np.ndarray, np.ndarray]]
    warnings: tuple[str, ...]

    @property
    def curve(self) -> Curve:
        return CURVES[self.name]

    def parameters(self, values: np.ndarray, lot: int = 0) -> np.ndarray:
        return np.exp(self.lots[lot].logs(values))

    def working(
        self, values: np.ndarray, ages: np.ndarray, lot: np.ndarray | int = 0
    ) -> np.ndarray:
        """(draws, ages). ``lot`` is one for all the ages, or one for each."""
        if isinstance(lot, int):
            return self.curve.working(ages, *self.parameters(values, lot).T[:, :, None])
        found = np.empty((len(values), len(ages)))
        for k in range(len(self.lots)):
            distinct, which = np.unique(ages[lot == k], return_inverse=True)
            found[:, lot == k] = self.working(values, distinct, k)[:, which]
        return found

    def misfits(self) -> Iterator[str]:
        for lot in (lot for lot in self.lots if lot.p_value < _POOR_FIT):
            yield (
                f"The {self.name} curve fits the test tags{_of(lot.name)} poorly (p = "
                f"{lot.p_value:.3f}), so the correction for tag life may be off. Compare the "
                "curves in the report; `vitality` allows for early failures."
            )


def _of(lot: str) -> str:
    return f" of lot {lot}" if lot else ""


def model_tags(
    timing: Timing,
    tests: TagTests | None,
    visits: Visits,
    coefficients: Coefficients,
) -> Tags | None:
    if timing.tag_life is None and tests is None:
        return None
    settings, zone = timing.tag_life or TagLifeSettings(), timing.time_zone
    if bool(settings.known) == (tests is not None):
        raise InputError(
            "Tag life needs either test tags or a known curve, and not both.",
            "Give --tag-life FILE, or state the curve's parameters under `tag_life`.",
            settings.place,
        )
    curve, (activated, warnings) = CURVES[settings.curve], _activation(settings, visits, zone)
    ages = np.maximum((visits.time - activated[visits.animal]) / DAY, 1e-6)
    names, lot = _lots(settings, tests, visits)
    if tests is None:
        lots = [_known_lot(settings, visits, ages)]
    else:
        lots, warnings = [], [*warnings, *tests.warnings]
        for k, name in enumerate(names):
            own = np.where(lot[visits.animal] == k, ages, 0)
            tested = tests.of_lot(name) if name else tests
            lots.append(_fitted_lot(name, curve, tested, own.max(), coefficients))
            warnings += _fit_warnings(settings.curve, lots[-1], visits, own)
    last, at_release = visits.is_last & ~visits.is_release, {}
    for site in dict.fromkeys(visits.site[visits.is_release]):
        own = visits.is_release & (visits.site == site)
        # Ages a few minutes apart are taken as one.
        keys = [np.maximum(ages[own].round(2), 1e-6), lot[visits.animal[own]]]
        shares = pd.Series(visits.count[own] / visits.count[own].sum()).groupby(keys).sum()
        distinct, of_lot = (shares.index.get_level_values(k).to_numpy() for k in (0, 1))
        at_release[site] = distinct, of_lot, shares.to_numpy()
    heard = ages[last], lot[visits.animal[last]]
    return Tags(
        settings.curve, tuple(lots), tests, activated, lot, *heard, at_release, tuple(warnings)
    )


def _lots(
    settings: TagLifeSettings, tests: TagTests | None, visits: Visits
) -> tuple[list[str], np.ndarray]:
    """The names of the animals' lots, as the test tags spell them, and each animal's number."""
    covariates = visits.routes.covariates
    if not settings.lot or tests is None or tests.lots is None:
        return [""], np.zeros(len(covariates), int)
    column = Names(map(str, covariates.columns)).require(settings.lot, settings.place, "column")
    numbers, levels = pd.factorize(covariates[column], sort=True)
    visits.refuse(numbers[visits.animal] < 0, "{tags}: there is no lot.", f"Fill in '{column}'.")
    names = [stated_level(level_name(level), set(tests.lots)) or "" for level in levels]
    for level, name in zip(levels, names, strict=True):
        if len(np.unique(tests.days[(tests.lots == name) & ~tests.censored])) < 3:
            raise InputError(
                f"Lot {level_name(level)} has fewer than three test tags that failed at different "
                "ages.",
                "Give it the name of a lot like it, or leave out `lot` to fit one curve to all.",
                settings.place,
            )
    return names, numbers


def _known_lot(settings: TagLifeSettings, visits: Visits, ages: np.ndarray) -> Lot:
    curve = CURVES[settings.curve]
    known, size = np.array([settings.known[n] for n in curve.parameters]), len(curve.parameters)
    visits.refuse(
        curve.working(ages, *known) < 1e-12,
        "{tags}: seen at {site} at an age by which, on the stated curve, every tag has failed.",
        "Check the curve's parameters (in days) and the times of activation.",
    )
    logs = Linear(np.log(known), np.zeros((size, 0)), np.zeros(0, int), np.arange(size))
    return Lot("", curve, logs)


def _fitted_lot(
    lot: str, curve: Curve, tests: TagTests, oldest: float, coefficients: Coefficients
) -> Lot:
    start, priors, size = (
        tests.best_fit(curve)[0],
        curve.prior(tests.typical),
        len(curve.parameters),
    )
    if curve.working(oldest, *start) < 1e-6:
        start = np.exp([mean for mean, _ in curve.prior(max(tests.typical, oldest))])
    suffix = f"[{lot}]" if lot else ""
    members = [
        coefficients.normal(f"log tag_life:{name}{suffix}", mean, sd, start=np.log(value))
        for name, (mean, sd), value in zip(curve.parameters, priors, start, strict=True)
    ]
    logs = Linear(np.zeros(size), np.eye(size), np.array(members), np.arange(size))
    return Lot(lot, curve, logs, tests, tests.comparison())


def _fit_warnings(name: str, lot: Lot, visits: Visits, ages: np.ndarray) -> Iterator[str]:
    assert lot.comparison is not None and lot.tests is not None
    aic = lot.comparison.set_index("curve")["aic"]
    if aic[name] - aic.min() > _PLAINLY_BETTER:
        yield (
            f"The {aic.idxmin()} curve fits the test tags{_of(lot.name)} better than the {name} "
            f"(by {aic[name] - aic.min():.0f} in AIC). Choose it with `tag_life: {{curve: ...}}`."
        )
    if (older := ages > lot.tests.days.max()).any():
        yield (
            f"Some tags were heard at a greater age than any test tag{_of(lot.name)} reached "
            f"({visits.tags(older)}), so the curve is extrapolated there."
        )


def _activation(
    settings: TagLifeSettings, visits: Visits, zone: str | None
) -> tuple[np.ndarray, list[str]]:
    released, routes = visits.time[visits.is_release], visits.routes
    if isinstance(settings.activated, float):
        return released - round(settings.activated * DAY), []
    columns = {str(name).casefold(): name for name in routes.covariates.columns}
    wanted = [settings.activated.casefold()] if settings.activated else _USUAL_COLUMNS
    column = next((columns[name] for name in wanted if name in columns), None)
    if column is None and settings.activated:
        raise InputError(
            f"The animals have no column '{settings.activated}' for the time of activation.",
            suggest(settings.activated, columns.values())
            or "Add it to the file given with --tags.",
            settings.place,
        )
    if column is None:
        return released, [
            "Tags are taken to be activated at release, which understates failure if they were "
            "switched on earlier. Add an `activated` column to the tags, or write "
            "`tag_life: {activated: 1 day}` under `timing`."
        ]
    activated = _activation_times(routes.covariates[column], released, routes.source, zone)
    each, mend = activated[visits.animal], f"Correct the column '{column}'."
    visits.refuse(each == NO_TIME, "{tags}: there is no time of activation.", mend)
    visits.refuse(
        visits.is_release & (each > visits.time),
        "times are out of order for {tags}: activation comes after release.",
        mend,
    )
    return activated, []


def _activation_times(
    column: pd.Series, released: np.ndarray, source: str, zone: str | None
) -> np.ndarray:
    """From times, or from each tag's age in days at release."""
    if pd.api.types.is_numeric_dtype(column) and "age" in str(column.name).casefold():
        before = np.round(column.fillna(0).to_numpy() * DAY).astype(np.int64)
        return np.where(column.isna(), NO_TIME, released - before)
    try:
        stamps = read_table(pd.DataFrame({"at": column, "row": 1})).stamps("at", required=False)
    except InputError as error:
        raise InputError(
            f"In '{column.name}': {error.problem}", error.mend, Place(source)
        ) from None
    return np.where(stamps.zoned, on_local_clock(stamps.values, zone), stamps.values)
