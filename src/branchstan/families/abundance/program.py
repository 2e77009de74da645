"""The Stan program of an abundance model: text, data and starting points."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logit

from branchstan.engines.render import render
from branchstan.engines.settings import Program
from branchstan.families.abundance import coordinates
from branchstan.families.abundance.structure import TrapModel

STARTING_POINTS = 8


def make_program(structure: TrapModel) -> Program:
    season, choices, curves = structure.season, structure.choices, structure.curves
    n_strata, n_components = len(season.strata), len(season.components)
    reached, tagged = choices.availability or (1, 1)
    slopes = len(structure.regression.labels)
    travel_data, travel_start = _travel(structure)
    data: dict[str, Any] = {
        "n_strata": n_strata,
        "n_cells": n_strata * n_components,
        "cell_stratum": np.tile(np.arange(n_strata), n_components) + 1,
        "n_coefs": curves.basis.shape[1],
        "basis": curves.basis,
        "n_anchors": len(curves.anchors),
        "anchor": curves.anchors + 1,
        **_catch_data(structure),
        "n_trials": len(structure.trials.stratum),
        **travel_data,
        "offset_p": structure.regression.offset,
        **coordinates.main_coordinates(
            season,
            structure.catches,
            structure.exposure,
            structure.trials,
            curves,
            reached / tagged,
        ),
    }
    start: dict[str, Any] = {
        "beta0": logit(coordinates.pooled_rate(structure.trials, reached / tagged)),
        "sigma_p": 0.5,
        "sigma_e": 0.5,
        "z_b": np.zeros(data["n_coefs"]),
        "z_p": np.zeros(n_strata),
        "z_U": np.zeros(data["n_cells"]),
        **travel_start,
    }
    if len(curves.bends):
        data |= {"n_bends": len(curves.bends), "bend": curves.bends + 1 - np.arange(3)[:, None]}
        start["sigma_b"] = 0.5
    if slopes:
        data |= {"n_slopes": slopes, "covariates": structure.regression.matrix}
        start["beta"] = np.zeros(slopes)
    fixed_start = {"availability": reached / tagged} if choices.availability else {}
    code = render(
        "abundance/model.stan",
        travel=choices.travel,
        components=n_components,
        bends=len(curves.bends) > 0,
        mixed="n_mixed" in data,
        slopes=slopes > 0,
        fall_back=(int(reached), int(tagged - reached)) if choices.availability else None,
        priors=structure.priors,
    )
    return Program(code, data, inits=[point | fixed_start for point in _scattered(start)])


def _scattered(centre: dict[str, Any]) -> list[dict[str, Any]]:
    """Starts far enough apart for R-hat to notice chains that do not meet."""
    rng = np.random.default_rng(0)

    def moved(name: str, value: Any) -> Any:
        step = rng.uniform(-0.5, 0.5, np.shape(value))
        return value * np.exp(step) if name.startswith("sigma") else value + step

    return [
        {name: moved(name, value) for name, value in centre.items()} for _ in range(STARTING_POINTS)
    ]


def _catch_data(structure: TrapModel) -> dict[str, Any]:
    season, catches = structure.season, structure.catches
    n_strata = len(season.strata)
    column, stratum = np.nonzero(np.isfinite(catches))
    shares = season.shares[column] * season.present.T[stratum]
    exposure = shares * structure.exposure[stratum, None]
    first = np.argmax(shares > 0, axis=1)
    last = shares.shape[1] - 1 - np.argmax(shares[:, ::-1] > 0, axis=1)
    counts, rows = catches[column, stratum].astype(int), np.arange(len(stratum))
    alone, mixed = first == last, first != last
    data = {
        "n_catches": int(alone.sum()),
        "caught": counts[alone],
        "catch_cell": (first * n_strata + stratum + 1)[alone],
        "catch_stratum": stratum[alone] + 1,
        "log_exposure": np.log(exposure[rows, first][alone]),
    }
    if mixed.any():
        data |= {
            "n_mixed": int(mixed.sum()),
            "unclipped": counts[mixed],
            "mixed_stratum": stratum[mixed] + 1,
            "wild_cell": (first * n_strata + stratum + 1)[mixed],
            "hatchery_cell": (last * n_strata + stratum + 1)[mixed],
            "wild_exposure": exposure[rows, first][mixed],
            "hatchery_exposure": exposure[rows, last][mixed],
        }
    return data


def _travel(structure: TrapModel) -> tuple[dict[str, Any], dict[str, Any]]:
    """Data on marked fish, and a start for the parameters of their travel."""
    trials = structure.trials
    if not structure.lagged:
        return {
            "trial_stratum": trials.stratum + 1,
            "released": trials.released.astype(int),
            "recaptured": trials.recaptured[:, 0].astype(int),
        }, {}
    n_trials, n_lags = trials.recaptured.shape
    counts = trials.recaptured.T.ravel()
    step_lag = np.repeat(np.arange(n_lags - 1), n_trials)
    data = {
        "n_lags": n_lags,
        "arrival_stratum": trials.arrival.T.ravel() + 1,
        "arrival_effort": trials.effort.T.ravel(),
        "n_seen": int(np.count_nonzero(counts)),
        "seen": np.flatnonzero(counts) + 1,
        "recaptured": counts[counts > 0],
        "never_seen": trials.never_seen,
        "n_steps": len(step_lag),
    }
    if structure.choices.travel == "nonparametric":
        guesses, mean_step = coordinates.step_coordinates(trials)
        data |= {"step_lag": step_lag + 1, "earlier": np.triu(np.ones((n_lags - 1, n_lags)), 1)}
        start = {"mean_step": mean_step, "sigma_step": 0.5, "z_step": np.zeros(len(step_lag))}
        return data | guesses, start
    guesses, location, log_scale = coordinates.lognormal_coordinates(trials)
    data |= {
        "step_trial": np.tile(np.arange(n_trials), n_lags - 1) + 1,
        "log_step_end": np.log(step_lag + 1),
    }
    return data | guesses, {
        "mean_location": location,
        "mean_log_scale": log_scale,
        "sigma_location": 0.2,
        "sigma_scale": 0.3,
        "z_location": np.zeros(n_trials),
        "z_scale": np.zeros(n_trials),
    }
