"""Rows of the summary for any quantities: their status, their MLE and their posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import listing
from branchstan.families.continuous.laplace import Optimum
from branchstan.families.continuous.rows import Row, from_link, to_link
from branchstan.results.intervals import Z_95
from branchstan.results.table import MLE_COLUMNS, SUMMARY_COLUMNS, posterior_columns

# (draws, quantities) from (draws, values).
Quantities = Callable[[np.ndarray], np.ndarray]

# A standard error this many times a coefficient's own unit means a flat likelihood.
_FLAT = 30
# What timing alone tells apart counts as estimable with a relative error below this. For a hazard
# that is the sd of its prior, so that the data say at least as much.
_TOLD_APART = {"positive": 1.5, "probability": 0.5, "real": 0.5}
# An MLE this far from the posterior mode, on the link scale, has run off to a boundary.
_RUN_OFF = 6
_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class Findings:
    """The values that a fit arrived at. `values` are the (chain, draw, value) draws, if any."""

    mode: np.ndarray
    mle: Optimum
    shows_mle: bool
    values: np.ndarray | None

    def table(
        self, rows: Sequence[Row], quantities: Quantities
    ) -> tuple[pd.DataFrame, np.ndarray | None]:
        """The summary of these rows, and their (chain, draw, row) draws."""

        def evaluate(values: np.ndarray) -> np.ndarray:
            batches = np.array_split(values, -(-len(values) // _AT_ONCE))
            found = np.vstack([quantities(batch) for batch in batches])
            found[:, [row.blank for row in rows]] = np.nan
            return found

        table, draws = self._likelihood_table(rows, evaluate), None
        if self.values is not None:
            draws = evaluate(self.values.reshape(-1, self.values.shape[2]))
            draws = draws.reshape(*self.values.shape[:2], len(rows))
            table = pd.concat([table, posterior_columns(draws)], axis=1)
        return table.reindex(columns=list(SUMMARY_COLUMNS)), draws

    def thinned(self, most: int) -> np.ndarray:
        """Evenly spaced draws, or else the MLE as the one row."""
        if self.values is None:
            return self.mle.values[None]
        flat = self.values.reshape(-1, self.values.shape[2])
        return flat[:: -(-len(flat) // most)]

    def bands(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Columns for a curve, from its value at each of the `thinned` rows."""
        if self.values is None:
            return {"mle": draws[0]}
        low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        return {"mean": draws.mean(axis=0), "q2.5": low, "q50": middle, "q97.5": high}

    def _likelihood_table(self, rows: Sequence[Row], evaluate: Quantities) -> pd.DataFrame:
        """Errors are by the delta method, and intervals are symmetric on each row's link scale."""
        mle, step = self.mle, 1e-4
        nudges = step * np.eye(len(mle.covariance), len(mle.values))
        found = evaluate(
            np.vstack([self.mode, mle.values, mle.values + nudges, mle.values - nudges])
        )
        up, down = np.split(found[2:], 2)
        slopes = (up - down) / (2 * step)
        errors = np.sqrt(np.maximum(np.sum(slopes * (mle.covariance @ slopes), axis=0), 0))
        units = np.linalg.norm(slopes, axis=0)
        facts = list(zip(rows, *found[:2], errors, units, strict=True))
        # At a boundary, the errors of everything on the same ridge are far too small.
        on_a_boundary = any(fact[0].rests_on_timing and _ran_off(*fact) for fact in facts)
        records = []
        for fact in facts:
            row, _, value, error, _ = fact
            status = row.status if row.rests_on_timing and on_a_boundary else _status(*fact)
            cells = _mle_cells(row, status, value, error) if self.shows_mle else [np.nan] * 4
            records.append((row.name, row.group, status, *cells))
        return pd.DataFrame(records, columns=["name", "group", "status", *MLE_COLUMNS])


def _ran_off(row: Row, typical: float, value: float, error: float, unit: float) -> bool:
    """Whether the MLE is at a limit, which the posterior mode, `typical`, never is."""
    if row.scale == "real":
        return abs(value - typical) > _RUN_OFF * unit and error > _FLAT * unit
    ends = np.clip([value, typical], 1e-300, 1 - 1e-16 if row.scale == "probability" else None)
    return bool(np.ptp(to_link(ends, row.scale)) > _RUN_OFF)


def _status(row: Row, typical: float, value: float, error: float, unit: float) -> str:
    if row.rests_on_timing:
        size = min(value, 1 - value) if row.scale == "probability" else abs(value)
        return "estimable" if error < _TOLD_APART[row.scale] * size else row.status
    if row.scale == "sd" or row.status != "estimable":
        return row.status
    if _ran_off(row, typical, value, error, unit):
        return "boundary"
    return "confounded" if error > _FLAT * unit else "estimable"


def _mle_cells(row: Row, status: str, value: float, error: float) -> list[float]:
    if status == "estimable" and row.scale != "sd":
        stretch = {"probability": value * (1 - value), "real": 1.0}.get(row.scale, value)
        if stretch > 0:
            ends = to_link(np.array(value), row.scale) + np.array([-Z_95, Z_95]) * error / stretch
            return [value, error, *from_link(ends, row.scale)]
    if status == "boundary":
        value = np.nan if row.scale == "real" or value > 2 else float(np.round(value, 3))
    return [np.nan if status in ("confounded", "no data") else value, np.nan, np.nan, np.nan]


def n_estimable(mle: Optimum, mode: Optimum) -> int:
    """Coefficients, less the flat directions other than those that end on a boundary."""
    variances, axes = np.linalg.eigh(mle.covariance)
    ran_off = np.abs((mle.values - mode.values)[: len(variances)] @ axes) > _RUN_OFF / 2
    return int(np.sum((variances < _FLAT**2) | ran_off))


def status_warnings(rows: Sequence[Row], statuses: Sequence[str]) -> list[str]:
    warnings = []
    shown = [(row, status) for row, status in zip(rows, statuses, strict=True) if not row.blank]
    if timed := [
        row.label for row, status in shown if row.rests_on_timing and status == "estimable"
    ]:
        warnings.append(
            f"Counts alone cannot separate {listing(timed)}: they are told apart by the times of "
            "detection, so they lean on the assumed travel-time distribution and effects."
        )
    if unknown := [row.label for row, status in shown if status in ("confounded", "no data")]:
        warnings.append(
            f"The data do not determine {listing(unknown)}; any interval shown for them owes much "
            "to the prior."
        )
    return warnings
