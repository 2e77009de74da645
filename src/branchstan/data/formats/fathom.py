"""Fathom's logs, in which each kind of record has a header row of its own."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from branchstan.data.tables.names import fold
from branchstan.data.tables.sheets import Sheet
from branchstan.data.tables.table import Table, table_from

HEADERS = ("DET_DESC", "DET_SENS_DESC")
_KIND = "Record Type"


def read_fathom_log(sheet: Sheet, row: int, keep: Collection[str], decimal: str | None) -> Table:
    """The rows below the header at `row`, with each kind of detection under its own names."""
    headers = {cells[0]: [_KIND, *cells[1:]] for _, cells in sheet.preview if cells[0] in HEADERS}

    def read(names: list[str]) -> Table:
        return table_from(sheet, row, names=names, keep=keep, decimal=decimal, ragged=True)

    def positions(names: list[str]) -> dict[str, int]:
        return {name: place for place, name in enumerate(names) if fold(name) in keep}

    first = headers.pop(sheet.preview[row][1][0])
    table = read(first)
    for kind, names in headers.items():
        if positions(names) != positions(first):
            other, own = read(names), pc.equal(table.cells[_KIND], kind.removesuffix("_DESC"))
            cells = {
                name: pc.if_else(own, other.cells.get(name, ""), table.cells.get(name, ""))
                for name in table.cells | other.cells
            }
            table = replace(table, cells=cells)
    return replace(table.take(np.arange(1, len(table))), n_rows=table.n_rows - 1)
