"""Delimited text to columns of text, keeping the line of every row."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from branchstan.base.errors import InputError, Place
from branchstan.data.tables.files import count_byte

SEPARATORS = (",", "\t", ";", "|", " ")
MAX_COLUMNS = 10_000
_END = "\x1e"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Block:
    """Consecutive rows: the line of each, and the cells by position."""

    lines: np.ndarray
    columns: list[pa.Array]


def preview_rows(lines: Sequence[str], separator: str) -> list[Row]:
    """The first lines split into cells, forgiving whatever a title may hold."""
    reader = _reader(lines, separator)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        pass
    return rows


def read_blocks(
    pieces: Iterator[bytes], separator: str, first_line: int, name: str
) -> Iterator[Block]:
    """The rows from `first_line` on. Arrow reads regular stretches, and `csv` the rest."""
    line = 1
    for piece in pieces:
        while line < first_line and piece:
            piece, line = piece[piece.index(b"\n") + 1 :], line + 1
        if b'"' in piece and count_byte(piece, b'"') % 2:
            piece = _to_closing_quote(piece, pieces)
        if b"\0" in piece:
            place = Place(name, line + piece.count(b"\n", 0, piece.index(b"\0")))
            problem = "The line holds zero bytes between its characters, so part of it is lost."
            raise InputError(problem, "Export the file again, or repair the line.", place)
        if n_lines := count_byte(piece, b"\n"):
            yield _regular_block(piece, separator, line, n_lines) or block_of(
                list(_irregular_rows(piece.decode().replace("\r\n", "\n"), separator, line, name))
            )
            line += n_lines


def block_of(rows: Sequence[Row]) -> Block:
    """Rows of any length as columns, the short ones filled with empty cells."""
    width = max((len(cells) for _, cells in rows), default=0)
    padded = (cells + [""] * (width - len(cells)) for _, cells in rows)
    columns = [pa.array(column, pa.string()) for column in zip(*padded, strict=True)]
    return Block(np.array([line for line, _ in rows], dtype=np.int32), columns)


def _to_closing_quote(piece: bytes, pieces: Iterator[bytes]) -> bytes:
    """A piece may end inside a quoted cell of several lines."""
    for following in islice(pieces, 8):
        piece += following
        if count_byte(following, b'"') % 2:
            break
    return piece


def _regular_block(piece: bytes, separator: str, line: int, n_lines: int) -> Block | None:
    quoted = b'"' in piece
    if separator == " " or (quoted and _has_loose_quotes(piece, separator)):
        return None
    first = preview_rows([piece[: piece.index(b"\n")].decode()], separator)
    names = [str(i) for i in range(len(first[0][1]) if first else 0)]
    if not 0 < len(names) <= MAX_COLUMNS:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(piece),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(piece)),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=quoted and '"', ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != n_lines or table.column(0).num_chunks != 1:
        return None
    lines = np.arange(line, line + n_lines, dtype=np.int32)
    return Block(lines, [column.chunk(0) for column in table.columns])


def _has_loose_quotes(piece: bytes, separator: str) -> bool:
    """Whether a quotation mark is unpaired, or opens a cell only after a space."""
    codes = np.frombuffer(piece, np.uint8)
    quotes = codes == ord('"')
    spaced = np.flatnonzero(quotes[2:] & (codes[1:-1] == ord(" ")))
    return bool(np.count_nonzero(quotes) % 2 or (codes[spaced] == ord(separator)).any())


def _irregular_rows(text: str, separator: str, first_line: int, name: str) -> Iterator[Row]:
    reader = _reader(io.StringIO(text + _END), separator)
    line = first_line
    mend = "Close the quotation mark, or remove it."
    try:
        for cells in reader:
            following = first_line + reader.line_num
            if cells == [_END]:
                return
            if following - line > 1 and _swallows_rows(cells, separator):
                raise InputError("A quotation mark is never closed.", mend, Place(name, line))
            if any(cells):
                if len(cells) > MAX_COLUMNS:
                    problem = f"The row has more than {MAX_COLUMNS:,} cells, which is the limit."
                    raise InputError(problem, "Check the line ends.", Place(name, line))
                yield line, cells
            line = following
    except csv.Error:
        problem = "A cell is too long, or a quotation mark is never closed."
        raise InputError(problem, mend, Place(name, line)) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines runs to the end of the file or holds whole rows."""
    return cells[-1].endswith(_END) or any(
        all(part.count(separator) >= max(len(cells) - 1, 1) for part in cell.split("\n")[1:-1])
        for cell in cells
        if cell.count("\n") > 1
    )


def _reader(lines: Iterable[str], separator: str) -> csv.Reader:  # type: ignore[name-defined]
    if separator == " ":
        lines = (re.sub(r"[ \t]+", " ", line.strip(" \t\n")) + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
