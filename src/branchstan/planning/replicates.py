"""One simulated study, fitted as a user would fit it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from branchstan.base.errors import EngineError
from branchstan.design.reader import parse_design
from branchstan.engines.diagnostics import diagnose
from branchstan.engines.settings import SamplerSettings
from branchstan.families.routes.family import RouteFamily
from branchstan.families.routes.inference.mle import maximise
from branchstan.families.routes.model.estimability import Estimability, analyse_structure
from branchstan.families.routes.model.estimate import Estimate
from branchstan.families.routes.model.quantities import RouteRows
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.model.status import assess, reported_rows
from branchstan.families.routes.options import Options
from branchstan.fit.intervals import wald_intervals
from branchstan.fit.rows import BOUNDARY, CONFOUNDED, NO_DATA, Verdict
from branchstan.fit.run import sample_posterior
from branchstan.planning.cohort import Allotment, Cohort, cohort_model
from branchstan.planning.datasets import count_histories, draw_histories, replicate_seeds
from branchstan.planning.solving import Span
from branchstan.planning.unidentified import ridge_directions

# What a replicate records of each row. A row that it could not estimate is NaN throughout.
FIELDS = ("estimate", "se", "low", "high", "boundary")


@dataclass(frozen=True, eq=False)
class _Model:
    spec: Spec
    allotment: Allotment
    structure: Estimability
    rows: RouteRows
    # Confounded rows that a stated prior sets apart, so that the posterior does estimate them.
    by_prior: np.ndarray


@dataclass(eq=False)
class Replicator:
    """Called with (animals, replicate). It holds only what a worker needs to build the model."""

    design_text: str
    cohort: Cohort
    options: Options
    theta: np.ndarray
    seed: int
    # None for maximum likelihood.
    sampler: SamplerSettings | None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def _model(self) -> _Model:
        spec, allotment = cohort_model(parse_design(self.design_text), self.cohort, self.options)
        structure = analyse_structure(spec)
        rows, verdicts = reported_rows(spec, structure, None)
        return _Model(
            spec, allotment, structure, rows, separated_by_priors(rows, structure, verdicts)
        )

    def __call__(self, task: Sequence[int]) -> dict[str, Any]:
        """``table`` is (fields, rows); ``trouble`` says what went wrong, if anything."""
        model, (animals, replicate) = self._model, task
        seeds = replicate_seeds(self.seed, animals, replicate)
        rng = np.random.default_rng(seeds)
        histories = draw_histories(model.spec, model.allotment, self.theta, animals, rng)
        spec = with_animals(model.spec, model.allotment, animals)
        spec = spec.with_counts(count_histories(spec, histories))
        rows = RouteRows(spec, model.rows.quantities, coefficients=True)
        estimate = _maximise_from(spec, self.theta)
        verdicts = assess(rows, model.structure, estimate)
        table, trouble = np.full((len(FIELDS), len(verdicts)), np.nan), ""
        if self.sampler:
            settings = dataclasses.replace(self.sampler, seed=int(rng.integers(2**31)))
            try:
                table, trouble = _posterior_table(rows, verdicts, model.by_prior, settings)
            except EngineError as error:
                trouble = f"Stan failed, so nothing was estimated ({error})"
        elif estimate.converged:
            table = _mle_table(rows, verdicts)
        else:
            trouble = "the search for the maximum did not settle, so nothing was estimated"
        table[:, ~np.isfinite(table[0])] = np.nan
        return {"table": table.tolist(), "trouble": trouble}


def with_animals(spec: Spec, allotment: Allotment, animals: int) -> Spec:
    """A group's rows are averages over its animals, so they depend a little on the rounding."""
    weights = allotment.whole(animals).sum(axis=0).astype(float)
    resized = dataclasses.replace(spec, classes=dataclasses.replace(spec.classes, weights=weights))
    resized.__dict__["values"] = spec.values
    return resized


def _maximise_from(spec: Spec, start: np.ndarray) -> Estimate:
    """Newton's method from the truth reaches a fit's maximum in an eighth of the time."""
    quick = maximise(spec, near=start)
    if quick.converged and not (quick.ridges.basis.size or quick.rivals.size):
        return quick
    # Where a climb lands on a ridge depends on its start, and a real fit does not know the truth.
    blind = maximise(spec, starts=1, widen=False)
    is_as_high = blind.converged and blind.log_likelihood > quick.log_likelihood - 1e-4
    return blind if is_as_high else maximise(spec)


def _mle_table(rows: RouteRows, verdicts: Sequence[Verdict]) -> np.ndarray:
    estimate, error = np.array([(verdict.mle, verdict.se) for verdict in verdicts], float).T
    low, high = wald_intervals(rows, verdicts, False).T
    return np.array([estimate, error, low, high, _on_boundary(verdicts)])


def _on_boundary(verdicts: Sequence[Verdict]) -> list[bool]:
    """A metric that includes a last detection is `confounded` wherever its estimate lies."""
    return [
        verdict.status == BOUNDARY or (verdict.status == CONFOUNDED and np.isnan(verdict.se))
        for verdict in verdicts
    ]


def _posterior_table(
    rows: RouteRows, verdicts: Sequence[Verdict], by_prior: np.ndarray, settings: SamplerSettings
) -> tuple[np.ndarray, str]:
    """A prior prints an interval for anything, so only rows that the data bear on count."""
    posterior = sample_posterior(RouteFamily(rows.spec), settings)
    draws, run = rows(posterior.theta), posterior.run
    with np.errstate(all="ignore"):
        low, high = np.quantile(draws, [0.025, 0.975], axis=1)
        table = np.array([draws.mean(axis=1), draws.std(axis=1, ddof=1), low, high, 0 * low])
    for row, verdict in enumerate(verdicts):
        stands_in = bool(verdict.includes_detection) and np.isfinite(verdict.mle)
        usable = stands_in or by_prior[row] if verdict.status == CONFOUNDED else True
        if verdict.status == NO_DATA or not usable:
            table[:, row] = np.nan
    return table, "the sampler's checks failed; they are counted" if diagnose(run).problems else ""


def separated_by_priors(
    rows: RouteRows, structure: Estimability, verdicts: Sequence[Verdict]
) -> np.ndarray:
    """Rows that the design confounds only with parameters whose prior the user stated."""
    directions = ridge_directions(structure)
    span = Span(directions.shape[1])
    for position, prior in enumerate(rows.spec.priors):
        if prior.stated and position not in rows.spec.absorbed:
            span.add(directions[position], 1.0)
    return np.array(
        [
            verdict.status == CONFOUNDED
            and not verdict.withheld
            and span.holds(gradient @ directions, float(np.linalg.norm(gradient)))
            for verdict, gradient in zip(verdicts, structure.gradients(rows), strict=True)
        ],
        bool,
    )
