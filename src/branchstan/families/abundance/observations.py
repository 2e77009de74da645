"""An abundance model's likelihood stratum by stratum, and its counts simulated from the fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.families.abundance import posterior
from branchstan.families.abundance.leave_out import MOST_DRAWS, log_marginal
from branchstan.families.abundance.posterior import Variables
from branchstan.families.abundance.structure import TrapModel
from branchstan.fit.observations import Pointwise, Replicates


def stratum_likelihoods(
    structure: TrapModel, variables: Callable[[np.ndarray], Variables]
) -> Pointwise:
    if structure.lagged:
        problem = "With travel, marked fish tie the strata together, so none can be left out."
        raise InputError(problem, "Compare such fits by DIC.")
    season = structure.season
    observed = np.flatnonzero(season.has_catch | structure.trials.tested).tolist()

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        draws = variables(theta)
        return np.array([log_marginal(structure, draws, j) for j in observed])

    labels = [season.strata.labels[j] for j in observed]
    units = pd.DataFrame({"stratum": labels, "count": 1})
    kind = np.arange(len(labels))
    return Pointwise(units, kind, log_likelihood, [*labels], MOST_DRAWS, ("stratum", "strata"))


def simulated_counts(
    structure: TrapModel, draws: Variables, rng: np.random.Generator
) -> Replicates:
    """Each trial's recaptures, by the stratum of recapture, and each stratum's catches."""
    trials, season, labels = structure.trials, structure.season, structure.season.strata.labels
    chance = posterior.recapture_chances(structure, draws)
    with_rest = np.pad(chance, ((0, 0), (0, 0), (0, 1)))  # NumPy gives the last outcome the rest
    recaptured = rng.multinomial(trials.released.astype(int), with_rest)[..., :-1]
    possible, counted = chance.any(axis=0), np.isfinite(structure.catches)
    rate = posterior.expected_catches(structure, draws, structure.exposure)[:, counted]
    cells = [
        ("", f"marked in {labels[trials.stratum[t]]}", labels[trials.arrival[t, lag]])
        for t, lag in np.argwhere(possible)
    ]
    cells += [
        ("", f"unmarked ({season.catch_names[k]})", labels[j]) for k, j in np.argwhere(counted)
    ]
    frame = pd.DataFrame(cells, columns=["group", "from", "to"])
    frame["observed"] = np.append(trials.recaptured[possible], structure.catches[counted])
    expected = np.hstack([(trials.released[:, None] * chance)[:, possible], rate])
    simulated = np.hstack([recaptured[:, possible], posterior.poisson(rng, rate)])
    return Replicates(frame, expected.T, simulated.T)
