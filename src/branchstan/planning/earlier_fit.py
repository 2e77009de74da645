"""An earlier fit as the truth for the next study."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd

from branchstan.api.fit import Fit
from branchstan.api.saving import load_fit
from branchstan.base.errors import NOWHERE, InputError, Place, listing
from branchstan.data.routes.routes import Routes
from branchstan.design.study import Design
from branchstan.families.routes.inference.mle import maximise
from branchstan.families.routes.model.quantities import RouteRows, design_quantities
from branchstan.families.routes.model.status import assess
from branchstan.fit.rows import BOUNDARY, CONFOUNDED, FIXED, NO_DATA
from branchstan.planning.cohort import Cohort
from branchstan.planning.stated_values import PARAMETER_KINDS
from branchstan.planning.truth import tidy
from branchstan.planning.truth_table import StatedTruth, TruthRow
from branchstan.planning.unidentified import unmoved_rows

_FIT_FILES = ("run.json", "summary.csv")


def as_fit(truth: object) -> Fit | None:
    """The fit that ``truth`` is, or whose folder it names; None if it is something else."""
    if isinstance(truth, Fit):
        return _of_routes(truth, NOWHERE)
    if not isinstance(truth, str | os.PathLike):
        return None
    path = Path(truth)
    if path.name in _FIT_FILES and (path.parent / "run.json").is_file():
        path = path.parent
    if not path.is_dir():
        return None
    return _of_routes(load_fit(path), Place(str(path)))


def _of_routes(fit: Fit, place: Place) -> Fit:
    if type(fit) is not Fit:
        mend = "Give a fit of survival and routing without `timing`, or a name,truth table."
        raise InputError("This kind of fit cannot serve as a truth.", mend, place)
    return fit


def truth_of(fit: Fit) -> StatedTruth:
    """Its rows at the parameters' posterior means, or failing that at the bounded MLE.

    The rows' own posterior means would not do: the mean of a product is not that of its factors.
    """
    analysis = fit._analysis
    spec, place = analysis.family.spec, Place("the earlier fit")
    estimate = maximise(spec) if analysis.optimum.unbounded else analysis.optimum
    theta = analysis.posterior.theta.mean(axis=1) if analysis.posterior else estimate.theta
    theta = np.where(spec.of_kind("z"), 0, theta)  # The next releases will meet new effects.
    rows = RouteRows(spec, design_quantities(spec), coefficients=True)
    unmoved = unmoved_rows(rows, analysis.family.structure.gradients(rows), spec.absorbed)
    verdicts, values = assess(rows, analysis.family.structure, estimate), rows(theta[:, None])[:, 0]
    kept = [
        (verdicts[row], float(values[row]))
        for row in np.flatnonzero(unmoved & np.isfinite(values))
        if rows.keys[row].kind in (*PARAMETER_KINDS, "sd")
    ]
    warnings = []
    plain = [v for v, _ in kept if v.key.kind not in ("phi", "lambda") and v.status != FIXED]
    if unknown := [v.key for v in plain if v.status in (NO_DATA, CONFOUNDED)]:
        basis = "rest on its prior" if analysis.posterior else "are arbitrary"
        warnings.append(f"The earlier fit could not estimate {listing(unknown)}, which {basis}.")
    if not analysis.posterior and (limits := [v.key for v in plain if v.status == BOUNDARY]):
        warnings.append(
            f"The earlier fit puts {listing(limits)} at exactly 0 or 1, which flatters the plan. "
            "A fit with a posterior does not."
        )
    stated = tuple(TruthRow(v.key.name, v.key.group, tidy(value), place) for v, value in kept)
    return StatedTruth(stated, place.file, from_fit=True, warnings=tuple(warnings))


def cohort_of(fit: Fit, design: Design) -> Cohort | None:
    """The fit's own releases and covariates, if this design has the same places of release."""
    routes = fit.routes
    released = _released(routes)
    found = [design.network.candidates(node, release=True) for node in released["node"]]
    if not all(found) or not set(design.releases) <= set(fit.design.releases):
        return None
    return Cohort(
        tuple(nodes[0] for nodes in found),
        released["count"].to_numpy(float),
        routes.covariates.iloc[released["row"]].reset_index(drop=True),
        "The earlier fit's data",
    )


def _released(routes: Routes) -> pd.DataFrame:
    """row (of the covariates), node, count: more left a node than arrived only by release."""
    moves = routes.counts(np.arange(len(routes.covariates)))
    leaving, arriving = (
        moves.groupby(["class", end])["count"].sum().rename_axis(["row", "node"])
        for end in ("from", "to")
    )
    net = leaving - arriving.reindex(leaving.index, fill_value=0)
    return net[net > 0].reset_index()
