"""A fitted timing model: its summary and draws, saved to a folder and read back."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.arviz_bridge import read_netcdf, to_inference_data, write_netcdf
from branchstan.base.errors import InputError, Place, suggest
from branchstan.base.output import (
    read_own_csv,
    saved_bytes,
    staged_directory,
    write_atomically,
    write_csv,
    write_json,
)
from branchstan.base.version import FORMAT_VERSION
from branchstan.families.continuous.estimation import Estimates, Model
from branchstan.families.continuous.laplace import Optimum
from branchstan.families.continuous.summary import Findings

_OPTIMUM_FILE = "optimum.json"
_GROUP = "model_parameters"


class Result:
    """What the timed, hazard and movement fits have in common."""

    def __init__(self, model: Model, estimates: Estimates) -> None:
        self._estimates = estimates
        self._findings = estimates.findings
        self._value_names = model.coefficients.value_names
        self._labels = [row.label for row in model.rows]

    def summary(self) -> pd.DataFrame:
        """A row for each quantity, with its status, its posterior and its MLE."""
        return self._estimates.summary.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the numbers."""
        return tuple(self._estimates.record["warnings"])

    @property
    def notes(self) -> tuple[str, ...]:
        """How the draws were made, where that was out of the ordinary."""
        return tuple(self._estimates.record["notes"])

    def draws(self, name: str, *, group: str = "") -> np.ndarray:
        """The (chain, draw) posterior draws of one row of the summary."""
        label = f"{name} ({group})" if group else name
        if label not in self._labels:
            raise InputError(f"The summary has no row '{label}'.", suggest(label, self._labels))
        return self._posterior()[:, :, self._labels.index(label)].copy()

    def to_arviz(self) -> Any:
        """The draws as ArviZ data."""
        return to_inference_data(**self._labelled())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the summary, the draws, the Stan program and its data, and the report."""
        estimates, findings = self._estimates, self._findings
        optimum = {"mode": findings.mode, "shows_mle": findings.shows_mle, **vars(findings.mle)}
        with staged_directory(Path(folder)) as staging:
            write_csv(estimates.summary, staging / "summary.csv")
            write_atomically(staging / "model.stan", estimates.stan_code)
            write_atomically(staging / "data.json", estimates.stan_data)
            write_json(optimum | {"names": self._value_names}, staging / _OPTIMUM_FILE)
            if estimates.quantities is not None:
                write_netcdf(staging / "posterior.nc", **self._labelled())
            self._write_own_files(staging)
            write_atomically(staging / "report.html", self._report())
            write_json(estimates.record, staging / "run.json")

    def __repr__(self) -> str:
        record = self._estimates.record
        return f"<{type(self).__name__} {record['name']!r}: {record['animals']:,} animals>"

    def _write_own_files(self, folder: Path) -> None:
        raise NotImplementedError

    def _report(self) -> str:
        raise NotImplementedError

    def _posterior(self) -> np.ndarray:
        if self._estimates.quantities is None:
            raise InputError("This fit has no posterior draws.", "Fit it with method nuts or both.")
        return self._estimates.quantities

    def _labelled(self) -> dict[str, Any]:
        """A variable for each kind of row, such as S or hazard, and one for each metric."""
        quantities, summary = self._posterior(), self._estimates.summary
        kinds: dict[str, dict[str, int]] = {}
        for position, label in enumerate(self._labels):
            if not np.isnan(quantities[:, :, position]).all():
                kind, member = _kind_and_member(label)
                while member in kinds.get(kind, ()) or "" in kinds.get(kind, ()):
                    kind += "_"
                kinds.setdefault(kind, {})[member] = position
        variables, dims = {}, {"status": ["row"], "rows": ["row"], "theta": ["model_parameter"]}
        coords: dict[str, Any] = {"row": self._labels, "model_parameter": self._value_names}
        for kind, members in kinds.items():
            name = f"{kind}_" if kind in ("chain", "draw", *dims, *coords) else kind
            variables[name] = quantities[:, :, members.get("", list(members.values()))]
            if "" not in members:
                dims[name], coords[f"{name}_of"] = [f"{name}_of"], list(members)
        groups = {
            "posterior": variables,
            "sample_stats": self._estimates.stats,
            "constant_data": {"status": np.array(list(summary["status"]))},
            _GROUP: {"theta": self._findings.values, "rows": quantities},
        }
        return {
            "groups": groups,
            "coords": coords,
            "dims": dims,
            "attrs": {"format_version": FORMAT_VERSION},
        }


def _kind_and_member(label: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(\w+)\[(.+)\]( \(.*\))?", label):
        return match[1], match[2] + (match[3] or "")
    return ("coefficient", label) if ":" in label else (re.sub(r"\W", "_", label), "")


def saved_table(path: Path, *text: str) -> pd.DataFrame | None:
    """A table that only some fits have."""
    return read_own_csv(path, text=text) if path.is_file() else None


def read_estimates(folder: Path, record: Mapping[str, Any], model: Model) -> Estimates:
    optimum = json.loads(saved_bytes(folder / _OPTIMUM_FILE))
    if optimum["names"] != model.coefficients.value_names:
        raise InputError(
            "These results are not of this model.", "Run the fit again.", Place(str(folder))
        )
    stored = read_netcdf(folder / "posterior.nc").groups if record["sampler"] else None
    mle = Optimum(
        np.array(optimum["values"]),
        np.array(optimum["covariance"]),
        optimum["log_likelihood"],
        optimum["converged"],
    )
    values = stored[_GROUP]["theta"] if stored else None
    saved_bytes(folder / "summary.csv")
    return Estimates(
        Findings(np.array(optimum["mode"]), mle, optimum["shows_mle"], values),
        read_own_csv(folder / "summary.csv"),
        {key: value for key, value in record.items() if key != "files"},
        saved_bytes(folder / "model.stan").decode(),
        saved_bytes(folder / "data.json").decode(),
        stored[_GROUP]["rows"] if stored else None,
        stored["sample_stats"] if stored else None,
    )
