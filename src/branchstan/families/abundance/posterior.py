"""From the sampler's variables to fish: counts recovered from rates, and expected data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, log_expit, ndtr

from branchstan.families.abundance.structure import TrapModel

Variables = Mapping[str, np.ndarray]

SCALARS = (
    *("beta0", "sigma_p", "sigma_e", "sigma_b", "availability", "sigma_step"),
    *("mean_location", "mean_log_scale", "sigma_location", "sigma_scale"),
)
DIMS = {
    **{name: ["component", "stratum"] for name in ("U", "log_U", "curve")},
    **{name: ["stratum"] for name in ("logit_p", "mean_logit_p")},
    **{name: ["release"] for name in ("location", "log_scale")},
    "beta": ["covariate"],
    "mean_step": ["step"],
    "logit_step": ["release", "step"],
}
# NumPy's Poisson generator stops near 1e19, long after its noise has ceased to matter.
_EXACT_POISSON_BELOW = 1e15


def poisson(rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
    small = rate < _EXACT_POISSON_BELOW
    return np.where(small, rng.poisson(np.where(small, rate, 0)), rate)


def recover(structure: TrapModel, raw: Variables, seed: int) -> dict[str, np.ndarray]:
    """The variables worth keeping, with passage ``U`` and the marked fish that passed."""
    season, trials = structure.season, structure.trials
    lead = raw["beta0"].shape
    direct = (*SCALARS, "logit_p", "mean_logit_p", "mean_step", "location", "log_scale")
    kept = {name: raw[name] for name in direct if name in raw}
    for name in ("log_U", "curve"):
        cells = raw[name].reshape(*lead, *season.present.shape)
        kept[name] = np.where(season.present, cells, np.nan)
    if "beta" in raw:
        kept["beta"] = raw["beta"] @ structure.regression.unscale.T
    if "logit_step" in raw:
        by_lag = raw["logit_step"].reshape(*lead, -1, len(trials.stratum))
        kept["logit_step"] = by_lag.swapaxes(-1, -2)
    rng = np.random.default_rng([seed, 0])
    kept["U"] = _passage(structure, kept, rng)
    available = raw.get("availability", np.ones(lead))
    kept["marked"] = rng.binomial(int(season.released.sum()), available).astype(float)
    return kept


def _passage(structure: TrapModel, draws: Variables, rng: np.random.Generator) -> np.ndarray:
    """Those caught, shared among the components that they could be, plus those missed."""
    season, catches, exposure = structure.season, structure.catches, structure.exposure
    mean, p = mean_passage(draws), expit(draws["logit_p"])
    counted = season.shares.T @ np.isfinite(catches) * np.minimum(exposure, 1)
    passage = poisson(rng, mean * np.maximum(1 - counted * p[..., None, :], 0))
    for shares, counts in zip(season.shares, np.nan_to_num(catches).astype(int), strict=True):
        # A catch over more than the stratum's length holds some fish of its neighbours.
        caught = rng.binomial(np.broadcast_to(counts, p.shape), 1 / np.maximum(exposure, 1))
        own, *others = np.flatnonzero(shares)
        for other in others:
            rate, own_rate = shares[other] * mean[..., other, :], shares[own] * mean[..., own, :]
            theirs = rng.binomial(caught, rate / np.maximum(rate + own_rate, np.finfo(float).tiny))
            passage[..., other, :] += theirs
            caught = caught - theirs
        passage[..., own, :] += caught
    return passage


def mean_passage(draws: Variables) -> np.ndarray:
    """(..., component, stratum), with 0 before a component's release."""
    return np.nan_to_num(np.exp(np.minimum(draws["log_U"], 300)))


def expected_catches(structure: TrapModel, draws: Variables, exposure: np.ndarray) -> np.ndarray:
    """(..., column, stratum)."""
    caught = exposure * expit(draws["logit_p"])
    return structure.season.shares @ mean_passage(draws) * caught[..., None, :]


def recapture_chances(structure: TrapModel, draws: Variables) -> np.ndarray:
    """(..., trial, lag): the chance that a marked fish is recaptured there."""
    trials = structure.trials
    chance = expit(draws["logit_p"])[..., trials.arrival] * trials.effort
    if "availability" in draws:
        chance = chance * np.asarray(draws["availability"])[..., None, None]
    if "logit_step" in draws:
        return chance * step_shares(draws["logit_step"])
    if "location" in draws:
        n_lags = trials.arrival.shape[1]
        return chance * lognormal_shares(draws["location"], draws["log_scale"], n_lags)
    return chance


def step_shares(logit_step: np.ndarray) -> np.ndarray:
    """Shares by lag, from the logit of arriving at each lag but the last."""
    zero = np.zeros((*logit_step.shape[:-1], 1))
    waited = np.concatenate([zero, np.cumsum(log_expit(-logit_step), axis=-1)], axis=-1)
    return np.exp(waited + np.concatenate([log_expit(logit_step), zero], axis=-1))


def lognormal_shares(location: np.ndarray, log_scale: np.ndarray, n_lags: int) -> np.ndarray:
    """Shares by lag, the last taking the whole tail, with the Stan program's floor."""
    z = (np.log(np.arange(1, n_lags)) - location[..., None]) / np.exp(log_scale)[..., None]
    return np.diff(ndtr(z), prepend=0, append=1) + 1e-12


def thinned(variables: Variables, most: int) -> dict[str, np.ndarray]:
    """At most ``most`` evenly spaced draws, with the chains joined."""
    chains, length = variables["beta0"].shape
    chosen = np.unique(np.linspace(0, chains * length - 1, most).astype(int))
    return {name: array[np.divmod(chosen, length)] for name, array in variables.items()}


def passage_time(passage: np.ndarray, share: float) -> np.ndarray:
    """When ``share`` of the run has passed, in strata from the season's start.

    Passage is taken as even within a stratum; the last axis is the stratum.
    """
    cumulative = np.cumsum(passage, axis=-1)
    target = share * cumulative[..., -1:]
    j = np.argmax((cumulative >= target) & (cumulative > 0), axis=-1)[..., None]
    within = np.take_along_axis(passage, j, -1)
    with np.errstate(invalid="ignore"):
        return (j + 1 - (np.take_along_axis(cumulative, j, -1) - target) / within)[..., 0]


def variable_shapes(structure: TrapModel) -> dict[str, tuple[int, ...]]:
    """Of each variable that `recover` gives."""
    cells, (n_trials, n_lags) = structure.season.present.shape, structure.trials.recaptured.shape
    scalars = [
        "beta0",
        "sigma_p",
        "sigma_e",
        "marked",
        *["sigma_b"] * bool(len(structure.curves.bends)),
    ]
    scalars += ["availability"] * bool(structure.choices.availability)
    shapes = dict.fromkeys(("U", "log_U", "curve"), cells)
    shapes |= dict.fromkeys(("logit_p", "mean_logit_p"), cells[1:])
    shapes |= {"beta": (len(structure.regression.labels),)} if structure.regression.labels else {}
    if structure.lagged and structure.choices.travel == "nonparametric":
        shapes |= {
            "sigma_step": (),
            "mean_step": (n_lags - 1,),
            "logit_step": (n_trials, n_lags - 1),
        }
    elif structure.lagged:
        scalars += SCALARS[-4:]
        shapes |= dict.fromkeys(("location", "log_scale"), (n_trials,))
    return shapes | dict.fromkeys(scalars, ())
