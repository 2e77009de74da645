"""Fitting a branching design in continuous time."""

from __future__ import annotations

from pathlib import PurePath

import numpy as np

from branchstan.base.errors import EngineError, InputError, Place, listing
from branchstan.base.output import sha256_of
from branchstan.base.sampling import Progress
from branchstan.data.formats.daily import date_text, read_daily
from branchstan.data.routes.routes import Routes
from branchstan.data.tables.sheets import Source
from branchstan.design.study import Design
from branchstan.families.continuous.estimation import Request, estimate
from branchstan.families.continuous.laplace import Optimum, Surface, posterior_mode
from branchstan.families.timed.grid import MOST_CELLS, step_text
from branchstan.families.timed.model import TimedModel, build_model
from branchstan.families.timed.reference import Reference
from branchstan.families.timed.result import FAMILY, TimedFit
from branchstan.families.timed.settings import Edge, reach_name, read_timing
from branchstan.families.timed.tag_life import read_tag_tests

# Lags are lengthened until a reach loses less than the first, and warned of above the second.
_LOSS_AIMED_AT = 2e-4
_LOSS_THAT_MATTERS = 1e-3


def fit_timed(
    design: Design,
    routes: Routes,
    *,
    daily: Source | None = None,
    tag_life: Source | None = None,
    method: str = "both",
    prior: str = "pooled",
    seed: int | None = None,
    engine: str = "stanli",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    progress: Progress | bool = True,
) -> TimedFit:
    """Fit survival, routing and travel times together, as the design's `timing` section asks.

    Args:
        daily: A file or DataFrame with a `date` column and a column for each daily covariate.
        tag_life: A file or DataFrame of test tags: `days`, and optionally `censored`.
        method: "nuts", "mle" or "both".
        prior: "pooled" or "flat".
    """
    request = Request.checked(method, seed, engine, chains, draws, warmup, progress)
    timing = read_timing(design)
    series = None if daily is None else read_daily(daily)
    censor_at = timing.tag_life.censor_at if timing.tag_life else None
    tests = None if tag_life is None else read_tag_tests(tag_life, censor_at)
    model, surface, mode = settle(build_model(design, timing, routes, series, tests, prior))
    lost = model.lost(mode.values)
    model = model.looking_past(mode.values)
    inputs = {PurePath(design.source).name: sha256_of(design.text.encode()), **routes.hashes}
    estimates = estimate(
        model,
        surface,
        mode,
        request,
        warnings=[*model.warnings, *_lag_warnings(model, lost), *_late_warnings(model, mode)],
        inputs={**inputs, **(series.hashes if series else {}), **(tests.hashes if tests else {})},
        family=FAMILY,
        name=design.name,
        animals=routes.n_animals,
        prior=prior,
        timing={
            "step": step_text(model.grid.bins_a_day),
            "first_day": date_text(model.grid.outlook.day.min()),
            "last_day": date_text(model.grid.last_day),
            "lag_bins": {reach_name(edge): model.grid.lags[edge] for edge in design.edges},
            "lost_beyond_lag": {reach_name(edge): lost[edge] for edge in design.edges},
        },
    )
    return TimedFit(model, estimates)


def settle(model: TimedModel) -> tuple[TimedModel, Surface, Optimum]:
    """The mode, with any lag lengthened that would cut off part of the fitted distribution."""
    start = None
    for attempts_left in (2, 1, 0):
        surface = Surface(model.likelihood())
        _require_possible(model, surface)
        mode = posterior_mode(surface, start)
        grid, start = model.grid, mode.values
        short = [edge for edge, share in model.lost(start).items() if share > _LOSS_AIMED_AT]
        longer = model.with_lags(
            {**grid.lags, **{e: min(2 * grid.lags[e], grid.longest_run) for e in short}}
        )
        settled = not grid.cells < longer.grid.cells <= MOST_CELLS
        if settled or model.timing.longest_lag or not attempts_left:
            break
        model = longer
    return model, surface, mode


def _require_possible(model: TimedModel, surface: Surface) -> None:
    start = np.array(model.coefficients.start)
    if np.isfinite(surface(start)[0]):
        return
    if model.grid.observed.n_rows > 2_000:
        raise EngineError("The data are impossible under the model. Check its fixed values.")
    with np.errstate(all="ignore"):
        parts = list(Reference(model, start).parts())
    if impossible := [what for what, value in parts if not np.isfinite(value)]:
        raise InputError(
            f"The model gives no chance to some animal's {listing(dict.fromkeys(impossible))}.",
            "Check the values that the design fixes, its outages and `longest_lag`, and the times.",
            Place(model.routes.source),
        )


def _lag_warnings(model: TimedModel, lost: dict[Edge, float]) -> list[str]:
    bins = model.grid.bins_a_day
    losses = [
        f"{share:.1%} of the animals on {reach_name(edge)} "
        f"({(model.grid.lags[edge] - 1) / bins:.3g} days)"
        for edge, share in lost.items()
        if share > _LOSS_THAT_MATTERS
    ]
    if not losses:
        return []
    return [
        f"The longest lag cuts off {listing(losses)}. The likelihood takes them for dead, so "
        "survival there is overstated by up to that much. Raise `longest_lag` under `timing`."
    ]


def _late_warnings(model: TimedModel, mode: Optimum) -> list[str]:
    """Where many animals are still travelling when the study ends, the model fills in the rest."""
    arriving = model.outlook(mode.values[None]).traffic[0]
    late = ~np.repeat(model.grid.in_study, model.grid.bins_a_day)
    shares = {site: n[0, late].sum() / n.sum() for site, n in arriving.items() if n.sum() > 0}
    site = max(shares, key=shares.__getitem__)
    if shares[site] < 0.1:
        return []
    held = (
        ", with covariates held at their last values" if np.isfinite(model.last_known_day) else ""
    )
    return [
        f"About {shares[site]:.0%} of the animals that reach {site} do so after the study ends. "
        f"Their fate is extrapolated from the fitted model{held}."
    ]
