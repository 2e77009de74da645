"""The list of released animals, and which detections belong to each."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.layouts import TAG_COLUMNS, Columns, column_for, covariates_of
from branchstan.data.formats.records import TagList
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.labels import without_zeros
from branchstan.data.tables.table import Table

_TAG = ("tag", "fish_id", "Signal", "Transmitter", "Full ID", "catalogNumber", *TAG_COLUMNS)
_SITE = ("site", "release_site", "release_location")
_TIME = (
    *("time", "release_time", "fish_release_date", "utc_release_date_time", "release_date_time"),
    *("release_date", "date_time", "timestamp", "date"),
)
TAG_LIST_COLUMNS = (*_TAG, *_SITE, *_TIME)
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_PRESCRIBED = {"fish_release_date": ("UTC-8", "mdy"), "utc_release_date_time": ("UTC", None)}


def read_tag_list(table: Table, columns: Columns, clock: Clock) -> tuple[TagList, tuple[str, ...]]:
    """Columns named for the detections count here too, wherever the list has them."""

    def column(role: str, usual: Sequence[str]) -> str | None:
        shared = [columns[role]] if role in columns else []
        return column_for(table, columns, f"release_{role}", *shared, *usual)

    tag, site, time = column("tag", _TAG), column("site", _SITE), column("time", _TIME)
    if tag is None:
        raise InputError(
            f"The tag list has no column 'tag'. Its columns are: {listing(table.columns, 12)}.",
            "Rename one, or name it with --column release_tag=NAME.",
            table.place(),
        )
    if not len(table):
        raise InputError("The tag list is empty.", "List every released animal.", table.place())
    tags = table.identifiers(tag)
    repeated = pd.Series(tags.codes).duplicated().to_numpy()
    table.refuse(repeated, tag, "is listed twice.", "Keep one row for each animal.")
    stray = [not re.search(r"\w", t) or t.casefold() in _SUMMARIES for t in tags.categories]
    mend = "Remove the row, which would count as an animal."
    table.refuse(np.array(stray)[tags.codes], tag, "is not a tag.", mend)
    date = table.find("release_date", "date") if time else None
    times = np.full(len(table), "NaT", "M8[us]")
    if time:
        zone, order = _PRESCRIBED.get(time.casefold(), (None, None))
        times = clock.read(table, time, date=date, zone=zone, usual_order=order, required=False)
    rows = pd.DataFrame(
        {
            "tag": np.asarray(tags, dtype=object),
            "site": table.text(site) if site else "",
            "time": times,
            "line": table.lines,
        }
    )
    placed = (rows["site"] != "") | rows["time"].notna()
    if placed.any():
        mend = "Give its release site, or remove the row if it is no animal."
        table.refuse(~placed.to_numpy(), tag, "has neither a site nor a time.", mend)
    used = [name for name in (tag, site, time, date) if name]
    covariates, warnings = covariates_of(table, used)
    return TagList(table.name, rows, covariates), table.notes + warnings


def with_covariates(own: TagList, more: TagList) -> TagList:
    """A file's own releases, with the covariates that another list gives to the same tags."""
    rows = match_tags(list(own.rows["tag"]), more)
    if (rows < 0).any():
        row = int(np.argmax(rows < 0))
        problem = f"The tag {own.rows['tag'].iloc[row]} is not in {more.source}."
        raise InputError(problem, "Add it there.", own.place(row))
    added = more.covariates.iloc[rows].reset_index(drop=True)
    kept = own.covariates.drop(columns=added.columns, errors="ignore")
    return TagList(own.source, own.rows, pd.concat([kept, added], axis=1))


def match_tags(detected: Sequence[str], tags: TagList) -> np.ndarray:
    """The row of the list for each detected code, or -1.

    A code matches as it stands; else whatever its letter case and leading zeros; else by the id
    after its code space. A row may list several codes, as `1001|1002`.
    """
    listed = pd.Index(tags.rows["tag"].to_numpy(object), dtype=object)
    rows = listed.get_indexer(pd.Index(detected, dtype=object))
    if (rows >= 0).all():
        return rows
    loose = defaultdict(list)
    for row, text in enumerate(listed):
        for code in text.split("|"):
            loose[without_zeros(code.strip())].append(row)
    claims: dict[str, str] = {}
    for position in np.flatnonzero(rows < 0).tolist():
        code = detected[position]
        key = without_zeros(code)
        if key not in loose and (spaced := re.fullmatch(r"[a-z]\w*(?:-\d+)?-(\d+)", key)):
            key = without_zeros(spaced[1])
            if key in loose and claims.setdefault(key, code).casefold() != code.casefold():
                raise InputError(
                    f"Both {claims[key]} and {code} were detected, and either could be tag {key}.",
                    "Give the full code, with its code space, in the tag list.",
                    tags.place(loose[key][0]),
                )
        if len(found := loose.get(key, [])) > 1:
            problem = f"The detected tag {code} could be any of {listing(listed[found])}."
            raise InputError(problem, "Write the codes alike in both files.", tags.place(found[1]))
        rows[position] = found[0] if found else -1
    return rows
