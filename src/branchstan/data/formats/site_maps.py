"""Tables that turn the places in a detection file into sites."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.records import Detections
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.labels import overlay, spread, without_zeros
from branchstan.data.tables.numbers import parse_number
from branchstan.data.tables.table import Table
from branchstan.data.tables.times import NO_TIME

NOT_DEPLOYED = " (not deployed)"
_ANTENNA_KEYS = (("site_code", "SiteID"), ("config_id",), ("antenna_id",))
# From the most exact name for a place to the broadest. A map leads from one to a later one.
_PLACES = ("code", "receiver", "station", "station_name", "site_code", "array", "site", "node")
_STARTS, _STOPS = ("start", "start_date", "start_time"), ("stop", "end", "end_date", "end_time")
SITE_MAP_COLUMNS = (*_PLACES, *_STARTS, *_STOPS, *itertools.chain(*_ANTENNA_KEYS))


def apply_site_map(records: Detections, table: Table, clock: Clock) -> Detections:
    """Mapped names come first. A place keeps its own name where the design knows only that."""
    # Where a fish was let go is mapped apart from where its event took place.
    released = [name for name in records.name_columns if name.startswith("release_site")]
    places = [name for name in records.name_columns if name not in released]
    if table.find("antenna_id") and table.find("node"):
        mapped = _by_antenna(records, table)
    else:
        mapped = {"site": _by_place(records, places, table, clock)}
        if released:
            mapped["release_site"] = _by_place(records, released, table, clock)
    hits, names = records.hits.copy(deep=False), []
    step = len(records.name_columns)
    hits[f"unmapped_{step}"] = hits["site"]
    hits["site"] = overlay(hits["site"].array, mapped["site"])
    for kind, columns in (("release_site", released), ("site", places)):
        if kind in mapped:
            hits[f"{kind}_{step}"] = mapped[kind]
            names.append(f"{kind}_{step}")
        names += [f"unmapped_{step}" if name == "site" else name for name in columns]
    if len(hits) and (mapped["site"] == "").all():
        raise InputError(
            f"None of the places in {records.source} is in this site map.",
            f"The detections name {listing(records.hits['site'].cat.categories)}.",
            table.place(),
        )
    return replace(
        records,
        hits=hits,
        name_columns=tuple(names),
        hashes={**records.hashes, **table.hashes},
        warnings=records.warnings + table.notes,
    )


def _by_antenna(records: Detections, table: Table) -> dict[str, pd.Categorical]:
    """PITcleanr's configuration: site, configuration and antenna give the node."""
    hits = records.hits
    if "antenna" not in hits or "configuration" not in hits:
        raise InputError(
            f"{table.name} assigns antennas to nodes, but the detections do not name antennas.",
            "Export them from PTAGIS with 'Antenna ID' and 'Antenna Group Configuration Value'.",
            records.place(),
        )
    keys = zip(*(table.text(table.require(*names)) for names in _ANTENNA_KEYS), strict=True)
    nodes: dict[tuple[str, ...], str] = {}
    for row, (key, node) in enumerate(zip(keys, table.text("node"), strict=True)):
        if nodes.setdefault(_antenna_key(*key), node) != node:
            problem = f"Antenna {key[2]} of {key[0]} is given to two nodes."
            raise InputError(problem, "Keep one of the rows.", table.place(row))
    columns = ["site", "configuration", "antenna"]
    combined = np.zeros(len(hits), np.int64)
    for column in columns:
        combined = combined * len(hits[column].cat.categories) + hits[column].cat.codes.to_numpy()
    codes = pd.factorize(combined)[0]
    distinct = hits[columns].iloc[np.flatnonzero(~pd.Series(codes).duplicated())]
    found = [nodes.get(_antenna_key(*key), "") for key in distinct.itertuples(index=False)]
    mapped = {"site": spread(found, codes)}
    if "release_site" in records.name_columns:
        places = hits["release_site"].array
        found = [nodes.get(_antenna_key(place, "0", ""), "") for place in places.categories]
        mapped["release_site"] = spread(found, places.codes)
    return mapped


def _antenna_key(site: str, configuration: str, antenna: str) -> tuple[str, ...]:
    antenna = "" if antenna.upper() == "NA" else without_zeros(antenna)
    number = parse_number(configuration)
    return site.casefold(), f"{0 if np.isnan(number) else number:g}", antenna


def _by_place(
    records: Detections, columns: list[str], table: Table, clock: Clock
) -> pd.Categorical:
    """Receivers or stations to sites, for all time or between a start and a stop."""
    if table.find("Type") and table.find("Array"):  # actel lists release sites among stations.
        table = table.take(np.array([kind.casefold() != "release" for kind in table.text("Type")]))
    key, value = _key_and_value(table)
    starts = _bound(table, _STARTS, clock, NO_TIME)
    stops = _bound(table, _STOPS, clock, np.iinfo(np.int64).max)
    sites = table.text(value, required=True)
    periods: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(table.text(key, required=True)):
        for other in periods[without_zeros(name)]:
            overlap = starts[row] < stops[other] and starts[other] < stops[row]
            if overlap and sites[row] != sites[other]:
                problem = f"{name} is given to both {sites[other]} and {sites[row]} at once."
                mend = "Keep one row, or part them with columns `start` and `stop`."
                raise InputError(problem, mend, table.place(row))
        periods[without_zeros(name)].append(row)

    times = records.hits["time"].to_numpy().view(np.int64)
    names, codes = ["", *sites], np.zeros(len(times), np.int32)
    for column in columns:
        places = records.hits[column].array
        for code, hits in pd.Series(places.codes).groupby(places.codes).indices.items():
            place = places.categories[code]
            serial = re.sub(r"^[a-z]\w*-(?=\d+$)", "", without_zeros(place))
            if rows := periods.get(without_zeros(place)) or periods.get(serial):
                hits = hits[codes[hits] == 0]
                codes[hits] = len(names)
                names.append(place + NOT_DEPLOYED)
                for row in rows:
                    codes[hits[(times[hits] >= starts[row]) & (times[hits] <= stops[row])]] = (
                        row + 1
                    )
    return spread(names, codes)


def _key_and_value(table: Table) -> tuple[str, str]:
    named = [column for column in map(table.find, _PLACES) if column]
    if len(named) >= 2:
        return named[0], named[-1]
    others = [c for c in table.columns if c not in (table.find(*_STARTS), table.find(*_STOPS))]
    if len(others) == 2:
        return (others[1], others[0]) if others[0] == table.find("site") else (others[0], others[1])
    mend = "Name them `code` and `site`, or give a PITcleanr configuration or actel's spatial.csv."
    raise InputError("It is not clear which two columns are the map.", mend, table.place())


def _bound(table: Table, names: tuple[str, ...], clock: Clock, default: int) -> np.ndarray:
    if not (column := table.find(*names)):
        return np.full(len(table), default)
    times = clock.read(table, column, required=False).view(np.int64)
    return np.where(times == NO_TIME, default, times)
