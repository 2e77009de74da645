"""A fit's files, and the way back from them."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.arviz_bridge import read_netcdf, write_netcdf
from branchstan.base.errors import InputError, Place
from branchstan.base.output import (
    read_own_csv,
    recover,
    sha256_of,
    staged_directory,
    write_csv,
    write_json,
)
from branchstan.base.staging import require_unchanged
from branchstan.base.version import FORMAT_VERSION
from branchstan.data.routes.routes import Routes
from branchstan.design.distributions import Stated
from branchstan.design.reader import read_design
from branchstan.families.routes.model.estimability import BOUNDARY, ESTIMABLE
from branchstan.families.routes.model.spec import Options, Spec, build_spec
from branchstan.results.analysis import Analysis, Posterior, status_table
from branchstan.results.labelled import PARAMETERS, labelled_draws, parameter_labels
from branchstan.results.table import SUMMARY_COLUMNS, recorded_draws, run_record

FAMILY, _CHECK = "routes", "check"
# Not design.yaml or counts.csv, which may well be the user's own files in the same folder.
DESIGN_FILE = "fitted_design.yaml"


def write_results(analysis: Analysis, folder: Path) -> None:
    """Everything that loading needs, with the summary."""
    spec, posterior, estimate = analysis.spec, analysis.posterior, analysis.estimate
    assert spec.routes is not None
    write_csv(analysis.summary, folder / "summary.csv")
    write_csv(status_table(analysis.verdicts), folder / "status.csv")
    spec.design.save(folder / DESIGN_FILE)
    spec.routes.save(folder)
    if posterior:
        write_netcdf(folder / "posterior.nc", **labelled_draws(analysis))
    design_hash = {Path(spec.design.source).name: sha256_of(spec.design.text.encode())}
    record = run_record(
        posterior.run if posterior else None,
        analysis.diagnostics,
        inputs=design_hash | dict(spec.routes.hashes),
        warnings=analysis.warnings,
        family=FAMILY,
        name=spec.design.name,
        method=("both" if analysis.shows_mle else "nuts") if posterior else "mle",
        animals=spec.routes.n_animals,
        n_parameters=estimate.n_parameters,
        log_likelihood=estimate.log_likelihood,
        aic=analysis.aic,
        aicc=analysis.aicc,
        unbounded=estimate.unbounded,
        **_options_record(spec.options),
        profiles=[[*key, *limits] for key, limits in analysis.profiles.items()],
    )
    write_json(record, folder / "run.json")


def write_check(
    spec: Spec, statuses: pd.DataFrame, n_parameters: int, warnings: Sequence[str], folder: Path
) -> None:
    if (folder / "run.json").is_file() and read_record(folder).get("family") != _CHECK:
        folder = folder / _CHECK
    animals = spec.routes.n_animals if spec.routes else None
    inputs = spec.routes.hashes if spec.routes else None
    record = run_record(
        inputs=inputs, warnings=warnings, family=_CHECK, animals=animals, n_parameters=n_parameters
    )
    with staged_directory(folder) as staging:
        write_csv(statuses.reindex(columns=list(SUMMARY_COLUMNS)), staging / "summary.csv")
        write_csv(statuses, staging / "status.csv")
        if spec.routes:
            spec.routes.save(staging)
        write_json(record, staging / "run.json")


def _options_record(options: Options) -> dict[str, Any]:
    stated = {
        key: {"family": p.family, "numbers": p.numbers, "fit": p.fit, "row": p.row}
        for key, p in options.priors.items()
    }
    return {
        "prior": options.prior,
        "by": options.by,
        "shared": options.shared,
        "priors": stated,
        "earlier_fits": options.earlier,
    }


def read_record(folder: Path) -> dict[str, Any]:
    """The run.json of any saved fit."""
    recover(folder)
    place = Place(str(folder / "run.json"))
    try:
        record = json.loads((folder / "run.json").read_bytes())
        version = int(record["format_version"])
    except (OSError, ValueError, LookupError, TypeError):
        mend = "Name the folder that a fit was written to."
        raise InputError("This is missing, or is not a fit's record.", mend, place) from None
    if version > FORMAT_VERSION:
        problem = f"The fit has format version {version}, newer than this branchstan reads."
        raise InputError(problem, "Upgrade branchstan.", place)
    return dict(record)


def read_spec(folder: Path, record: dict[str, Any]) -> Spec:
    design = read_design(folder / DESIGN_FILE)
    require_unchanged(folder / DESIGN_FILE, (folder / DESIGN_FILE).read_bytes())
    design = dataclasses.replace(design, name=record["name"])
    priors = {
        key: Stated(p["family"], tuple(p["numbers"]), p["fit"], p["row"])
        for key, p in record["priors"].items()
    }
    options = Options(
        record["prior"], record["by"], tuple(record["shared"]), priors, record["earlier_fits"]
    )
    return build_spec(design, Routes.load(folder, design), options)


def with_saved_results(analysis: Analysis, folder: Path, record: dict[str, Any]) -> Analysis:
    """``analysis`` with the draws and profile limits that were saved."""
    # JSON has no infinity, so an open end is stored as null.
    profiles = {
        (name, group): (-np.inf if low is None else low, np.inf if high is None else high)
        for name, group, low, high in record["profiles"]
    }
    posterior = _read_posterior(analysis, folder, record) if record["sampler"] else None
    return dataclasses.replace(analysis, posterior=posterior, profiles=profiles)


def _read_posterior(analysis: Analysis, folder: Path, record: dict[str, Any]) -> Posterior:
    stored = read_netcdf(folder / "posterior.nc")
    labels = parameter_labels(analysis)
    saved = {label: k for k, label in enumerate(stored.coords.get("model_parameter", ()))}
    if PARAMETERS not in stored.groups or set(saved) != set(labels):
        place = Place(str(folder / "posterior.nc"))
        raise InputError("These draws are not of this model.", "Run the fit again.", place)
    theta = stored.groups[PARAMETERS]["theta"][..., [saved[label] for label in labels]]
    run = recorded_draws(record, {"theta": theta}, stored.groups["sample_stats"])
    return Posterior(theta.reshape(theta.shape[0] * theta.shape[1], len(labels)).T.copy(), run)


def read_estimates(folder: Path) -> dict[str, dict[str, tuple[float, float]]]:
    """A saved fit's usable rows, for use as priors."""
    read_record(folder)
    return usable_estimates(read_own_csv(folder / "summary.csv"))


def usable_estimates(summary: pd.DataFrame) -> dict[str, dict[str, tuple[float, float]]]:
    """For each row's name and group: the posterior mean and sd, or else the MLE and its error."""
    found: dict[str, dict[str, tuple[float, float]]] = {}
    for row in summary[summary["status"].isin([ESTIMABLE, BOUNDARY])].itertuples():
        mean, sd = (row.mean, row.sd) if row.sd > 0 else (row.mle, row.mle_se)
        if sd > 0:
            found.setdefault(row.name, {})[row.group] = (float(mean), float(sd))
    return found
