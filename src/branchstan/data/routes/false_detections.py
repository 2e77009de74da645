"""Filters for the lone hits that colliding signals and noise leave on a receiver."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.data.routes.places import Places
from branchstan.data.routes.releases import flag
from branchstan.data.routes.rules import RouteRules
from branchstan.data.routes.run_lengths import changes
from branchstan.data.routes.tracing import Tracer
from branchstan.data.tables.dates import SECOND


def false_detections(
    tracer: Tracer,
    places: Places,
    hits: pd.DataFrame,
    rules: RouteRules,
    live: np.ndarray,
    animals: np.ndarray,
    options: np.ndarray,
) -> np.ndarray:
    """Which of the live hits fail `max_lag`, or then `min_hits`. An array's lines are one site."""
    nodes = [found[0] if found else "" for found in places.options]
    sites = places.option_sites()
    heard = np.array([bool(node) and tracer.nodes[node].kind == "receiver" for node in nodes])
    # Handling and outcomes are written down by people, and are never false detections.
    doubtable = heard[options] & ~flag(hits, "handled") & ~flag(hits, "removed")
    times = hits["time"].to_numpy().view(np.int64)
    columns = {"animal": animals, "site": sites[options], "line": options, "time": times}
    columns["n"] = hits["n"].to_numpy() if "n" in hits else np.ones(len(hits), np.int32)
    false = np.zeros(len(hits), bool)
    if rules.max_lag and "lag" in hits:
        false = doubtable & (hits["lag"].to_numpy() > rules.max_lag)
    elif rules.max_lag:
        ends = hits["last"].to_numpy().view(np.int64) if "last" in hits else times
        rows, ordered = _ordered(columns | {"end": np.maximum(ends, times)}, live, "site", "time")
        gaps = ordered["time"][1:] - ordered["end"][:-1]
        apart = np.append(True, gaps > rules.max_lag * SECOND)[: len(rows)]
        false[rows] = _totals(ordered, apart) < 2
        false &= doubtable
    if rules.min_hits:
        rows, ordered = _ordered(columns, live & ~false, "time", "site")
        false[rows] = _totals(ordered, np.zeros(len(rows), bool)) < rules.min_hits
    return false & doubtable


def _ordered(
    columns: dict[str, np.ndarray], live: np.ndarray, *keys: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    rows = np.flatnonzero(live)
    rows = rows[np.lexsort([columns[key][rows] for key in ("line", *keys[::-1], "animal")])]
    return rows, {name: column[rows] for name, column in columns.items()}


def _totals(ordered: dict[str, np.ndarray], apart: np.ndarray) -> np.ndarray:
    """For each hit, how many its stay has. A row that was exported twice counts once."""
    stays = np.cumsum(apart | changes(ordered["animal"], ordered["site"])) - 1
    fresh = changes(ordered["animal"], ordered["line"], ordered["time"])
    return np.bincount(stays, ordered["n"] * fresh)[stays]
