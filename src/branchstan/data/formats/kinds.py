"""What each row of a table of detections is, by the columns that its format has for that."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from branchstan.base.errors import listing
from branchstan.base.wording import counted
from branchstan.data.formats.layout import FALSE, HEARD, MEANINGS, Kinds, Layout
from branchstan.data.tables.numbers import MISSING
from branchstan.data.tables.table import Table

Flags = dict[str, np.ndarray]


def sort_rows(table: Table, layout: Layout) -> tuple[Table, Flags]:
    """The table without the rows that are no records, and the rows that have each meaning."""
    flags: Flags = {}
    for kinds in layout.kinds:
        if not (column := table.find(*kinds.column)):
            continue
        labels = table.labels(column)
        meanings = np.array([kinds.meaning_of(value) for value in labels.categories], object)
        if (unknown := pd.isna(meanings)).any():
            problem = f"has no known meaning in a {layout.name} file."
            table.refuse(unknown[labels.codes], column, problem, _mend(kinds))
        codes, table = labels.codes, table.using(kind_of_record=column)
        for meaning in dict.fromkeys(meanings[meanings != HEARD]):
            rows = (meanings == meaning)[codes]
            if meaning in MEANINGS:
                flags[meaning] = flags.get(meaning, False) | rows
            else:
                table, codes = table.without(rows, meaning), codes[~rows]
                flags = {name: flag[~rows] for name, flag in flags.items()}
    if columns := [column for column in map(table.find, layout.keep) if column]:
        table, kept = _kept(table, columns, table.require(*layout.tag))
        flags[FALSE] = ~kept
    return _with_cautions(table, layout), flags


def _mend(kinds: Kinds) -> str:
    values = (value for pattern in kinds.meanings for value in pattern.split("|"))
    plain = [value for value in values if re.fullmatch(r"[\w -]+", value)]
    return f"Correct it, or write in its place the one that it means of: {listing(plain, 12)}."


def _kept(table: Table, columns: list[str], tag: str) -> tuple[Table, np.ndarray]:
    """A row on which no column has decided is kept."""
    kept = np.ones(len(table), bool)
    for column in reversed(columns):
        labels = table.labels(column)
        blank = np.array([text.casefold() in MISSING for text in labels.categories], bool)
        blank = blank[labels.codes]
        kept = np.where(blank, kept, table.flags(column))
        table = table.using(rows_to_keep=column)
    if n_tags := len(np.unique(table.labels(tag).codes[blank])):
        instead = f"{columns[1]} stands in for it" if columns[1:] else "those rows are kept"
        table = table.noting(
            f"{columns[0]} is blank for {counted(n_tags, 'tag')} in {table.name}; {instead}."
        )
    return table, kept


def _with_cautions(table: Table, layout: Layout) -> Table:
    for caution in layout.cautions:
        if column := table.find(caution.column):
            labels = table.labels(column)
            fitting = [bool(re.search(caution.pattern, value)) for value in labels.categories]
            if len(rows := np.flatnonzero(np.array(fitting, bool)[labels.codes])):
                how_many = counted(len(rows), "detection is", "detections are")
                table = table.noting(f"{table.place(rows[0])}: {caution.sentence.format(how_many)}")
    return table
