"""A first design, with comments, drafted from the user's own files."""

from __future__ import annotations

from typing import Any

from branchstan.base.errors import InputError
from branchstan.data.drafting.layouts import from_layout
from branchstan.data.drafting.observed import from_counts, from_detections, from_histories
from branchstan.data.drafting.occasions import from_mark_file, from_occasions
from branchstan.data.formats.mark import MarkFile
from branchstan.data.formats.reading import read_data
from branchstan.data.formats.records import Counts, Detections, Histories, Occasions
from branchstan.data.tables.sheets import Source
from branchstan.design.reader import parse_design

__all__ = ["draft_design"]


def draft_design(
    source: Source, *, start: str | None = None, end: str | None = None, **reading: Any
) -> str:
    """The text of a design file for the user to check and edit.

    `source` is a MARK or RMark file, a parent-child table, actel's layout, or any data that show
    the order in which tags pass sites, between `start` and `end`. `reading` goes to `read_data`.
    """
    draft = from_layout(source, reading)
    if draft is None:
        records = read_data(source, **reading)
        if isinstance(records, MarkFile):
            draft = from_mark_file(records)
        elif isinstance(records, Occasions):
            draft = from_occasions(records)
        elif isinstance(records, Detections):
            draft = from_detections(records, start, end)
        elif isinstance(records, Histories):
            draft = from_histories(records)
        elif isinstance(records, Counts):
            draft = from_counts(records)
        else:
            problem = "A column for each site does not show which site leads to which."
            raise InputError(problem, "Draft from a parent-child table.", records.place())
    draft.data |= {key: value for key, value in (("start", start), ("end", end)) if value}
    text = draft.text()
    parse_design(text, f"the design drafted from {draft.source}")
    return text
