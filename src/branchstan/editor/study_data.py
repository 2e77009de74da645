"""The loaded data, set against the design as it now stands."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.data.formats.records import Records
from branchstan.editor.reading import Reading
from branchstan.editor.tables import table_view
from branchstan.editor.uploads import Uploads
from branchstan.editor.view import Json, status_rows

Value = TypeVar("Value")
_TIMING_ROLES = ("daily", "tag_life")


@dataclass(frozen=True)
class DataOptions:
    """As the options of `branchstan fit`; empty text leaves the default."""

    date_order: str = ""
    time_zone: str = ""
    by: str = ""


class _Latest(Generic[Value]):
    """The last value worked out, since large files take seconds to read and to route."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: tuple[Hashable, Value] | None = None

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if self._held is None or self._held[0] != key:
                self._held = key, compute()
            return self._held[1]


class StudyData:
    def __init__(self, uploads: Uploads) -> None:
        self._uploads = uploads
        self._records: _Latest[Records] = _Latest()
        self._routes: _Latest[bs.Routes] = _Latest()
        self.options = DataOptions()

    @property
    def is_loaded(self) -> bool:
        return bool(self._uploads.files("data"))

    @property
    def identity(self) -> Hashable:
        """Changes with the files and with how they are read."""
        files = (tuple(self._uploads.files(role)) for role in ("data", "tags", "site_map"))
        return *files, self.options.date_order, self.options.time_zone

    @property
    def timing_files(self) -> Hashable:
        return tuple(tuple(self._uploads.files(role)) for role in _TIMING_ROLES)

    def route_model(self, reading: Reading, prior: str = "pooled") -> bs.Model:
        """Without the design's timing, whose statuses need a search too slow for each edit."""
        design = reading.require_model().design
        sections = {name: entry for name, entry in design.sections.items() if name != "timing"}
        untimed = dataclasses.replace(design, sections=sections)
        return bs.Model(untimed, self.routes(reading), prior=prior, by=self.options.by or None)

    def model(self, reading: Reading, prior: str) -> bs.Model:
        """The model to fit."""
        drawn = reading.require_model().design
        if drawn.section("timing") is None:
            return self.route_model(reading, prior)
        # The drawing's own design has lost its effects, which may be of daily covariates.
        design = dataclasses.replace(bs.parse_design(drawn.text, drawn.source), folder=drawn.folder)
        files: dict[str, Any] = {
            role: next(iter(self._uploads.files(role)), None) for role in _TIMING_ROLES
        }
        by = self.options.by or None
        try:
            return bs.Model(design, self.routes(reading), prior=prior, by=by, **files)
        except InputError as error:
            raise InputError(self._uploads.as_named(str(error))) from None

    def routes(self, reading: Reading) -> bs.Routes:
        design, records = reading.require_model().design, self.records()

        def assigned() -> bs.Routes:
            routes, named = bs.assign_routes(design, records), self._uploads.as_named
            return dataclasses.replace(
                routes,
                source=named(routes.source),
                hashes={named(name): digest for name, digest in routes.hashes.items()},
                warnings=tuple(map(named, routes.warnings)),
            )

        return self._routes.get((records, reading.identity), assigned)

    def records(self) -> Records:
        files = self._uploads.files("data")
        if not files:
            raise InputError("No data are loaded.", "Choose a file in the Data tab.")
        source = files[0] if len(files) == 1 else files
        return self._records.get(self.identity, lambda: bs.read_data(source, **self._reading()))

    def drafted_design(self) -> str:
        files = self._uploads.files("data")
        if len(files) != 1:
            raise InputError("A design is drafted from one data file.", "Choose one.")
        return self._uploads.as_named(bs.draft_design(files[0], **self._reading()))

    def view(self, reading: Reading) -> Json:
        """The counts, the quality table, and the statuses that these data leave."""
        routes = self.routes(reading)
        counts = routes.counts().drop(columns="class")
        view: Json = {
            "format": self.records().format,
            "animals": routes.n_animals,
            "columns": [str(column) for column in routes.covariates],
            "seen": {str(node): int(tags) for node, tags in routes.tags_per_node().items()},
            "reasons": table_view(routes.quality_summary()),
            "quality": table_view(routes.quality),
            "warnings": list(routes.warnings),
        }
        try:
            model = self.route_model(reading)
            counts = model.counts()
            view["rows"], view["parameters"] = status_rows(model.check()), model.n_parameters
            if reading.require_model().design.section("timing") is None:
                view["warnings"] = list(model.warnings)
        except InputError as error:
            view["unfit"] = self._uploads.as_named(str(error))
        counts["to"] = counts["to"].replace("", "never seen again")
        headed = {"from": "left", "to": "next seen at", "count": "animals"}
        return view | {"counts": table_view(counts.rename(columns=headed))}

    def _reading(self) -> dict[str, Any]:
        return {
            "tags": next(iter(self._uploads.files("tags")), None),
            "site_map": self._uploads.files("site_map") or None,
            "date_order": self.options.date_order or None,
            "time_zone": self.options.time_zone or None,
        }
