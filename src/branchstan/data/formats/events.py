"""The rows that are more than a detection: markings, recaptures, releases and deaths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from branchstan.data.formats.kinds import Flags
from branchstan.data.formats.layout import DEAD, HANDLED, INVALID, MARKED, RELEASE, Layout
from branchstan.data.formats.records import Detections
from branchstan.data.tables.labels import only_where, overlay, stacked


def releasing(layout: Layout, flags: Flags, tags: pd.Categorical) -> np.ndarray:
    """The rows on which the release columns mean something."""
    if layout.releases != "events":
        return ~pd.Series(tags.codes).duplicated().to_numpy()
    return np.zeros(len(tags), bool) | flags.get(MARKED, False) | flags.get(HANDLED, False)


def with_events(
    records: Detections,
    layout: Layout,
    flags: Flags,
    sites: pd.Categorical | None,
    times: np.ndarray | None,
) -> Detections:
    """`sites` and `times` are where and when the animal of each row was let go."""
    records = replace(records, excluded=_invalid_tags(records.hits, layout, flags))
    if RELEASE in flags:
        return _with_release_rows(records, flags[RELEASE], sites)
    if layout.releases == "events":
        return _with_handling(records, flags, sites, times)
    if sites is None or times is None:
        return records
    first = np.flatnonzero(~np.isnat(times) & (sites != ""))
    added = records.hits.iloc[first].assign(
        **dict.fromkeys(records.name_columns, sites[first]), time=times[first], rejected=False
    )
    added = added.assign(handled=True, marked=True, release=True, added=True)
    return replace(records, hits=stacked([records.hits, added]))


def _invalid_tags(hits: pd.DataFrame, layout: Layout, flags: Flags) -> dict[str, str]:
    tags, excluded = hits["tag"].cat.categories, {}
    if layout.test_tags:
        tests = pc.match_substring_regex(pa.array(tags.to_numpy(), pa.string()), layout.test_tags)
        excluded = dict.fromkeys(tags[tests.to_numpy(zero_copy_only=False)], "a test tag")
    if INVALID in flags:
        flagged = hits.loc[flags[INVALID], ["tag", "site"]].to_numpy()
        excluded |= {tag: f"no valid mark record ({site})" for tag, site in flagged}
    return excluded


def _with_release_rows(
    records: Detections, rows: np.ndarray, sites: pd.Categorical | None
) -> Detections:
    """Such a row is at its own place, and not at the array of the project that wrote it."""
    hits = records.hits
    for column in records.name_columns:
        others = only_where(hits[column].array, ~rows)
        hits[column] = others if sites is None else overlay(others, only_where(sites, rows))
    hits["handled"] = hits["marked"] = hits["release"] = rows
    return replace(records, releases="events")


def _with_handling(
    records: Detections, flags: Flags, sites: pd.Categorical | None, times: np.ndarray | None
) -> Detections:
    hits, none = records.hits, np.zeros(len(records.hits), bool)
    marked, dead = flags.get(MARKED, none), flags.get(DEAD, none)
    handled = (marked | flags.get(HANDLED, none)) & ~dead
    hits["marked"], hits["handled"] = marked, handled
    if dead.any():
        hits["dead"] = dead
        records = replace(records, excluded=_never_let_go(hits, times) | dict(records.excluded))
    if times is not None:
        own = hits["time"].to_numpy()
        rows = np.flatnonzero(handled & ~np.isnat(times))
        rows = rows[marked[rows] | (times[rows] > own[rows])]
        # A marking is no arrival, so only its release matters. A recapture may be either.
        if not marked[rows].all():
            later = np.full(len(hits), "NaT", "M8[us]")
            later[rows] = times[rows]
            hits["release_time"] = later
        rows, own = rows[marked[rows]], own.copy()
        own[rows] = times[rows]
        hits["time"] = own
    if sites is None:
        return records
    hits["release_site"] = only_where(sites, handled)
    return replace(records, name_columns=("release_site", *records.name_columns))


def _never_let_go(hits: pd.DataFrame, let_go: np.ndarray | None) -> dict[str, str]:
    """The tags of fish that died at their marking, or while they were held after it."""
    events = hits[["tag", "time"]].assign(end=hits["time"] if let_go is None else let_go)
    pairs = events[hits["marked"]].merge(events[hits["dead"]], on="tag", suffixes=("", "_dead"))
    held = (pairs["time_dead"] >= pairs["time"]) & (pairs["time_dead"] < pairs["end"])
    tags = [*pairs["tag"][held], *hits["tag"][hits["marked"] & hits["dead"]]]
    return dict.fromkeys(tags, "dead before its release")
