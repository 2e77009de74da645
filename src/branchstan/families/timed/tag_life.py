"""Tag-life curves, and the test tags to which they are fitted."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from branchstan.base.errors import InputError, listing
from branchstan.data.tables.account import Account
from branchstan.data.tables.doubts import questioning_flags, refuse_totals, refuse_unlabelled_sum
from branchstan.data.tables.durations import seconds_in, unit_of_time
from branchstan.data.tables.plausible import coded_value
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import Table, read_table

# Takes ages in days and the curve's parameters, which broadcast against each other.
AgeFunction = Callable[..., np.ndarray]

_DAYS = ("days", "tag_life_days", "tag_life", "days_to_failure", "life", "time", "age")
_CENSORING_WORDS = frozenset(
    {"censored", "censor", "cens", "status", "event", "fate", "fail", "failed", "failure", "dead"}
    | {"died", "working", "active", "alive", "running", "expired"}
)


@dataclass(frozen=True)
class Curve:
    parameters: tuple[str, ...]
    working: AgeFunction
    log_density: AgeFunction
    # The mean and sd of each parameter's log, given a typical life in days.
    prior: Callable[[float], list[tuple[float, float]]]


def _weibull_working(age: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.exp(-((age / scale) ** shape))


def _weibull_log_density(age: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.log(shape / age) + shape * np.log(age / scale) - (age / scale) ** shape


def _log_logistic_working(age: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return special.expit(-shape * np.log(age / scale))


def _log_logistic_log_density(age: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    z = shape * np.log(age / scale)
    return np.log(shape / age) + special.log_expit(z) + special.log_expit(-z)


def _gamma_working(age: np.ndarray, shape: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return special.gammaincc(shape, shape * age / mean)


def _gamma_log_density(age: np.ndarray, shape: np.ndarray, mean: np.ndarray) -> np.ndarray:
    x = shape * age / mean
    return shape * np.log(x) - x - np.log(age) - special.gammaln(shape)


def _vitality_working(
    age: np.ndarray, r: np.ndarray, s: np.ndarray, k: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """Li and Anderson's 2009 curve: wear at rate r with noise s and u, and accidents at rate k."""
    width = np.sqrt(u**2 + s**2 * age)
    log_tail = special.log_ndtr(-(1 + r * age + 2 * u**2 * r / s**2) / width)
    returned = np.exp(2 * u**2 * r**2 / s**4 + 2 * r / s**2 + log_tail)
    return np.exp(-k * age) * (special.ndtr((1 - r * age) / width) - returned)


def _vitality_log_density(
    age: np.ndarray, r: np.ndarray, s: np.ndarray, k: np.ndarray, u: np.ndarray
) -> np.ndarray:
    variance = u**2 + s**2 * age
    worn = np.exp(-k * age - (1 - r * age) ** 2 / (2 * variance)) * (u**2 * r + s**2)
    return np.log(k * _vitality_working(age, r, s, k, u) + worn / np.sqrt(2 * np.pi * variance**3))


def _shape_and_scale(shape: float, sd: float) -> Callable[[float], list[tuple[float, float]]]:
    return lambda life: [(np.log(shape), sd), (np.log(life), 1.0)]


CURVES: Mapping[str, Curve] = {
    "weibull": Curve(
        ("shape", "scale"), _weibull_working, _weibull_log_density, _shape_and_scale(5, 1.5)
    ),
    "log_logistic": Curve(
        ("shape", "scale"),
        _log_logistic_working,
        _log_logistic_log_density,
        _shape_and_scale(8, 1.5),
    ),
    "gamma": Curve(("shape", "mean"), _gamma_working, _gamma_log_density, _shape_and_scale(25, 2)),
    "vitality": Curve(
        ("r", "s", "k", "u"),
        _vitality_working,
        _vitality_log_density,
        lambda life: [
            (-np.log(life), 1.0),
            (np.log(0.07 / np.sqrt(life)), 1.0),
            (np.log(0.02 / life), 1.5),
            (np.log(0.05), 1.0),
        ],
    ),
}


@dataclass(frozen=True, eq=False)
class TagTests:
    """Days until each test tag failed or, if censored, until it was last known to work."""

    days: np.ndarray
    censored: np.ndarray
    hashes: Mapping[str, str]
    warnings: tuple[str, ...] = ()
    account: Account = field(default_factory=Account)
    # Each tag's lot, where lots have curves of their own.
    lots: np.ndarray | None = None

    def of_lot(self, name: str) -> TagTests:
        own = self.lots == name
        return TagTests(self.days[own], self.censored[own], {})

    @property
    def typical(self) -> float:
        return float(np.median(self.days))

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({"days": self.days, "censored": self.censored.astype(int)})
        return frame if self.lots is None else frame.assign(lot=self.lots)

    def log_likelihood(self, curve: Curve, parameters: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            failed = curve.log_density(self.days[~self.censored], *parameters).sum()
            return float(
                failed + np.log(curve.working(self.days[self.censored], *parameters)).sum()
            )

    def best_fit(self, curve: Curve, near: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The parameters that fit the test tags alone, and their log likelihood.

        Given parameters that are ``near``, the search is quick and rough.
        """
        from scipy.optimize import minimize

        means, sds = np.array(curve.prior(self.typical)).T

        def loss(logs: np.ndarray) -> float:
            # A trace of the prior keeps a parameter that the tags do not need from running off.
            value = 1e-3 * np.sum(((logs - means) / sds) ** 2)
            value -= self.log_likelihood(curve, np.exp(logs))
            return value if np.isfinite(value) else 1e100

        options: dict[str, object] = {"xatol": 1e-5, "fatol": 1e-7, "maxfev": 4000}
        if near is not None:
            corners = np.log(near) + 0.1 * np.eye(len(near) + 1, len(near))
            options = {"xatol": np.inf, "fatol": 0.01, "initial_simplex": corners}
        best = np.exp(minimize(loss, means, method="Nelder-Mead", options=options).x)
        return best, self.log_likelihood(curve, best)

    def comparison(self) -> pd.DataFrame:
        """Each curve's AIC on the test tags alone, the best first."""
        fits = {name: self.best_fit(curve) for name, curve in CURVES.items()}
        rows = [(name, value, 2 * len(best) - 2 * value) for name, (best, value) in fits.items()]
        table = pd.DataFrame(rows, columns=["curve", "log_likelihood", "aic"])
        return table.sort_values("aic", ignore_index=True)

    def kaplan_meier(self) -> tuple[np.ndarray, np.ndarray]:
        ages, failures = np.unique(self.days[~self.censored], return_counts=True)
        at_risk = len(self.days) - np.searchsorted(np.sort(self.days), ages)
        return ages, np.cumprod(1 - failures / at_risk)


def read_tag_tests(
    source: Source, censor_at: float | None = None, by_lot: str | None = None
) -> TagTests:
    """A table with `days`, and optionally `censored` (or `failed`) as yes or no."""
    expected = (*_DAYS, "censored", "failed")
    table = read_table(source, expect=expected, holds="test tags", lone_column="days")
    refuse_totals(table, "a test tag")
    table, days = _days_of_life(table)
    censored = np.zeros(len(days), bool)
    if column := table.find("censored", "censor"):
        table, censored = table.using(censored=column), table.flags(column)
    elif column := table.find("failed"):
        table, censored = table.using(failed=column), ~table.flags(column)
    else:
        mend = "Mark the tags that were still working with yes in a column `censored`."
        table = questioning_flags(table, _CENSORING_WORDS, "every tag counts as failed", mend)
    if censor_at is not None:
        censored, days = censored | (days >= censor_at), np.minimum(days, censor_at)
    if len(np.unique(days[~censored])) < 3:
        raise InputError(
            "A tag-life curve needs at least three test tags that failed at different ages.",
            "If no test tag failed within the animals' travel times, no correction is needed.",
            table.place(),
        )
    lots = table.find(
        *filter(None, [by_lot]), "lot", "tag_lot", "set", "batch", "model", "tag_type"
    )
    if by_lot:
        table = table.using(lot=(lots := lots or table.require("lot")))
        labels = np.array(table.text(lots, required=True), object)
        return TagTests(days, censored, table.hashes, table.notes, table.account.quiet, labels)
    names = list(dict.fromkeys(table.text(lots))) if lots else []
    pooled = f"One tag-life curve is fitted to every {lots} in {table.name}: {listing(names)}."
    pooled += " For a curve each, name the animals' column: `tag_life: {lot: COLUMN}`."
    table = table.noting(pooled) if len(names) > 1 else table
    return TagTests(days, censored, table.hashes, table.notes, table.account.quiet)


def _days_of_life(table: Table) -> tuple[Table, np.ndarray]:
    timed = [name for name in table.columns if seconds_in(unit_of_time(name))]
    lone = next((names[0] for names in (table.columns, timed) if len(names) == 1), "days")
    column = table.find(*_DAYS) or table.require(lone)
    unit = unit_of_time(column) or table.unit(column) or "days"
    if (seconds := seconds_in(unit)) is None:
        if re.search("(?i)month|year|yr", unit):
            problem = f"The column '{column}' is in {unit}."
            raise InputError(problem, "Give days or hours.", table.place())
        seconds = 86_400
    lives = table.measured(column)
    table.refuse(lives <= 0, column, "is not above 0.", "Give the days from activation to failure.")
    refuse_unlabelled_sum(table, column, lives)
    if doubt := coded_value(lives, column, table.place)[0]:
        table = table.noting(str(doubt))
    return table.using(life=column), lives * (seconds / 86_400)
