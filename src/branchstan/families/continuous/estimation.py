"""From a model to its summary: the mode, the MLE and NUTS."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol
from warnings import warn

import numpy as np
import pandas as pd

from branchstan.base.diagnostics import Diagnostics, diagnose
from branchstan.base.errors import BranchstanWarning
from branchstan.base.progress import reporting
from branchstan.base.sampling import Draws, Program, Progress, SamplerSettings
from branchstan.engines.sampler import (
    check_method,
    check_settings,
    choose_seed,
    sample_with_retry,
)
from branchstan.families.continuous.coefficients import Coefficients
from branchstan.families.continuous.laplace import Optimum, Surface, maximum_likelihood
from branchstan.families.continuous.rows import Row
from branchstan.families.continuous.summary import Findings, n_estimable, status_warnings
from branchstan.families.continuous.whitening import whitening
from branchstan.families.routes.codegen.render import stan_json
from branchstan.results.table import run_record

# A weakly known hazard has a long tail and a steep side, which Stan's usual step overshoots.
_LEAST_ACCEPT = 0.9


class Model(Protocol):
    @property
    def coefficients(self) -> Coefficients: ...

    @property
    def rows(self) -> list[Row]: ...

    def quantities(self, values: np.ndarray) -> np.ndarray:
        """(draws, rows) from (draws, values)."""
        ...


@dataclass(frozen=True, eq=False)
class Estimates:
    """Everything that a fit found. Without NUTS, `quantities` and `stats` are None."""

    findings: Findings
    summary: pd.DataFrame
    record: dict[str, Any]
    stan_code: str
    stan_data: str
    # (chain, draw, row of the summary)
    quantities: np.ndarray | None
    stats: dict[str, np.ndarray] | None


@dataclass(frozen=True)
class Request:
    """How a model is to be fitted."""

    method: str
    settings: SamplerSettings
    progress: Progress | bool

    @classmethod
    def checked(
        cls,
        method: str,
        seed: int | None,
        engine: str,
        chains: int,
        draws: int,
        warmup: int,
        progress: Progress | bool,
    ) -> Request:
        """Refuses bad options before any work is done."""
        check_method(method)
        settings = SamplerSettings(choose_seed(seed), engine, chains, warmup, draws)
        check_settings(settings)
        return cls(method, settings, progress)


def estimate(
    model: Model,
    surface: Surface,
    mode: Optimum,
    request: Request,
    warnings: Sequence[str],
    **record: Any,
) -> Estimates:
    """`record` holds the family's own keys of run.json."""
    coefficients, method, settings = model.coefficients, request.method, request.settings
    mle = maximum_likelihood(surface, mode)
    coordinates = whitening(mode, coefficients)
    program = surface.likelihood.program(coordinates)
    draws = values = diagnostics = None

    def check(run: Draws) -> Diagnostics:
        columns = np.moveaxis(coordinates.values(run.variables["whitened"], coefficients), 2, 0)
        return diagnose(run, dict(zip(coefficients.value_names, columns, strict=True)))

    if method != "mle":
        with reporting(request.progress) as progress:
            draws = _sample(program, settings, progress, bool(coefficients.penalties), check)
        values = coordinates.values(draws.variables["whitened"], coefficients)
        diagnostics = check(draws)
    findings = Findings(mode.values, mle, method != "nuts" and mle.converged, values)
    summary, quantities = findings.table(model.rows, model.quantities)
    warnings = [*warnings, *status_warnings(model.rows, list(summary["status"]))]
    if not mle.converged:
        warnings.append("The search for the MLE did not converge, so its columns are empty.")
    elif coefficients.penalties and findings.shows_mle:
        warnings.append(
            "With splines or random effects, the mle columns maximise a penalised likelihood, and "
            "their errors leave out the uncertainty of each sd."
        )
    record = run_record(
        draws,
        diagnostics,
        seed=settings.seed,
        warnings=warnings,
        method=method,
        n_parameters=n_estimable(mle, mode),
        log_likelihood=mle.log_likelihood if mle.converged else None,
        **record,
    )
    for sentence in record["warnings"]:
        warn(sentence, BranchstanWarning, stacklevel=3)
    stats = dict(draws.stats) if draws else None
    return Estimates(
        findings, summary, record, program.code, stan_json(program.data), quantities, stats
    )


def _sample(
    program: Program,
    settings: SamplerSettings,
    progress: Progress | None,
    penalised: bool,
    check: Callable[[Draws], Diagnostics],
) -> Draws:
    rng = np.random.default_rng(settings.seed)
    size = len(program.data["centre"])
    inits = [{"whitened": rng.uniform(-1, 1, size)} for _ in range(settings.chains)]
    accept = max(settings.target_accept, 0.95 if penalised else _LEAST_ACCEPT)
    return sample_with_retry(
        replace(program, inits=inits), replace(settings, target_accept=accept), progress, check
    )
