"""One clock for the times of several files."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from branchstan.base.errors import InputError
from branchstan.data.tables.table import Table
from branchstan.data.tables.times import NO_TIME, parse_zone, to_utc


class Clock:
    """Reads columns of times into UTC, and remembers whether any zone had to be assumed."""

    def __init__(self, zone: str | None, date_order: str | None) -> None:
        if zone is not None:
            parse_zone(zone)
        self.zone = zone
        self.date_order = date_order
        self.scale: str | None = None
        # The order of day and month that one column proves holds for the rest of its file.
        self._orders: dict[str, str] = {}
        self._placed = self._unplaced = False

    @property
    def in_doubt(self) -> bool:
        return self._placed and self._unplaced

    def learn_order(self, table: Table, *columns: str) -> None:
        for column in columns:
            if order := table.stamps(column, required=False, usual_order="mdy").order:
                self._orders[table.name] = order

    def read(
        self,
        table: Table,
        column: str,
        *,
        date: str | None = None,
        zone: str | None = None,
        usual_order: str | None = None,
        required: bool = True,
    ) -> np.ndarray:
        """datetime64[us]. `zone` is the one that the format prescribes; `date` a second column."""
        if date and date != column and _holds_clocks(table, column):
            table = _joined(table, date, column)
        usual_order = self._orders.get(table.name, usual_order)
        times = table.stamps(
            column, required=required, date_order=self.date_order, usual_order=usual_order
        )
        if times.order:
            self._orders[table.name] = times.order
        present = times.values != NO_TIME
        if present.any() and times.scale != (self.scale or times.scale):
            raise InputError(
                f"The column '{column}' holds {times.scale}, but other times are {self.scale}.",
                "Write the times in every file as dates, such as 2021-04-03 14:30:00.",
                table.place(np.argmax(present)),
            )
        self.scale = times.scale if present.any() else self.scale
        zone = zone or self.zone
        bare = present & ~times.zoned
        if zone is None and (present & times.zoned).any():
            problem = "has no time zone, but other times in its column have one."
            table.refuse(bare, column, problem, "Name its zone with --time-zone.")
        if zone is None and bare.any():
            self._unplaced = True
        elif present.any():
            self._placed = True
        return to_utc(times, zone or "UTC").view("M8[us]")


def _holds_clocks(table: Table, column: str) -> bool:
    cells = table.cells[column][:100].cast(pa.string())
    return bool(pc.any(pc.match_substring_regex(cells, r"^\d\d?:\d\d")).as_py())


def _joined(table: Table, date: str, clock: str) -> Table:
    days = table.cells[date].cast(pa.string()).fill_null("")
    days = pc.replace_substring_regex(days, r" 00:00:00(\.0+)?$", "")
    joined = pc.binary_join_element_wise(days, table.cells[clock].cast(pa.string()), " ")
    return replace(table, cells=table.cells | {clock: pc.utf8_trim(joined, " ")})
