"""Stated priors against conjugate posteriors, and what is said of the prior's influence."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit
from support.equality import assert_stan_equals_numpy
from support.studies import by_name, model_of

import branchstan as bs

FORK = "paths: ['R -> A, B, C']\nsites: {'A, B, C': {detection: 1}}\n"
FORK_DATA = {"R A": 6, "R B": 3, "R C": 1, "R": 5}
LINE = "paths: [R -> A -> B]\n"
LINE_DATA = {"R A B": 300, "R A": 200, "R B": 100, "R": 150}


def test_beta_and_dirichlet_priors_give_the_conjugate_posterior():
    design = FORK + "priors: {'S[R]': 8 of 10, 'psi[R]': 'dirichlet(2, 3, 5)'}"
    summary = model_of(design, FORK_DATA).sample(seed=1, draws=3000).summary().set_index("name")
    for name, shapes in {"S[R]": (19, 8), "psi[R->A]": (8, 12), "psi[R->C]": (6, 14)}.items():
        exact = stats.beta(*shapes)
        assert summary.at[name, "mean"] == pytest.approx(exact.mean(), abs=0.004)
        assert summary.at[name, "sd"] == pytest.approx(exact.std(), abs=0.004)


def test_the_pooled_default_against_quadrature():
    def weight(x):
        prior = 0.9 * stats.norm.pdf(x, 0, np.hypot(2.5, 1.5)) + 0.1 * stats.norm.pdf(x, -3, 3)
        return prior * stats.binom.pmf(10, 15, expit(x))

    mean = (
        integrate.quad(lambda x: expit(x) * weight(x), -9, 9)[0] / integrate.quad(weight, -9, 9)[0]
    )
    draws = model_of(FORK, FORK_DATA).sample(seed=1, draws=3000).draws("S[R]")
    assert draws.mean() == pytest.approx(mean, abs=0.005)


@pytest.mark.parametrize(
    ("priors", "name", "quantiles"),
    [
        ({"S[R]": "logit_normal(2, 0.5)"}, "S[R]", expit(stats.norm(2, 0.5).interval(0.95))),
        ({"survival": {"k": 45, "n": 50}}, "S[R]", stats.beta(46, 6).interval(0.95)),
        ({"S[R]": {"mean": 0.9, "interval": [0.8, 0.97]}}, "S[R]", (0.8, 0.97)),
        ({"S[R]": {"mean": 0.5, "sd": 0.1}}, "S[R]", stats.beta(12, 12).interval(0.95)),
        ({"psi[R->B]": "beta(9, 3)"}, "psi[R->B]", stats.beta(9, 3).interval(0.95)),
        ({"routing": "dirichlet(4)"}, "psi[R->C]", stats.beta(4, 8).interval(0.95)),
        ({"S[R]": "beta(2, 8)", "survival": "beta(8, 2)"}, "S[R]", stats.beta(2, 8).interval(0.95)),
    ],
)
def test_each_way_of_stating_a_prior(priors, name, quantiles):
    model = model_of(FORK, FORK_DATA, priors=priors)
    found = model.prior_draws(40_000, seed=1)[name].quantile([0.025, 0.975])
    np.testing.assert_allclose(found, quantiles, atol=0.01)
    assert_stan_equals_numpy(model._family.spec)


def test_a_prior_on_the_last_detection_releases_its_lambda():
    fit = model_of(LINE + "priors: {'p[B]': 80 of 100}", LINE_DATA).fit(seed=1)
    summary = fit.summary().set_index("name")
    assert summary.at["p[B]", "mean"] == pytest.approx(81 / 102, abs=0.01)
    assert summary.at["S[A]", "mean"] == pytest.approx(0.6 / 0.79, abs=0.02)
    assert summary.at["lambda[A->B]", "mle"] == pytest.approx(0.6)
    assert summary.at["S[A]", "status"] == "confounded"
    assert np.isnan(summary.at["S[A]", "mle"])
    assert "Only the prior on p[B]" in by_name(fit.status(), "note")["S[A]"]
    assert fit.diagnostics.divergences == 0
    assert_stan_equals_numpy(fit._analysis.family.spec)
    verdict = by_name(fit.prior_influence(), "verdict")
    assert (verdict["p[B]"], verdict["p[A]"]) == ("mostly the prior", "mostly the data")


def test_priors_from_an_earlier_fit_outlive_it(tmp_path):
    earlier = model_of(FORK, FORK_DATA, prior="flat").sample(seed=1)
    earlier.save(tmp_path / "earlier")
    design = FORK + "priors: {survival: {fit: earlier}, 'psi[R]': {fit: earlier}}"
    (tmp_path / "design.yaml").write_text(design)
    data = earlier.routes
    from_file = bs.Model(tmp_path / "design.yaml", data)
    from_python = model_of(FORK, FORK_DATA, priors={"survival": earlier, "routing": earlier})
    assert from_file.priors().equals(from_python.priors())
    draws = from_file.prior_draws(20_000, seed=1)
    assert [draws["S[R]"].mean(), draws["psi[R->B]"].mean()] == pytest.approx(
        [11 / 17, 4 / 13], abs=0.01
    )
    assert draws["psi[R->B]"].std() == pytest.approx(stats.beta(4, 9).std(), abs=0.01)
    from_file.mle().save(tmp_path / "later")
    (tmp_path / "earlier").rename(tmp_path / "gone")
    assert (
        bs.load_fit(tmp_path / "later")._analysis.family.spec.priors
        == from_file._family.spec.priors
    )
    with pytest.raises(bs.InputError, match="design.yaml, line 3.*cannot be used"):
        bs.Model(tmp_path / "design.yaml", data)


def test_power_scaling_equals_the_conjugate_derivative():
    fit = model_of(FORK + "priors: {'S[R]': 'beta(4, 16)'}", FORK_DATA).sample(seed=1, draws=5000)
    row = fit.prior_influence().set_index("name").loc["S[R]"]

    def mean(prior, likelihood):
        return (4 * prior + 10 * likelihood) / (20 * prior + 15 * likelihood)

    scale = np.log(2) / stats.beta(14, 21).std() / 1e-6
    expected = [(mean(1 + 1e-6, 1) - 0.4) * scale, (mean(1, 1 + 1e-6) - 0.4) * scale]
    assert [row["prior_sensitivity"], row["likelihood_sensitivity"]] == pytest.approx(
        expected, abs=0.05
    )
    assert row["verdict"] == "sensitive to the prior"


def test_an_uncertain_constant_widens_both_intervals():
    design = FORK + "constants: {k: {mean: 2, sd: 0.3}}\nmetrics: {scaled: 'k * S[R]'}"
    row = model_of(design, FORK_DATA, prior="flat").fit(seed=1).summary().iloc[0]
    assert row["mle_se"] == pytest.approx(np.sqrt(4 * (2 / 9) / 15 + 0.09 * 4 / 9))
    exact = stats.beta(11, 6)
    assert row["sd"] == pytest.approx(
        np.sqrt(4.09 * exact.moment(2) - 4 * exact.mean() ** 2), rel=0.05
    )


def test_separate_pools_have_separate_centres():
    design = "paths: [R -> A -> B -> C -> D]\nsites: {B: {pool: ocean}}"
    draws = logit(model_of(design).prior_draws(4000, seed=1)[["S[R]", "S[A]", "S[B]"]]).corr()
    variance = 0.8 * (2.5**2 + 1.5**2) + 0.2 * (3**2 + 3**2) - 0.6**2
    assert draws.loc["S[R]", "S[A]"] == pytest.approx(0.8**2 * 2.5**2 / variance, abs=0.04)
    assert draws.loc["S[R]", "S[B]"] == pytest.approx(0, abs=0.05)


def test_silence_below_a_reach_is_put_down_to_death_not_to_the_receivers():
    data = {"R A B C": 60, "R A C": 8, "R B C": 9, "R A B": 10, "R A": 3, "R": 4}
    design = "paths: [R -> A -> B -> C -> G]\nsites: {G: {lines: [Ga, Gb]}}"
    assert np.median(model_of(design, data).sample(seed=1).draws("S[C]")) < 0.02


@pytest.mark.parametrize(
    ("design", "priors", "words"),
    [
        (LINE, {"lambda[R->A]": "beta(4, 6)"}, "survival and detection apart"),
        (LINE + "sites: {B: {lines: [B1, B2]}}", {"p[B]": "45 of 50"}, "for an array"),
        (FORK, {"psi[R->A]": "beta(7, 3)", "psi[R->B]": "beta(1, 9)"}, "same parameter"),
        (LINE + "sites: {'A, B': {detection: p}}", {"p[A]": "1 of 2", "p": "1 of 3"}, "same param"),
        (
            LINE + "sites: {'R, A': {covariates: {km: 5}}}\neffects: {survival_per: km}",
            {"S[R]": "beta(5, 5)"},
            r"S_unit\[R\]",
        ),
    ],
)
def test_a_prior_that_would_fall_on_another_quantity_is_refused(design, priors, words):
    with pytest.raises(bs.InputError, match=words):
        model_of(design, priors=priors)


def test_a_prior_on_a_route_share_is_not_put_on_a_share_of_lambda():
    design = "paths: ['R -> B, C', C -> D]\nsites: {D: {detection: 1}}"
    data = {"R B": 100, "R C D": 200, "R C": 50, "R D": 200, "R": 450}
    fit = model_of(design, data, priors={"psi[R->B]": "beta(50, 50)"}).sample(seed=1)
    assert fit.draws("lambda[R->B]").mean() == pytest.approx(0.1, abs=0.005)
