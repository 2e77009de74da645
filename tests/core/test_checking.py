"""Goodness of fit, LOO, and comparison of fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.studies import model_of

import branchstan as bs

LINE = "paths: [R -> A -> B -> C]\n"
# Exactly what 1,000 animals would give with S = 0.8 and p = 0.5 at every site.
EXPECTED = {
    "R A B C": 64,
    "R A B": 96,
    "R A C": 64,
    "R A": 176,
    "R B C": 64,
    "R B": 96,
    "R C": 64,
    "R": 376,
}


@pytest.fixture(scope="module")
def free():
    return model_of(LINE, EXPECTED).fit(seed=1)


def test_data_that_follow_the_model_pass(free):
    check = free.goodness_of_fit()
    assert check.p_value > 0.3
    assert not check.cells["misfit"].any()
    np.testing.assert_allclose(check.cells["expected"], check.cells["observed"], rtol=0.02)
    assert not free.compare()["disagree"].any()


def test_misfitting_cells_are_named():
    """Animals missed at A are nearly always missed at B too."""
    check = (
        model_of(LINE, EXPECTED | {"R B C": 4, "R B": 6, "R C": 214})
        .sample(seed=1)
        .goodness_of_fit()
    )
    assert check.p_value < 0.01
    assert "R -> B: 10 observed" in str(check)


def test_a_prior_at_odds_with_the_data_is_flagged_beside_the_mle():
    model = model_of(LINE, EXPECTED, priors={"p[A]": "beta(900, 100)"})
    table = model.sample(seed=1).compare(model.mle()).set_index("name")
    assert table.at["p[A]", "disagree"]
    assert table.at["p[A]", "mle"] == pytest.approx(0.5)


def test_loo_equals_exact_leave_one_out():
    design = "paths: [R -> A]\nsites: {A: {detection: 1}}"
    result = model_of(design, {"R A": 14, "R": 6}, prior="flat").sample(seed=1, draws=2000).loo()
    exact = np.repeat(np.log([14 / 21, 6 / 21]), [14, 6])
    assert result.elpd == pytest.approx(exact.sum(), abs=0.1)
    assert result.se == pytest.approx(np.sqrt(20) * exact.std(), rel=0.03)
    assert result.unreliable == 0


def test_loo_counts_outcomes_once_for_each_animal():
    design = "paths: [R -> A -> B]\nsites: {'A, B': {detection: 1}, A: {outcomes: [kept]}}"
    data = {"R A kept": 20, "R A B": 50, "R A": 30, "R": 40}
    result = model_of(design, data, prior="flat").sample(seed=1).loo()
    exact = sum(
        k * np.log(k / (n + 1)) + (n - k) * np.log((n - k) / (n + 1))
        for k, n in [(100, 140), (20, 100), (50, 80)]
    )
    assert result.elpd == pytest.approx(exact, abs=0.25)


def test_comparison_prefers_the_true_simpler_model(free):
    tied = model_of(LINE + "sites: {'R, A, B': {survival: S}, 'A, B, C': {detection: p}}", EXPECTED)
    wrong = model_of(LINE + "sites: {A: {detection: 0.8}}", EXPECTED)
    fits = {"free": free, "tied": tied.sample(seed=1), "wrong": wrong.sample(seed=1)}
    table = bs.compare_fits(fits).set_index("fit")
    assert list(table.index) == ["tied", "free", "wrong"]
    assert table.at["free", "delta_aic"] == pytest.approx(6)
    assert table.at["wrong", "delta_elpd"] < -4 * table.at["wrong", "delta_se"]
    test = bs.likelihood_ratio_test(free, fits["wrong"])
    assert test.statistic == pytest.approx(2 * (free.log_likelihood - fits["wrong"].log_likelihood))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_fits_to_different_data_are_not_compared(free):
    with pytest.raises(bs.InputError, match="counts of a and b differ"):
        bs.compare_fits({"a": free, "b": model_of(LINE, EXPECTED | {"R": 375}).mle()})


def test_loo_needs_animals():
    counts = pd.DataFrame(model_of(LINE, EXPECTED).counts()).drop(columns="group")
    with pytest.raises(bs.InputError, match="histories or detections"):
        model_of(LINE, counts).sample(seed=1, draws=50, warmup=100).loo()
