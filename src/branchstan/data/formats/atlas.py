"""Program ATLAS files: no header, and a row for each tag and site."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from branchstan.data.formats.layouts import about
from branchstan.data.formats.records import NOT_SEEN, Detections
from branchstan.data.formats.tag_lists import releases_on_rows
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.table import Table

COLUMNS = ("release", "tag_lot", "tag", "activation", "release_time", "site", "code", "time")
# The code says that the tag was detected, and the release time is that of a whole batch.
_RELEASE_SLACK = 24


def is_atlas_row(cells: list[str]) -> bool:
    dated = len(cells) >= 7 and all(re.search(r"\d{4}|\d/\d", cell) for cell in cells[3:5])
    return dated and bool(re.fullmatch(r"[012](\.0)?", cells[6])) and not any(cells[8:])


def read_atlas(table: Table, clock: Clock) -> Detections:
    table = replace(table, holds="detections").using(**{name: name for name in COLUMNS})
    codes = table.counts("code")
    table.refuse(codes > 2, "code", "is no code.", "Use 0 (unseen), 1 (seen) or 2 (removed).")
    clock.learn_order(table, "activation", "release_time", "time")
    table, tags = releases_on_rows(table, "tag", "release", clock.read(table, "release_time"), {})
    animals = table.take(np.searchsorted(table.lines, tags.rows["line"]))
    activated = clock.read(animals, "activation", required=False)
    covariates = pd.DataFrame(
        {
            "release_group": animals.text("release"),
            "tag_lot": animals.text("tag_lot"),
            "tag_age": (tags.rows["time"].to_numpy() - activated) / np.timedelta64(1, "D"),
        }
    )
    if (timed := (codes == 0) & ~table.blank("time")).any():
        table = table.noting(
            f"{table.place(np.argmax(timed))}: A row with code 0 has a time of detection, as have "
            f"{timed.sum():,} in all. They count as not detected; if they were, change the code."
        )
    seen = table.without(codes == 0, NOT_SEEN)
    hits = {
        "tag": seen.labels("tag"),
        "site": seen.labels("site", required=True),
        "time": clock.read(seen, "time"),
        "line": seen.lines,
        "removed": codes[codes > 0] == 2,
    }
    return Detections(
        **about(seen, "atlas"),
        hits=pd.DataFrame(hits),
        tags=replace(tags, covariates=covariates),
        release_slack=_RELEASE_SLACK,
    )
