import numpy as np
import pandas as pd
import pytest
from scipy import stats

from branchstan import abundance
from branchstan.base.errors import InputError
from branchstan.families.abundance.smoothers import SMOOTHERS, lowess


def test_fork_length_trends_at_willow_creek(trinity):
    table = pd.read_csv(trinity / "fork_length.csv").query("site == 'WC' and day_of_year == 200")
    published = {"coho": (0.13, 0.36), "chinook": (-0.27, 0.25), "steelhead": (-0.33, 0.21)}
    for species, years in table.groupby("species"):
        found = abundance.trend(years.year, years.fork_length_mm)
        assert (found.slope, found.se) == pytest.approx(published[species], abs=0.01)


def test_merged_sources(trinity):
    table = pd.read_csv(trinity / "annual_wild_yoy.csv")
    found = abundance.trend(table.year, np.log(table.millions), source=table.source)
    assert np.round([found.slope, found.p_value, found.residual_variance], 2).tolist() == [
        -0.08,
        0.33,
        0.49,
    ]
    assert round(found.se, 3) == 0.077


def test_the_published_power_tables(trinity):
    for row in pd.read_csv(trinity / "power.csv").itertuples():
        found = abundance.trend_power(row.effect, row.sd, row.years, design=row.design)
        assert found == pytest.approx(row.power, abs=0.014)


def test_a_change_of_source_is_not_a_trend():
    years, source = np.array([1, 2, 3, 3, 4, 5]), np.array(list("aaabbb"))
    values = 0.5 * years + 10 * (source == "b")
    assert abundance.trend(years, values, source=source).slope == pytest.approx(0.5)
    with pytest.raises(InputError, match="share no year"):
        abundance.trend([1, 2, 3, 4, 5, 6], values, source=source)
    with pytest.raises(InputError, match="year 3 has more than one"):
        abundance.trend(years, values)


def test_year_classes_give_the_t_test():
    values, wet = np.array([3, 5, 4, 9, 7, np.nan, 8]), np.array([0, 0, 0, 1, 1, 1, 1])
    found = abundance.trend(range(7), values, classes=wet, se=np.full(7, 0.5))
    assert found.p_value == pytest.approx(stats.ttest_ind([3, 5, 4], [9, 7, 8]).pvalue)
    assert (found.slope, found.years, found.process_variance) == pytest.approx((4, 6, 0.75))


@pytest.mark.parametrize(("design", "x"), [("trend", np.arange(9)), ("step", np.arange(9) >= 4)])
def test_power_by_simulation(design, x):
    effect = 0.3 if design == "trend" else 1.5
    values = effect * x + np.random.default_rng(0).normal(size=(20_000, 9))
    r = (stats.zscore(values, axis=1) * stats.zscore(x.astype(float))).mean(axis=1)
    found = np.mean(7 * r**2 / (1 - r**2) > stats.f.isf(0.05, 1, 7))
    assert abundance.trend_power(effect, 1, 9, design=design) == pytest.approx(found, abs=0.012)


def test_years_to_detect_is_the_first_with_enough_power():
    years = abundance.years_to_detect(0.1, 0.7)
    assert (
        abundance.trend_power(0.1, 0.7, years - 1) < 0.8 <= abundance.trend_power(0.1, 0.7, years)
    )
    with pytest.raises(InputError, match="more than 500 years"):
        abundance.years_to_detect(0, 1)


@pytest.fixture
def fish():
    """Growth of a fifth of a millimetre a day, on days 60 to 160 of two years."""
    dates = pd.date_range("2021-03-01", periods=101).append(
        pd.date_range("2022-03-01", periods=101)
    )
    dates = dates.repeat(2)
    length = 30 + 0.2 * dates.day_of_year + 5 * (dates.year - 2021) + np.resize([-1, 1], len(dates))
    return pd.DataFrame({"date": dates, "length": length, "weight": 1.1e-5 * length**3})


@pytest.mark.parametrize("method", SMOOTHERS)
def test_every_method_reads_steady_growth(fish, method):
    index = abundance.length_index(fish, day=102, method=method)
    assert index["length"].tolist() == pytest.approx([50.4, 55.4], abs=1e-4)


def test_the_index_is_missing_outside_the_sampled_days(fish):
    index = abundance.length_index(fish, day={2021: 200, 2022: 100})
    np.testing.assert_allclose(index["length"], [np.nan, 55])


def test_lowess_is_local_weighted_regression_that_resists_outliers():
    rng, x = np.random.default_rng(0), np.arange(30.0)
    y = np.sqrt(x + 5) + rng.normal(0, 0.05, 30)
    distance = np.abs(x - x[7])
    weight = np.clip(1 - (distance / np.sort(distance)[19]) ** 3, 0, 1) ** 3
    line = np.polyfit(x, y, 1, w=np.sqrt(weight))
    assert lowess(x, y, rounds=0)[7] == pytest.approx(np.polyval(line, 7))
    assert lowess(x, y + 50 * (x == 7))[7] == pytest.approx(np.sqrt(12), abs=0.08)


def test_degree_days_need_every_day():
    dates = pd.date_range("2021-01-01", "2022-12-31")
    table = pd.DataFrame({"date": dates, "temperature": 10.0}).drop(index=370)
    np.testing.assert_equal(
        abundance.degree_day(table, threshold=500, base=2), {2021: 63, 2022: np.nan}
    )


def test_wild_length_undoes_the_mixture():
    # 40 wild fish of 50 mm among 60 hatchery fish of 80 mm; then none clipped; then no wild.
    found = abundance.wild_length(
        unclipped_length=[68, 45, 80],
        clipped_length=[80, np.nan, 80],
        unclipped=[100, 10, 60],
        clipped=[20, 0, 20],
        clip_rate=0.25,
    )
    np.testing.assert_allclose(found, [50, 45, np.nan])


def test_fultons_k(fish):
    fish.loc[0, "weight"] = None
    index = abundance.condition_index(fish)
    assert index["k"].tolist() == pytest.approx([1.1e-5] * 2)
    assert index["fish"].tolist() == [201, 202]
