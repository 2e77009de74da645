"""One data set as several, by the values of a column."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from branchstan.base.errors import Place
from branchstan.data.routes.routes import Routes
from branchstan.terms.classes import classify, gather_covariates


def split_routes(routes: Routes, column: str) -> dict[str, Routes]:
    frame = gather_covariates(routes, {column: Place("--each")}, ())
    classes = classify(frame, routes.weights, [column], column)
    group = classes.group[classes.of_row]
    return {name: _part(routes, group == g) for g, name in enumerate(classes.groups)}


def _part(routes: Routes, kept: np.ndarray) -> Routes:
    """A tag that was left out belongs to no part, so it stays in every part's quality table."""
    position = np.cumsum(kept) - 1

    def renumbered(frame: pd.DataFrame | None, column: str) -> pd.DataFrame | None:
        if frame is None:
            return None
        frame = frame[kept[frame[column].to_numpy()]].reset_index(drop=True)
        return frame.assign(**{column: position[frame[column].to_numpy()]})

    animals, quality = routes.animals, routes.quality
    if animals is not None:
        elsewhere = set(animals["tag"][~kept]) - {""}
        quality = quality[~quality["tag"].isin(elsewhere)].reset_index(drop=True)
        animals = animals[kept].reset_index(drop=True)
    return dataclasses.replace(
        routes,
        animals=animals,
        covariates=routes.covariates[kept].reset_index(drop=True),
        moves=renumbered(routes.moves, "row"),
        times=renumbered(routes.times, "animal"),
        quality=quality,
        warnings=tuple(f"In the whole of the data: {sentence}" for sentence in routes.warnings),
    )
