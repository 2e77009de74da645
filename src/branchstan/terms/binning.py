"""Classes of animals, with continuous covariates grouped so that the classes stay few."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.terms.classes import Classes, classify
from branchstan.terms.formulas import Formula


def factors_of(formula: Formula) -> list[str]:
    """The columns that a formula takes as labels even where they hold numbers."""
    parts = [*formula.fixed, *(smooth.covariates for smooth in formula.smooths)]
    parts += [slope for slope, _ in formula.random]
    labels = [covariate for part in parts for covariate in part if covariate.as_factor]
    labels += [group for _, groups in formula.random for group in groups]
    return [name for covariate in labels for name in covariate.variables]


def typical_classes(classes: Classes, factors: Collection[str], most: int) -> Classes:
    """About ``most`` classes for each choice of the factors, with every extreme among them.

    Each stands for those beside it. They serve to learn a formula's levels, ranges and scales.
    """
    frame = classes.frame
    numbers = [n for n in frame if n not in factors and pd.api.types.is_numeric_dtype(frame[n])]
    keys = [np.zeros(len(frame)), *(frame[name] for name in frame if name not in numbers)]
    stand_in = np.arange(len(frame))
    for members in frame.groupby(keys, observed=True).indices.values():
        for run in np.array_split(members, min(most, len(members))):
            stand_in[run] = run[len(run) // 2]
    for name in numbers:
        ends = [frame[name].argmin(), frame[name].argmax()]
        stand_in[ends] = ends
    chosen, position = np.unique(stand_in, return_inverse=True)
    kept = classes.take(chosen, np.bincount(position, classes.weights), {})
    return replace(kept, of_row=position[classes.of_row])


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
