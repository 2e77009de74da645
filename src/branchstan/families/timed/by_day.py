"""Survival, route use and travel time for an animal that enters a reach on each day."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from branchstan.base.errors import InputError
from branchstan.data.formats.daily import dates
from branchstan.design.expressions import Journey, Name, walk
from branchstan.design.expressions import Row as RowName
from branchstan.families.timed.lags import quantile
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.projection import Projection
from branchstan.families.timed.quantities import TimedEvaluator
from branchstan.families.timed.structure import Reach
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import Quantity

_SURVIVORS = {"survivor_q10": 0.1, "survivor_median": 0.5, "survivor_q90": 0.9}
_LEVELS = (np.arange(50) + 0.5) / 50


def by_day(model: TimedModel, analysis: Analysis) -> pd.DataFrame:
    """name, date, status, the estimate, and whether it leans on days past the daily series.

    Classes of animal are averaged in proportion to their numbers.
    """
    calendar, studied = model.grid.projection, model.grid.in_study
    days, column = np.unique(calendar.day[studied], return_inverse=True)
    weights = model.classes.weights[calendar.classes[calendar.run_of_day]][studied]
    shares = weights / np.bincount(column, weights)[column]
    of_days = sparse.csr_array(
        (shares, (np.flatnonzero(studied), column)), (len(studied), len(days))
    )

    def daily_mean(value: np.ndarray, _: np.ndarray | None = None) -> np.ndarray:
        return value.reshape(len(value), -1, calendar.bins_a_day).mean(axis=2) @ of_days

    quantities = [
        q
        for q, row in analysis.family.summary.reported.items()
        if not row.withheld and _is_shown(q, model)
    ]
    found: dict[str, list[np.ndarray]] = {}
    for batch in model.batches(analysis.thinned(500).T):
        projection = model.projection(batch)
        evaluate = TimedEvaluator(projection, daily_mean)
        for quantity in quantities:
            found.setdefault(quantity.name, []).append(evaluate(quantity.expression))
        for reach in model.structure.reaches.values():
            for kind, times in _survivor_times(projection, reach).items():
                found.setdefault(f"{kind}[{reach.name}]", []).append(times @ of_days)
    statuses = {verdict.key.name: verdict.status for verdict in analysis.verdicts}
    reaches_ahead = _days_ahead(model, analysis.optimum.mode, quantities)
    frames = []
    for name, parts in found.items():
        like = "travel_median" + name[name.index("[") :] if name.startswith("survivor_") else name
        late = days + reaches_ahead.get(name, 0) > model.last_known_day + 1
        columns = {
            "name": name,
            "date": dates(days),
            "status": statuses.get(name) or statuses[like],
        }
        frames.append(
            pd.DataFrame({**columns, **analysis.bands(np.vstack(parts)), "extrapolated": late})
        )
    return pd.concat(frames, ignore_index=True)


def _is_shown(quantity: Quantity, model: TimedModel) -> bool:
    if isinstance(quantity.expression, RowName) and quantity.kind == "reach":
        site = model.design.sites.get(quantity.expression.sites[0])
        return bool(site and not site.arms)
    return quantity.kind not in ("travel_spread", "rate")


def _survivor_times(projection: Projection, reach: Reach) -> dict[str, np.ndarray]:
    """(draws, days) quantiles for an animal entering at noon. A hazard takes more of the slow."""
    calendar, spread = projection.calendar, projection.spread(reach)
    scale = np.exp(reach.travel(projection.values))
    if not reach.hazard:
        return {
            kind: scale * quantile(reach.family, 0.0, spread, q) for kind, q in _SURVIVORS.items()
        }
    bins = calendar.bins_a_day
    hazard = projection.hazard(reach)[:, ::bins]
    before = np.cumsum(hazard, axis=1) - hazard
    ratios = quantile(reach.family, 0.0, spread, _LEVELS)
    arrival = np.arange(len(calendar.day))[:, None] + 0.5 + scale[..., None] * ratios[:, None]
    day = np.minimum(arrival, calendar.stop_of_row[::bins, None] // bins - 1).astype(int)
    draw = np.arange(len(day))[:, None, None]
    exposure = before[draw, day] + hazard[draw, day] * (arrival - day)
    alive = np.exp(exposure[..., :1] - exposure)
    alive /= alive.sum(axis=2, keepdims=True)
    below = np.cumsum(alive, axis=2) - alive
    found = {}
    for kind, share in _SURVIVORS.items():
        level = np.clip((share - below) / np.maximum(alive, 1e-300), 0, 1).mean(axis=2)
        found[kind] = scale * quantile(reach.family, 0.0, spread, level)
    return found


def _days_ahead(
    model: TimedModel, point: np.ndarray, quantities: list[Quantity]
) -> dict[str, float]:
    """How many days after entry each quantity still feels the covariates, for a slow animal."""
    structure = model.structure
    slow = {
        edge: float(quantile(r.family, r.travel(point).mean(), np.exp(point[r.log_spread]), 0.75))
        for edge, r in structure.reaches.items()
    }
    to_the_end: dict[str, float] = {}
    for site, arms in reversed(structure.arms.items()):
        to_the_end[site] = max((slow[r.edge] + to_the_end[r.edge[1]] for r in arms), default=0.0)

    def ahead(part: object) -> float:
        match part:
            case Journey(start=start):
                return to_the_end[start]
            case RowName(kind="reach"):
                return to_the_end[model.design.releases[0]]
            case RowName(kind="S" | "phi" | "lambda" as kind, sites=sites):
                arms = [r for r in structure.arms[sites[0]] if r.edge[: len(sites)] == sites]
                return max(slow[r.edge] * bool(r.hazard or kind == "lambda") for r in arms)
            case Name(name=name) if type(part) is Name:
                return max(map(ahead, walk(model.design.metrics[name].expression)))
        return 0.0

    found = {quantity.name: max(map(ahead, walk(quantity.expression))) for quantity in quantities}
    with_hazard = [reach for reach in structure.reaches.values() if reach.hazard]
    return found | {f"{kind}[{r.name}]": slow[r.edge] for r in with_hazard for kind in _SURVIVORS}


def tag_life_curve(model: TimedModel, analysis: Analysis) -> pd.DataFrame:
    if (tags := model.tags) is None:
        raise InputError("This fit has no tag life.", "Give test tags, or a known curve.")
    oldest = max(tags.ages.max(), tags.tests.days.max() if tags.tests else 0)
    ages = np.linspace(0, 1.1 * oldest, 201)[1:]
    return pd.DataFrame(
        {"age": ages, **analysis.bands(tags.working(analysis.thinned(1000).T, ages))}
    )
