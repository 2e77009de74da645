"""Posteriors against an independent sampler's, and against those published for BTSPAS."""

import numpy as np
import pandas as pd
import pytest

from branchstan import abundance

AS_IN_2009 = {"effort_rule": "expand", "prior": "btspas"}


def assert_reference(fit, expected, unit=1e6):
    """Means within four Monte Carlo errors and the reference's rounding; sds within a fifth."""
    summary = fit.summary().set_index("name")
    assert fit.diagnostics.divergences == 0
    for name, (mean, sd) in expected.items():
        row, rounding = summary.loc[name], 0.5 * 10.0 ** -len(str(mean).partition(".")[2])
        error = 4 * row["sd"] / unit / np.sqrt(row["ess_bulk"])
        assert row["mean"] / unit == pytest.approx(mean, abs=error + rounding), name
        assert sd is None or row["sd"] / unit == pytest.approx(sd, rel=0.2), name


def test_chinook(chinook):
    totals = {"U_total": (5.81, 0.48), "U[41]": (0.753, 0.405), "total[late]": (2.69, 0.43)}
    assert_reference(chinook, totals | {"U[9]": (0.169, None)})
    spreads = {"sigma_p": (0.668, None), "sigma_e": (0.672, None), "sigma_b": (0.69, None)}
    assert_reference(chinook, spreads | {"beta0": (-2.848, 0.117), "timing[50%]": (30.0, 4.6)}, 1)
    quantiles = np.quantile(chinook.total(), [0.025, 0.5, 0.975]) / 1e6
    assert quantiles == pytest.approx([5.11, 5.73, 6.95], rel=0.02)
    assert not chinook.diagnostics.problems
    assert not chinook.notes


def test_wild_and_hatchery_chinook(example):
    season = abundance.read_season(
        example / "chinook_clips.csv",
        stratum_days=7,
        last=39,
        clip_rate=0.25,
        hatchery_after=22,
        merge_ages=True,
    )
    fit = abundance.Model(season, **AS_IN_2009).sample(seed=1, chains=2, warmup=400, draws=399)
    parts = {"U_total[wild]": (0.869, 0.114), "U_total[hatchery]": (2.19, 0.145)}
    assert_reference(fit, parts | {"U_total": (3.06, 0.187)})
    assert not fit.total("..22", component="hatchery").any()


def test_steelhead(trinity):
    options = {"stratum_days": 7, "hatchery_after": 11, "drop_early_clips": True}
    season = abundance.read_season(trinity / "jc2003_steelhead.csv", **options)
    fit = abundance.Model(season, **AS_IN_2009).sample(seed=1)
    parts = {"wild_yoy": (1.45, 0.56), "wild_1": (1.26, 0.33), "hatch_1": (3.61, 0.69)}
    expected = {f"U_total[{name}]": value for name, value in parts.items()}
    assert_reference(fit, expected | {"U_total": (6.32, 1.37)})
    assert any("without a usable trial" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("file", "ignored", "options", "published"),
    [
        (
            "conne1987.csv",
            [117],
            {"travel": "lognormal"},
            {"U_total": (70_750, 2_982), "mean_location": (0.684, 0.052)},
        ),
        ("conne1987.csv", [], {}, {"U_total": (70_232, 3_378), "N_total": (75_207, 3_378)}),
        (
            "fallback.csv",
            [],
            {"availability": (40, 66)},
            {"U_total": (20_289, 2_122), "N_total": (22_078, 2_122)},
        ),
    ],
)
def test_travel_within_half_a_published_sd(trinity, file, ignored, options, published):
    season = abundance.read_season(trinity / file, ignore_trials=ignored)
    model = abundance.Model(season, prior="btspas", **options)
    fit = model.sample(seed=1, chains=2, warmup=400, draws=399)
    summary = fit.summary().set_index("name")
    assert fit.diagnostics.divergences == 0
    for name, (mean, sd) in published.items():
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=sd / 2), name
    assert summary.loc["U_total", "sd"] == pytest.approx(published["U_total"][1], rel=0.2)


def test_the_slope_on_log_flow(trinity, quick):
    table = pd.read_csv(trinity / "jc2003_chinook.csv")
    table = table.merge(pd.read_csv(trinity / "jc2003_logflow.csv"))
    reading = {"stratum_days": 7, "ignore_trials": 41}
    fit = quick(table, reading, jump_after="22,39", catchability="log_flow", **AS_IN_2009)
    assert_reference(fit, {"beta[log_flow]": (0.05, 0.16)}, 1)
