"""Observed travel times beside those that the fitted model expects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.structure import Reach
from branchstan.families.timed.tallies import Origin


def travel_check(model: TimedModel, point: np.ndarray) -> pd.DataFrame:
    """reach, days, observed, expected: animals seen at both ends, by whole bins between the two.

    Each animal is taken as it set off, and as seen again: with its hazard, the receiver's
    detection and outages, and tags of the ages usual at that site.
    """
    segments, frames = model.tallies.segments, []
    starts = np.array([origin.site for origin in model.tallies.origins])[segments["origin"]]
    for (start, end), reach in model.structure.reaches.items():
        n_lags = model.grid.lags[start, end]
        own = segments[(starts == start) & (segments["site"] == end)]
        own = own[own["stop"] - own["start"] < n_lags]
        expected = np.zeros(n_lags)
        for number, rows in own.groupby("origin"):
            chances = _seen_after(
                model, point, reach, model.tallies.origins[number], rows["start"].to_numpy()
            )
            expected += rows["count"].to_numpy() @ (chances / chances.sum(axis=1, keepdims=True))
        if len(own):
            observed = np.bincount(own["stop"] - own["start"], own["count"], n_lags)
            days = np.arange(n_lags) / model.grid.bins_a_day
            frames.append(
                pd.DataFrame(
                    {"reach": reach.name, "days": days, "observed": observed, "expected": expected}
                )
            )
    return pd.concat(frames) if frames else pd.DataFrame(columns=["reach"])


def _seen_after(
    model: TimedModel, point: np.ndarray, reach: Reach, origin: Origin, rows: np.ndarray
) -> np.ndarray:
    """(rows, lags), up to a factor for each row."""
    calendar, n_lags, values = model.grid.observed, model.grid.lags[reach.edge], point[None]
    bins, projection = calendar.bins_a_day, model.projection(values)
    studied = np.repeat(model.grid.in_study, bins)
    wanted = rows[:, None] + np.arange(n_lags)
    ahead = np.minimum(wanted, calendar.stop_of_row[rows, None] - 1)
    chances = reach.travel.weights(values, model.day_of_row[rows], bins, n_lags, origin.phase)[0]
    hazard = projection.hazard(reach)[0, studied] / bins
    exposure = np.cumsum(hazard) - hazard / 2
    lines = model.structure.receivers[reach.edge[1]]
    missed = [
        1 - projection.recorded[x.name][0, studied] * model.tallies.uptime[x.name] for x in lines
    ]
    chances = chances * np.exp(exposure[rows, None] - exposure[ahead]) * (ahead == wanted)
    chances *= (1 - np.prod(missed, axis=0))[ahead]
    if model.tags:
        ages = model.tags.ages_leaving[origin.site][:, None] + np.arange(n_lags) / bins
        working = model.tags.working(values, ages.ravel()).reshape(ages.shape)
        chances *= (working / np.maximum(working[:, :1], 1e-300)).mean(axis=0)
    return chances
