"""Rows of cells before a header is chosen, and how delimited text gives them."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import pandas as pd

from branchstan.data.tables.delimited import SEPARATORS, Block, Row, preview_rows, read_blocks
from branchstan.data.tables.files import DataFile
from branchstan.data.tables.names import fold, spellings

Source = str | os.PathLike[str] | pd.DataFrame

BLANKS = " \t\r\n\x0b\x0c\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
PREVIEW_ROWS = 200


class Sheet:
    """The first rows, to recognise a format by, and a stream of all of them."""

    name: str
    preview: list[Row]
    file: DataFile | None = None
    separator = ""  # Empty where the cells were stored apart.
    has_own_header = False

    def blocks(self, first_line: int) -> Iterator[Block]:
        raise NotImplementedError

    def header_row(self, known: Collection[str] = ()) -> int:
        """The preview's row that names most known columns, or else the first below any titles."""
        matches = [n_known(cells, known) for _, cells in self.preview]
        filled = [sum(map(bool, cells)) for _, cells in self.preview]
        usual = Counter(filled).most_common(1)[0][0]
        if max(matches) >= min(2, usual):
            return matches.index(max(matches))
        for row, (_, cells) in enumerate(self.preview[:5]):
            if matches[row] and filled[row] == usual and not _has_numbers(cells):
                return row
        # A header may lack a name or two, but then it stands right above the full rows.
        row = filled.index(usual)
        wider = [earlier for earlier in range(row) if filled[earlier] > usual]
        if wider or (row and filled[row - 1] > usual / 2 and _has_numbers(self.preview[row][1])):
            return wider[0] if wider else row - 1
        return row


def _has_numbers(cells: list[str]) -> bool:
    return any(cell[:1].isdigit() for cell in cells)


class TextSheet(Sheet):
    def __init__(self, file: DataFile, known: Collection[str]) -> None:
        self.file, self.name = file, file.name
        with file.text() as stream:
            lines = [
                line.lstrip("\ufeff").replace("\0", "") for line in islice(stream, PREVIEW_ROWS)
            ]
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I) if lines else None
        if declared:
            lines[0] = "\n"
        self.lines = lines
        previews = {mark: filled_rows(preview_rows(lines, mark)) for mark in SEPARATORS}
        if declared and declared[1] in previews:
            self.separator = declared[1]
        else:
            self.separator = max(previews, key=lambda mark: _fit(previews[mark], mark, known))
        self.preview = previews[self.separator]

    def blocks(self, first_line: int) -> Iterator[Block]:
        assert self.file
        return read_blocks(self.file.utf8_blocks(), self.separator, first_line, self.name)


def _fit(rows: list[Row], separator: str, known: Collection[str]) -> tuple[float, ...]:
    """How well a separator explains the first rows; the best one has the largest value."""
    if not rows:
        return (0, 0)
    width, n_rows = Counter(len(cells) for _, cells in rows).most_common(1)[0]
    share = n_rows / len(rows) if width > 1 else 0
    named = max(n_known(cells, known) for _, cells in rows[:50])
    if separator == " ":  # Histories and times hold spaces, so spaces must prove themselves.
        names = max((len(cells) for _, cells in rows if n_known(cells, known) == named), default=0)
        marked = any(re.search("[,;|]", cell) for cell in rows[-1][1])
        proven = not marked and (names == width if named else share > 0.8)
        return (max(named - 0.5, 0), share / 2) if proven else (-1, 0)
    # A decimal comma splits every row of a semicolon file evenly, but not its header.
    return (named, share + (0.01 if share and separator != "," else 0))


def n_known(cells: list[str], known: Collection[str]) -> int:
    short = {fold(cell): cell for cell in cells if len(cell) < 80}
    return sum(
        name in known or not spellings([cell]).isdisjoint(known) for name, cell in short.items()
    )


def filled_rows(rows: Iterable[Row]) -> list[Row]:
    stripped = ((line, [cell.strip(BLANKS) for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in stripped if any(cells)]
