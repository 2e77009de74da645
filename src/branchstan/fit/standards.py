"""Whether a fit meets the performance standards that its design states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from branchstan.design.standards import Standard
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import DOUBTFUL

MET, UNKNOWN = "met", "cannot tell"
_COLUMNS = (
    *("name", "group", "status", "at_least", "at_most", "se_at_most"),
    *("estimate", "se", "method", "chance", "verdict"),
)


def chance_within(bounds: tuple[float, float], centre: float, sd: float) -> float:
    low, high = bounds
    return float(ndtr((high - centre) / sd) - ndtr((low - centre) / sd)) if sd > 0 else np.nan


def standards_table(analysis: Analysis, standards: Sequence[Standard]) -> pd.DataFrame:
    """`verdict` judges the estimate and its error; `chance` is that the truth is within bounds."""
    rows = [row for standard in standards for row in _judged(analysis, standard)]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(dict.fromkeys(_COLUMNS[3:8], float))


def _judged(analysis: Analysis, standard: Standard) -> Iterator[tuple[object, ...]]:
    rows, (low, high) = analysis.rows_named([standard.name]), standard.bounds
    draws = rows(analysis.posterior.theta) if analysis.posterior else None
    for position, row in enumerate(analysis.table(rows).itertuples()):
        by_mle = draws is None or row.mle_se > 0
        estimate, error = (row.mle, row.mle_se) if by_mle else (row.mean, row.sd)
        chance = chance_within(standard.bounds, estimate, error)
        if draws is not None:
            chance = float(((draws[position] >= low) & (draws[position] <= high)).mean())
        if row.status in DOUBTFUL:
            estimate = error = chance = np.nan
        yield (
            *(row.name, row.group, row.status, standard.at_least, standard.at_most),
            *(standard.se_at_most, estimate, error, "mle" if by_mle else "posterior", chance),
            _verdict(standard, estimate, error),
        )


def _verdict(standard: Standard, estimate: float, error: float) -> str:
    (low, high), most = standard.bounds, standard.se_at_most
    faults = {"too low": estimate < low, "too high": estimate > high}
    faults["too imprecise"] = most is not None and error > most
    if found := [words for words, is_so in faults.items() if is_so]:
        return f"not met: {' and '.join(found)}"
    return UNKNOWN if np.isnan(estimate) or (most is not None and not error > 0) else MET
