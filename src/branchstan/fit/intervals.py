"""Intervals about a maximum-likelihood estimate that stay within the quantity's range."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from branchstan.fit.rows import Rows, Verdict

Z_95 = 1.959963984540054
# Half the 95% point of chi-squared on one degree of freedom.
PROFILE_DROP = Z_95**2 / 2


def scales(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are never negative, and which of those never exceed 1."""
    least, most = np.array(rows.ranges, float).reshape(-1, 2).T
    return least >= 0, (least >= 0) & (most <= 1)


def wald_intervals(rows: Rows, verdicts: Sequence[Verdict], unbounded: bool) -> np.ndarray:
    """95% limits, (rows, 2): on the logit scale between two ends, and the log scale above one.

    An unbounded fit gives plain limits, since its probabilities may pass 1.
    """
    value, error = np.array([(v.mle, v.se) for v in verdicts], float).reshape(-1, 2).T[..., None]
    least, most = np.array(rows.ranges, float).reshape(-1, 2).T[..., None]
    margin = Z_95 * error * np.array([-1, 1])
    with np.errstate(all="ignore"):
        above, width = value - least, most - least
        share = above / width
        on_logit = least + width * expit(logit(share) + margin / (above * (1 - share)))
        on_log = least + above * np.exp(margin / above)
    # Whatever its range was taken to be, limits hold their estimate.
    floor, ceiling = np.where(value < least, -np.inf, least), np.where(value > most, np.inf, most)
    plain = np.clip(value + margin, floor, np.inf if unbounded else ceiling)
    has_floor, is_below_ceiling = (
        np.isfinite(least) & (above > 0),
        np.isfinite(most) & (value < most),
    )
    scaled = [has_floor & np.isinf(most), has_floor & is_below_ceiling & (not unbounded)]
    limits = np.select(scaled, [on_log, on_logit], plain)
    return np.array([v.limits or ends for v, ends in zip(verdicts, limits, strict=True)]).reshape(
        -1, 2
    )
