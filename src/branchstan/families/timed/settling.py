"""Lags long enough for the fitted travel times, and warnings where a study's are not."""

from __future__ import annotations

import numpy as np

from branchstan.base.errors import listing
from branchstan.families.continuous.laplace import Peak, Surface, posterior_mode
from branchstan.families.timed.chances import Cells, Chances
from branchstan.families.timed.grid import MOST_CELLS
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.program import ProgramWriter
from branchstan.families.timed.settings import Edge, reach_name

# Lags are lengthened until a reach loses less than the first, and warned of above the second.
_LOSS_AIMED_AT = 2e-4
_LOSS_THAT_MATTERS = 1e-3


def settle(model: TimedModel) -> tuple[TimedModel, Surface, Peak]:
    """The mode, with any lag lengthened that would cut off part of the fitted distribution."""
    start = None
    for attempts_left in (2, 1, 0):
        surface = Surface(ProgramWriter(model).likelihood())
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
    visits = model.tallies.visits
    for what, chosen, logs in Chances(Cells(model), start).factors():
        visits.refuse(
            np.isin(np.arange(len(visits.time)), chosen[~np.isfinite(logs)]),
            "The model gives no chance to the "
            + what.replace("{", "{{").replace("}", "}}")
            + " of {tags}.",
            "Check the values that the design fixes, its outages and `longest_lag`, and the times.",
        )


def lag_warnings(model: TimedModel, lost: dict[Edge, float]) -> list[str]:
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


def late_warnings(model: TimedModel, mode: np.ndarray) -> list[str]:
    """Where many animals are still travelling when the study ends, the model fills in the rest."""
    arriving = model.projection(mode[None]).traffic[0]
    late = ~np.repeat(model.grid.in_study, model.grid.bins_a_day)
    shares = {site: n[0, late].sum() / n.sum() for site, n in arriving.items() if n.sum() > 0}
    site = max(shares, key=shares.__getitem__)
    if shares[site] < 0.1:
        return []
    held = (
        ", with covariates held at their last values"
        if np.isfinite(model.covariates.last_known_day)
        else ""
    )
    return [
        f"About {shares[site]:.0%} of the animals that reach {site} do so after the study ends. "
        f"Their fate is extrapolated from the fitted model{held}."
    ]
