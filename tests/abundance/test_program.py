"""The Stan programs against the model written out with SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from support.stan import assert_parses, require_cmdstan

from branchstan import abundance
from branchstan.engines.render import stan_json
from branchstan.engines.stanli_engine import build
from branchstan.families.abundance import checks, posterior
from branchstan.families.abundance.splines import make_curves

EFFORT = np.array([1, 0.5, 1, 0, 1, 1.1, 1, 1, 1, 1])
LAGS = {"lags": (0.3, 0.5, 0.2)}
CASES = {
    "plain": ({}, {"jump_after": 5, "catchability": "log_flow"}),
    "level": ({}, {"smooth": False, "availability": (8, 10), "prior": "btspas"}),
    "clips": ({}, {"effort_rule": "expand"}),
    "nonparametric": (LAGS, {"availability": (8, 10)}),
    "lognormal": (LAGS, {"travel": "lognormal"}),
}


@pytest.fixture(scope="module", params=CASES)
def model(request, simulate):
    simulated, options = CASES[request.param]
    table, reading = simulate(weeks=10, effort=EFFORT, **simulated), {"ignore_trials": 4}
    if request.param == "clips":
        table["clipped"] = np.where(table.week > 3, table.u // 9, 0)
        table["unclipped"] = table.u - table.clipped
        reading |= {"clip_rate": 0.25, "hatchery_after": 3}
    return abundance.Model(abundance.read_season(table, **reading), **options)


def evaluate(model, steps):
    """Every Stan variable, and the log density, at offsets from a starting point."""
    program = model._family.program()
    stan = build(program)
    points = stan.unconstrain(stan_json(program.inits[0])) + steps(stan.n_unconstrained)
    still = {"warmup": 0, "samples": 1, "step_size": 1e-200, "max_depth": 1, "refresh": 0}
    fit = stan.sample(chains=len(points), inits=points, adapt_engaged=False, **still)
    return {name: fit.draws(name) for name in fit.variables}, fit["lp__"]


def log_sd_with_gamma_precision(sd, shape, rate):
    """The density of log sd."""
    return stats.gamma.logpdf(sd**-2, shape, scale=1 / rate) - 2 * np.log(sd)


def log_likelihood(structure, v):
    season, trials, p = structure.season, structure.trials, expit(v["logit_p"])
    mean = np.exp(v["log_U"]).reshape(-1, 10) * season.present
    catches, effort = season.catches, EFFORT
    if structure.choices.effort_rule == "expand":
        catches, effort = np.round(catches / np.where(EFFORT, EFFORT, np.nan)), 1
    rate = mean if len(mean) == 1 else np.array([mean[0] + 0.75 * mean[1], 0.25 * mean[1]])
    total = np.nansum(stats.poisson.logpmf(catches, rate * effort * p))
    for t, j in enumerate(trials.stratum):
        if "logit_step" in v:
            first, second = expit(v["logit_step"].reshape(2, -1)[:, t])
            shares = np.array([first, (1 - first) * second, (1 - first) * (1 - second)])
        elif "location" in v:
            time = stats.lognorm(np.exp(v["log_scale"][t]), scale=np.exp(v["location"][t]))
            shares = np.diff([*time.cdf(np.arange(8)), 1])
        else:
            shares = np.ones(1)
        passing = np.pad(p * (EFFORT if structure.lagged else 1), (0, 10))[j : j + len(shares)]
        chance = shares * passing * v.get("availability", 1)
        m = np.pad(season.by_lag[j], (0, len(shares) - season.by_lag.shape[1]))
        total += stats.multinomial.logpmf([*m, 400 - m.sum()], 400, [*chance, 1 - chance.sum()])
    return total


def log_prior(structure, v):
    """With each sd on the log scale, and availability on the logit scale."""
    normal, curves = stats.norm.logpdf, structure.curves
    mean = v["beta0"] + structure.regression.matrix @ v.get("beta", np.zeros(0))
    terms = [
        normal(v["beta0"], *structure.priors.intercept),
        normal(v.get("beta", 0), 0, 2.5),
        normal(v["logit_p"], mean, v["sigma_p"]),
        normal(v["log_U"], curves.basis @ v["b"], v["sigma_e"]),
        normal(v["b"][curves.anchors], 0, 1000),
    ]
    gammas = {"sigma_e": (1, 0.05), "sigma_b": (1, 0.05), "sigma_step": (0.1, 0.1)}
    gammas |= {"sigma_location": (1, 0.01), "sigma_scale": (1, 0.1)}
    if structure.choices.prior == "btspas":
        gammas["sigma_p"] = (0.001, 0.001)
    else:
        terms.append(normal(v["sigma_p"]) + np.log(v["sigma_p"]))
    terms += [log_sd_with_gamma_precision(v[k], *gammas[k]) for k in gammas if k in v]
    if "sigma_b" in v:
        terms.append(normal(np.diff(v["b"], 2)[curves.bends - 2], 0, v["sigma_b"]))
    if "availability" in v:
        terms.append(stats.beta.logpdf(v["availability"], 8 + 1, 2 + 1))
    if "logit_step" in v:
        by_lag = v["logit_step"].reshape(2, -1).T
        terms += [normal(v["mean_step"], 0, 1.225), normal(by_lag, v["mean_step"], v["sigma_step"])]
    if "location" in v:
        terms.append(normal([v["mean_location"], v["mean_log_scale"]], 0, 4))
        terms.append(normal(v["location"], v["mean_location"], v["sigma_location"]))
        terms.append(normal(v["log_scale"], v["mean_log_scale"], v["sigma_scale"]))
    return sum(np.sum(term) for term in terms)


def test_the_log_density_and_the_deviance(model):
    structure, rng = model._family.structure, np.random.default_rng(0)
    raw, lp = evaluate(model, lambda size: rng.normal(0, 0.2, (5, size)))
    points = [{name: array[k, 0] for name, array in raw.items()} for k in range(5)]
    likelihood = np.array([log_likelihood(structure, v) for v in points])
    prior = [
        log_prior(structure, v) + v["log_jacobian"] + v.get("travel_jacobian", 0) for v in points
    ]
    assert np.ptp(lp) > 1
    assert np.ptp(lp - likelihood - prior) < 1e-5
    deviance = checks.deviance(structure, posterior.recover(structure, raw, seed=0))
    np.testing.assert_allclose(deviance[:, 0], -2 * likelihood, rtol=1e-7)


def test_the_jacobian_of_the_coordinates(model):
    raw, _ = evaluate(model, lambda size: np.vstack([np.zeros(size), 1e-6 * np.eye(size)]))
    values = ("b", "logit_p", "log_U", "logit_step", "location", "log_scale")
    moved = np.hstack([raw[name][:, 0] for name in values if name in raw])
    z = np.hstack([raw[name][:, 0] for name in raw if name.startswith("z_")])
    of_z = np.abs(z - z[0]).max(axis=1) > 1e-7
    numeric = np.linalg.slogdet((moved[of_z] - moved[0]) / 1e-6)[1]
    constant = np.linalg.slogdet(model.stan_data()["rotation"])[1]
    stated = sum(raw[name][0, 0] for name in raw if name.endswith("jacobian"))
    assert numeric == pytest.approx(stated + constant, abs=1e-3)


def test_stanc_accepts_the_program(model):
    assert_parses(model.stan_code())


def test_the_published_basis_and_prior(chinook):
    season, structure = chinook.season, chinook._analysis.family.structure
    curves = make_curves(season, season.strata.select([22, 39]))
    assert curves.anchors.tolist() == [0, 1, 7, 8, 14, 15]
    assert curves.basis.shape == (38, 7 + 7 + 5)
    np.testing.assert_allclose(curves.basis.sum(axis=1), 1)
    assert np.round(structure.priors.intercept, 3).tolist() == [-2.961, 0.961]


@pytest.mark.slow
def test_cmdstan_agrees_with_stanli(model):
    require_cmdstan()
    ours, theirs = (model.sample(seed=1, engine=engine).total() for engine in ("stanli", "cmdstan"))
    assert np.median(theirs) == pytest.approx(np.median(ours), abs=0.15 * ours.std())
