"""Weighted trends, the error of the discharge estimate, and plans for marking."""

import numpy as np
import pandas as pd
import pytest

from branchstan import abundance
from branchstan.base.errors import InputError


def test_a_weighted_trend_has_its_closed_forms():
    years, values = np.arange(8), np.array([2.2, 0.9, 2.4, 1.1, 1.6, 0.8, 1.3, 0.2])
    plain = abundance.trend(years, values, se=np.full(8, 0.2))
    equal = abundance.trend(years, values, se=np.full(8, 0.2), weighted=True)
    assert vars(equal) == pytest.approx(vars(plain))
    # With errors that explain all the scatter, it is weighted least squares with known variances.
    se = np.array([1, 3, 1, 2, 5, 1, 2, 1.0])
    found = abundance.trend(years[::-1], values[::-1], se=se[::-1], weighted=True)
    line, covariance = np.polyfit(years, values, 1, w=1 / se, cov="unscaled")
    assert [found.slope, found.se**2] == pytest.approx([line[0], covariance[0, 0]])
    assert found.process_variance == 0
    twice = abundance.trend(
        [*years, *years],
        [*values, *(values + 5)],
        source=["a"] * 8 + ["b"] * 8,
        se=np.tile(se, 2) * 2**0.5,
        weighted=True,
    )
    assert [twice.slope, twice.se] == pytest.approx([found.slope, found.se])
    with pytest.raises(InputError, match="needs a standard error"):
        abundance.trend(years, values, weighted=True)


def test_a_weighted_trend_covers_the_truth_and_is_closer():
    rng, years, se = np.random.default_rng(0), np.arange(12), np.tile([0.05, 0.1, 1.0], 4)
    series = 0.1 * years + rng.normal(0, np.hypot(0.2, se), (200, 12))
    found = [abundance.trend(years, values, se=se, weighted=True) for values in series]
    assert 0.91 < np.mean([one.low < 0.1 < one.high for one in found]) < 0.995
    assert np.std([one.slope for one in found]) < 0.6 * np.polyfit(years, series.T, 1)[0].std()


@pytest.mark.parametrize("scatter", [0, 0.3])
def test_the_discharge_error_is_that_of_simulated_catches(scatter):
    rng, weeks, run, share = np.random.default_rng(1), 300, 400, 0.2
    chance = share * (1 + scatter * rng.choice([-1, 1], 40 * weeks))
    catches = rng.binomial(run, chance)
    table = pd.DataFrame(
        {"stratum": range(1, weeks + 1), "u": catches[:weeks], "sampled_share": share}
    )
    season = abundance.read_season(table)
    total = abundance.discharge_estimate(season, scatter=scatter, by_stratum=False).iloc[0]
    assert total["U"] == pytest.approx(catches[:weeks].sum() / share)
    assert total["se"] == pytest.approx((catches / share).std() * weeks**0.5, rel=0.04)


GUESS = pd.DataFrame(
    {
        "week": [1, 2, 3, 4],
        "run": [2000, 40000, 90000, 8000],
        "catchability": [0.1, 0.04, 0.02, 0.05],
    }
)


def test_a_marking_plan_gives_the_precision_that_it_promises():
    plan = abundance.plan_marking(GUESS, cv=0.1)
    n, p, rng = plan["mark"][:4].to_numpy(), GUESS["catchability"], np.random.default_rng(2)
    m, u = (rng.binomial(size, p, (40_000, 4)) for size in (n, GUESS["run"]))
    totals = ((n + 1) * (u + 1) / (m + 1) - 1).sum(axis=1)
    assert plan["cv"].iloc[-1] == pytest.approx(0.1, abs=1e-4)
    assert totals.std() / GUESS["run"].sum() == pytest.approx(0.1, rel=0.02)
    assert n[2] / n[1] == pytest.approx(90 / 40 * (49 / 24) ** 0.5, rel=0.01)
    assert (plan["recaptures"] >= 5).all()
    again = abundance.plan_marking(GUESS, marked=int(n.sum()))
    assert again["mark"].tolist() == plan["mark"].tolist()


def test_a_marking_plan_heeds_the_fish_available():
    scarce = GUESS.assign(available=[20, None, 1200, None])
    plan = abundance.plan_marking(scarce, cv=0.15)
    assert plan["mark"][[0, 2]].tolist() == [20, 1200]
    assert plan["note"].astype(bool).tolist() == [True, False, False, False, False]
    with pytest.raises(InputError, match=r"the best is 0\.1"):
        abundance.plan_marking(scarce, cv=0.05)
    with pytest.raises(InputError, match="It takes 525 fish"):
        abundance.plan_marking(GUESS, marked=300)
    with pytest.raises(InputError, match="not between 0 and 1"):
        abundance.plan_marking(GUESS.assign(catchability=4), cv=0.1)
