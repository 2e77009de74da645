"""Any table as people save it: text cells, the line of each row, and typed columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from branchstan.base.errors import InputError, Place, listing, nearest
from branchstan.data.tables.account import USED, Account
from branchstan.data.tables.columns import categorical, content_hash, gather_columns
from branchstan.data.tables.numbers import MISSING, is_number, parse_number, proven_marks
from branchstan.data.tables.sheets import Sheet, Source, fold
from branchstan.data.tables.stored import open_sheet
from branchstan.data.tables.times import NO_TIME, Times, parse_times, to_utc

_YES = frozenset({"1", "true", "t", "yes", "y", "x", "1.0"})
_NO = frozenset({"0", "false", "f", "no", "n", "0.0"}) | MISSING
_MAX_COUNT = 10**12
_ROUNDED = r"^\d([.,]\d+)?[eE]\+\d+$"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are found whatever their letter case, spaces and punctuation.

    Every getter raises InputError with the file and the line of the first bad cell.
    """

    name: str
    cells: dict[str, pa.ChunkedArray]
    lines: np.ndarray
    header_line: int = 1
    sha256: str = ""
    notes: tuple[str, ...] = ()
    separator: str = ""
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list[str]:
        return list(self.cells)

    @property
    def hashes(self) -> dict[str, str]:
        return {PurePath(self.name).name: self.sha256}

    @property
    def account(self) -> Account:
        read = Account.of_file(
            PurePath(self.name).name, "table", len(self), {(USED, ""): len(self)}
        )
        return replace(read, warnings=self.notes)

    def place(self, row: int | np.integer | None = None) -> Place:
        """Where a row stands, or the header."""
        return Place(self.name, self.header_line if row is None else int(self.lines[row]))

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has, as the table spells it."""
        for name in names:
            if name in self.cells:
                return name
            found = [column for column in self.cells if fold(column) == fold(name)]
            if len(found) > 1:
                problem = f"Several columns could be '{name}': {listing(found)}."
                raise InputError(problem, "Rename or remove all but one.", self.place())
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> str:
        if (found := self.find(*names)) is not None:
            return found
        match = nearest(names[0], self.cells, 0.7)
        mend = f"Did you mean '{match}'? " if match else ""
        mend += f"The columns are: {listing(self.cells, 12)}."
        raise InputError(f"There is no column '{names[0]}'.", mend, self.place())

    def take(self, rows: np.ndarray) -> Table:
        """Some rows, by position or by a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        cells = {name: column.take(rows) for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines[rows])

    def labels(self, column: str, *, required: bool = False) -> pd.Categorical:
        """Text with each distinct value held once, in order of first appearance."""
        labels = categorical(self.cells[self.require(column)])
        if required and (labels.categories.to_numpy() == "").any():
            self.refuse(labels == "", column, "is empty.", "Fill it in, or remove the row.")
        return labels

    def text(self, column: str, *, required: bool = False) -> np.ndarray:
        """An object array of stripped text; an empty cell is ""."""
        return np.asarray(self.labels(column, required=required), dtype=object)

    def identifiers(self, column: str, *, required: bool = True) -> pd.Categorical:
        """Labels that must have kept every digit, such as tag codes."""
        labels = self.labels(column, required=required)
        names = pa.array(labels.categories.to_numpy(), pa.string())
        rounded = pc.match_substring_regex(names, _ROUNDED).to_numpy(zero_copy_only=False)
        if rounded.any():
            self.refuse(
                rounded[labels.codes],
                column,
                "looks like a code that a spreadsheet turned into a number, losing digits.",
                "Use the original export, or import the column as text before saving.",
            )
        return labels

    def numbers(self, column: str, *, required: bool = True) -> np.ndarray:
        """Floats. Unless `required`, an empty cell or NA is NaN."""
        return self._numbers(column, required, whole=False)

    def counts(self, column: str, *, signed: bool = False) -> np.ndarray:
        """Whole numbers, which are not negative unless `signed`."""
        values = self._numbers(column, True, whole=True)
        self.refuse(values != np.round(values), column, "is not a whole number.", "Give a count.")
        self.refuse(np.abs(values) > _MAX_COUNT, column, "is too large.", "Give a count.")
        if not signed:
            self.refuse(values < 0, column, "is negative.", "Give a count of 0 or more.")
        return values.astype(np.int64)

    def flags(self, column: str) -> np.ndarray:
        """Yes or no; an empty cell is no."""
        labels = self.labels(column)
        words = pd.Index([name.casefold() for name in labels.categories], dtype=object)
        known = words.isin(_YES | _NO)[labels.codes]
        self.refuse(~known, column, "is neither yes nor no.", "Write 1 or 0, or yes or no.")
        return words.isin(_YES)[labels.codes]

    def stamps(
        self,
        column: str,
        *,
        required: bool = True,
        date_order: str | None = None,
        usual_order: str | None = None,
    ) -> Times:
        """Times as written, with which of them stated a zone."""
        times = parse_times(self.cells[self.require(column)], self.place, date_order, usual_order)
        if required:
            mend = "Give the time, or remove the row."
            self.refuse(times.values == NO_TIME, column, "is empty.", mend)
        return times

    def times(
        self,
        column: str,
        *,
        required: bool = True,
        date_order: str | None = None,
        time_zone: str | None = None,
    ) -> np.ndarray:
        """datetime64[us]: in UTC where the cells or `time_zone` give a zone, else as written."""
        times = self.stamps(column, required=required, date_order=date_order)
        if time_zone is None and times.zoned.any():
            problem = "has no time zone, but other times have one."
            unzoned = ~times.zoned & (times.values != NO_TIME)
            self.refuse(unzoned, column, problem, "Name its zone with --time-zone.")
        return to_utc(times, time_zone or "UTC").view("M8[us]")

    def covariate(self, column: str) -> np.ndarray:
        """Floats where every cell is a number, else text; a missing value is NaN."""
        labels = self.labels(column)
        present = [name for name in labels.categories if name.casefold() not in MISSING]
        if all(is_number(name) and not re.fullmatch(r"0\d+|\d{16,}", name) for name in present):
            return self.numbers(column, required=False)
        values = [np.nan if name.casefold() in MISSING else name for name in labels.categories]
        return np.array(values, dtype=object)[labels.codes]

    def covariates(self, columns: Iterable[str]) -> pd.DataFrame:
        values = {self.require(column): self.covariate(column) for column in columns}
        return pd.DataFrame(values, index=pd.RangeIndex(len(self)))

    def frame(self) -> pd.DataFrame:
        """Every cell as text."""
        return pd.DataFrame({column: self.text(column) for column in self.cells})

    def refuse(self, bad: np.ndarray, column: str, problem: str, mend: str) -> None:
        """Raise at the first bad row, if any. `problem` ends a sentence about its cell."""
        if bad.any():
            row = int(np.argmax(bad))
            column = self.require(column)
            value = self.cells[column][row].as_py()
            cell = f"'{value}' in column '{column}'" if value else f"Column '{column}'"
            raise InputError(f"{cell} {problem}", mend, self.place(row))

    def _numbers(self, column: str, required: bool, whole: bool) -> np.ndarray:
        labels = self.labels(column)
        texts = list(labels.categories)
        mark = self.decimal or self._decimal_mark(column, labels, whole)
        values = np.array([parse_number(text, mark) for text in texts], float)[labels.codes]
        missing = np.array([text.casefold() in MISSING for text in texts], bool)[labels.codes]
        if required:
            self.refuse(missing, column, "has no value.", "Give a number.")
        mend = f"Write it like 12{mark}5, without a unit." if not whole else "Give a count."
        self.refuse(np.isnan(values) & ~missing, column, "is not a number.", mend)
        return values

    def _decimal_mark(self, column: str, labels: pd.Categorical, whole: bool) -> str:
        """The mark that the column proves, or else the rest of the table, or its separator."""
        texts = list(labels.categories)
        if proven := proven_marks(texts):
            return max(proven)
        commas = np.array(["," in text for text in texts], bool)
        points = np.array(["." in text and is_number(text) for text in texts], bool)
        if not commas.any() and (self.separator != ";" or not points.any()):
            return "."
        if whole and not all(re.search("[.,]000$", text) for text in texts):
            return "." if commas.any() else ","  # A count has no decimals: these are thousands.
        first_rows = (cells[:1000].cast(pa.string()).to_pylist() for cells in self.cells.values())
        proven = proven_marks(text for cells in first_rows for text in cells if text)
        if len(proven) == 1:
            return proven.pop()
        if whole and self.separator == ",":
            return "."
        if not whole and self.separator == ";" and not points.any():
            return ","
        problem = "could have a decimal mark or a thousands mark."
        mend = "Say which mark is decimal with --decimal point or --decimal comma."
        self.refuse((commas | points)[labels.codes], column, problem, mend)
        return "."


def read_table(
    source: Source,
    *,
    expect: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read CSV, TSV, xlsx or Parquet, compressed or not, or a DataFrame.

    `expect` names columns that the table may have, by which its header is found below any titles.
    """
    known = {fold(name) for name in expect}
    opened = open_sheet(source, known, encoding, sheet)
    return table_from(opened, opened.header_row(known), decimal=decimal)


def table_from(
    sheet: Sheet,
    row: int,
    *,
    names: Sequence[str] | None = None,
    keep: Collection[str] | None = None,
    decimal: str | None = None,
    ragged: bool = False,
) -> Table:
    """The table whose header is this row of the preview; given `names`, its first row of data.

    `keep` holds the folded names of the columns wanted. `ragged` allows cells past the header.
    """
    if decimal not in (None, ".", ",", "point", "comma"):
        raise InputError(f"Unknown decimal mark '{decimal}'.", "Use point or comma.")
    cells, lines = gather_columns(sheet, row, names, keep, ragged)
    return Table(
        name=sheet.name,
        cells=cells,
        lines=lines,
        header_line=sheet.preview[row][0],
        sha256=sheet.file.sha256 if sheet.file else content_hash(cells),
        notes=tuple(sheet.file.notes) if sheet.file else (),
        separator=sheet.separator,
        decimal={"point": ".", "comma": ","}.get(decimal or "", decimal),
    )
