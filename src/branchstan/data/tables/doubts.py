"""Questions put to any table: totals among its rows, stray dates, and columns left unused."""

from __future__ import annotations

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from branchstan.base.errors import BranchstanWarning, InputError
from branchstan.data.tables.dates import DAY
from branchstan.data.tables.names import resembling
from branchstan.data.tables.numbers import MISSING
from branchstan.data.tables.plausible import is_summary, stray_times
from branchstan.data.tables.spellings import code_twins, difference
from branchstan.data.tables.table import NO, YES, Table

TOTALS_MEND = "Delete that line of totals, and keep every other."
_END_ROWS = 6


def refuse_totals(table: Table, counted_as: str, *columns: str | None) -> None:
    """Totals stand in the first or the last rows, or as subtotals in one of `columns`."""
    rows = np.arange(len(table))
    ends = table.take((rows == 0) | (rows >= len(table) - _END_ROWS))
    problem = f"labels a line of totals, which would count as {counted_as}."
    for column in dict.fromkeys([*filter(None, columns), *table.columns[:1]]):
        part = table if column in columns and len(table) <= 100_000 else ends
        labels = part.labels(column)
        summary = np.array([is_summary(name) for name in labels.categories], bool)
        if summary.any() and column not in columns:
            # Elsewhere such a word may be a group's name, which other rows then share.
            shared = table.labels(column).value_counts()[labels.categories].to_numpy() > 1
            summary &= ~shared & (len(table) > 2)
        part.refuse(summary[labels.codes], column, problem, TOTALS_MEND)


def refuse_unlabelled_sum(table: Table, column: str, values: np.ndarray) -> None:
    if len(values) > 4 and values[-1] > 0 and np.isclose(values[-1], values[:-1].sum(), rtol=1e-4):
        last = np.arange(len(values)) == len(values) - 1
        table.refuse(last, column, "is the sum of the rows above it.", TOTALS_MEND)


def refuse_summed_flags(table: Table) -> None:
    """A last line, with or without a label, that adds up the columns of 0 and 1 above it."""
    last = np.arange(len(table)) == len(table) - 1
    for column in table.columns:
        labels = table.labels(column)
        ones, total = int((labels[:-1] == "1").sum()), labels[-1]
        if ones > 1 and total == str(ones) and labels[:-1].isin(["0", "1"]).all():
            table.refuse(last, column, "is the sum of the rows above it.", TOTALS_MEND)


def second_spelling(table: Table, column: str, labels: pd.Categorical) -> InputError | None:
    """The error for an identifier that an earlier row spells in another way."""
    if not (twins := code_twins(labels.categories.to_numpy())):
        return None
    first, second = sorted(int(np.argmax(labels.codes == code)) for code in twins[0][:2])
    return InputError(
        f"'{labels[second]}' in column '{column}' differs only in "
        f"{difference(labels[first], labels[second])} from '{labels[first]}' on line "
        f"{table.lines[first]}, and would count as another animal.",
        "If they are one animal, spell it in one way; if two, give them distinct codes.",
        table.place(second),
    )


def stray_date(times: np.ndarray, rows: np.ndarray) -> str:
    """Words for the first of the stray rows among these microseconds."""
    rest = np.delete(times, rows)
    first, last, own = (
        np.datetime64(int(time // DAY), "D")
        for time in (rest[~np.isnat(rest.view("M8[us]"))].min(), rest.max(), times[rows[0]])
    )
    more = f" So do {len(rows) - 1:,} more." if len(rows) > 1 else ""
    return f"{own} lies far from the other dates, which run from {first} to {last}.{more}"


def questioning_dates(table: Table, times: np.ndarray, tags: np.ndarray | None = None) -> Table:
    """With a warning of any date far from the rest. `times` are microseconds."""
    if not len(rows := stray_times(times)):
        return table
    whose = "" if tags is None else f"Tag {tags[rows[0]]}: "
    return table.noting(f"{table.place(rows[0])}: {whose}{stray_date(times, rows)} Check the year.")


def questioning(
    table: Table,
    words: Collection[str],
    consequence: str,
    mend: str,
    among: Collection[str] | None = None,
) -> Table:
    """With a warning of an unused column that resembles a role. `mend` has {} for its name."""
    if not (alike := resembling(table.unused if among is None else among, words)):
        return table
    sentence = f"The column '{alike[0]}' is not used, so {consequence}. {mend.format(alike[0])}"
    return table.noting(f"{table.place()}: {sentence}")


def questioning_flags(table: Table, words: Collection[str], consequence: str, mend: str) -> Table:
    """As `questioning`, for columns that divide the rows in two, as yes and no do."""
    for column in resembling(table.unused, words):
        values = {name.casefold() for name in table.labels(column).categories}
        telling = values - MISSING
        named = not telling.isdisjoint(set(words) - {"event", "type", "status", "fate"})
        if len(values) > 1 and (telling <= YES | NO or named):
            sentence = f"The column '{column}' is not used, so {consequence}. {mend.format(column)}"
            return table.noting(f"{table.place()}: {sentence}")
    return table


def warn_of(table: Table) -> None:
    """For a function whose result has no place for warnings."""
    for note in table.notes:
        warnings.warn(note, BranchstanWarning, stacklevel=3)
