"""One clock for the times of several files."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from branchstan.base.errors import InputError
from branchstan.data.tables.dates import NO_TIME
from branchstan.data.tables.numbers import MISSING
from branchstan.data.tables.table import Table
from branchstan.data.tables.time_of_day import with_date
from branchstan.data.tables.times import Times, on_own_clock, parse_zone, to_utc, zone_named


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

    def joined(
        self,
        table: Table,
        column: str,
        date: str | None,
        usual_order: str | None = None,
        *,
        paired: bool = True,
    ) -> Table:
        """With whole times in a column that may hold only the time of day that goes with `date`."""
        table, needed = with_date(table, column, date, self.date_order or usual_order, paired)
        return table.using(date=date) if needed else table

    def read(
        self,
        table: Table,
        column: str,
        *,
        zone: str | None = None,
        zones: str | None = None,
        false_utc: bool = False,
        usual_order: str | None = None,
        required: bool = True,
    ) -> np.ndarray:
        """datetime64[us].

        A time's zone is its own, or that in the column `zones`, or that in its header, or the
        `zone` that the format prescribes. With `false_utc`, a time marked as UTC has none.
        """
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
        if false_utc and times.zoned.any():
            written = replace(table, cells={column: on_own_clock(table.cells[column])})
            own = written.stamps(column, required=False, usual_order=usual_order or "mdy").values
            times = replace(times, zoned=times.zoned & (own != times.values))
        if zones:
            times = _in_row_zones(table, times, zones)
        unit = table.unit(column)
        zone = zone_named(unit) or (zone if "local" not in unit.lower() else None) or self.zone
        bare = present & ~times.zoned
        if zone is None and (present & times.zoned).any():
            table.refuse_some_zoned(column, bare, present & times.zoned)
        if zone is None and bare.any():
            self._unplaced = True
        elif present.any():
            self._placed = True
        return to_utc(times, zone or "UTC").view("M8[us]")


def _in_row_zones(table: Table, times: Times, column: str) -> Times:
    labels, values, zoned = table.labels(column), times.values, times.zoned
    for code, name in enumerate(labels.categories):
        if name.casefold() in MISSING or name.casefold() == "local":
            continue
        rows = labels.codes == code
        zone = zone_named(name) or zone_named(f"US/{name.title()}")
        table.refuse(
            rows & (zone is None), column, "is no time zone.", "Write US/Pacific or UTC-8."
        )
        values, zoned = np.where(rows, to_utc(times, zone or "UTC"), values), zoned | rows
    return replace(times, values=values, zoned=zoned)
