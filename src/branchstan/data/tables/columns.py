"""The rows below a header, gathered into columns of stripped text."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from branchstan.base.errors import InputError, Place
from branchstan.data.tables.delimited import Block
from branchstan.data.tables.sheets import BLANKS, Sheet, fold


def gather_columns(
    sheet: Sheet, row: int, names: Sequence[str] | None, keep: Collection[str] | None, ragged: bool
) -> tuple[dict[str, pa.ChunkedArray], np.ndarray]:
    """The columns by name, and the line of each row."""
    line, header = sheet.preview[row]
    first_line = line if names else line + 1 + sum(cell.count("\n") for cell in header)
    header = list(names or (_tidy(" ".join(cell.split())) for cell in header))
    if not names and _has_row_names(sheet, row):
        header.insert(0, "")
    wanted = _positions(header, keep, Place(sheet.name, line))
    parts: dict[str, list[pa.Array]] = {name: [] for name in wanted}
    lines = [np.zeros(0, np.int32)]
    for block in sheet.blocks(first_line):
        if not ragged:
            _refuse_surplus(block, header, sheet, keep is None)
        columns = {name: _stripped(block, position) for name, position in wanted.items()}
        rows = _data_rows(columns, len(block.lines))
        lines.append(block.lines if rows is None else block.lines[rows])
        for name, column in columns.items():
            parts[name].append(column if rows is None else column.take(rows))
    cells = {name: pa.chunked_array(p or [pa.array([], pa.string())]) for name, p in parts.items()}
    return cells, np.concatenate(lines)


def categorical(cells: pa.ChunkedArray) -> pd.Categorical:
    cells = cells.cast(pa.string())
    chunks = (cells.fill_null("") if cells.null_count else cells).dictionary_encode().chunks
    if not chunks:
        return pd.Categorical([], pd.Index([], dtype=object))
    distinct = chunks[-1].dictionary
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    names = distinct.to_numpy(zero_copy_only=False)
    if pc.any(pc.match_substring_regex(distinct, r"^[=']|[^ -~]")).as_py():
        merged, names = pd.factorize(np.array([_tidy(name) for name in names], dtype=object))
        codes = merged[codes]
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), validate=False)


def _tidy(text: str) -> str:
    """A cell without the wrappings that keep it as text in a spreadsheet."""
    if text.startswith(("=", "'")):
        text = re.sub(r'^="(.*)"$', r"\1", text)
        text = re.sub(r"^'(?=[=+\-@'0-9])", "", text)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _has_row_names(sheet: Sheet, row: int) -> bool:
    """R's write.table starts each row with its number, and gives that column no header."""
    width = len(sheet.preview[row][1])
    rows = [cells for _, cells in sheet.preview[row + 1 :]]
    return bool(rows) and all(
        len(cells) == width + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, start=1)
    )


def _positions(header: list[str], keep: Collection[str] | None, place: Place) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, name in enumerate(header):
        if name and (keep is None or fold(name) in keep):
            if name in positions:
                raise InputError(f"Two columns are named '{name}'.", "Rename one.", place)
            positions[name] = position
    return positions


def _stripped(block: Block, position: int) -> pa.Array:
    if position >= len(block.columns):
        return pa.repeat("", len(block.lines))
    column = block.columns[position]
    is_padded = pa.types.is_string(column.type) and _may_be_padded(column)
    return pc.utf8_trim(column, BLANKS) if is_padded else column


def _may_be_padded(column: pa.Array) -> bool:
    """Whether any cell starts or ends in a blank or beyond ASCII. Far quicker than trimming."""
    _, bounds, text = column.buffers()
    if text is None or not text.size:
        return False
    codes = np.frombuffer(text, np.int8)
    if codes.min() > ord(" "):
        return False
    offsets = np.frombuffer(bounds, np.int32, len(column) + 1, 4 * column.offset).astype(np.intp)
    return min(codes.take(at, mode="clip").min() for at in (offsets, offsets - 1)) <= ord(" ")


def _refuse_surplus(block: Block, header: list[str], sheet: Sheet, all_wanted: bool) -> None:
    """Refuse a filled cell that has no header. A first column of row numbers needs none."""
    first = next((position for position, name in enumerate(header) if name), 0)
    for position in range(first, len(block.columns)):
        if position >= len(header) or (all_wanted and not header[position]):
            column = _stripped(block, position).cast(pa.string())
            if (row := pc.index(pc.not_equal(column, ""), True).as_py()) >= 0:
                raise InputError(
                    f"The row has a cell ('{str(column[row])[:80]}') in column {position + 1}, "
                    "which has no header.",
                    "Name the column, or put quotation marks round a cell that holds a separator.",
                    Place(sheet.name, int(block.lines[row])),
                )


def _data_rows(columns: dict[str, pa.Array], n_rows: int) -> np.ndarray | None:
    """The rows that are neither empty nor the header again, or None if that is all of them."""
    empty, repeats = np.ones(n_rows, bool), np.full(n_rows, len(columns) > 1)
    for name, column in columns.items():
        if not pa.types.is_string(column.type):
            empty &= column.is_null().to_numpy(zero_copy_only=False)
            repeats[:] = False
        elif empty.any() or repeats.any():
            empty &= pc.equal(column, "").to_numpy(zero_copy_only=False)
            repeats &= pc.equal(column, name).to_numpy(zero_copy_only=False)
    return np.flatnonzero(~(empty | repeats)) if (empty | repeats).any() else None


def content_hash(cells: dict[str, pa.ChunkedArray]) -> str:
    digest = hashlib.sha256()
    for name, column in cells.items():
        text = column.cast(pa.string()).fill_null("").combine_chunks()
        joined = pc.binary_join(pa.ListArray.from_arrays([0, len(text)], text), "\x1f")
        digest.update(name.encode() + b"\x1e" + joined[0].as_buffer().to_pybytes())
    return digest.hexdigest()
