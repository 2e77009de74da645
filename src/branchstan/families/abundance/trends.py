"""Trends in an annual metric, and the power to detect one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from branchstan.base.errors import InputError, suggest

DESIGNS = ("trend", "step")
MOST_YEARS = 500


@dataclass(frozen=True)
class Trend:
    """A least-squares change per year, or between two classes of year."""

    slope: float
    se: float
    low: float
    high: float
    p_value: float
    years: int
    # Process plus sampling variance; and the first alone, where standard errors were given.
    residual_variance: float
    process_variance: float


def trend(
    years: ArrayLike,
    values: ArrayLike,
    *,
    source: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    se: ArrayLike | None = None,
    weighted: bool = False,
) -> Trend:
    """Regress ``values`` on year, or on ``classes`` of 0 and 1. Missing values are left out.

    With ``source``, several sites or methods are first merged into one value a year, by a model
    with fixed effects for year and source. If ``weighted``, a year counts by the inverse of its
    process plus sampling variance, so that one with a large ``se`` counts for less.
    """
    from scipy import stats

    given = {"year": years, "value": values, "source": source, "x": classes, "se": se}
    frame = _annual_table({k: np.asarray(v) for k, v in given.items() if v is not None})
    annual = frame.groupby("year")["x"].first().to_frame()
    annual["value"] = _merged(frame)[0] if source is not None else frame.set_index("year")["value"]
    if len(annual) < 3 or annual["x"].nunique() < 2:
        raise InputError("A trend needs three years with a value, not all of one class.")
    if weighted:
        return _weighted_trend(frame, annual["x"].to_numpy())
    line, df = stats.linregress(annual["x"], annual["value"]), len(annual) - 2
    residuals = annual["value"] - line.intercept - line.slope * annual["x"]
    variance = float((residuals**2).sum() / df)
    sampling = float((frame["se"] ** 2).mean()) if se is not None else np.nan
    margin = stats.t.ppf(0.975, df) * line.stderr
    return Trend(
        slope=float(line.slope),
        se=float(line.stderr),
        low=float(line.slope - margin),
        high=float(line.slope + margin),
        p_value=float(line.pvalue),
        years=len(annual),
        residual_variance=variance,
        process_variance=float(np.maximum(variance - sampling, 0)),
    )


def _weighted_trend(frame: pd.DataFrame, x: np.ndarray) -> Trend:
    """A random-effects regression, whose process variance is found by REML."""
    from scipy import optimize, stats

    if "se" not in frame or not (np.isfinite(frame["se"]) & (frame["se"] > 0)).all():
        mend = "Give se, on the scale of the values: for a log, that is the cv."
        raise InputError("A weighted trend needs a standard error above 0 for each value.", mend)
    merged, sampling = _merged(frame, frame["se"].to_numpy())
    values, design = merged.to_numpy(), np.column_stack([x**0, x - x.mean()])

    def fitted(process: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values' covariance, what makes the slope of them, and their weighted residuals."""
        covariance = sampling + process * np.eye(len(x))
        weights = np.linalg.inv(covariance)
        solution = np.linalg.solve(design.T @ weights @ design, design.T @ weights)
        return covariance, solution[1], weights - weights @ design @ solution

    def score(process: float) -> float:
        residuals = fitted(process)[2]
        return float(np.sum((residuals @ values) ** 2) - np.trace(residuals))

    most = 10 * float(values.var() + sampling.max())
    process = optimize.brentq(score, 0, most, xtol=1e-14 * most) if score(0) > 0 else 0.0
    covariance, to_slope, residuals = fitted(process)
    slope, variance = float(to_slope @ values), float(to_slope @ covariance @ to_slope)
    # Satterthwaite's: a year with a large error says little of the process variance.
    df = min(len(x) - 2, np.sum(residuals**2) * (variance / (to_slope @ to_slope)) ** 2)
    error = variance**0.5
    margin = float(stats.t.ppf(0.975, df)) * error
    p_value = float(2 * stats.t.sf(abs(slope) / error, df))
    residual = process + float(np.diag(sampling).mean())
    return Trend(slope, error, slope - margin, slope + margin, p_value, len(x), residual, process)


def _annual_table(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    if len({column.shape for column in columns.values()}) > 1 or columns["year"].ndim != 1:
        raise InputError("The years and their values differ in length.", "Give one of each a row.")
    frame = pd.DataFrame(columns)
    try:
        frame = frame.astype({name: float for name in frame if name != "source"})
    except (TypeError, ValueError) as error:
        raise InputError(f"A year or a value is not a number: {error}.") from error
    frame = frame[frame["value"].notna()]
    if "x" not in frame:
        frame = frame.assign(x=frame["year"])
    elif not frame["x"].isin([0, 1]).all() or frame.groupby("year")["x"].nunique().max() > 1:
        raise InputError("The classes are not 0 or 1, with one class to a year.")
    if not np.isfinite(frame[["year", "value"]]).all(axis=None):
        raise InputError("A year is missing or a value is infinite.", "Was the log of 0 taken?")
    keys = [name for name in ("year", "source") if name in frame]
    if (repeated := frame.duplicated(keys)).any():
        raise InputError(
            f"The year {frame['year'][repeated].iloc[0]:g} has more than one value.",
            "Give one a year, or name each value's source.",
        )
    return frame


def _merged(frame: pd.DataFrame, se: np.ndarray | None = None) -> tuple[pd.Series, np.ndarray]:
    """Each year's value as the first source would have seen it, and their covariance."""
    years = pd.get_dummies(frame["year"], dtype=float)
    named = frame["source"].astype(str) if "source" in frame else pd.Series("", frame.index)
    design = np.hstack([years, pd.get_dummies(named, dtype=float, drop_first=True)])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            "Some sources share no year with the others, so a change of source cannot be told "
            "from a change over time.",
            "Fit those sources separately.",
        )
    se = np.ones(len(frame)) if se is None else se
    solution = np.linalg.pinv(design / se[:, None])[: years.shape[1]]
    return pd.Series(solution @ (frame["value"] / se), years.columns), solution @ solution.T


def trend_power(
    effect: float, sd: float, years: int, *, design: str = "trend", alpha: float = 0.05
) -> float:
    """The chance that a two-sided test finds the effect, with one value a year.

    ``effect`` is the change per year, or for ``design="step"`` the difference between the two
    halves of the years. ``sd`` is the residual sd of the annual values.
    """
    from scipy import stats

    if design not in DESIGNS:
        raise InputError(f"There is no design '{design}'.", suggest(design, DESIGNS))
    if not (sd > 0 and 0 < alpha < 1 and np.isfinite(effect)):
        raise InputError("Power needs a finite effect, an sd above 0, and alpha between 0 and 1.")
    if years != int(years) or years < 3:
        raise InputError(f"A test cannot be made on {years} years.", "Give 3 or more.")
    first = years // 2
    spread = years * (years**2 - 1) / 12 if design == "trend" else first * (years - first) / years
    noncentrality = (effect / sd) ** 2 * spread
    if not noncentrality:
        return alpha
    critical = stats.f.isf(alpha, 1, years - 2)
    return float(stats.ncf.sf(critical, 1, years - 2, min(noncentrality, 1e9)))


def years_to_detect(
    effect: float, sd: float, *, power: float = 0.8, design: str = "trend", alpha: float = 0.05
) -> int:
    """The fewest years that give this power."""
    if not 0 < power < 1:
        raise InputError(f"The power is {power}.", "Give a chance between 0 and 1, such as 0.8.")
    for years in range(3, MOST_YEARS + 1):
        if trend_power(effect, sd, years, design=design, alpha=alpha) >= power:
            return years
    raise InputError(
        f"An effect of {effect:g} against an sd of {sd:g} needs more than {MOST_YEARS} years.",
        "Look for a larger effect, or a steadier metric.",
    )
