import numpy as np
import pytest
from scipy import integrate, stats

from branchstan.families.timed.lag_data import stan_lags
from branchstan.families.timed.lags import lag_weights, quantile
from branchstan.families.timed.tag_life import CURVES


def law(family, centre, spread):
    if family == "lognormal":
        return stats.lognorm(spread, scale=centre)
    return stats.gamma(spread**-2, scale=centre * spread**2)


def weights(family, centre, spread, n_lags, phase=None):
    return lag_weights(family, np.log([centre]), np.array([spread]), n_lags, phase)[0]


CASES = [(f, c, s) for f in ("lognormal", "gamma") for c, s in ((0.4, 0.9), (2, 0.5), (12, 0.2))]


@pytest.mark.parametrize(("family", "centre", "spread"), CASES)
def test_weights_are_the_integral_over_the_moment_of_entry_even_in_the_tails(
    family, centre, spread
):
    density, found = law(family, centre, spread).pdf, weights(family, centre, spread, 31)
    for lag in (0, 1, 3, 12, 30):
        below, above = (
            integrate.fixed_quad(lambda t, j=lag: density(t) * (1 - abs(t - j)), a, a + 1, n=400)[0]
            for a in (lag - 1, lag)
        )
        assert found[lag] == pytest.approx(below + above, rel=1e-5, abs=1e-300)


@pytest.mark.parametrize(("family", "centre", "spread"), CASES)
def test_weights_keep_the_mean_and_match_a_known_entry(family, centre, spread):
    found, exact = weights(family, centre, spread, 400), law(family, centre, spread)
    assert (found.sum(), found @ np.arange(400)) == pytest.approx((1, exact.mean()))
    expected = np.diff(exact.cdf(np.arange(21) - 0.3))
    assert weights(family, centre, spread, 20, 0.3) == pytest.approx(expected, abs=1e-14)
    assert quantile(family, np.log(centre), np.array(spread), 0.9) == pytest.approx(exact.ppf(0.9))


@pytest.mark.parametrize("phase", [None, 0.0, 0.85])
@pytest.mark.parametrize(
    ("centre", "spread"), [(0.5, 1.2), (1, 2.5), (1, 0.15), (2, 0.5), (20, 0.1)]
)
def test_stans_quadrature_for_the_gamma_is_accurate(centre, spread, phase):
    rule = stan_lags("gamma", np.zeros(40, int), np.arange(40), phase, centre)
    terms = law("gamma", centre, spread).pdf(rule["nodes"])[rule["node"] - 1] * rule["weight"]
    fours = np.append(0, terms.reshape(4, -1).sum(axis=0))
    found = fours[rule["fours"] - 1].reshape(-1, 40).sum(axis=0)
    assert found == pytest.approx(weights("gamma", centre, spread, 40, phase), abs=2e-6)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("weibull", (6, 20)),
        ("log_logistic", (9, 20)),
        ("gamma", (300, 20)),
        ("vitality", (0.05, 0.01, 0.002, 0.06)),
    ],
)
def test_a_tag_life_density_is_the_slope_of_its_curve(name, parameters):
    curve, ages = CURVES[name], np.array([17.0, 19, 21, 24])
    slope = (
        curve.working(ages - 1e-5, *parameters) - curve.working(ages + 1e-5, *parameters)
    ) / 2e-5
    assert np.exp(curve.log_density(ages, *parameters)) == pytest.approx(slope, rel=1e-6)
    assert curve.working(np.array([1e-9, 500]), *parameters) == pytest.approx([1, 0], abs=1e-9)


def test_the_vitality_curve_is_that_of_a_random_walk_that_wears_out():
    r, s, k, u, step = 0.05, 0.04, 0.01, 0.1, 0.1
    rng = np.random.default_rng(3)
    vitality, alive = rng.normal(1, u, 20_000), np.ones(20_000)
    for _ in range(200):
        after = vitality - r * step + s * np.sqrt(step) * rng.normal(size=len(alive))
        # The chance that a Brownian bridge between the two ends does not touch zero.
        alive *= -np.expm1(-2 * vitality.clip(0) * after.clip(0) / (s**2 * step))
        vitality = after
    expected = CURVES["vitality"].working(np.array(20.0), r, s, k, u)
    assert alive.mean() * np.exp(-k * 20) == pytest.approx(expected, abs=0.01)
