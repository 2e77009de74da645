"""Rates, stays and shares at new values of the covariates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, suggest
from branchstan.families.continuous.rows import DeclaredRows, declare
from branchstan.families.movement.model import MovementModel
from branchstan.fit.rows import Rows
from branchstan.terms.cases import Cases, known_columns
from branchstan.terms.formulas.expressions import level_name


def prediction_rows(
    model: MovementModel, new: pd.DataFrame, names: Sequence[str], average: bool
) -> tuple[Rows, list[str]]:
    """An average is over the readings, and a group's is over its own."""
    known, classes, by = model.ranges, model.classes, model.options.by
    for name in (name for name in names if name not in known):
        raise InputError(f"'{name}' cannot be predicted.", suggest(name, known))
    given, terms = known_columns(new, classes.frame), model.effects[0].terms
    cases = Cases.of(given, classes.frame, classes.weights, terms, average)
    labels = cases.frame[by].map(level_name) if by else [""] * len(cases.frame)
    for label in (label for label in labels if label not in classes.groups):
        raise InputError(f"No animal in the fit had {by} {label}.", suggest(label, classes.groups))
    group = np.array([classes.groups.index(label) for label in labels])
    weights = np.ones(len(group))
    if average and by in given and (lacking := [n for n in classes.frame if n not in given]):
        own = pd.Series(classes.weights, pd.MultiIndex.from_frame(classes.frame[[by, *lacking]]))
        wanted = pd.MultiIndex.from_frame(cases.frame[[by, *lacking]])
        weights = own.groupby(level=own.index.names).sum().reindex(wanted).fillna(0).to_numpy()
        weights = weights / np.tile(cases.shares, len(given))
    rates = [model.log_rate(move, cases.frame, group) for move in range(len(model.moves))]
    chosen = [list(known).index(name) for name in names]

    def quantities(values: np.ndarray) -> np.ndarray:
        each = np.exp(np.stack([rate(values) for rate in rates], axis=-1))
        found = model.described(np.tensordot(each, model.incidence, 1))
        return np.hstack([cases.mean(found[row] * weights) / cases.mean(weights) for row in chosen])

    numbers = [str(case + 1) for case in range(len(given))]
    declared = [declare(name, known[name], group=case) for name in names for case in numbers]
    rows = DeclaredRows(declared, quantities)
    rows.cost = max(rows.cost, len(group) * len(model.states) ** 2)
    return rows, cases.warnings
