"""History variables, covariates by animal and site, and a random effect for each site."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import branchstan as bs

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

LINE = "paths: [R -> A -> B -> C]\nsites: {'A, B, C': {detection: 1}}\n"


def followed(chances, rng):
    """Histories on LINE, and how many reaches each animal survived."""
    lived = np.cumprod(rng.random(chances.shape) < chances, axis=1).sum(axis=1)
    return [" ".join("RABC"[: n + 1]) for n in lived], lived


@pytest.mark.parametrize("names", [("flow.R", "flow.A", "flow.B"), ("flow1", "flow2", "flow3")])
def test_a_covariate_of_animal_and_site_gives_logistic_regression(names):
    rng = np.random.default_rng(1)
    flow = rng.normal(5, 2, (300, 3)).round(2)
    histories, lived = followed(expit(-1 + 0.5 * flow), rng)
    data = pd.DataFrame(flow, columns=names).assign(history=histories)
    fit = bs.Model(bs.parse_design(LINE + "effects: {survival: flow}"), data).mle()
    at_risk = np.arange(3) <= lived[:, None]
    x, y = flow[at_risk], (np.arange(3) < lived[:, None])[at_risk]
    best = optimize.minimize(
        lambda b: np.logaddexp(0, (1 - 2 * y) * (b[0] + b[1] * x)).sum(), [0, 0]
    )
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    predicted = fit.predict({"flow": [3, 7]}, "S[A]")["mle"]
    assert list(predicted) == pytest.approx(
        expit(best.x[0] + best.x[1] * np.array([3, 7])), abs=1e-4
    )
    assert fit.plot("effects") is not None


def test_only_a_site_that_an_animal_may_pass_needs_its_value():
    design = bs.parse_design(LINE + "effects: {survival: flow}")
    data = pd.DataFrame({"history": ["R A", "A B C", "R"], "flow.R": [1, None, 2]})
    data = data.assign(**{"flow.A": [3.0, 4, 5], "flow.B": [3.0, 1, 2]})
    assert bs.Model(design, data).n_parameters == 2
    with pytest.raises(bs.InputError, match="'flow.B' is missing"):
        bs.Model(design, data.assign(**{"flow.B": [3, None, 2]}))
    with pytest.raises(bs.InputError, match="but not at B"):
        bs.Model(design, data.drop(columns="flow.B"))


def test_a_random_effect_has_its_own_sd_at_each_site():
    rng = np.random.default_rng(2)
    year = np.repeat(np.arange(25), 200)
    effects = rng.normal(0, [1.0, 0.0, 0.4], (25, 3))
    data = pd.DataFrame({"history": followed(expit(1 + effects[year]), rng)[0], "year": year})
    design = bs.parse_design(LINE + "effects: {survival: site + (0 + site | year)}")
    summary = bs.Model(design, data).mle().summary().set_index("name")
    sds = [summary.loc[f"survival:sd((site[{site}] | year))", "mle"] for site in "RAB"]
    assert sds == pytest.approx(effects.std(axis=0), abs=0.17)


def test_a_column_takes_precedence_over_a_history_variable():
    data = pd.DataFrame({"history": ["R A", "R", "R A B", "R A B C"], "seen_last": [0, 1, 1, 0]})
    named, renamed = (
        bs.Model(
            bs.parse_design(LINE + f"effects: {{survival: {name}}}"),
            data.rename(columns={"seen_last": name}),
        )
        for name in ("seen_last", "x")
    )
    assert named.mle().log_likelihood == renamed.mle().log_likelihood


def test_an_expansion_too_large_is_refused_with_its_size():
    path = " -> ".join(f"s{k}" for k in range(400))
    design = bs.parse_design(f"paths: [{path}]\neffects: {{survival: times_seen + since_release}}")
    data = pd.DataFrame({"history": [f"s{k}" for k in range(399)]})
    with pytest.raises(bs.InputError, match=r"about 21,\d{3},\d{3} sites and .* at most 100,000"):
        bs.Model(design, data)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("timing: {}", "A timed model cannot use an animal's own history"),
        ("two_way: true", "history variables.* cannot"),
        ("parameters: {w: probability}\nsites: {A: {weights: {B: w}}}", "cannot have edges with"),
    ],
)
def test_combinations_that_are_not_built_are_refused(extra, message):
    design = bs.parse_design(f"paths: [R -> A -> B]\neffects: {{detection: seen_last}}\n{extra}")
    rows = [("t1", "R", "2020-05-01"), ("t1", "A", "2020-05-02"), ("t2", "R", "2020-05-01")]
    with pytest.raises(bs.InputError, match=message):
        bs.Model(design, pd.DataFrame(rows, columns=["tag", "site", "time"]))


def test_counts_do_not_hold_a_history():
    design = bs.parse_design("paths: [R -> A -> B]\neffects: {detection: seen_last}")
    counts = pd.DataFrame([("R", "A", 5), ("A", "B", 5)], columns=["from", "to", "count"])
    with pytest.raises(bs.InputError, match="whole history"):
        bs.Model(design, counts)
