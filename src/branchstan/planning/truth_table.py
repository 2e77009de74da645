"""The truth as the user states it: a table or a mapping of names to numbers."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import pandas as pd

from branchstan.base.errors import InputError, Place, listing
from branchstan.data.tables.table import read_table
from branchstan.terms.formulas.expressions import level_name

_IGNORED_COLUMNS = ("note", "notes", "comment", "source", "kind", "status", "unit")


@dataclass(frozen=True)
class TruthRow:
    """One stated number. An empty ``group`` means every group that has no row of its own."""

    name: str
    group: str
    value: float
    place: Place

    @property
    def decimals(self) -> int:
        """How many decimals it was written with, which says how it may have been rounded."""
        return -int(Decimal(repr(self.value)).as_tuple().exponent)

    def __str__(self) -> str:
        group = f" ({self.group})" if self.group else ""
        return f"{self.name}{group} = {self.value:.10g}"


@dataclass(frozen=True)
class StatedTruth:
    rows: tuple[TruthRow, ...]
    source: str
    # The header over the groups, if it was a table.
    group_column: str | None = None
    # An earlier fit gives rows that a changed design may have no use for.
    from_fit: bool = False
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        spelled: dict[str, str] = {}
        for row in self.rows:
            first = spelled.setdefault(row.group.casefold(), row.group)
            if first != row.group and not self.from_fit:
                problem = f"The groups '{first}' and '{row.group}' differ only in letter case."
                raise InputError(problem, "Spell each group one way.", row.place)

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(row.group for row in self.rows if row.group))


def read_truth(
    source: Mapping[str, Any] | pd.DataFrame | str | os.PathLike[str], by: str | None
) -> StatedTruth:
    if isinstance(source, Mapping | pd.Series):
        return StatedTruth(tuple(_mapping_rows(source)), "the truth")
    table = read_table(source, expect=["name", "truth", "group"])
    names = table.require("name")
    values = table.require("truth", "value")
    groups = table.find("group", *([by] if by else []))
    known = {names, values, groups, *(table.find(name) for name in _IGNORED_COLUMNS)}
    others = [column for column in table.columns if column not in known]
    labels = table.text(groups) if groups else [""] * len(table)
    cells = zip(table.text(names, required=True), labels, table.numbers(values), strict=True)
    rows = (
        TruthRow(name, group, _finite(name, value, table.place(row)), table.place(row))
        for row, (name, group, value) in enumerate(cells)
    )
    unused = (
        f"{table.name}: these columns are not used: {listing(others)}. Groups go in a column "
        "named `group`."
    )
    return StatedTruth(tuple(rows), table.name, groups, warnings=(unused,) if others else ())


def _mapping_rows(source: Mapping[str, Any] | pd.Series) -> Iterator[TruthRow]:
    place = Place("the truth")
    for name, given in source.items():
        for group, value in given.items() if isinstance(given, Mapping) else [("", given)]:
            yield TruthRow(str(name).strip(), level_name(group), _finite(name, value, place), place)


def _finite(name: object, value: object, place: Place) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The truth of {name} is {value!r}.", "Give a number.", place)
    return float(value)
