"""Writing a fit's folder, and loading any model family's again."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import Any

from branchstan.api.fit import Fit
from branchstan.base.errors import BranchstanError, InputError, Place
from branchstan.base.output import csv_text, staged_directory, write_atomically
from branchstan.families.routes.codegen.program import write_program
from branchstan.families.routes.codegen.render import write_stan_files
from branchstan.families.routes.inference.mle import maximise
from branchstan.families.routes.model.estimability import analyse_structure
from branchstan.report.findings import gather_findings
from branchstan.report.routes_report import routes_report
from branchstan.results import storage
from branchstan.results.analysis import Analysis

_OTHER_FAMILIES = {
    "timed": "branchstan.families.continuous.loading",
    "hazards": "branchstan.families.continuous.loading",
    "movement": "branchstan.families.continuous.loading",
    "abundance": "branchstan.families.abundance.loading",
}


def save(analysis: Analysis, folder: str | os.PathLike[str]) -> None:
    program = write_program(analysis.spec)
    failure = None
    try:
        extras = _report_files(analysis, program.code)
    except Exception as error:  # a long run must not be lost to a fault in a figure
        extras, failure = {}, error
    with staged_directory(folder) as staging:
        storage.write_results(analysis, staging)
        write_stan_files(program, staging)
        for name, text in extras.items():
            write_atomically(staging / name, text)
    if failure:
        raise BranchstanError(
            f"The fit is saved in {folder}, but its report could not be made "
            f"({type(failure).__name__}: {failure}). This is a fault in branchstan."
        ) from failure


def _report_files(analysis: Analysis, stan_code: str) -> dict[str, str]:
    fit = Fit(analysis)
    times = None if fit.routes.times is None else fit.travel_times()
    findings = gather_findings(analysis, stan_code, times)
    tables = {f"{name}.csv": csv_text(table) for name, table in findings.tables().items()}
    return tables | {"report.html": routes_report(findings)}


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
