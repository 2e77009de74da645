"""A movement model's likelihood animal by animal, and its next readings simulated from the fit."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from branchstan.base.derivatives import in_batches
from branchstan.families.movement.model import MovementModel
from branchstan.fit.observations import Pointwise, Replicates, summed_multinomials

# Of the Taylor series, which for a matrix of norm 1/4 is then exact to rounding.
_TERMS = 11


def cost(model: MovementModel) -> int:
    return len(model.kinds) * len(model.states) ** 2


def transition_chances(model: MovementModel, theta: np.ndarray) -> np.ndarray:
    """(draws, kinds, from, to). SciPy's expm would take the matrices one at a time."""
    rates = np.exp(np.stack([rate(theta.T) for rate in model.rates], axis=-1))
    moves = rates[:, model.kinds["class"].to_numpy()] * model.kinds[["gap"]].to_numpy(float)
    halvings = max(int(np.ceil(np.log2(8 * moves.sum(axis=-1).max()))), 0)
    small = np.tensordot(moves / 2.0**halvings, model.incidence, 1)
    chances = identity = np.eye(len(model.states))
    for term in range(_TERMS, 0, -1):
        chances = identity + small @ chances / term
    for _ in range(halvings):
        chances = chances @ chances
        chances /= chances.sum(axis=-1, keepdims=True)  # or rounding error doubles each time
    return np.maximum(chances, 0)


def animal_likelihoods(model: MovementModel) -> Pointwise:
    """A tag that was read once says nothing, and is left out."""
    steps, size = model.each_step, len(model.states)
    animal, tags = pd.factorize(steps["tag"])
    cell = (steps["kind"] * size + steps["start"]) * size + steps["stop"]
    uses = sparse.csr_array((np.ones(len(steps)), (animal, cell)), (len(tags), cost(model)))

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        chances = transition_chances(model, theta).reshape(theta.shape[1], -1)
        return uses @ np.log(np.maximum(chances, 1e-300)).T

    written = [f"{n + 1} readings" for n in np.bincount(animal)]
    units = pd.DataFrame({"tag": tags, "history": written, "count": 1})
    batched = partial(in_batches, log_likelihood, cost=cost(model))
    return Pointwise(units, np.arange(len(tags)), batched, list(tags))


def next_readings(model: MovementModel, theta: np.ndarray, rng: np.random.Generator) -> Replicates:
    """Readings are told apart by the one before, which in a Markov chain should not matter."""
    steps, states = model.each_step, model.states
    before = steps.groupby("tag")["start"].shift(fill_value=-1).rename("before")
    table = pd.crosstab([steps["start"], before, steps["class"], steps["kind"]], steps["stop"])
    start, earlier, own, kind = table.index.to_frame().to_numpy().T
    histories = [*(f"after {state}" for state in states), "first reading"]
    starts = {
        "group": [model.classes.groups[group] for group in model.classes.group[own]],
        "from": [f"{states[a]} ({histories[b]})" for a, b in zip(start, earlier, strict=True)],
    }
    observed = table.reindex(columns=range(len(states)), fill_value=0).to_numpy()

    def chances(part: np.ndarray) -> np.ndarray:
        return transition_chances(model, part)[:, kind, start]

    frame = pd.DataFrame(starts)
    return summed_multinomials(frame, states, observed, chances, theta, rng, cost(model))
