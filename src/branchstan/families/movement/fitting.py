"""Fitting rates of movement to readings of each animal's state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import PurePath

from branchstan.base.errors import InputError
from branchstan.base.sampling import Progress
from branchstan.data.tables.sheets import Source
from branchstan.families.continuous.estimation import Request, estimate
from branchstan.families.continuous.laplace import Surface, posterior_mode
from branchstan.families.movement.model import MovementModel, MovementOptions
from branchstan.families.movement.result import FAMILY, MovementFit


def fit_movement(
    readings: Source,
    *,
    moves: Sequence[str] = (),
    rates: str = "1",
    by: str | None = None,
    step: float | None = None,
    method: str = "both",
    seed: int | None = None,
    engine: str = "stanli",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    progress: Progress | bool = True,
) -> MovementFit:
    """Fit the rates at which animals move between states, however often they move unseen.

    Args:
        readings: A file or DataFrame of tag, time, state and covariates.
        moves: The direct moves allowed, such as "left <-> middle"; by default, all.
        rates: A formula for the log of each rate, in covariates at the earlier reading.
        by: A column each of whose values has rates of its own.
        step: Gaps between readings are rounded to multiples of this, which makes the fit faster.
        method: "nuts", "mle" or "both".
    """
    request = Request.checked(method, seed, engine, chains, draws, warmup, progress)
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"A step cannot be {step}.", "Give a number above 0.")
    options = MovementOptions(rates, (moves,) if isinstance(moves, str) else tuple(moves), by, step)
    model = MovementModel(readings, options)
    surface = Surface(model.likelihood())
    estimates = estimate(
        model,
        surface,
        posterior_mode(surface),
        request,
        warnings=model.table.notes,
        inputs=model.table.hashes,
        family=FAMILY,
        name=PurePath(model.table.name).stem,
        animals=int(model.readings["tag"].nunique()),
        movement=asdict(options),
    )
    return MovementFit(model, estimates)
