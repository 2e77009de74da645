import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

from branchstan import abundance
from branchstan.base.errors import InputError


def test_the_transferred_regression_at_junction_city(trinity):
    table = pd.read_csv(trinity / "jc2003_chinook.csv")
    table = table.merge(pd.read_csv(trinity / "jc2003_logflow.csv"))[
        ["week", "days", "u", "log_flow"]
    ]
    season = abundance.read_season(table, stratum_days=7)
    line = abundance.FlowRegression(-0.05, -0.42, 0.80)
    estimate = abundance.flow_estimate(season, line, draws=200_000, seed=1)
    assert (estimate.mean / 1e6, estimate.sd / 1e6) == pytest.approx((5.87, 1.84), abs=0.02)


def test_the_estimate_has_log_normal_moments_and_names_what_it_leaves_out(simulate):
    table = simulate().drop(index=3)
    line = abundance.FlowRegression(1, -0.5, 0.4, log_flow_range=(0, table.log_flow.max() - 1e-6))
    estimate = abundance.flow_estimate(abundance.read_season(table), line, draws=50_000, seed=1)
    missed = table.u * np.exp(-(1 - 0.5 * table.log_flow) + 0.08)
    assert estimate.mean == pytest.approx((table.u + missed).sum(), rel=0.003)
    assert estimate.sd == pytest.approx(np.sqrt((missed**2).sum() * np.expm1(0.16)), rel=0.02)
    assert "leaves out week 4" in estimate.warnings[0]
    assert "beyond" in estimate.warnings[1]


def test_the_line_is_the_binomial_maximum_and_recovers_the_truth(simulate):
    table = simulate(weeks=300, slope=-0.6)
    line = abundance.flow_regression(abundance.read_season(table))

    def cost(b):
        return -stats.binom.logpmf(table.m, table.n, expit(b[0] + b[1] * table.log_flow)).sum()

    best = optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-8).x
    assert [line.intercept, line.slope] == pytest.approx(best, abs=1e-4)
    assert line.slope == pytest.approx(-0.6, abs=3 * line.slope_se)
    assert line.sigma == pytest.approx(0.2, abs=0.04)


def test_seasons_with_different_lines_are_told_apart(simulate):
    def fitted(second):
        tables = {2003: simulate(weeks=40, slope=-0.6), 2004: second}
        return abundance.flow_regression({k: abundance.read_season(t) for k, t in tables.items()})

    alike = simulate(seed=1, weeks=40, slope=-0.6)
    assert min(fitted(alike).p_parallel, fitted(alike).p_common) > 0.01
    shifted = fitted(alike.assign(log_flow=alike.log_flow + 1))
    assert shifted.p_common < 1e-6 < 0.01 < shifted.p_parallel
    assert fitted(simulate(seed=1, weeks=40, slope=0.3)).p_parallel < 1e-6


@pytest.fixture
def river():
    dates = pd.date_range("2024-03-01", periods=4)
    return pd.DataFrame({"week": [9, 9, 10, 10], "date": dates, "flow": [900, 1100, 500, 500]})


def test_sampled_discharge_by_hand(river):
    meters = pd.DataFrame(
        [
            ("2024-03-01", "left", 5, 2000),
            ("2024-03-01", "left", 5, 4000),
            ("2024-03-01", "left", 5, 9000),  # a faulty reading
            ("2024-03-01", "right", 8, None),  # filled from its neighbour
            ("2024-03-03", "right", 8, None),  # cannot be filled
        ],
        columns=["date", "trap", "diameter", "rpm"],
    )
    table = abundance.sampled_discharge(meters, river)
    speed = 3000 * 0.026873 / 0.3048 / 60
    sampled = speed * np.pi * 2.5**2 / 2 + 1.13 * speed * np.pi * 4**2 / 2
    assert table["sampled_share"].tolist() == pytest.approx([sampled / 2000, 0], rel=1e-5)
    assert table[["trap_days", "unmetered_trap_days"]].values.tolist() == [[2, 0], [0, 1]]
    with pytest.raises(InputError, match="Stratum 10 has 1 days"):
        abundance.sampled_discharge(meters, river[:3])


def test_the_discharge_estimate_by_origin():
    table = pd.DataFrame({"week": [1, 3], "clipped": [0, 10], "unclipped": [20, 50]})
    season = abundance.read_season(table.assign(sampled_share=[0.1, 0.05]), clip_rate=0.25)
    found = abundance.discharge_estimate(season)[["U", "U_wild", "U_hatchery"]]
    np.testing.assert_allclose(found, [[200, 200, 0], [np.nan] * 3, [1200, 400, 800]])
    with pytest.raises(InputError, match="line 3"):
        abundance.discharge_estimate(
            abundance.read_season(table.assign(sampled_share=[0.1, 5]), clip_rate=0.25)
        )
