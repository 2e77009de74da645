"""Intervals about a maximum-likelihood estimate that stay within the quantity's range."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from branchstan.families.routes.model.priors import draw_prior
from branchstan.families.routes.model.quantities import Rows
from branchstan.families.routes.model.status import Verdict

Z_95 = 1.959963984540054
_ALWAYS_PROBABILITIES = ("S", "psi", "phi", "lambda", "p", "rate", "reach", "S_unit")


def ranges(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are never negative, and which of those never exceed 1."""
    spec = rows.spec
    known = np.array([key.kind in _ALWAYS_PROBABILITIES for key in rows.keys], bool)
    if known.all():
        return known, known
    rng = np.random.default_rng(0)
    theta = draw_prior(spec.priors, 200, rng)
    # Values crowded toward 0 and 1 show up a ratio or a difference that can leave the range.
    probabilities = np.flatnonzero(spec.of_kind("S", "psi", "p", "rate", "probability"))
    theta[probabilities] = rng.beta(0.4, 0.25, (len(probabilities), 200)).clip(1e-6, 1 - 1e-6)
    theta[list(spec.constants.values())] = np.array(
        [spec.priors[i].moments()[0] for i in spec.constants.values()]
    )[:, None]
    values = rows(theta)
    signed = np.array([key.kind == "coefficient" for key in rows.keys], bool)
    positive = known | (~signed & ~(values < -1e-12).any(axis=1))
    return positive, known | (positive & ~(values > 1 + 1e-9).any(axis=1))


def wald_intervals(rows: Rows, verdicts: Sequence[Verdict], unbounded: bool) -> np.ndarray:
    """95% limits, (rows, 2): on the logit scale for a probability, the log scale for a ratio.

    An unbounded fit gives plain limits, since its probabilities may pass 1.
    """
    value, error = np.array([(v.mle, v.se) for v in verdicts], float).reshape(-1, 2).T[..., None]
    margin = Z_95 * error * np.array([-1, 1])
    positive, probability = (mask[:, None] for mask in ranges(rows))
    with np.errstate(all="ignore"):
        on_logit = expit(logit(value) + margin / (value * (1 - value)))
        on_log = value * np.exp(margin / value)
    limits = np.where(positive & ~probability & (value > 0), on_log, value + margin)
    if unbounded:
        return np.where(probability, np.maximum(limits, 0), limits)
    inside = (value > 0) & (value < 1)
    return np.where(probability, np.where(inside, on_logit, np.clip(limits, 0, 1)), limits)
