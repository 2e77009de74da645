import numpy as np
import pandas as pd
import pytest
from scipy import stats

from branchstan import abundance
from branchstan.families.abundance.closed_form import chapman


def estimates(path, **options):
    table = abundance.petersen(abundance.read_season(path, **options))
    return table.set_index(["component", "estimator", "strata"])


@pytest.mark.parametrize(
    ("estimator", "strata", "published"),
    [
        ("pooled", "with a release", [4_179_300, 81_714, 82_189]),
        ("pooled", "with a usable trial", [3_290_666, 64_348, 64_798]),
        ("stratified", "all", [16_018_079, 3_680_070, 3_492_179]),
        ("stratified", "without ignored trials", [4_978_392, 209_845, 208_577]),
    ],
)
def test_junction_city_to_the_digit(example, estimator, strata, published):
    row = estimates(example / "chinook.csv", ignore_trials=41).loc["", estimator, strata]
    assert [round(row[name]) for name in ("estimate", "se_2009", "se")] == published


def test_one_week_and_the_pooling_test_to_the_digit(example):
    season = abundance.read_season(example / "chinook.csv", ignore_trials=41)
    weeks = abundance.petersen(season, by_stratum=True).set_index("stratum")
    assert [round(weeks.loc["10", k]) for k in ("estimate", "se_2009", "se")] == [
        294_693,
        40_133,
        39_850,
    ]
    assert "lower bound" in weeks.loc["9", "note"]
    test = abundance.pooling_test(season)
    assert (round(test.statistic, 4), test.df, f"{test.p_value:.2e}") == (986.1172, 35, "2.41e-184")


def test_pooled_with_and_without_expansion(example):
    for days, millions in ((None, 4.3), (7, 4.4)):
        table = estimates(example / "chinook.csv", stratum_days=days)
        assert round(table.loc[("", "pooled", "all"), "estimate"] / 1e6, 1) == millions


def test_wild_and_hatchery_by_moments(example):
    options = {"stratum_days": 7, "last": 39, "clip_rate": 0.25, "merge_ages": True}
    table = estimates(example / "chinook_clips.csv", hatchery_after=22, **options)["estimate"] / 1e6
    for estimator, published in (("pooled", [2.0, 1.3, 0.74]), ("stratified", [3.0, 2.3, 0.71])):
        found = [table[part, estimator, "all"] for part in ("", "hatchery", "wild")]
        assert [float(f"{value:.2g}") for value in found] == published


def test_clipped_share_of_the_autumn_release(example):
    options = {"first": 40, "clip_rate": 0.25, "merge_ages": True}
    unclipped, clipped = abundance.read_season(example / "chinook_clips.csv", **options).catches
    assert round(100 * clipped.sum() / (clipped + unclipped).sum(), 1) == 23.5


def test_steelhead(trinity):
    table = estimates(trinity / "jc2003_steelhead.csv", stratum_days=7)["estimate"] / 1e6
    published = {"pooled": [0.78, 0.68, 2.50, 3.95], "stratified": [0.01, 0.82, 3.62, 4.44]}
    for estimator, expected in published.items():
        found = [table[part, estimator, "all"] for part in ("wild_yoy", "wild_1", "hatch_1", "")]
        # The hatchery's pooled 2.4935 is printed as 2.50.
        assert found == pytest.approx(expected, abs=0.007)


def test_conne_river_with_its_marked_fish(trinity):
    assert (
        round(estimates(trinity / "conne1987.csv").loc[("", "pooled", "all"), "with_marked"])
        == 73_385
    )


def test_chapman_is_unbiased_and_its_variance_right():
    rng = np.random.default_rng(0)
    m, u = rng.binomial(200, 0.2, 200_000), rng.binomial(5000, 0.2, 200_000)
    estimate, variance, _ = chapman(200, m, u)
    assert estimate.mean() == pytest.approx(5000, rel=0.002)
    assert variance.mean() == pytest.approx(estimate.var(), rel=0.02)


def test_pooling_test_is_the_contingency_test(simulate):
    table = simulate()
    expected = stats.chi2_contingency([table.m, table.n - table.m])
    found = abundance.pooling_test(abundance.read_season(table))
    assert (found.statistic, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_a_missing_week_is_left_out_and_said_to_be():
    table = pd.DataFrame({"week": [1, 2, 4], "n": 99, "m": 9, "u": 49})
    row = estimates(table).loc["", "stratified", "all"]
    assert (row["estimate"], row["note"]) == (3 * 499, "leaves out week 3")


def test_fall_back_lowers_the_estimate_and_widens_it(simulate):
    season = abundance.read_season(simulate())
    plain, allowed = (abundance.petersen(season, availability=a).iloc[0] for a in (None, (30, 60)))
    assert allowed["estimate"] == pytest.approx(plain["estimate"] / 2)
    cv = np.hypot(plain["se"] / plain["estimate"], np.sqrt(0.25 / 60) / 0.5)
    assert allowed["se"] / allowed["estimate"] == pytest.approx(cv)
