"""The likelihood of a folded model's own animals, against which the fold is checked."""

from __future__ import annotations

import dataclasses

import numpy as np

from branchstan.families.routes.model.counts import Counts
from branchstan.families.routes.model.likelihood import Likelihood
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.quantities import RouteRows, design_quantities
from branchstan.families.routes.model.spec import Spec

_CLASSES_AT_ONCE = 4000
# A probability is kept this far inside its bounds, where every cell stays possible.
_MARGIN = 1e-9


def _inside(spec: Spec, theta: np.ndarray) -> np.ndarray:
    return np.where(spec.of_kind(*PROBABILITIES)[:, None], theta.clip(_MARGIN, 1 - _MARGIN), theta)


def averages_error(spec: Spec, theta: np.ndarray) -> float:
    """The worst error of a mean over animals at the first column, in its sds over all of them."""
    quantities = [q for q in design_quantities(spec) if q.kind in ("S", "psi", "p")]
    theta = _inside(spec, theta)
    folded = RouteRows(spec, quantities)(theta)
    exact = RouteRows(spec, quantities, classes=spec.classes)(theta[:, :1])
    errors = np.abs(exact - folded[:, :1])[:, 0] / (folded.std(axis=1) + 1e-4)
    return float(np.nan_to_num(errors).max(initial=0))


def fold_errors(spec: Spec, theta: np.ndarray) -> np.ndarray:
    """The exact log likelihood less the folded one, at each column."""
    theta = _inside(spec, theta)
    counts, classes = spec.counts, spec.classes
    errors = -Likelihood(spec.folded)(theta)
    # Most animals use few cells, so those that use the same are taken together.
    order = np.lexsort(np.packbits(counts.table > 0, axis=0))
    for chosen in np.array_split(order, 1 + len(order) // _CLASSES_AT_ONCE):
        table = counts.table[:, chosen]
        used = table.any(axis=1)
        part = dataclasses.replace(
            spec,
            classes=classes.take(chosen, classes.weights[chosen], {}),
            counts=Counts(counts.starts[used], counts.ends[used], table[used]),
            fold=None,
        )
        errors += Likelihood(part)(theta)
    return errors
