"""Tables with a row for each detection: the plain layout, and those of makers and networks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from branchstan.data.formats.layouts import TAG_COLUMNS, Columns, about, column_for
from branchstan.data.formats.records import Detections
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.labels import only_where, overlay, stacked
from branchstan.data.tables.sheets import fold
from branchstan.data.tables.table import Table

Names = tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    """The columns of one format. Each tuple lists the names that one column goes by."""

    name: str
    tag: Names
    time: Names
    site: Names
    # Other names for the place, which a design may use instead; the most exact comes first.
    finer: Names = ()
    # The zone that the format prescribes, and that of a tag list that goes with it.
    zone: str | None = None
    local_zone: str | None = None
    releases: Literal["first", "events", "absent"] = "absent"
    usual_order: str | None = None
    also: Names = ()

    @property
    def columns(self) -> set[str]:
        return {fold(name) for name in (*self.tag, *self.time, *self.site, *self.finer, *self.also)}

    def fits(self, header: set[str]) -> bool:
        needed = (self.tag, self.time, self.site)
        return all(any(fold(name) in header for name in names) for names in needed)


PLAIN = Layout(
    "detections",
    tag=TAG_COLUMNS,
    time=("time", "date_time", "timestamp", "date"),
    site=("site", "node"),
    releases="first",
    also=("removed",),
)
PTAGIS = Layout(
    "ptagis",
    tag=("Tag Code", "Tag"),
    time=("Event Date Time Value", "Event Date Time"),
    site=("Event Site Code Value", "Event Site Code"),
    zone="UTC-8",
    local_zone="UTC-8",
    releases="events",
    usual_order="mdy",
    also=(
        *("Antenna ID", "Antenna Group Configuration Value", "Event Type Name"),
        *("Event Release Site Code Code", "Event Release Date Time Value"),
        *("Mark Species Name", "Mark Rear Type Name"),
    ),
)
PITCLEANR = Layout(
    "pitcleanr",
    tag=("tag_code",),
    time=("min_det",),
    site=("node",),
    releases="events",
    also=("event_type_name", "n_dets", "max_det", "user_keep_obs", "auto_keep_obs"),
)
VUE = Layout(
    "vue",
    tag=("Transmitter",),
    time=("Date and Time (UTC)",),
    site=("Station Name", "Receiver"),
    finer=("Receiver",),
    zone="UTC",
)
FATHOM = Layout(
    "fathom",
    tag=("Full ID", "ID"),
    time=("Device Time (UTC)",),
    site=("Station Name", "Serial Number"),
    finer=("Serial Number",),
    zone="UTC",
    also=("DET_DESC", "Time Correction (s)"),
)
ACTEL = Layout("actel", ("Signal",), ("Timestamp",), ("Receiver",), zone="UTC", also=("CodeSpace",))
GLATOS = Layout(
    "glatos",
    tag=("animal_id",),
    time=("detection_timestamp_utc",),
    site=("glatos_array", "station"),
    finer=("station",),
    zone="UTC",
    also=("min_lag", "release_location", "utc_release_date_time"),
)
OTN = Layout(
    "otn",
    tag=("catalogNumber",),
    time=("dateCollectedUTC", "datecollected"),
    site=("receiver_group", "detectedBy", "station"),
    finer=("station",),
    zone="UTC",
)
ERDDAP = Layout(
    "erddap",
    tag=("fish_id",),
    time=("first_time", "local_time", "time"),
    site=("receiver_general_location", "receiver_location"),
    finer=("receiver_location",),
    zone="UTC-8",
    local_zone="UTC-8",
    releases="first",
    usual_order="mdy",
    also=("last_time", "detection_count", "study_id"),
)
LAYOUTS = {
    layout.name: layout
    for layout in (PTAGIS, PITCLEANR, VUE, FATHOM, GLATOS, OTN, ERDDAP, ACTEL, PLAIN)
}


def read_detections(table: Table, layout: Layout, columns: Columns, clock: Clock) -> Detections:
    clock.zone = clock.zone or layout.local_zone
    table = _detection_rows(table, layout)
    tag, time, site = (
        table.require(*([columns[role]] if role in columns else getattr(layout, role)))
        for role in ("tag", "time", "site")
    )
    date = column_for(table, columns, "date", "date")
    zone = "UTC" if layout is ERDDAP and fold(time) == "time" else layout.zone
    finer = [] if "site" in columns else [c for c in map(table.find, layout.finer) if c]
    hits = {
        "tag": table.identifiers(tag),
        "site": table.labels(site, required=not finer),
        "time": clock.read(table, time, date=date, zone=zone, usual_order=layout.usual_order),
        "line": table.lines,
    }
    names = {f"exact_site_{i}": table.labels(column) for i, column in enumerate(finer)}
    for exact in names.values():
        hits["site"] = overlay(exact, hits["site"])
    records = Detections(
        **about(table, layout.name),
        hits=pd.DataFrame(hits | names, copy=False),
        name_columns=(*names, "site"),
        releases=layout.releases,
    )
    if layout is PLAIN:
        removed = column_for(table, columns, "removed", "removed")
        if removed:
            records.hits["removed"] = table.flags(removed)
        others = set(table.cells) - {tag, time, site, date, removed}
        return _with_extra(records, table, {name: name for name in table.cells if name in others})
    finish = _FINISHERS.get(layout.name)
    return finish(records, table, clock) if finish else records


def _detection_rows(table: Table, layout: Layout) -> Table:
    """Without ERDDAP's row of units, or Fathom's other kinds of record."""
    if layout is FATHOM and (kind := table.find("DET_DESC")):
        return table.take(table.labels(kind) == "DET")
    if layout is ERDDAP and len(table):
        first = {str(cells[0]) for cells in table.cells.values()}
        fish = table.find("fish_id")
        if "UTC" in first or (fish and str(table.cells[fish][0]) == ""):
            return table.take(np.arange(1, len(table)))
    return table


def _with_extra(records: Detections, table: Table, names: dict[str, str]) -> Detections:
    found = {name: table.find(column) for name, column in names.items()}
    cells = {name: table.cells[column] for name, column in found.items() if column}
    return replace(records, extra=replace(table, cells=cells)) if cells else records


def _mark_events(hits: pd.DataFrame, table: Table) -> None:
    if column := table.find("Event Type Name"):
        events = table.labels(column)
        kinds = pd.Index([name.casefold() for name in events.categories], dtype=object)
        hits["marked"] = (kinds == "mark")[events.codes]
        hits["handled"] = kinds.isin(["mark", "mark duplicate", "recapture"])[events.codes]


def _finish_ptagis(records: Detections, table: Table, clock: Clock) -> Detections:
    hits, name_columns = records.hits, records.name_columns
    _mark_events(hits, table)
    marked = hits["marked"].to_numpy() if "marked" in hits else np.zeros(len(hits), bool)
    # A fish may be marked at one place and time, and let go at another.
    if column := table.find("Event Release Date Time Value"):
        let_go = clock.read(
            table.take(marked), column, zone=PTAGIS.zone, usual_order="mdy", required=False
        )
        times = hits["time"].to_numpy().copy()
        times[marked] = np.where(np.isnat(let_go), times[marked], let_go)
        hits["time"] = times
    if column := table.find("Event Release Site Code Code"):
        hits["release_site"] = only_where(table.labels(column), marked)
        name_columns = ("release_site", *name_columns)
    for name, column in zip(("antenna", "configuration"), PTAGIS.also, strict=False):
        if table.find(column):
            hits[name] = table.labels(column)
    tags = hits["tag"].cat.categories
    excluded = {tag: "a test tag" for tag in tags if tag.upper().startswith("3E7.")}
    for flag in ("ORPHAN", "DISOWN"):
        flagged = hits.loc[hits["site"] == flag, "tag"]
        excluded |= dict.fromkeys(flagged, f"no valid mark record ({flag})")
    records = replace(records, name_columns=name_columns, excluded=excluded)
    covariates = {"species": "Mark Species Name", "rear_type": "Mark Rear Type Name"}
    return _with_extra(records, table, covariates)


def _finish_pitcleanr(records: Detections, table: Table, clock: Clock) -> Detections:
    hits, warnings = records.hits, records.warnings
    _mark_events(hits, table)
    _visit_columns(hits, table, clock, "n_dets", "max_det")
    if table.find("auto_keep_obs") or table.find("user_keep_obs"):
        keep = np.ones(len(hits), bool)
        if table.find("auto_keep_obs"):
            keep = table.flags("auto_keep_obs")
        if table.find("user_keep_obs"):
            decided = ~table.labels("user_keep_obs").isin(["", "NA"])
            keep = np.where(decided, table.flags("user_keep_obs"), keep)
            if undecided := hits.loc[~decided, "tag"].nunique():
                warnings += (
                    f"user_keep_obs is blank for {undecided:,} tags in {table.name}; "
                    "auto_keep_obs stands in for it.",
                )
        hits["rejected"] = ~keep
    return replace(records, warnings=warnings)


def _finish_erddap(records: Detections, table: Table, clock: Clock) -> Detections:
    _visit_columns(records.hits, table, clock, "detection_count", "last_time", ERDDAP.zone)
    # A whole batch shares one nominal release time, and its first fish can be heard before it.
    return _with_extra(replace(records, release_slack=6), table, {"study_id": "study_id"})


def _visit_columns(
    hits: pd.DataFrame, table: Table, clock: Clock, count: str, last: str, zone: str | None = None
) -> None:
    if table.find(count):
        hits["n"] = np.nan_to_num(table.numbers(count, required=False), nan=1).astype(np.int32)
    if column := table.find(last):
        hits["last"] = clock.read(table, column, zone=zone, usual_order="mdy", required=False)


def _finish_fathom(records: Detections, table: Table, clock: Clock) -> Detections:
    if table.find("Time Correction (s)"):
        drift = np.nan_to_num(table.numbers("Time Correction (s)", required=False))
        records.hits["time"] = records.hits["time"] + (drift * 1e6).astype("m8[us]")
    return records


def _finish_actel(records: Detections, table: Table, clock: Clock) -> Detections:
    if space := table.find("CodeSpace"):
        signal = table.cells[table.require("Signal")]
        codes = pc.binary_join_element_wise(table.cells[space], signal, "-")
        records.hits["tag"] = replace(table, cells={"tag": codes}).labels("tag")
    return records


def _finish_glatos(records: Detections, table: Table, clock: Clock) -> Detections:
    hits = records.hits
    if table.find("min_lag"):
        hits["lag"] = np.nan_to_num(table.numbers("min_lag", required=False), nan=np.inf)
    site, time = table.find("release_location"), table.find("utc_release_date_time")
    if not (site and time):
        return records
    first = np.flatnonzero(~hits["tag"].duplicated())
    rows = table.take(first)
    releases = hits.iloc[first].assign(
        **dict.fromkeys(records.name_columns, rows.labels(site)),
        time=clock.read(rows, time, zone="UTC", required=False),
    )
    releases = releases[releases["time"].notna() & (releases["site"] != "")]
    return replace(records, hits=stacked([hits, releases.assign(handled=True, marked=True)]))


_FINISHERS = {
    "ptagis": _finish_ptagis,
    "pitcleanr": _finish_pitcleanr,
    "erddap": _finish_erddap,
    "fathom": _finish_fathom,
    "actel": _finish_actel,
    "glatos": _finish_glatos,
}
