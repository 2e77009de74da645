"""Planning a trap season: how many fish to mark in each stratum."""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.tables.sheets import Source
from branchstan.data.tables.table import read_table

TOTAL = "total"
_MOST_MARKED = 1e8


def plan_marking(
    expected: Source,
    *,
    cv: float | None = None,
    marked: int | None = None,
    least_recaptures: float = 5,
) -> pd.DataFrame:
    """The releases that give the total a coefficient of variation ``cv``, or best use ``marked``.

    ``expected`` has a row for each stratum: its label first, then `run`, `catchability`, and
    optionally `available`, the most fish that could be marked. Errors are those of the stratified
    Petersen estimate. Where there are fish enough, each trial expects ``least_recaptures``.
    """
    if (cv is None) == (marked is None):
        raise InputError("One target is needed.", "Give either cv, such as 0.1, or marked.")
    for name, value in {"cv": cv, "marked": marked, "least_recaptures": least_recaptures}.items():
        if value is not None and not (
            isinstance(value, numbers.Real) and 0 < float(value) < np.inf
        ):
            raise InputError(f"{name} cannot be {value!r}.", "Give a number above 0.")
    labels, run, p, most = _read(expected)
    most = np.where(run > 0, most, 0)
    least = np.minimum(np.ceil(least_recaptures / p * (1 - 1e-12)), most)
    # Neyman's allocation: the variance from a trial of n fish is close to weight^2 / n.
    weights = run * np.sqrt((1 - p) / p)

    def releases(scale: float) -> np.ndarray:
        return np.clip(np.floor(scale * weights / weights.max()), least, most)

    def error(counts: np.ndarray) -> float:
        return float(np.sqrt(_moments(counts, run, p)[1].sum()) / run.sum())

    def is_enough(counts: np.ndarray) -> bool:
        return error(counts) <= cv if cv else bool(counts.sum() > marked)

    if cv and not is_enough(releases(_MOST_MARKED)):
        raise InputError(
            f"No marking brings the cv to {cv:g}; the best is {error(releases(_MOST_MARKED)):.3g}.",
            "Accept that, or find more fish to mark, or raise the trap's catchability.",
        )
    if marked and least.sum() > marked:
        raise InputError(
            f"It takes {least.sum():,.0f} fish to expect {least_recaptures:g} recaptures in each "
            "stratum.",
            "Mark more, join some strata, or lower least_recaptures.",
        )
    low, high = 0.5, _MOST_MARKED
    for _ in range(45):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if is_enough(releases(middle)) else (middle, high)
    return _table(labels, run, p, releases(high if cv else low), least_recaptures)


def _read(expected: Source) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    table = read_table(expected, expect=("run", "catchability", "available"))
    labels = table.text(table.columns[0], required=True)
    run, p = table.numbers(table.require("run")), table.numbers(table.require("catchability"))
    table.refuse(~(run >= 0), "run", "is below 0.", "Give the fish expected to pass.")
    table.refuse(~((p > 0) & (p < 1)), "catchability", "is not between 0 and 1.", "2% is 0.02.")
    if not run.sum():
        raise InputError("No fish are expected.", "Give each stratum's run.", table.place())
    most = np.full(len(run), _MOST_MARKED)
    if column := table.find("available"):
        most = np.floor(np.fmin(table.numbers(column, required=False), most))
        mend = "A stratum with a run needs a trial: join it to its neighbour."
        table.refuse((most < 1) & (run > 0), column, "leaves no fish to mark.", mend)
    return labels, run, p, most


def _moments(marked: np.ndarray, run: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bias and mean squared error of Chapman's estimate, summed over the recaptures."""
    from scipy import stats

    first, second = np.zeros((2, len(run)))
    for j, (n, chance) in enumerate(zip(marked, p, strict=True)):
        reach = 10 * np.sqrt(n * chance) + 10
        m = np.arange(max(0, int(n * chance - reach)), min(n, n * chance + reach) + 1)
        expansion, mass = (n + 1) / (m + 1), stats.binom.pmf(m, n, chance)
        first[j], second[j] = mass @ expansion, mass @ expansion**2
    catch = run * p + 1
    bias = first * catch - 1 - run
    variance = second * (catch**2 + run * p * (1 - p)) - (first * catch) ** 2
    return bias, np.maximum(variance, 0) + bias**2


def _table(
    labels: np.ndarray, run: np.ndarray, p: np.ndarray, marked: np.ndarray, least: float
) -> pd.DataFrame:
    bias, errors = _moments(marked, run, p)
    columns = {"run": run, "mark": marked.astype(int), "recaptures": marked * p, "bias": bias}
    table = pd.DataFrame(
        {"stratum": [*labels, TOTAL], **{k: np.append(v, v.sum()) for k, v in columns.items()}}
    )
    table["se"] = np.sqrt(np.append(errors, errors.sum()))
    table["cv"] = table["se"] / table["run"].where(table["run"] > 0)
    is_thin = np.append((marked * p < least * (1 - 1e-9)) & (run > 0), False)
    return table.assign(note=np.where(is_thin, "too few fish for a sound trial", ""))
