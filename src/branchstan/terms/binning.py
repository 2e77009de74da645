"""Classes of animals, with continuous covariates grouped so that the classes stay few."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.terms.classes import Classes, classify


def binned_classes(
    frame: pd.DataFrame, weights: np.ndarray, bins: Mapping[str, int], place: Place
) -> Classes:
    """Each binned value becomes the mean of its bin; bins hold about equally many animals."""
    for column, count in bins.items():
        if column not in frame or not pd.api.types.is_numeric_dtype(frame[column]):
            raise InputError(
                f"`bins` names '{column}', which no formula uses as a number of the animals.",
                suggest(column, frame.columns) or "Remove it.",
                place,
            )
        distinct, which = np.unique(frame[column].to_numpy(dtype=float), return_inverse=True)
        held = np.bincount(which, weights)
        bin_of = ((np.cumsum(held) - held / 2) / held.sum() * count).astype(int)
        means = np.bincount(bin_of, held * distinct) / np.maximum(np.bincount(bin_of, held), 1e-300)
        frame = frame.assign(**{column: means[bin_of][which]})
    return classify(frame, weights, (), None)
