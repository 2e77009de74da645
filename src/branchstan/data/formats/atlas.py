"""Program ATLAS files: no header, and a row for each tag and site."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from branchstan.data.formats.layouts import about
from branchstan.data.formats.records import Detections, TagList
from branchstan.data.tables.clock import Clock
from branchstan.data.tables.table import Table

COLUMNS = ("release", "tag_lot", "tag", "activation", "release_time", "site", "code", "time")


def is_atlas_row(cells: list[str]) -> bool:
    dated = len(cells) >= 7 and all(re.search(r"\d{4}|\d/\d", cell) for cell in cells[3:5])
    return dated and bool(re.fullmatch(r"[012](\.0)?", cells[6])) and not any(cells[8:])


def read_atlas(table: Table, clock: Clock) -> Detections:
    tags, codes = table.identifiers("tag"), table.counts("code")
    table.refuse(codes > 2, "code", "is no code.", "Use 0 (unseen), 1 (seen) or 2 (removed).")
    clock.learn_order(table, "activation", "release_time", "time")
    released = clock.read(table, "release_time")
    first = np.unique(tags.codes, return_index=True)[1]
    groups = table.labels("release", required=True)
    for column, values in (("release", groups.codes), ("release_time", released)):
        problem = "differs from the tag's earlier rows."
        table.refuse(values != values[first][tags.codes], column, problem, "Release a tag once.")
    animals, seen = table.take(first), table.take(codes > 0)
    activated = clock.read(animals, "activation", required=False)
    covariates = pd.DataFrame(
        {
            "release_group": animals.text("release"),
            "tag_lot": animals.text("tag_lot"),
            "tag_age": (released[first] - activated) / np.timedelta64(1, "D"),
        }
    )
    rows = {"tag": animals.text("tag"), "site": animals.text("release"), "time": released[first]}
    hits = {
        "tag": seen.labels("tag"),
        "site": seen.labels("site", required=True),
        "time": clock.read(seen, "time"),
        "line": seen.lines,
        "removed": codes[codes > 0] == 2,
    }
    return Detections(
        **about(table, "atlas"),
        hits=pd.DataFrame(hits),
        tags=TagList(table.name, pd.DataFrame(rows | {"line": animals.lines}), covariates),
    )
