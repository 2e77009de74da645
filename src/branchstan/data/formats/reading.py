"""A data file of any known format to records."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from branchstan.base.errors import InputError, Place, suggest
from branchstan.data.formats import atlas, layouts
from branchstan.data.formats.detections import LAYOUTS, PLAIN, read_detections
from branchstan.data.formats.mark import Groups, parse_inp
from branchstan.data.formats.recognition import (
    FORMATS,
    ROLES,
    are_ch,
    headerless_names,
    known_names,
    recognise,
)
from branchstan.data.formats.records import Detections, Records, SiteColumns
from branchstan.data.formats.site_maps import SITE_MAP_COLUMNS, apply_site_map
from branchstan.data.formats.tag_lists import TAG_LIST_COLUMNS, read_tag_list, with_covariates
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.labels import stacked
from branchstan.data.tables.sheets import Sheet, Source, TextSheet, fold
from branchstan.data.tables.stored import open_sheet
from branchstan.data.tables.table import Table, read_table, table_from

_ACTEL_FILES = ("biometrics", "deployments", "spatial")
_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".parquet", ".gz", ".zip")


@dataclass(frozen=True)
class _Options:
    format: str | None
    columns: Mapping[str, str]
    groups: Groups
    covariates: Sequence[str] | None
    encoding: str | None
    sheet: str | None
    decimal: str | None
    clock: Clock

    def side_table(self, source: Source, expect: Sequence[str]) -> Table:
        names = [*expect, *self.columns.values()]
        return read_table(source, expect=names, encoding=self.encoding, decimal=self.decimal)


def read_data(
    source: Source | Sequence[Source],
    *,
    tags: Source | None = None,
    site_map: Source | Sequence[Source] | None = None,
    format: str | None = None,
    columns: Mapping[str, str] | None = None,
    groups: Groups = None,
    covariates: Sequence[str] | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Records:
    """Read detections, histories or counts from a file or a DataFrame.

    Detections may also be a folder or a list of files. The format is recognised from the content.

    Args:
        tags: The list of released animals: tag, site, time, then covariates.
        site_map: One table, or several in turn, from receivers or antennas to sites.
        format: Overrides the recognised format, as in "ptagis" or "inp".
        columns: The columns of any other table, as in {"tag": "Hex", "time": "dtf"}.
        groups: The number of groups in a MARK file, or their names.
        covariates: Names for the covariates of a file that has no header.
        date_order: "dmy", "mdy" or "ymd", where the dates themselves do not show it.
        time_zone: The zone of times for which neither the file nor its format gives one.
        decimal: "point" or "comma", where the numbers themselves do not show it.
        encoding: The encoding of a text file that is not UTF-8 or UTF-16.
        sheet: A sheet of a workbook, or a file in a zip archive.
    """
    format = _choice(format, FORMATS, "format") if format else None
    columns = {_choice(role, ROLES, "role"): name for role, name in (columns or {}).items()}
    clock = Clock(time_zone, date_order)
    groups, names = _names(groups), _names(covariates)
    assert not isinstance(names, int)
    options = _Options(format, columns, groups, names, encoding, sheet, decimal, clock)
    sources = [file for given in _several(source) for file in _files_in(given)]
    if not sources:
        raise InputError("No data were given.", "Name a file or give a DataFrame.")
    records = _combined([_read_one(each, options) for each in sources])
    maps = _several(site_map)
    if not isinstance(records, Detections):
        if tags is not None or maps:
            raise InputError(
                f"--tags and --site-map go with detections, but this was read as {records.format}.",
                "Put covariates in further columns, and other names for a site under its `codes`.",
                records.place(),
            )
        return records
    beside = _actel_files(_several(source)[0], records.format)
    if len(maps) == 1 and _same_file(maps[0], beside.get("spatial")):
        maps = []
    for each in maps or [beside[name] for name in _ACTEL_FILES[1:] if name in beside]:
        records = apply_site_map(records, options.side_table(each, SITE_MAP_COLUMNS), clock)
    tags = beside.get("biometrics") if tags is None else tags
    if tags is not None:
        records = _with_tags(records, options.side_table(tags, TAG_LIST_COLUMNS), options)
    return replace(
        records,
        time_zone=clock.zone,
        zone_in_doubt=clock.in_doubt,
        date_order=date_order,
        scale=clock.scale or "dates",
    )


def _read_one(source: Source, options: _Options) -> Records:
    known = known_names(options.columns)
    sheet = open_sheet(source, known, options.encoding, options.sheet)
    format, row, has_header = recognise(sheet, options.format, options.columns)
    if format == "inp":
        return _read_inp(sheet, options)
    if format == "atlas":
        table = table_from(sheet, row, names=atlas.COLUMNS, decimal=options.decimal)
        return atlas.read_atlas(table, options.clock)
    layout = LAYOUTS.get(format)
    keep = None
    if layout and layout is not PLAIN:
        keep = layout.columns | {fold(name) for name in options.columns.values()}
    table = table_from(
        sheet,
        row,
        names=None if has_header else headerless_names(sheet, row, options.covariates),
        keep=keep,
        decimal=options.decimal,
        ragged=format == "fathom",
    )
    if layout:
        return read_detections(table, layout, options.columns, options.clock)
    if not len(table):
        raise InputError("The table has a header but no rows.", "Check the export.", table.place())
    if format == "wide":
        return SiteColumns(**layouts.about(table, format), table=table)
    if format == "counts":
        return layouts.read_counts(table, options.columns)
    if format == "histories" and options.format is None:
        histories = table.labels(options.columns.get("history", "history")).categories
        format = "ch" if are_ch(list(histories)) else format
    read = layouts.read_ch if format == "ch" else layouts.read_histories
    return read(table, options.columns)


def _read_inp(sheet: Sheet, options: _Options) -> Records:
    if not isinstance(sheet, TextSheet) or sheet.file is None:
        raise InputError("A MARK file is plain text.", "Leave out --format.", Place(sheet.name))
    with sheet.file.text() as stream:
        text = stream.read().rstrip("\x1a")
    return parse_inp(
        text,
        sheet.name,
        hashes={sheet.file.path.name: sheet.file.sha256},
        groups=options.groups,
        covariate_names=options.covariates,
    )


def _with_tags(records: Detections, table: Table, options: _Options) -> Detections:
    tags, warnings = read_tag_list(table, options.columns, options.clock)
    return replace(
        records,
        tags=with_covariates(records.tags, tags) if records.tags else tags,
        hashes={**records.hashes, **table.hashes},
        warnings=records.warnings + warnings,
    )


def _combined(parts: list[Records]) -> Records:
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if not isinstance(part, Detections) or part.tags or part.format != first.format:
            raise InputError(
                f"Only detections of one format can be read together; this is {part.format}.",
                "Keep other files out of the folder, or name one file.",
                part.place(),
            )
    found = [part for part in parts if isinstance(part, Detections)]
    named = [
        part.hits.assign(
            file=pd.Categorical.from_codes(np.zeros(len(part.hits), int), [part.source])
        )
        for part in found
    ]
    return replace(
        found[0],
        source=os.path.commonpath([os.path.abspath(part.source) for part in found])
        if first.source != "DataFrame"
        else first.source,
        hits=stacked(named),
        name_columns=max((part.name_columns for part in found), key=len),
        extra=_shared_columns([part.extra for part in found]),
        excluded={tag: why for part in found for tag, why in part.excluded.items()},
        hashes={name: digest for part in found for name, digest in part.hashes.items()},
        warnings=tuple(warning for part in found for warning in part.warnings),
    )


def _shared_columns(given: list[Table | None]) -> Table | None:
    tables = [table for table in given if table is not None]
    if len(tables) < len(given):
        return None
    cells = {
        name: pa.chunked_array(
            [c for t in tables for c in t.cells[t.require(name)].cast(pa.string()).chunks],
            pa.string(),
        )
        for name in tables[0].columns
        if all(table.find(name) for table in tables)
    }
    return replace(tables[0], cells=cells, lines=np.concatenate([t.lines for t in tables]))


def _several(given: Source | Sequence[Source] | None) -> list[Source]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]  # type: ignore[list-item]


def _files_in(source: Source) -> list[Source]:
    """A folder stands for its tables, or for those in the `detections` folder of actel."""
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        return [source]
    inner = Path(source, "detections")
    files: list[Source] = [
        path
        for path in sorted((inner if inner.is_dir() else Path(source)).iterdir())
        if path.suffix.lower() in _TABLE_ENDINGS
        and not path.name.startswith((".", "~$"))
        and path.stem.lower() not in (*_ACTEL_FILES, "distances")
    ]
    if not files:
        raise InputError("The folder holds no tables.", "Name a file.", Place(str(source)))
    return files


def _actel_files(source: Source, format: str) -> dict[str, Path]:
    """actel keeps its other tables under fixed names, beside the detections or above them."""
    if not isinstance(source, str | os.PathLike) or not (
        format == "actel" or os.path.isdir(source)
    ):
        return {}
    folder = Path(source) if os.path.isdir(source) else Path(source).parent
    if folder.name == "detections":
        folder = folder.parent
    paths = {name: folder / f"{name}.csv" for name in _ACTEL_FILES}
    return {name: path for name, path in paths.items() if path.is_file()}


def _same_file(given: Source, found: Path | None) -> bool:
    is_path = isinstance(given, str | os.PathLike)
    return is_path and found is not None and Path(str(given)).resolve() == found.resolve()


def _choice(given: str, valid: Sequence[str], what: str) -> str:
    if given.lower() not in valid:
        raise InputError(f"Unknown {what} '{given}'.", suggest(given, valid))
    return given.lower()


def _names(given: Groups) -> Groups:
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return given
