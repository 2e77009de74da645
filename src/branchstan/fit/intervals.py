"""Intervals about a maximum-likelihood estimate that stay within the quantity's range."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from branchstan.fit.rows import Rows, Verdict

Z_95 = 1.959963984540054


def scales(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are never negative, and which of those never exceed 1."""
    least, most = np.array(rows.ranges, float).reshape(-1, 2).T
    return least >= 0, (least >= 0) & (most <= 1)


def wald_intervals(rows: Rows, verdicts: Sequence[Verdict], unbounded: bool) -> np.ndarray:
    """95% limits, (rows, 2): on the logit scale for a probability, the log scale for a ratio.

    An unbounded fit gives plain limits, since its probabilities may pass 1.
    """
    value, error = np.array([(v.mle, v.se) for v in verdicts], float).reshape(-1, 2).T[..., None]
    margin = Z_95 * error * np.array([-1, 1])
    positive, probability = (mask[:, None] for mask in scales(rows))
    with np.errstate(all="ignore"):
        on_logit = expit(logit(value) + margin / (value * (1 - value)))
        on_log = value * np.exp(margin / value)
    limits = np.where(positive & ~probability & (value > 0), on_log, value + margin)
    within = np.where((value > 0) & (value < 1), on_logit, np.clip(limits, 0, 1))
    limits = np.where(probability, np.maximum(limits, 0) if unbounded else within, limits)
    return np.array([v.limits or ends for v, ends in zip(verdicts, limits, strict=True)])
