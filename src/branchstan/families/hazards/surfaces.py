"""A hazard against two covariates in each season, with masks where the data are thin."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, suggest
from branchstan.data.formats.daily import dates, day_of_year
from branchstan.families.hazards.model import HazardModel
from branchstan.families.hazards.periods import Periods
from branchstan.families.hazards.settings import WHOLE_STUDY, YEAR
from branchstan.fit.analysis import Analysis

# Masked below this share of the season's densest point, or above this share of the prior's width.
LEAST_DENSITY = 0.05
MOST_WIDTH = 0.5
# The kernel's sd as a share of a covariate's range: about the width of a spline's basis.
_BANDWIDTH = 0.1
_DRAWS = 500


def surface_variables(model: HazardModel, part: str) -> list[str]:
    """The numeric covariates of a hazard, other than the calendar's."""
    frame = model.unfolded.frames[part]
    names = [
        n for n in model.settings.hazards[part].variables if n not in ("day", "day_of_year", "year")
    ]
    return [n for n in names if pd.api.types.is_numeric_dtype(frame[n]) and frame[n].nunique() > 2]


def surface(
    model: HazardModel, analysis: Analysis, x: str, y: str, part: str, points: int
) -> pd.DataFrame:
    """season, x, y, the chance of escaping this hazard, density, width_ratio and the two masks.

    Each season is shown at its middle day, with any other covariate at its usual value then,
    and random effects at 0.
    """
    if part not in model.hazards:
        raise InputError(f"The model has no {part} hazard.", suggest(str(part), model.hazards))
    known = surface_variables(model, part)
    for name in (x, y):
        if name not in known or x == y:
            problem = f"A surface needs two different numeric covariates of the {part} formula."
            raise InputError(problem, suggest(name, known))
    model = model.unfolded
    frame, effects = model.frames[part], model.effects[part]
    axes = [np.linspace(frame[name].min(), frame[name].max(), points) for name in (x, y)]
    grid = pd.DataFrame({x: np.tile(axes[0], points), y: np.repeat(axes[1], points)})
    values, prior = (
        analysis.thinned(_DRAWS).T,
        model.coefficients.draw_prior(np.random.default_rng(0), _DRAWS),
    )
    values = values.copy()
    for term, members in zip(effects.terms, effects.members, strict=True):
        if term.kind == "random":
            values[:, members] = prior[:, members] = 0
    # Widths are of the surface's shape, since a vague intercept would swamp the prior's.
    shapes = [values.copy(), prior]
    for draws in shapes:
        draws[:, model.intercepts[part]] = 0
    tables = []
    for season, days in _seasons(model, part).items():
        weights = (model.counts.stayed * days).ravel()
        if not weights.any():
            continue
        linear = model.predictor(part, grid.assign(**_usual(frame.drop(columns=[x, y]), weights)))
        escaping = np.exp(-np.exp(linear(values)) * model.settings.survival_over)
        near = [
            _nearness(axis, frame[name].to_numpy()) for axis, name in zip(axes, (x, y), strict=True)
        ]
        density = ((near[1] * weights) @ near[0].T).ravel() / weights.sum()
        widths = [
            np.ptp(np.quantile(linear(draws), [0.025, 0.975], axis=0), axis=0) for draws in shapes
        ]
        ratio = widths[0] / widths[1] if analysis.posterior else np.full(len(grid), np.nan)
        columns = {
            **analysis.bands(escaping),
            "density": density,
            "width_ratio": ratio,
            "few_data": density < LEAST_DENSITY * density.max(),
            "mostly_prior": ratio > MOST_WIDTH,
        }
        tables.append(
            pd.concat(
                [pd.DataFrame({"season": season}, grid.index), grid, pd.DataFrame(columns)], axis=1
            )
        )
    return pd.concat(tables, ignore_index=True)


def _seasons(model: HazardModel, part: str) -> dict[str, np.ndarray]:
    if not {"season", "day_of_year"} & set(model.frames[part]):
        return {WHOLE_STUDY: np.ones(len(model.days), bool)}
    season = model.covariates.season(day_of_year(model.days))
    return {
        name: np.asarray(season == name) for name in model.seasons_of(part) or season.categories
    }


def _usual(frame: pd.DataFrame, weights: np.ndarray) -> dict[str, object]:
    usual: dict[str, object] = {}
    for name, column in frame.items():
        if name == "day_of_year":
            turn = np.exp(2j * np.pi * column.to_numpy() / 365) @ weights
            usual[str(name)] = np.angle(turn) * 365 / (2 * np.pi) % 365
            continue
        # The median is a value that occurs, so it also suits a number used as a factor.
        totals = pd.Series(weights).groupby(column.to_numpy()).sum()
        numeric = pd.api.types.is_numeric_dtype(column)
        usual[str(name)] = (
            (totals.cumsum() >= totals.sum() / 2).idxmax() if numeric else totals.idxmax()
        )
    return usual


def _nearness(axis: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((axis[:, None] - observed) / (_BANDWIDTH * np.ptp(axis))) ** 2)


def hazards_by_day(periods: Periods, analysis: Analysis) -> pd.DataFrame:
    model, values, tables = periods.model, analysis.thinned(500).T, []
    unsplit = periods.unsplit & periods.has_exits
    for part, hazard in model.hazards.items():
        rates = YEAR * np.exp(hazard.distinct(values))
        by_class = zip(hazard.which.reshape(model.weights.shape), model.weights, strict=True)
        mean = sum((rates[:, which] * shares for which, shares in by_class), np.zeros(1))
        columns = {
            "name": f"{part if periods.has_exits else 'loss'}_hazard",
            "date": dates(model.days),
            "status": np.where(unsplit, "confounded", "estimable"),
        }
        tables.append(pd.DataFrame({**columns, **analysis.bands(mean)}))
    return pd.concat(tables, ignore_index=True)
