"""Posterior-predictive Freeman-Tukey checks of the conditional counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from branchstan.families.routes.model.cells import Cells, cells_from
from branchstan.families.routes.model.counts import NEVER
from branchstan.families.routes.model.derivatives import in_batches
from branchstan.results.analysis import Analysis

NEVER_SEEN, FURTHER_ON = "(never seen again)", "(further on)"
# Detections further off than this many missed receivers are pooled into one cell.
_MOST_MISSED = 12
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
    posterior = analysis.require_posterior("a posterior-predictive check")
    spec, layout, classes = analysis.spec, analysis.spec.layout, analysis.spec.classes
    leaving = spec.counts.leaving(len(layout.names))
    starts = [
        node for node in np.flatnonzero(leaving.any(axis=1)).tolist() if layout.edges_from[node]
    ]
    by_start = [[*cells_from(layout, node, _MOST_MISSED), (node, NEVER)] for node in starts]
    listed = [cell for row in by_start for cell in row]
    cells = Cells(layout, listed)
    member = (classes.group == np.arange(len(classes.groups))[:, None]).astype(float)
    released = leaving[[start for start, _ in listed]][..., None]
    cost = cells.size * len(classes)
    theta = posterior.thinned(int(np.clip(_WORK / cost, 200, 1000)))
    expected = in_batches(lambda t: member @ (released * cells(spec.values(t))), theta, cost)
    counts = dict(zip(spec.counts.cells, spec.counts.table @ member.T, strict=True))

    rng = np.random.default_rng(posterior.run.settings.seed)
    tables, first = [], 0
    statistics = np.zeros((2, theta.shape[1]))
    for start, row in zip(starts, by_start, strict=True):
        block, first = expected[first : first + len(row)], first + len(row)
        observed = np.array([counts.get(cell, np.zeros(len(member))) for cell in row])
        names = [*(NEVER_SEEN if end == NEVER else layout.names[end] for _, end in row), FURTHER_ON]
        for g, total in enumerate(member @ leaving[start]):
            if total:
                table, statistic = _check_row(observed[:, g], block[:, g], total, rng)
                table |= {"group": classes.groups[g], "from": layout.names[start], "to": names}
                tables.append({k: np.broadcast_to(v, len(names)) for k, v in table.items()})
                statistics += statistic
    columns = ["group", "from", "to", "observed", "expected", "residual", "tail"]
    frame = pd.DataFrame(
        {k: np.concatenate([t[k] for t in tables] or [np.empty(0)]) for k in columns}
    )
    frame = frame[(frame["observed"] > 0) | (frame["expected"] > 1e-6)].reset_index(drop=True)
    # One stray animal in a cell that expects almost none is improbable, but is no misfit.
    frame["misfit"] = (frame["tail"] < 0.01) & (frame["residual"].abs() > 2.5)
    return GoodnessOfFit(float((statistics[1] >= statistics[0]).mean()), frame, *statistics)


def _check_row(
    observed: np.ndarray, expected: np.ndarray, total: float, rng: np.random.Generator
) -> tuple[dict[str, Any], np.ndarray]:
    observed = np.append(observed, total - observed.sum())[:, None]
    expected = np.maximum(np.vstack([expected, total - expected.sum(axis=0)]), 0)
    simulated = rng.multinomial(round(total), (expected / expected.sum(axis=0)).T).T
    statistic = [((np.sqrt(x) - np.sqrt(expected)) ** 2).sum(axis=0) for x in (observed, simulated)]
    mean = expected.mean(axis=1)
    tails = np.minimum((simulated >= observed).mean(axis=1), (simulated <= observed).mean(axis=1))
    return {
        "observed": observed[:, 0],
        "expected": mean,
        "residual": 2 * (np.sqrt(observed[:, 0]) - np.sqrt(mean)),
        "tail": np.minimum(2 * tails, 1),
    }, np.array(statistic)
