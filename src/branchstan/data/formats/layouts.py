"""The histories and counts layouts, and tables of capture histories as RMark takes them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.formats.capture_histories import checked_occasions, sign_of_live_dead
from branchstan.data.formats.catalogue import TAG_COLUMNS
from branchstan.data.formats.records import REMOVED, Counts, Histories, Occasions
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.doubts import questioning_flags, refuse_totals, second_spelling
from branchstan.data.tables.names import fold, without_unit, words_in
from branchstan.data.tables.table import Table

COUNT_COLUMNS = ("count", "freq", "frequency")
CH_COLUMNS = ("ch", "cap_hist", "capture_history")
REMOVAL_WORDS = frozenset(
    {"removed", "removal", "remove", "censor", "censored", "dead", "died", "death", "mort"}
    | {"morts", "mortality", "killed", "harvested", "loss", "transported", "barged"}
)
_COUNT_WORDS = frozenset(
    {"n", "count", "counts", "cnt", "cont", "coutn", "freq", "frequency", "number", "num", "nfish"}
    | {"total", "qty", "quantity", "tally", "anzahl", "antal", "nombre", "aantal", "#"}
)
# With these alone, a header could name a count or the animal's number.
_ANIMAL_WORDS = frozenset(
    {"fish", "fishes", "animals", "individuals", "tags", "smolts", "birds", "no", "nr", "of"}
)

Columns = Mapping[str, str]


def column_for(table: Table, columns: Columns, role: str, *usual: str) -> str | None:
    """The column that the user named for a role, or else the first of the usual ones."""
    return table.require(columns[role]) if role in columns else table.find(*usual)


def about(table: Table, format: str) -> dict[str, Any]:
    """The fields that records have from their table."""
    return {
        "source": table.name,
        "format": format,
        "hashes": table.hashes,
        "warnings": table.notes,
        "account": table.account.quiet,
        "short_names": {table.name: table.short_name},
    }


def read_histories(table: Table, columns: Columns) -> Histories:
    column = table.require(columns.get("history", "history"))
    refuse_totals(table, "an animal", column, _tag_column(table))
    table = replace(table, holds="histories").using(history=column)
    table, rows = animal_rows(table, table.text(column, required=True), columns)
    table, covariates = take_covariates(table)
    return Histories(**about(table, "histories"), rows=rows, covariates=covariates)


def read_ch(table: Table, columns: Columns, known_live: bool) -> Occasions:
    column = table.require(columns["history"]) if "history" in columns else None
    column = column or table.require(*CH_COLUMNS, "history")
    refuse_totals(table, "an animal", column, _tag_column(table))
    histories = np.asarray(table.identifiers(column), dtype=object)
    table = replace(table, holds="histories").using(history=column)
    table, rows = animal_rows(table, histories, columns, signed=True)
    table, covariates = take_covariates(table)
    rows, warnings = checked_occasions(rows, table.name)
    live_dead = "" if known_live else sign_of_live_dead(rows)
    return Occasions(
        **about(table.noting(*warnings), "ch"),
        rows=rows,
        covariates=covariates,
        live_dead=live_dead,
    )


def read_counts(table: Table, columns: Columns) -> Counts:
    start, end = (table.require(columns.get(role, role)) for role in ("from", "to"))
    count = column_for(table, columns, "count", *COUNT_COLUMNS, "n")
    table = replace(table, holds="counts").using(count=count, **{"from": start, "to": end})
    if count is None:
        _question_count(table, np.arange(len(table)))
    ends = [REMOVED if name.casefold() == REMOVED else name for name in table.text(end)]
    refuse_totals(table, "animals")
    rows = pd.DataFrame(
        {
            "from": table.text(start, required=True),
            "to": ends,
            "count": table.counts(count or "count"),
            "line": table.lines,
        }
    )
    table, covariates = take_covariates(table)
    return Counts(**about(table, "counts"), rows=rows, covariates=covariates)


def animal_rows(
    table: Table, histories: np.ndarray, columns: Columns, signed: bool = False
) -> tuple[Table, pd.DataFrame]:
    """The table with the columns used that give these: tag, history, count, removed and line.

    Where counts may be `signed`, as in MARK, a negative one means removal.
    """
    count = column_for(table, columns, "count", *COUNT_COLUMNS)
    removed = column_for(table, columns, "removed", "removed")
    tag = table.require(columns["tag"]) if "tag" in columns else _tag_column(table)
    table = table.using(count=count, removed=removed, tag=tag)
    if count is None:
        table = _question_count(table, histories, has_tags=tag is not None)
    if removed is None:
        mend = "If it marks those taken out at their last site, give --column removed={}."
        table = questioning_flags(table, REMOVAL_WORDS, "no animal counts as removed", mend)
    counts = table.counts(count, signed=True) if count else np.ones(len(table), np.int64)
    if count and not signed:
        mend = "Give 0 or more. For animals taken out of the study, add a column `removed`."
        table.refuse(counts < 0, count, "is negative.", mend)
    tags = np.full(len(table), "", dtype=object)
    if tag:
        labels = table.identifiers(tag, required=False)
        tags = np.asarray(labels, dtype=object)
        repeated = pd.Series(labels.codes).duplicated().to_numpy() & (tags != "")
        mend = "If it is one animal, join the two; if the code was used again, rename one."
        table.refuse(repeated, tag, "has a second history.", mend)
        if twin := second_spelling(table, tag, labels):
            table = table.noting(str(twin))
    rows = pd.DataFrame(
        {
            "tag": tags,
            "history": histories,
            "count": np.abs(counts),
            "removed": (counts < 0) | (table.flags(removed) if removed else False),
            "line": table.lines,
        }
    )
    return table, rows


def _tag_column(table: Table) -> str | None:
    """A column of identifiers. One named `tag` with few distinct values is a type of tag."""
    for name in TAG_COLUMNS:
        if column := table.find(name):
            labels = table.labels(column)
            if len(labels.categories) > (labels != "").sum() / 2:
                return column
    return None


def _question_count(table: Table, histories: np.ndarray, has_tags: bool = False) -> Table:
    """A count under another name would pass for a covariate, and each row for one animal."""
    values = {column: table.covariate(column) for column in table.unused}
    whole = [c for c, v in values.items() if v.dtype.kind == "f" and (v[v == v] % 1 == 0).all()]
    for column in whole:
        words, own = words_in(without_unit(column)), values[column]
        counting = bool(words & _COUNT_WORDS) or fold(column) in _COUNT_WORDS
        plain = words <= _COUNT_WORDS | _ANIMAL_WORDS
        # A table of counts lists each history once for each group.
        groups = {name: v for name, v in values.items() if name not in whole or counting or plain}
        groups = pd.DataFrame(groups | {column: histories})
        listed_once = len(table) > 2 and not has_tags and not groups.duplicated().any()
        numbers_rows = len(table) > 2 and (np.diff(own) == 1).all()
        if numbers_rows or (own == 1).all() or np.isnan(own).all():
            continue
        error = InputError(
            f"The column '{column}' may hold counts of animals.",
            f"If so, rename it `count` or use --column count={column}; if not, give it a name "
            "that says what it is.",
            table.place(),
        )
        if plain and ((len(words) == 1 and counting) or listed_once or len(set(own)) < len(own)):
            raise error
        if listed_once and (counting or len(table.unused) == 1 < len(table) - 3):
            return table.noting(
                f"{table.place()}: Each row counts as one animal. If the column '{column}' holds "
                f"counts of animals, give --column count={column}."
            )
    return table
