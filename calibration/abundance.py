"""One replicate of simulation-based calibration for the abundance model.

Seeds take four small studies in turn: one run with a jump, a covariate, partial effort and gaps;
wild and hatchery fish told apart by a clip; and each model of travel, the first with fall-back.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from branchstan.engines.sampler import sample
from branchstan.engines.settings import SamplerSettings
from branchstan.families.abundance import posterior
from branchstan.families.abundance.family import TARGET_ACCEPT
from branchstan.families.abundance.priors import Priors
from branchstan.families.abundance.program import make_program
from branchstan.families.abundance.reading import read_season
from branchstan.families.abundance.structure import Choices, TrapModel, make_structure

WEEKS, LAGS, CLIP_RATE = 12, 3, 0.25
RELEASED = np.array([0, 150, 300, 20, 0, 400, 200, 0, 100, 250, 0, 0])
EFFORT = np.array([1, 0.5, 1, 1, 0, 1, 0.7, 1, 1, 1, 0.3, 1])
PRIORS = Priors(
    intercept=(-2.0, 0.4),
    slope_sd=0.3,
    catchability_scale=0.5,
    anchor=(6.0, 0.4),
    bend_precision=(8.0, 0.3),
    passage_precision=(4.0, 0.6),
    step_sd=0.7,
    step_precision=(4.0, 1.0),
    travel_sd=0.3,
    location_precision=(4.0, 0.2),
    scale_precision=(4.0, 0.2),
)
STUDIES = (
    Choices(jump_after=("6",), catchability="flow"),
    Choices(),
    Choices(travel="nonparametric", availability=(30, 40)),
    Choices(travel="lognormal"),
)


def replicate(seed: int) -> dict[str, tuple[float, np.ndarray]]:
    """The true value and the posterior draws of each quantity."""
    rng, study = np.random.default_rng(seed), seed % len(STUDIES)
    # The curves' basis and the covariate's scale depend on the layout alone, not on the counts.
    layout = _structure(study, np.ones((WEEKS, WEEKS)) * (RELEASED[:, None] > 0), None)
    while True:
        truth, recaptured, caught = _simulate(layout, rng)
        # Data that would be refused are drawn again, which leaves the posterior as it is.
        if recaptured[:, int(layout.lagged) :].any() and caught.any():
            break
    structure = _structure(study, recaptured, caught)
    settings = SamplerSettings(seed, chains=2, warmup=300, draws=500, target_accept=TARGET_ACCEPT)
    found = posterior.recover(structure, sample(make_program(structure), settings).variables, seed)
    return {
        name: (float(true), draws.ravel())
        for (name, true), draws in zip(
            _watched(truth).items(), _watched(found).values(), strict=True
        )
    }


def _watched(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    passage, p = values["U"].sum(axis=-2), expit(values["logit_p"])
    return {
        "U_total": passage.sum(axis=-1),
        "U_total[first component]": values["U"][..., 0, :].sum(axis=-1),
        "U[idle]": passage[..., 4],
        "U[part fished]": passage[..., 6],
        "U[no trial]": passage[..., 7],
        "p[trial]": p[..., 5],
        "p[no trial]": p[..., 7],
        "timing[50%]": posterior.passage_time(passage, 0.5),
        **{name: values[name] for name in ("beta0", "sigma_p", "sigma_e", "sigma_b")},
    }


def _structure(study: int, recaptured: np.ndarray, caught: np.ndarray | None) -> TrapModel:
    choices, clips = STUDIES[study], study == 1
    table = pd.DataFrame({"week": np.arange(1, WEEKS + 1), "n": RELEASED, "effort": EFFORT})
    table["flow"] = np.sin(np.arange(WEEKS))
    if caught is None:
        caught = np.array([EFFORT > 0, (EFFORT > 0) & (np.arange(WEEKS) >= 3)], dtype=int)
        arrival = np.minimum(np.arange(WEEKS)[:, None] + np.arange(WEEKS), WEEKS)
        recaptured = recaptured * (np.append(EFFORT, 0)[arrival] > 0)
    lags = {"none": 1, "nonparametric": LAGS, "lognormal": WEEKS}[choices.travel]
    for lag in range(lags):
        table[f"m_lag{lag}"] = recaptured[:, lag]
    if clips:
        table["unclipped"], table["clipped"] = caught
        season = read_season(table, clip_rate=CLIP_RATE, hatchery_after=3)
    else:
        season = read_season(table.assign(u=caught[0]))
    return make_structure(season, choices, PRIORS)


def _sd(rng: np.random.Generator, precision: tuple[float, float]) -> float:
    return rng.gamma(precision[0], 1 / precision[1]) ** -0.5


def _simulate(
    layout: TrapModel, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Draw the truth, then whole fish, and catch each with its probability."""
    curves, covariates = layout.curves, layout.regression.matrix
    sigma_p = abs(rng.normal(0, PRIORS.catchability_scale))
    sigma_e, sigma_b = _sd(rng, PRIORS.passage_precision), _sd(rng, PRIORS.bend_precision)
    beta0 = rng.normal(*PRIORS.intercept)
    slopes = rng.normal(0, PRIORS.slope_sd, covariates.shape[1])
    logit_p = rng.normal(beta0 + covariates @ slopes, sigma_p)
    b = rng.normal(*PRIORS.anchor, curves.basis.shape[1])
    for k in curves.bends:
        b[k] = rng.normal(2 * b[k - 1] - b[k - 2], sigma_b)
    log_mean = rng.normal(curves.basis @ b, sigma_e).reshape(-1, WEEKS)
    passage = rng.poisson(np.exp(log_mean)) * layout.season.present
    caught = rng.binomial(passage, EFFORT * expit(logit_p))
    if len(caught) == 2:
        clipped = rng.binomial(caught[1], CLIP_RATE)
        caught = np.array([caught.sum(axis=0) - clipped, clipped])
    scalars = {"beta0": beta0, "sigma_p": sigma_p, "sigma_e": sigma_e, "sigma_b": sigma_b}
    truth = {"U": passage, "logit_p": logit_p} | {k: np.array(v) for k, v in scalars.items()}
    return truth, _recaptures(layout.choices, expit(logit_p), rng), caught


def _recaptures(choices: Choices, p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if choices.travel == "none":
        return rng.binomial(RELEASED, p)[:, None]
    if choices.travel == "nonparametric":
        means = rng.normal(0, PRIORS.step_sd, LAGS - 1)
        logits = rng.normal(means, _sd(rng, PRIORS.step_precision), (WEEKS, LAGS - 1))
        arrived = np.column_stack([1 - np.cumprod(expit(-logits), axis=1), np.ones(WEEKS)])
    else:
        location, log_scale = (
            rng.normal(rng.normal(0, PRIORS.travel_sd), _sd(rng, precision), (WEEKS, 1))
            for precision in (PRIORS.location_precision, PRIORS.scale_precision)
        )
        arrived = ndtr((np.log(np.arange(1, WEEKS + 1)) - location) / np.exp(log_scale))
    arrival = np.minimum(np.arange(WEEKS)[:, None] + np.arange(arrived.shape[1]), WEEKS)
    chance = np.diff(arrived, prepend=0) * np.append(EFFORT * p, 0)[arrival]
    if choices.availability:
        reached, tagged = choices.availability
        chance *= rng.beta(reached, tagged - reached)
    return rng.multinomial(RELEASED, np.column_stack([chance, 1 - chance.sum(axis=1)]))[:, :-1]
