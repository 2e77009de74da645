"""The marginal fit, against Laplace's formula worked out here for plain likelihoods."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_expit

import branchstan as bs
from branchstan.base.errors import NOWHERE
from branchstan.terms.formulas import parse_formula
from branchstan.timing import fit_hazards, fit_movement

KNOWN_FATE = "paths: [R -> A]\nsites: {A: {detection: 1}}\neffects: {survival: '%s'}"


def laplace(terms, fixed, effects, sizes):
    """beta, the sds and the height. ``terms`` gives a log likelihood and two derivatives in eta."""

    def loss(x):
        beta, scaled = x[: fixed.shape[1]], effects * np.repeat(x[fixed.shape[1] :], sizes)
        z = np.zeros(effects.shape[1])
        for _ in range(25):
            value, slope, weight = terms(fixed @ beta + scaled @ z)
            information = np.eye(len(z)) + scaled.T @ (weight[:, None] * scaled)
            z = z + np.clip(np.linalg.solve(information, scaled.T @ slope - z), -1, 1)
        return -(value - z @ z / 2 - np.linalg.slogdet(information)[1] / 2)

    found = minimize(
        loss, [*np.zeros(fixed.shape[1]), *[0.7] * len(sizes)], method="BFGS", jac="3-point"
    )
    return found.x[: fixed.shape[1]], np.abs(found.x[fixed.shape[1] :]), -found.fun


def bernoulli(lived):
    def terms(eta):
        p = expit(eta)
        return log_expit(np.where(lived, eta, -eta)).sum(), lived - p, p * (1 - p)

    return terms


def animals(seed, sd=0.9, size=240):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.integers(0, 20, size) / 4,
            "lot": rng.integers(0, 12, size),
            "tank": rng.integers(0, 5, size),
        }
    )
    eta = (
        0.3
        + 0.2 * frame["x"]
        + sd * (rng.normal(size=12)[frame["lot"]] + rng.normal(size=5)[frame["tank"]])
    )
    return frame.assign(lived=rng.random(size) < expit(eta))


def known_fate(frame, formula):
    data = frame.drop(columns="lived").assign(history=np.where(frame["lived"], "R A", "R"))
    return bs.Model(bs.parse_design(KNOWN_FATE % formula), data).mle()


def indicators(frame, *names):
    return np.hstack([pd.get_dummies(frame[name]).to_numpy(float) for name in names])


@pytest.mark.parametrize("seed", range(3))
def test_crossed_random_effects(seed):
    frame = animals(seed)
    fit = known_fate(frame, "x + (1 | lot) + (1 | tank)")
    fixed = np.column_stack([np.ones(len(frame)), frame["x"]])
    beta, sds, height = laplace(
        bernoulli(frame["lived"].to_numpy()), fixed, indicators(frame, "lot", "tank"), [12, 5]
    )
    names = ["(Intercept)", "x", "sd((1 | lot))", "sd((1 | tank))"]
    found = fit.summary().set_index("name").loc[[f"survival:{name}" for name in names], "mle"]
    assert list(found) == pytest.approx([*beta, *sds], abs=2e-3)
    assert (fit.log_likelihood, fit.n_parameters) == (pytest.approx(height, abs=1e-4), 4)


def test_a_spline():
    frame = animals(4, size=500)
    frame["lived"] = np.random.default_rng(4).random(500) < expit(1.5 * np.sin(1.5 * frame["x"]))
    fit = known_fate(frame, "s(x)")
    bends = parse_formula("s(x)", NOWHERE).terms(frame)[1].matrix(frame)
    fixed = np.column_stack([np.ones(len(frame)), frame["x"]])
    beta, _, height = laplace(bernoulli(frame["lived"].to_numpy()), fixed, bends, [bends.shape[1]])
    assert fit.log_likelihood == pytest.approx(height, abs=1e-4)
    assert fit.metric("survival:x")["mle"][0] == pytest.approx(beta[1], abs=1e-3)
    top, bottom = fit.predict({"x": [1.0, 3.1]}, "S[R]")["mle"]
    assert top > 0.7 and bottom < 0.3


def test_levels_that_do_not_differ_have_an_sd_of_zero_and_the_plain_fit():
    frame = pd.DataFrame({"lot": np.repeat(range(6), 10), "lived": np.tile(np.arange(10) < 7, 6)})
    fit = known_fate(frame, "1 + (1 | lot)")
    rows = fit.summary().set_index("name")
    assert list(rows.loc["survival:sd((1 | lot))", ["status", "mle"]]) == ["boundary", 0]
    assert list(rows.loc["S[R]", ["mle", "mle_se"]]) == pytest.approx(
        [0.7, (0.21 / 60) ** 0.5], rel=1e-4
    )
    assert any("at 0" in warning for warning in fit.warnings)


def test_a_hazard_model_has_the_same_marginal_fit():
    """With capture certain, surviving each interval is a binomial trial on the log-log scale."""
    rng, rows, trials = np.random.default_rng(2), [], []
    effects, dates = rng.normal(0, 0.7, 10), pd.date_range("2020-01-01", periods=6, freq="30D")
    for tag in range(300):
        for k, date in enumerate(dates):
            rows.append((tag, date, tag % 10))
            if k == 5:
                break
            trials.append((tag % 10, rng.random() < np.exp(-np.exp(-1.5 + effects[tag % 10]))))
            if not trials[-1][1]:
                break
    captures, trials = (
        pd.DataFrame(rows, columns=["tag", "date", "pool"]),
        pd.DataFrame(trials, columns=["pool", "lived"]),
    )
    lived = trials["lived"].to_numpy()

    def terms(eta):
        h = np.exp(eta)
        slope = np.where(lived, -h, h / np.expm1(h))
        weight = np.where(lived, h, slope * (slope + h - 1))
        return np.where(lived, -h, np.log(-np.expm1(-h))).sum(), slope, weight

    beta, sds, height = laplace(terms, np.ones((len(lived), 1)), indicators(trials, "pool"), [10])
    fit = fit_hazards({"death": "1 + (1 | pool)", "capture": "1"}, captures, method="mle")
    assert fit.metric("death:(Intercept) + log(30)")["mle"][0] == pytest.approx(beta[0], abs=2e-3)
    assert fit.metric("death:sd((1 | pool))")["mle"][0] == pytest.approx(sds[0], abs=2e-3)
    assert (fit.log_likelihood, fit.n_parameters) == (pytest.approx(height, abs=2e-3), 3)


@pytest.mark.parametrize("name", ["rate[a->b]", "share[a]"])
def test_profile_limits_of_a_continuous_family(name):
    """A two-state chain read at equal gaps has a closed form."""
    rng, states = np.random.default_rng(1), [0]
    for _ in range(70):
        states.append(states[-1] ^ (rng.random() < (0.15, 0.3)[states[-1]]))
    counts = np.histogram2d(states[:-1], states[1:], 2)[0]

    def height(out, back):
        mixed = -np.expm1(-out - back) / (out + back)
        return (
            counts * np.log([[1 - out * mixed, out * mixed], [back * mixed, 1 - back * mixed]])
        ).sum()

    def profile(value):
        rates = (
            (lambda x: (value, x))
            if name.startswith("rate")
            else (lambda x: (x * (1 - value), x * value))
        )
        return -minimize(lambda x: -height(*rates(np.exp(x[0]))), [-1.0], tol=1e-10).fun

    readings = pd.DataFrame({"tag": 1, "time": range(71), "state": np.array(["a", "b"])[states]})
    fit = fit_movement(readings, method="mle")
    row = fit.profile(name).summary().set_index("name").loc[name]
    ends = [
        brentq(lambda v: profile(v) - fit.log_likelihood + 1.92073, row["mle"], far)
        for far in (0.01, 0.99)
    ]
    assert [row["mle_low"], row["mle_high"]] == pytest.approx(ends, rel=1e-3)
