"""What the page can ask of one run of the editor.

The page holds the design's text and sends it with each request, so undo needs no server, and two
tabs cannot undo each other's edits. The server holds the loaded data and the last fit.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.editor import plans
from branchstan.editor.design_file import DesignFile
from branchstan.editor.edits.catalogue import apply_edit
from branchstan.editor.fitting import Fitting
from branchstan.editor.plans import Assumed
from branchstan.editor.reading import Reading, read
from branchstan.editor.study_data import DataOptions, StudyData
from branchstan.editor.uploads import Uploads
from branchstan.editor.view import Json, design_view
from branchstan.engines.sampler import choose_seed

STARTER = "paths:\n  - R -> A1 -> A2\n"
REQUESTS = (
    *("open", "save", "view", "edit", "code"),
    *("clear_files", "set_options", "evidence", "draft"),
    *("fit", "progress", "stop", "report", "results"),
    *("assumptions", "assumptions_from", "plan", "truth_file"),
)


@dataclass(frozen=True)
class Download:
    content: bytes
    media_type: str


class Session:
    """Each name in ``REQUESTS`` is a method. ``scratch`` is an empty folder for its own use."""

    def __init__(self, design: Path | None, scratch: Path) -> None:
        self._file = DesignFile(design) if design else None
        self._path = design or Path("design.yaml")
        self.uploads = Uploads(scratch)
        self._data = StudyData(self.uploads)
        self._fitting = Fitting(scratch)
        self._read = functools.lru_cache(maxsize=2)(functools.partial(read, path=self._path))
        self.open()  # a file that cannot be read stops the command
        design_view(self._read(STARTER))  # imports now what the first edit would wait for

    def close(self) -> None:
        self._fitting.stop()
        self._fitting.wait(5)

    def open(self) -> Json:
        version = self._file.read() if self._file else None
        return {
            "name": self._path.name,
            "path": str(self._path.absolute()) if self._file else "",
            "text": version.text if version and version.revision else STARTER,
            "revision": version.revision if version else "",
        }

    def save(self, text: str, revision: str) -> Json:
        """An unfinished design is saved too; "unfinished" then says what stops its use."""
        if self._file is None:
            raise InputError("The editor was given no file to write.", "Download the design.")
        saved = {"revision": self._file.save(text, revision), "unfinished": ""}
        try:
            self._read(text).require_finished()
        except InputError as error:
            saved["unfinished"] = error.problem
        return saved

    def view(self, text: str) -> Json:
        return design_view(self._read(text))

    def edit(self, text: str, action: str, arguments: dict[str, Any]) -> Json:
        edited = apply_edit(text, action, arguments, self._path)
        return design_view(edited.reading) | {"notes": edited.notes, "created": edited.created}

    def code(self, text: str, prior: str) -> Json:
        """For the loaded data where they fit the design, and otherwise for any data."""
        reading = self._read(text)
        try:
            model, for_data = self._data.route_model(reading, prior), True
        except InputError:
            model, for_data = bs.Model(reading.require_model().design, prior=prior), False
        return {"likelihood": model.likelihood(), "stan": model.stan_code(), "for_data": for_data}

    def clear_files(self, role: str) -> Json:
        self.uploads.clear(role)
        return {}

    def set_options(self, date_order: str, time_zone: str, by: str) -> Json:
        self._data.options = DataOptions(date_order, time_zone.strip(), by)
        return {}

    def evidence(self, text: str) -> Json:
        """What the loaded data, and a fit to them, say of this design."""
        found: Json = {"files": self.uploads.names(), "options": vars(self._data.options)}
        if not self._data.is_loaded:
            return found
        reading = self._read(text)
        try:
            found["data"] = self._data.view(reading)
            statuses = found["data"].get("rows", [])
            found["fit"] = self._fitting.view(self._design(text), self._key(reading), statuses)
        except InputError as error:
            found["problem"] = self.uploads.as_named(str(error))
        return found

    def draft(self) -> Json:
        return {"text": self._data.drafted_design()}

    def fit(self, text: str, method: str, prior: str, seed: str) -> Json:
        if not re.fullmatch(r"[0-9]{0,10}", seed.strip()):
            raise InputError("A seed is a whole number.", "Leave it empty to have one chosen.")
        reading = self._read(text)
        reading.require_finished()
        chosen = choose_seed(int(seed) if seed.strip() else None)
        settings = {"method": method, "prior": prior, "seed": chosen}
        key = self._key(reading)
        self._fitting.start(self._data.model(reading, prior), key, settings)
        return self.progress()

    def progress(self) -> Json:
        return self._fitting.progress()

    def stop(self) -> Json:
        self._fitting.stop()
        return {}

    def report(self, text: str) -> Download:
        return Download(self._fitting.report(self._current_fit(text)), "text/html")

    def results(self, text: str) -> Download:
        return Download(self._fitting.archive(self._current_fit(text)), "application/zip")

    def assumptions(self, text: str) -> Json:
        return {"assumed": plans.needed_values(self._design(text))}

    def assumptions_from(self, text: str, source: str) -> Json:
        """``source`` is "fit", or else the truth file that was loaded."""
        files = self.uploads.files("truth")
        if source != "fit" and not files:
            raise InputError("No table of assumed values is loaded.", "Choose a name,truth file.")
        truth = self._current_fit(text) if source == "fit" else files[-1]
        return plans.values_from(self._design(text), truth)

    def plan(
        self,
        text: str,
        assumed: list[Assumed],
        second: dict[str, float],
        animals: int,
        name: str,
        se: float,
    ) -> Json:
        return plans.answers(self._design(text), assumed, second, animals, name, se)

    def truth_file(self, assumed: list[Assumed]) -> Download:
        return Download(plans.truth_file(assumed).encode("utf-8", "replace"), "text/csv")

    def _design(self, text: str) -> bs.Design:
        return self._read(text).require_model().design

    def _key(self, reading: Reading) -> Hashable:
        return reading.identity, self._data.identity, self._data.timing_files, self._data.options.by

    def _current_fit(self, text: str) -> bs.Fit:
        fit = self._fitting.current(self._design(text), self._key(self._read(text)))
        if fit is None:
            raise InputError("There is no fit of this design and these data.", "Fit them first.")
        return fit
