import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from branchstan import abundance
from branchstan.base.errors import InputError
from branchstan.families.abundance import leave_out, posterior


def rows(fit):
    return fit.summary().set_index("name")


def assert_near(row, truth, sds=3):
    assert abs(row["mean"] - truth) < sds * row["sd"]


def test_passage_time():
    passage = np.array([100, 200, 100, 300, 100])
    assert 1 + posterior.passage_time(passage, 0.2) == pytest.approx(2.3)
    assert [posterior.passage_time(np.array([0, 5, 5, 0]), q) for q in (0, 0.5, 1)] == [1, 2, 3]


def test_a_missing_week_is_interpolated(simulate, quick):
    table = simulate()
    fit = quick(table[table.week != 7])
    week = rows(fit).loc["U[7]"]
    assert week["q2.5"] < table.attrs["U"][6] < week["q97.5"]
    assert week["q2.5"] > table.attrs["U"][6] / 4
    assert week["status"] == "no data"
    share = (fit.total(7) / fit.total()).mean()
    assert rows(fit).loc[
        ["share_without_catch", "share_without_trial"], "mean"
    ].tolist() == pytest.approx([share] * 2)
    assert any("no catch on record for week 7" in warning for warning in fit.warnings)
    assert_near(rows(fit).loc["u_predicted[7]"], table.u[6])


@pytest.mark.parametrize("rule", ["thin", "expand"])
def test_partial_effort(simulate, quick, rule):
    table = simulate(effort=np.resize([1, 0.3, 1.2, 0.5], 14))
    total = rows(quick(table, effort_rule=rule)).loc["U_total"]
    assert_near(total, sum(table.attrs["U"]))
    assert total["sd"] < 0.06 * total["mean"]


def test_passage_is_never_below_the_catch(quick):
    table = pd.DataFrame({"day": range(6), "n": 200, "m": 190, "u": [3, 0, 9, 14, 2, 1]})
    fit = quick(table)
    assert [fit.total(day).min() for day in range(6)] == table.u.tolist()
    assert fit.total().mean() == pytest.approx(29 / 0.95, abs=0.4)


@pytest.mark.parametrize("travel", ["nonparametric", "lognormal"])
def test_travel_with_fall_back_and_an_idle_week(simulate, quick, travel):
    effort = np.where(np.arange(14) == 5, 0, 1)
    table = simulate(lags=(0.3, 0.55, 0.15), available=0.6, effort=effort)
    summary = rows(quick(table, travel=travel, availability=(300, 500)))
    assert_near(summary.loc["U_total"], sum(table.attrs["U"]))
    assert summary.loc["U_total", "sd"] < 0.1 * summary.loc["U_total", "mean"]
    assert summary.loc["lag_share[0]", "mean"] == pytest.approx(0.3, abs=0.08)
    marked = summary.loc["N_total", "mean"] - summary.loc["U_total", "mean"]
    assert marked == pytest.approx(0.6 * 14 * 400, rel=0.02)


def test_two_ages_of_wild_and_hatchery_fish(simulate, quick):
    table, rng = simulate().drop(columns="u"), np.random.default_rng(1)
    run, p, truth = np.array(table.attrs["U"]), np.array(table.attrs["p"]), {}
    for age, rate, start, size in (("yoy", 0.25, 5, 1.0), ("age1", 0.5, 0, 0.3)):
        wild = rng.poisson(size * run)
        hatchery = rng.poisson(size * 9000 * np.exp(-table.week / 5)) * (table.week > start)
        caught = rng.binomial(hatchery, p)
        table[f"{age}_clipped"] = rng.binomial(caught, rate)
        table[f"{age}_unclipped"] = rng.binomial(wild, p) + caught - table[f"{age}_clipped"]
        truth |= {f"wild_{age}": wild.sum(), f"hatchery_{age}": hatchery.sum()}
    fit = quick(table, {"clip_rate": {"yoy": 0.25, "age1": 0.5}, "hatchery_after": {"yoy": 5}})
    for name, total in truth.items():
        assert_near(rows(fit).loc[f"U_total[{name}]"], total)
    for groups in (("wild", "hatchery"), ("yoy", "age1")):
        np.testing.assert_array_equal(sum(fit.total(component=g) for g in groups), fit.total())
    assert rows(fit).loc["U[3,hatchery_yoy]", ["status", "mean"]].tolist() == ["fixed", 0]


def test_comparison_finds_a_real_covariate(simulate, quick):
    table = simulate(weeks=24, slope=-0.8)
    fits = {"flow": quick(table, catchability="log_flow"), "none": quick(table)}
    assert_near(rows(fits["flow"]).loc["beta[log_flow]"], -0.8)
    scores = abundance.compare(fits).set_index("model")
    assert scores.loc["flow", "elpd_diff"] == 0
    assert scores.loc["none", "elpd_diff"] < -2 * scores.loc["none", "elpd_diff_se"] < 0
    assert scores["p_d"].between(24, 48).all()
    with pytest.raises(InputError, match="different trials"):
        abundance.compare({"all": fits["none"], "fewer": quick(table, {"ignore_trials": 3})})


def test_leaving_a_stratum_out_matches_a_refit(simulate, quick):
    table = simulate()
    fit, refit = quick(table), quick(table, {"ignore_trials": 6, "ignore_catches": 6})
    elpd = fit.loo().animals["elpd"].to_numpy()
    unseen = leave_out.log_marginal(
        fit._analysis.family.structure, posterior.thinned(refit._variables, 700), 5
    )
    assert elpd[5] == pytest.approx(np.log(np.exp(unseen).mean()), abs=0.15)


def test_the_integral_over_a_stratums_effects_by_brute_force():
    table = pd.DataFrame({"week": [1, 2, 3], "n": 30, "m": 4, "clipped": 3, "unclipped": 25})
    season = abundance.read_season(table.assign(effort=0.8), clip_rate=0.25)
    structure = abundance.Model(season, availability=(9, 10))._family.structure
    curve, centre = np.full((1, 2, 3), 4.5), np.full((1, 3), -1.5)
    draws = {"curve": curve, "log_U": curve, "mean_logit_p": centre, "logit_p": centre}
    draws |= {"sigma_p": np.array([0.6]), "sigma_e": np.array([0.8]), "availability": 0.9}
    rng = np.random.default_rng(0)
    p = expit(rng.normal(-1.5, 0.6, 400_000))
    wild, hatchery = 0.8 * p * rng.lognormal(4.5, 0.8, (2, 400_000))
    chance = stats.binom.pmf(4, 30, 0.9 * p) * stats.poisson.pmf(3, hatchery / 4)
    chance *= stats.poisson.pmf(25, wild + 0.75 * hatchery)
    found = leave_out.log_marginal(structure, draws, 1)[0]
    assert found == pytest.approx(np.log(chance.mean()), abs=0.02)


def test_p_values_are_moderate_for_a_true_model_and_flag_a_false_one(simulate, quick):
    table = simulate()
    assert quick(table).checks()["p_value"].between(0.05, 0.95).all()
    # A clip rate of a tenth cannot give as many clipped fish as unclipped.
    table = table.assign(clipped=table.u // 2, unclipped=table.u // 2).drop(columns="u")
    table.loc[:3, "clipped"] = 0
    fit = quick(table, {"clip_rate": 0.1, "hatchery_after": 4})
    assert fit.checks().query("data == 'clipped'")["p_value"].max() < 0.01
    assert any("'clipped' poorly" in warning for warning in fit.warnings)


def test_a_failed_trial_is_pointed_out(example, quick):
    fit = quick(example / "chinook.csv", jump_after=[22, 39])
    assert any("week 41" in text and "--ignore-trials" in text for text in fit.warnings)


def test_the_hybrid_calibrates_flow_with_few_trials(simulate, quick):
    table = simulate(slope=-1.5, effort=np.resize([1, 0.5], 14), released=2000)
    table["share"] = table.effort * expit(-2 - 1.5 * (table.log_flow - 7) - np.log(0.5))
    table.loc[table.week % 3 > 0, ["n", "m"]] = 0
    summary = rows(quick(table, sampled_share="share"))
    assert_near(summary.loc["flow_calibration"], 0.5)
    assert_near(summary.loc["U_total"], sum(table.attrs["U"]))
    assert summary.loc["sigma_p", "mean"] < 0.45


def test_timing_of_dated_strata(simulate, quick):
    table = simulate()
    by_week = quick(table).timing([50])
    table["week"] = pd.date_range("2023-12-01", periods=14, freq="7D")
    by_date = quick(table.rename(columns={"week": "date"})).timing([50])
    assert by_date["mean"][0] == pytest.approx(335 + 7 * (by_week["mean"][0] - 1))
    assert by_date["date"][0].startswith("2024-01")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"m": 0}, {}, "No marked fish was recaptured"),
        ({"u": [0] * 6 + [5] * 8}, {"jump_after": 7}, "over week 1..7 has them in 1"),
        ({}, {"jump_after": 15}, "no week '15'"),
        ({}, {"catchability": "logflow"}, "Did you mean 'log_flow'"),
        ({"log_flow": [None, *range(13)]}, {"catchability": "log_flow"}, "no value in week 1"),
        ({}, {"catchability": "s(log_flow)"}, "only fixed terms"),
        ({}, {"travel": "lognormal"}, "needs recaptures in later strata"),
        ({}, {"availability": (66, 40)}, "reached"),
        ({}, {"prior": "btspass"}, "Did you mean 'btspas'"),
        ({"effort": [0] + [1] * 13, "u": [0] + [9] * 13}, {}, "line 2: The effort in week 1 is 0"),
    ],
)
def test_models_that_cannot_be_fitted(simulate, change, options, words):
    season = abundance.read_season(simulate().assign(**change))
    with pytest.raises(InputError, match=words):
        abundance.Model(season, **options)
