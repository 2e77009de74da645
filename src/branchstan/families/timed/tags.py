"""Tag life as a part of the model: the curve's coefficients, and when each tag was switched on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.local_clock import on_local_clock
from branchstan.data.tables.table import read_table
from branchstan.families.routes.visits import Visits
from branchstan.families.timed.settings import TagLifeSettings, Timing
from branchstan.families.timed.tag_life import CURVES, Curve, TagTests
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.linear import Linear

_USUAL_COLUMNS = ("activated", "activation", "activation_time", "activation_date", "tag_age")
# A difference in AIC past which another curve plainly fits the test tags better.
_PLAINLY_BETTER = 10


@dataclass(frozen=True, eq=False)
class Tags:
    name: str
    # A row for the log of each of the curve's parameters.
    logs: Linear
    tests: TagTests | None
    activated: np.ndarray
    # The age of each tag at its last detection.
    ages: np.ndarray
    # For each site, some quantiles of the ages of the tags seen to leave it.
    ages_leaving: Mapping[str, np.ndarray]
    comparison: pd.DataFrame | None
    warnings: tuple[str, ...]

    @property
    def curve(self) -> Curve:
        return CURVES[self.name]

    def parameters(self, values: np.ndarray) -> np.ndarray:
        return np.exp(self.logs(values))

    def working(self, values: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """(draws, ages)."""
        return self.curve.working(ages, *self.parameters(values).T[:, :, None])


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
    size, comparison = len(curve.parameters), None
    if tests is None:
        known = np.array([settings.known[name] for name in curve.parameters])
        visits.refuse(
            curve.working(ages, *known) < 1e-12,
            "{tags}: seen at {site} at an age by which, on the stated curve, every tag has failed.",
            "Check the curve's parameters (in days) and the times of activation.",
        )
        logs = Linear(np.log(known), np.zeros((size, 0)), np.zeros(0, int), np.arange(size))
    else:
        start = tests.best_fit(curve)[0]
        priors = curve.prior(tests.typical)
        if curve.working(ages.max(), *start) < 1e-6:
            start = np.exp([mean for mean, _ in curve.prior(max(tests.typical, ages.max()))])
        members = [
            coefficients.normal(f"log tag_life:{name}", mean, sd, start=np.log(value))
            for name, (mean, sd), value in zip(curve.parameters, priors, start, strict=True)
        ]
        logs = Linear(np.zeros(size), np.eye(size), np.array(members), np.arange(size))
        comparison = tests.comparison()
        warnings += [
            *tests.warnings,
            *_fit_warnings(settings.curve, tests, comparison, visits, ages),
        ]
    last_seen = ages[visits.is_last & ~visits.is_release]
    levels = (np.arange(20) + 0.5) / 20
    leaving = {
        site: np.quantile(ages[visits.leaves_from == site], levels)
        for site in set(visits.leaves_from)
    }
    return Tags(
        settings.curve, logs, tests, activated, last_seen, leaving, comparison, tuple(warnings)
    )


def _fit_warnings(
    name: str, tests: TagTests, comparison: pd.DataFrame, visits: Visits, ages: np.ndarray
) -> list[str]:
    warnings = []
    aic = comparison.set_index("curve")["aic"]
    if aic[name] - aic.min() > _PLAINLY_BETTER:
        warnings.append(
            f"The {aic.idxmin()} curve fits the test tags better than the {name} (by "
            f"{aic[name] - aic.min():.0f} in AIC). Choose it with `tag_life: {{curve: ...}}`."
        )
    if (older := ages > tests.days.max()).any():
        warnings.append(
            f"Some tags were heard at a greater age than any test tag reached "
            f"({visits.tags(older)}), so the curve is extrapolated there."
        )
    return warnings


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
