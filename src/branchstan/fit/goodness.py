"""Posterior-predictive Freeman-Tukey checks of the conditional counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.fit.analysis import Analysis

_WORK = 4e7


@dataclass(frozen=True, eq=False)
class GoodnessOfFit:
    """``p_value`` is the chance that data simulated from the fit misfit more than the real ones.

    ``cells`` has group, from, to, observed, expected, residual, tail (the two-sided predictive
    chance of a count as extreme) and misfit. ``observed`` and ``simulated`` are the Freeman-Tukey
    statistic at each draw.
    """

    p_value: float
    cells: pd.DataFrame
    observed: np.ndarray
    simulated: np.ndarray

    def __str__(self) -> str:
        misfits = self.cells[self.cells["misfit"]]
        named = "; ".join(
            f"{row['from']} -> {row['to']}{f' ({row.group})' if row.group else ''}: "
            f"{row.observed:,.0f} observed, {row.expected:,.1f} expected"
            for _, row in misfits.sort_values("residual", key=abs, ascending=False)
            .head(5)
            .iterrows()
        )
        verdict = "fit the counts poorly" if self.p_value < 0.05 else "fit the counts as a whole"
        opening = f"The model's predictions {verdict} (Bayesian p-value {self.p_value:.2f})."
        return f"{opening} Cells that misfit: {named}." if named else opening


def goodness_of_fit(analysis: Analysis) -> GoodnessOfFit:
    """Simulates, for each draw, where the animals known to have left each site were next seen."""
    family, posterior = analysis.family, analysis.require_posterior("a posterior-predictive check")
    family.require("goodness_of_fit")
    theta = posterior.thinned(int(np.clip(_WORK / max(family.replicate_cost, 1), 200, 1000)))
    found = family.replicate(theta, np.random.default_rng(posterior.run.settings.seed))
    observed, simulated = found.cells["observed"].to_numpy(float)[:, None], found.simulated
    real, replicated = (
        ((np.sqrt(counts) - np.sqrt(found.expected)) ** 2).sum(axis=0)
        for counts in (observed, simulated)
    )
    mean = found.expected.mean(axis=1)
    tails = np.minimum((simulated >= observed).mean(axis=1), (simulated <= observed).mean(axis=1))
    residual = 2 * (np.sqrt(observed[:, 0]) - np.sqrt(mean))
    frame = found.cells.assign(expected=mean, residual=residual, tail=np.minimum(2 * tails, 1))
    frame = frame[(frame["observed"] > 0) | (frame["expected"] > 1e-6)].reset_index(drop=True)
    # One stray animal in a cell that expects almost none is improbable, but is no misfit.
    frame["misfit"] = (frame["tail"] < 0.01) & (frame["residual"].abs() > 2.5)
    return GoodnessOfFit(float((replicated >= real).mean()), frame, real, replicated)
