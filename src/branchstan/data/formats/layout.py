"""How a format of detections is described. The descriptions themselves are in `catalogue`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from branchstan.data.tables.names import fold

# The names that one column goes by. One with braces joins columns, as "{Code Space}-{ID}".
Names = tuple[str, ...]

# What a row can be. Any other meaning is the reason for which the row is left out.
HEARD = "heard"
# The animal was tagged, or caught again, and let go.
MARKED, HANDLED = "marked", "handled"
# A row that tells of a release, and is no detection.
RELEASE = "release"
DEAD = "dead"
# The file itself holds the record, or the whole tag, to be false.
FALSE, INVALID = "rejected", "invalid"
MEANINGS = (HEARD, MARKED, HANDLED, RELEASE, DEAD, FALSE, INVALID)

# Stands in braces for the file's name up to its first underscore or dot.
FILE = "file"
_FIELD = re.compile(r"\{(.*?)\}")


@dataclass(frozen=True)
class Kinds:
    """A column that changes what its row is. A value that fits none of the patterns is refused."""

    column: Names
    # Patterns for the whole cell, in any letter case; the first that fits counts.
    meanings: Mapping[str, str]

    def meaning_of(self, value: str) -> str | None:
        fitting = (m for pattern, m in self.meanings.items() if re.fullmatch(pattern, value, re.I))
        return next(fitting, None)


@dataclass(frozen=True)
class Caution:
    """A warning for the rows whose cell holds a pattern. `sentence` has {} for how many rows."""

    column: str
    pattern: str
    sentence: str


@dataclass(frozen=True)
class Layout:
    """The columns of one format."""

    name: str
    tag: Names
    time: Names
    site: Names
    # Where those three have everyday names, one of these columns must be there too.
    marks: Names = ()
    # Other names for the place, which a design may use instead; the most exact comes first.
    finer: Names = ()
    # Other names for the animal, which a tag list may use instead.
    other_tags: Names = ()
    # Goes with a `time` that holds only the time of day.
    date: Names = ()
    kinds: tuple[Kinds, ...] = ()
    cautions: tuple[Caution, ...] = ()
    # Tags that are no animal's, as a pattern.
    test_tags: str = ""
    # What divides a site's code from a description after it.
    site_ends_at: str = ""

    # The zone that the format prescribes, those of single columns, and that of its tag lists.
    zone: str | None = None
    zones: Mapping[str, str] = field(default_factory=dict)
    local_zone: str | None = None
    zone_column: Names = ()
    # Whether a time marked as UTC is really on the study's own clock.
    false_utc: bool = False
    usual_order: str | None = None
    # Seconds to add to the time.
    correction: Names = ()

    # Without a tag list, a tag's first row, its handling, columns on every row, or nothing.
    releases: Literal["first", "events", "columns", "absent"] = "absent"
    release_site: Names = ()
    release_time: Names = ()
    # The hours by which a stated release time may be late.
    release_slack: float = 0
    # A pattern for the number of tags, where the lines above the header state it.
    stated_tags: str = ""

    # For a row that sums up a visit: its detections, and the time of the last.
    count: Names = ()
    last: Names = ()
    # Seconds to the tag's nearest detection on that receiver.
    lag: Names = ()
    # Flags of the rows to keep; the first that is filled decides.
    keep: Names = ()
    # Columns that go into the hits, and those that are the animal's covariates, by their new names.
    labels: Mapping[str, str] = field(default_factory=dict)
    covariates: Mapping[str, str] = field(default_factory=dict)
    # Whether rows may be longer than the header.
    ragged: bool = False

    @cached_property
    def columns(self) -> set[str]:
        """Every column that is read, folded."""
        names = (
            *(*self.tag, *self.time, *self.site, *self.finer, *self.other_tags, *self.date),
            *(*self.zone_column, *self.correction, *self.release_site, *self.release_time),
            *(*self.count, *self.last, *self.lag, *self.keep),
            *(*self.labels.values(), *self.covariates.values()),
            *(name for kinds in self.kinds for name in kinds.column),
            *(caution.column for caution in self.cautions),
        )
        return {fold(part) for name in names for part in parts_of(name)}

    def fits(self, header: set[str]) -> bool:
        needed = (self.tag, self.time, self.site, *([self.marks] if self.marks else []))
        return all(
            any(header.issuperset(map(fold, parts_of(name))) for name in names) for names in needed
        )


def pieces_of(name: str) -> list[str]:
    """Fixed text and columns by turns, starting with text."""
    return _FIELD.split(name) if "{" in name else ["", name, ""]


def parts_of(name: str) -> list[str]:
    """The columns that a name needs."""
    return [part for part in pieces_of(name)[1::2] if part != FILE]


@dataclass(frozen=True)
class Log:
    """A logger's own text, in which records stand among messages. It is read into a table."""

    # The format whose columns the patterns' named groups are.
    name: str
    # Fits somewhere in the first lines of such a file.
    mark: str
    record: str
    # Fits a line that ought to have been a record.
    near_record: str
    # Lines whose named group holds for the records that follow, such as the receiver's number.
    settings: tuple[str, ...] = ()
    # Its group `zone` is the clock's offset from UTC.
    zone: str = ""
    # Records stand only below the first of these headings, up to the next that fits the second.
    section: tuple[str, str] | None = None
