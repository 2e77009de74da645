"""Writing a fit's folder, and loading any model family's again."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import Any

from branchstan.api.fit import Fit
from branchstan.base.errors import InputError, Place
from branchstan.base.output import staged_directory, write_atomically, write_csv
from branchstan.codegen.program import write_program
from branchstan.codegen.render import write_stan_files
from branchstan.inference.mle import maximise
from branchstan.model.estimability import analyse_structure
from branchstan.report.findings import gather_findings
from branchstan.report.routes_report import routes_report
from branchstan.results import storage
from branchstan.results.analysis import Analysis

_OTHER_FAMILIES = {
    "timed": "branchstan.timing.loading",
    "hazards": "branchstan.timing.loading",
    "movement": "branchstan.timing.loading",
    "abundance": "branchstan.abundance.loading",
}


def save(analysis: Analysis, folder: str | os.PathLike[str]) -> None:
    program = write_program(analysis.spec)
    findings = gather_findings(analysis, program.code, _travel_times(analysis))
    with staged_directory(folder) as staging:
        storage.write_results(analysis, staging)
        write_stan_files(program, staging)
        for name, table in findings.tables().items():
            write_csv(table, staging / f"{name}.csv")
        write_atomically(staging / "report.html", routes_report(findings))


def _travel_times(analysis: Analysis) -> Any:
    routes = analysis.spec.routes
    if routes is None or routes.times is None:
        return None
    from branchstan.timing.travel import travel_times

    return travel_times(routes)


def load_fit(folder: str | os.PathLike[str]) -> Any:
    """A saved fit, whole: a ``Fit``, or the fit of a timed, hazard or abundance model."""
    folder = Path(folder)
    record = storage.read_record(folder)
    family = record.get("family")
    if family in _OTHER_FAMILIES:
        return importlib.import_module(_OTHER_FAMILIES[family]).load(folder)
    if family != storage.FAMILY:
        raise InputError("This folder holds no fit.", "Run `branchstan fit`.", Place(str(folder)))
    try:
        spec = storage.read_spec(folder, record)
        estimate = maximise(spec, record["unbounded"])
        analysis = Analysis(
            spec, analyse_structure(spec), estimate, record["method"] != "nuts", None
        )
        return Fit(storage.with_saved_results(analysis, folder, record))
    except KeyError as error:
        place = Place(str(folder / "run.json"))
        raise InputError(f"The fit's record lacks {error}.", "Run the fit again.", place) from None
