"""Which format a file has, judged from its first rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

from branchstan.base.errors import InputError, Place, listing, nearest
from branchstan.data.formats.atlas import is_atlas_row
from branchstan.data.formats.detections import LAYOUTS, PLAIN
from branchstan.data.formats.layouts import CH_COLUMNS, COUNT_COLUMNS, TAG_COLUMNS, Columns
from branchstan.data.formats.mark import looks_like_inp
from branchstan.data.tables.sheets import Sheet, TextSheet, fold

FORMATS = ("histories", "counts", "ch", "inp", "wide", "atlas", *LAYOUTS)
ROLES = (
    *("tag", "site", "time", "date", "history", "count", "from", "to", "removed"),
    *("release_tag", "release_site", "release_time"),
)
_CH = re.compile(r"[0-9A-Za-z.]{2,}")


def known_names(columns: Columns) -> set[str]:
    """The folded names by which a header is told from a title."""
    names = ("history", "from", "to", *CH_COLUMNS, *COUNT_COLUMNS, *columns.values())
    return set(map(fold, names)).union(*(layout.columns for layout in LAYOUTS.values()))


def recognise(sheet: Sheet, format: str | None, columns: Columns) -> tuple[str, int, bool]:
    """The format, the row of the preview at which the table starts, and if that is a header."""
    if format == "inp" or (format is None and _is_inp(sheet)):
        return "inp", 0, False
    rows = [cells for _, cells in sheet.preview]
    if format in (None, "fathom"):
        for row, cells in enumerate(rows):
            if cells[0] == "DET_DESC":
                return "fathom", row, True
    for row, cells in enumerate(rows):
        found = _by_header(cells, columns)
        if found and (format in (None, found) or {format, found} == {"histories", "ch"}):
            return format or found, row, True
    for row, cells in enumerate(rows[:20]):
        if format in (None, "atlas") and is_atlas_row(cells):
            return "atlas", row, False
    row = sheet.header_row(known_names(columns))
    if format in (None, "ch") and not sheet.has_own_header and are_ch([r[0] for r in rows[row:]]):
        return "ch", row, False
    if format:
        return format, row, format != "atlas"
    if _is_wide(sheet, row):
        return "wide", row, True
    raise _unknown_format(sheet, row, columns)


def _is_inp(sheet: Sheet) -> bool:
    if not isinstance(sheet, TextSheet):
        return False
    return ".inp" in sheet.name.lower()[-8:] or looks_like_inp("".join(sheet.lines))


def _by_header(cells: list[str], columns: Columns) -> str | None:
    header = set(map(fold, cells))
    named = {role for role, name in columns.items() if fold(name) in header}
    for layout in LAYOUTS.values():
        stand_ins = {fold(getattr(layout, role)[0]) for role in named & {"tag", "site", "time"}}
        if layout.fits(header | stand_ins if layout is PLAIN else header):
            return None if "history" in named else layout.name
    if {"from", "to"} <= header | named:
        return "counts"
    if header & set(map(fold, CH_COLUMNS)) and "history" not in header | named:
        return "ch"
    return "histories" if fold(columns.get("history", "history")) in header else None


def are_ch(cells: list[str]) -> bool:
    """Capture histories are of one length, and unlike names they differ mostly by their zeros."""
    if not cells or not all(_CH.fullmatch(cell) for cell in cells):
        return False
    binary = all(set(cell) <= set("01.") for cell in cells)
    varied = len(set(cells)) > 1 and len(cells[0]) > 2 and sum("0" in c for c in cells) > 1
    return len(set(map(len, cells))) == 1 and (binary or varied)


def _is_wide(sheet: Sheet, row: int) -> bool:
    header = sheet.preview[row][1]
    if sheet.has_own_header:
        rows = next(sheet.blocks(2), None)
        columns = (
            [[str(cell) for cell in c[:200].to_pylist()] for c in rows.columns] if rows else []
        )
    else:
        below = [cells for _, cells in sheet.preview[row + 1 :]]
        columns = [[cells[i] for cells in below if i < len(cells)] for i in range(len(header))]
    flags = sum(bool(cells) and set(cells) <= {"0", "1"} for cells in columns)
    identified = {fold(name) for name in (*TAG_COLUMNS, *COUNT_COLUMNS)} & set(map(fold, header))
    return flags >= 2 and (bool(identified) or flags == len(header))


def _unknown_format(sheet: Sheet, row: int, columns: Columns) -> InputError:
    line, header = sheet.preview[row]
    place = Place(sheet.name, line)
    for role, name in columns.items():
        if not role.startswith("release_") and fold(name) not in map(fold, header):
            match = nearest(name, header)
            mend = f"Did you mean '{match}'?" if match else f"There are: {listing(header, 12)}."
            return InputError(f"There is no column '{name}'.", mend, place)
    mend = (
        "Name them tag, site, time (detections); history, count (histories); or from, to, count "
        "(counts). Or say which is which, as in --column tag=NAME."
    )
    for name in ("history", "tag", "site", "time", "from"):
        if name not in map(fold, header) and (match := nearest(name, header, 0.7)):
            mend = f"Is '{match}' meant to be '{name}'? {mend}"
            break
    shown = listing((cell[:40] for cell in header), 12)
    return InputError(f"These columns are of no known layout: {shown}.", mend, place)


def headerless_names(sheet: Sheet, row: int, covariates: Sequence[str] | None) -> list[str]:
    """Names for the columns of capture histories that have no header."""
    line, first = sheet.preview[row]
    rows = [cells for _, cells in sheet.preview[row:] if len(cells) == len(first)]
    place, n_further = Place(sheet.name, line), len(first) - 1
    if covariates:
        if len(covariates) != n_further:
            problem = f"{n_further} columns follow the history, but {len(covariates)} are named."
            raise InputError(problem, "Correct --covariates; name a count `freq`.", place)
        return ["ch", *covariates]
    if n_further and all(re.fullmatch(r"-?[0-9]+", cells[1]) for cells in rows):
        raise InputError(
            "The file has no header, and its second column could be a count or a covariate.",
            "Name the columns after the history, as in --covariates freq or --covariates length.",
            place,
        )
    return [
        "ch",
        *(["group"] if n_further == 1 else (f"covariate{i + 1}" for i in range(n_further))),
    ]
