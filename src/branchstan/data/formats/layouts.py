"""The histories and counts layouts, and tables of capture histories as RMark takes them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place
from branchstan.data.formats.records import REMOVED, Counts, Histories, Occasions
from branchstan.data.tables.numbers import MISSING, is_number
from branchstan.data.tables.sheets import fold
from branchstan.data.tables.table import Table

TAG_COLUMNS = ("tag", "tag_code", "tag_id", "fish_id", "animal_id", "id")
COUNT_COLUMNS = ("count", "freq", "frequency")
CH_COLUMNS = ("ch", "cap_hist", "capture_history")

Columns = Mapping[str, str]
_WHOLE = re.compile(r"[+-]?\d+([.,]0*)?")


def column_for(table: Table, columns: Columns, role: str, *usual: str) -> str | None:
    """The column that the user named for a role, or else the first of the usual ones."""
    return table.require(columns[role]) if role in columns else table.find(*usual)


def about(table: Table, format: str, warnings: tuple[str, ...] = ()) -> dict[str, Any]:
    return {
        "source": table.name,
        "format": format,
        "hashes": table.hashes,
        "account": table.account.quiet,
        "warnings": table.notes + warnings,
    }


def read_histories(table: Table, columns: Columns) -> Histories:
    column = table.require(columns.get("history", "history"))
    rows, used = animal_rows(table, table.text(column, required=True), columns)
    covariates, warnings = covariates_of(table, [column, *used])
    return Histories(**about(table, "histories", warnings), rows=rows, covariates=covariates)


def read_ch(table: Table, columns: Columns) -> Occasions:
    column = table.require(columns["history"]) if "history" in columns else None
    column = column or table.require(*CH_COLUMNS, "history")
    histories = np.asarray(table.identifiers(column), dtype=object)
    rows, used = animal_rows(table, histories, columns, signed=True)
    covariates, warnings = covariates_of(table, [column, *used])
    rows, more = checked_occasions(rows, table.name)
    return Occasions(**about(table, "ch", warnings + more), rows=rows, covariates=covariates)


def read_counts(table: Table, columns: Columns) -> Counts:
    start, end = (table.require(columns.get(role, role)) for role in ("from", "to"))
    count = column_for(table, columns, "count", *COUNT_COLUMNS, "n") or table.require("count")
    ends = [REMOVED if name.casefold() == REMOVED else name for name in table.text(end)]
    rows = pd.DataFrame(
        {
            "from": table.text(start, required=True),
            "to": ends,
            "count": table.counts(count),
            "line": table.lines,
        }
    )
    covariates, warnings = covariates_of(table, [start, end, count])
    return Counts(**about(table, "counts", warnings), rows=rows, covariates=covariates)


def animal_rows(
    table: Table, histories: np.ndarray, columns: Columns, signed: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """tag, history, count, removed and line, with the columns that gave them.

    Where counts may be `signed`, as in MARK, a negative one means removal.
    """
    count = column_for(table, columns, "count", *COUNT_COLUMNS)
    removed = column_for(table, columns, "removed", "removed")
    tag = table.require(columns["tag"]) if "tag" in columns else _tag_column(table)
    if count is None:
        _refuse_unread_count(table)
    counts = table.counts(count, signed=True) if count else np.ones(len(table), np.int64)
    if count and not signed:
        mend = "Give 0 or more. For animals taken out of the study, add a column `removed`."
        table.refuse(counts < 0, count, "is negative.", mend)
    tags = np.full(len(table), "", dtype=object)
    if tag:
        tags = np.asarray(table.identifiers(tag, required=False), dtype=object)
        repeated = pd.Series(tags).duplicated().to_numpy() & (tags != "")
        table.refuse(repeated, tag, "has a second history.", "Keep one row for each animal.")
    rows = pd.DataFrame(
        {
            "tag": tags,
            "history": histories,
            "count": np.abs(counts),
            "removed": (counts < 0) | (table.flags(removed) if removed else False),
            "line": table.lines,
        }
    )
    return rows, [column for column in (count, removed, tag) if column]


def _tag_column(table: Table) -> str | None:
    """A column of identifiers. One named `tag` with few distinct values is a type of tag."""
    for name in TAG_COLUMNS:
        if column := table.find(name):
            labels = table.labels(column)
            if len(labels.categories) > (labels != "").sum() / 2:
                return column
    return None


def _refuse_unread_count(table: Table) -> None:
    """A count under another name would pass for a covariate, and each row for one animal."""
    for column in table.columns:
        if fold(column) in ("n", "counts", "cnt", "cont", "coutn", "number", "nfish", "total"):
            raise InputError(
                f"The column '{column}' may hold counts of animals.",
                f"If so, rename it `count` or use --column count={column}; if not, give it a name "
                "that says what it is.",
                table.place(),
            )


def covariates_of(table: Table, used: Collection[str]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The other columns, with a warning for each that may not be read as it was meant."""
    covariates = table.covariates(column for column in table.columns if column not in used)
    warnings = []
    for column, values in covariates.items():
        if values.dtype.kind == "f":
            warnings += _merged_spellings(table, str(column), values.to_numpy())
        else:
            labels = table.labels(str(column))
            texts = labels.categories
            odd = np.array([not is_number(t) and t.casefold() not in MISSING for t in texts], bool)
            if 0 < odd.sum() < sum(map(is_number, texts)):
                row = int(np.argmax(odd[labels.codes]))
                warnings.append(
                    f"{table.place(row)}: '{labels[row]}' is not a number, so the whole column "
                    f"'{column}' is read as text."
                )
    return covariates, tuple(warnings)


def checked_occasions(rows: pd.DataFrame, source: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Capture histories of one length, each with a release, and with every dot accounted for."""
    histories = rows["history"].astype(object)
    lengths = histories.map(len).to_numpy()
    width = lengths.max()
    warnings: tuple[str, ...] = ()
    if (lengths != width).any() and all(text.isdigit() and text[0] != "0" for text in histories):
        histories = histories.map(lambda text: text.zfill(width))
        warnings = (
            f"The histories in {source} differ in length and none starts with 0, as when a "
            f"spreadsheet has taken them for numbers. Zeros were put back, to {width} occasions.",
        )
    else:
        width = np.bincount(lengths).argmax()
    rows = rows.assign(history=histories)
    distinct = rows[rows["count"] > 0].drop_duplicates("history")
    for text, line in zip(distinct["history"], distinct["line"], strict=True):
        if not (text.isascii() and text.replace(".", "0").isalnum()):
            problem, mend = "is not a capture history.", "Use 0, and 1 or a letter for each state."
        elif len(text) != width:
            problem = f"has {len(text)} occasions, but most histories have {width}."
            mend = "Give every history one character for each occasion."
        elif not text.strip("0."):
            problem, mend = "has no capture, so no release.", "Mark the release with 1 or a letter."
        else:
            continue
        raise InputError(f"'{text[:80]}' {problem}", mend, Place(source, int(line)))
    return _with_dots_settled(rows, distinct, source), warnings


def _with_dots_settled(rows: pd.DataFrame, distinct: pd.DataFrame, source: str) -> pd.DataFrame:
    """A dot is "not sampled". Dots to the end are a removal; others must hold for every animal."""
    if not any("." in text for text in distinct["history"]):
        return rows
    at_large = {
        text: range(len(text) - len(text.lstrip("0.")), len(text)) for text in distinct["history"]
    }
    sampled = {i for text, span in at_large.items() for i in span if text[i] != "."}
    cut_short = set()
    for (text, span), line in zip(at_large.items(), distinct["line"], strict=True):
        skipped = [i for i in span if text[i] == "." and i in sampled]
        seen_to = len(text.rstrip("0."))
        if skipped and skipped[0] >= seen_to and "0" not in text[seen_to:]:
            cut_short.add(text)
        elif skipped:
            raise InputError(
                f"'{text}' was not sampled at occasion {skipped[0] + 1}, but other animals were.",
                "Write 0 for the dot, put these animals in a group of their own, and fix that "
                "group's detection at 0 there.",
                Place(source, int(line)),
            )
    return rows.assign(removed=rows["removed"] | rows["history"].isin(cut_short))


def _merged_spellings(table: Table, column: str, numbers: np.ndarray) -> list[str]:
    """Labels such as 1.1 and 1.10 are one number, and so would be one group. 2 and 2.0 are one."""
    labels = table.labels(column)
    codes, rows = np.unique(labels.codes, return_index=True)
    spellings = pd.DataFrame({"text": labels.categories[codes], "number": numbers[rows]}, rows)
    shared = spellings[spellings["number"].duplicated(keep=False)].sort_index()
    for _, texts in shared.groupby("number", sort=False)["text"]:
        if odd := [text for text in texts if not _WHOLE.fullmatch(text)]:
            row, other = next((row, text) for row, text in texts.items() if text != odd[0])
            return [
                f"{table.place(row)}: '{other}' and '{odd[0]}' in column '{column}' are read as "
                "the same number. If they are different labels, put a letter before them."
            ]
    return []
