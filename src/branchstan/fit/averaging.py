"""Estimates averaged over models: MLEs by Akaike weights, and posteriors by stacking weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.fit.analysis import Analysis
from branchstan.fit.intervals import wald_intervals
from branchstan.fit.overdispersion import CHat
from branchstan.fit.rows import BOUNDARY, CONFOUNDED, ESTIMABLE, FIXED, NO_DATA, Rows, Verdict
from branchstan.fit.selection import compare_models
from branchstan.fit.table import MLE_COLUMNS

_POSTERIOR_COLUMNS = ("mean", "sd", "q2.5", "q50", "q97.5")
# A model with less weight than this cannot make the average doubtful.
_SLIGHT = 0.01
_WORST_FIRST = (NO_DATA, CONFOUNDED, BOUNDARY, ESTIMABLE, FIXED)


def average_models(fits: Mapping[str, Analysis], names: Sequence[str], c_hat: CHat) -> pd.DataFrame:
    """A row for each name and group. A fit without groups gives each group its one value."""
    ranking = compare_models(fits, c_hat).set_index("fit").loc[list(fits)]
    weights = ranking.reindex(columns=["qaicc_weight", "stacking_weight"]).to_numpy(float).T
    if np.isnan(weights).any(axis=1).all():
        problem = "These fits have neither Akaike weights nor stacking weights to average by."
        raise InputError(problem, "Give each a posterior, from histories or detections.")
    if len({fit.family.groups for fit in fits.values()} - {("",)}) > 1:
        problem = "The fits have different groups, so their rows do not match."
        raise InputError(problem, "Fit them with the same --by, or with none.")
    common = float(ranking["c_hat"].iloc[0]) if "c_hat" in ranking else 1.0
    found = [_averaged(fits, name, weights[0], weights[1], common) for name in names]
    columns = ["name", "group", "status", *_POSTERIOR_COLUMNS, *MLE_COLUMNS]
    return pd.DataFrame([row for rows in found for row in rows], columns=columns)


def _averaged(
    fits: Mapping[str, Analysis], name: str, akaike: np.ndarray, stacking: np.ndarray, c_hat: float
) -> list[dict[str, object]]:
    analyses, all_rows = list(fits.values()), [_rows(*fit, name) for fit in fits.items()]
    verdicts = [fit.assess(rows) for fit, rows in zip(analyses, all_rows, strict=True)]
    widest, is_mixed = max(all_rows, key=lambda rows: len(rows.keys)), np.isfinite(stacking).all()
    parts = zip(analyses, all_rows, verdicts, strict=True)
    draws = [fit.draws_of(rows, own) for fit, rows, own in parts] if is_mixed else []
    widening = np.sqrt([c_hat / fit.family.c_hat for fit in analyses])
    unbounded = any(fit.optimum and fit.optimum.unbounded for fit in analyses)
    counts = np.fmax(akaike, stacking) >= min(_SLIGHT, 1 / len(fits))
    table = []
    for row, key in enumerate(widest.keys):
        own = [found[row % len(found)] for found in verdicts]
        statuses = [verdict.status for verdict, kept in zip(own, counts, strict=True) if kept]
        average = Verdict(key, min(statuses, key=_WORST_FIRST.index))
        if np.isfinite(akaike).all():
            average = _by_akaike(average, own, akaike, widening)
        low, high = wald_intervals(widest.only([row]), [average], unbounded)[0]
        cells: dict[str, object] = {"name": key.name, "group": key.group, "status": average.status}
        cells |= dict(zip(MLE_COLUMNS, (average.mle, average.se, low, high), strict=True))
        if is_mixed:
            cells |= _mixture([found[row % len(found)] for found in draws], stacking)
        table.append(cells)
    return table


def _rows(label: str, fit: Analysis, name: str) -> Rows:
    try:
        return fit.family.rows_named([name])
    except InputError as error:
        mend = "Average a row or an expression that every fit has."
        raise InputError(f"In {label}: {error.problem}", mend) from None


def _by_akaike(
    average: Verdict, verdicts: Sequence[Verdict], weights: np.ndarray, widening: np.ndarray
) -> Verdict:
    """The error holds the spread between the models (Burnham and Anderson, 2004)."""
    values = np.array([verdict.mle for verdict in verdicts])
    errors = np.nan_to_num([verdict.se for verdict in verdicts]) * widening
    if (weights := _among(np.isfinite(values), weights)).sum() == 0:
        return average
    values = np.nan_to_num(values)
    mean = float(weights @ values)
    error = float(np.sqrt(weights @ (errors**2 + (values - mean) ** 2)))
    return replace(average, mle=mean, se=error if errors @ weights > 0 or error > 1e-9 else np.nan)


def _among(has_number: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights of the models with a number; all 0 if the others matter."""
    kept = weights * has_number
    return kept / kept.sum() if kept.sum() > 1 - _SLIGHT else 0 * kept


def _mixture(draws: Sequence[np.ndarray], weights: np.ndarray) -> dict[str, float]:
    weights = _among(np.array([np.isfinite(own).all() for own in draws]), weights)
    used = [(own, weight) for own, weight in zip(draws, weights, strict=True) if weight]
    if not used:
        return {}
    values = np.concatenate([own for own, _ in used])
    shares = np.concatenate([np.full(len(own), weight / len(own)) for own, weight in used])
    order, mean = np.argsort(values), shares @ values
    below = np.cumsum(shares[order]) - shares[order] / 2
    quantiles = np.interp([0.025, 0.5, 0.975], below, values[order])
    found = (mean, np.sqrt(shares @ (values - mean) ** 2), *quantiles)
    return dict(zip(_POSTERIOR_COLUMNS, found, strict=True))
