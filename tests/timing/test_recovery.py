"""Simulated truth comes back, and does not when the model ignores what produced the data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support.timed import CHAIN, assert_recovers, chain_records, daily_table, example, rows, study

import branchstan as bs
from branchstan.families.timed.simulation import TrueReach, simulate_detections
from branchstan.timing import fit_timed

EXAMPLE, FOLDER = example("travel-time")
DESIGN = (FOLDER / "design.yaml").read_text()


def fork_fits(n_fish, *designs):
    detections, tags, daily = EXAMPLE["simulate"](n_fish, seed=2)
    routes = bs.assign_routes(bs.parse_design(DESIGN), bs.read_data(detections, tags=tags))
    return [fit_timed(bs.parse_design(text), routes, daily=daily, method="mle") for text in designs]


def where_x_is_zero(fit):
    days = fit.by_day()
    found = days[days["date"] == "2024-04-15"].set_index("name")["mle"]
    return found.combine_first(rows(fit)["mle"])[EXAMPLE["truth"]().index]


def worst_errors(fit):
    found = where_x_is_zero(fit)
    ratio = found / EXAMPLE["truth"]()
    return {
        "log_median": np.abs(np.log(ratio.filter(like="travel_median"))).max(),
        "spread": found.filter(like="travel_spread").agg(["min", "max"]).tolist(),
        "hazard": ratio.filter(like="hazard[").agg(["min", "max"]).tolist(),
    }


@pytest.mark.slow
def test_a_million_fish_give_back_the_truth_and_ignoring_tag_failure_does_not():
    half_day = DESIGN.replace("step: 1 day", "step: 12 h")
    no_tags = half_day.replace("  tag_life:", "  # tag_life:")
    daily, finer, ignoring = map(worst_errors, fork_fits(10**6, DESIGN, half_day, no_tags))
    print(daily, finer, ignoring, sep="\n")
    assert daily["log_median"] < 0.02
    assert daily["spread"] == pytest.approx([0.5, 0.5], abs=0.02)
    assert finer["log_median"] < 0.01
    assert finer["spread"] == pytest.approx([0.5, 0.5], abs=0.01)
    assert finer["hazard"] == pytest.approx([1, 1], abs=0.06)
    assert ignoring["hazard"][1] > 1.8


def test_twenty_thousand_fish_give_back_the_truth():
    (fit,) = fork_fits(20_000, DESIGN.replace("step: 1 day", "step: 12 h"))
    truth = EXAMPLE["truth"]()
    errors = (where_x_is_zero(fit) - truth) / rows(fit)["mle_se"][truth.index]
    assert errors.notna().all()
    assert errors.abs().max() < 3.5, errors


def flow(day):
    return np.sin(2 * np.pi * day / 16)


def test_a_slope_on_flow_is_recovered_where_the_flow_at_release_misleads():
    rng = np.random.default_rng(5)
    survival = lambda day, _: expit(1.5 + flow(day))  # noqa: E731
    reaches = [TrueReach(*pair, 3, survival=survival) for pair in ("RA", "AB", "BC")]
    released = rng.uniform(0, 32, 4000)
    records = simulate_detections(
        rng, reaches, {"A": {"A": 0.6}, "B": {"B": 0.6}, "C": {"C": 1.0}}, released
    )
    text = CHAIN + "sites: {C: {detection: 1}}\neffects: {survival: site + flow}\n"
    fit = fit_timed(
        *study(text + "timing: {}", records), daily=daily_table(flow=flow), method="mle"
    )
    assert_recovers(fit, {"survival:flow": 1})
    at_release = bs.Model(*study(text, records, flow=flow(released // 1))).mle()
    assert rows(at_release).loc["survival:flow", "mle_high"] < 0.7


def test_tag_life_is_fitted_with_the_test_tags_and_corrects_plain_survival():
    rng = np.random.default_rng(6)
    released = rng.integers(0, 10, 4000) + 0.4
    records = chain_records(released=released, tag_fails=released - 2 + 10 * rng.weibull(4, 4000))
    lives = 10 * rng.weibull(4, 300)
    tests = pd.DataFrame({"days": np.minimum(lives, 12), "censored": lives > 12})
    design, routes = study(CHAIN, records, tag_age=2.0)
    fit = fit_timed(design, routes, tag_life=tests, method="mle")
    truth = {"S[R]": 0.9, "S[A]": 0.9, "lambda[B->C]": 0.72, "travel_median[A->B]": 1.5}
    assert_recovers(fit, truth | {"tag_life:shape": 4, "tag_life:scale": 10})
    assert rows(bs.Model(design, routes).mle()).loc["S[A]", "mle_high"] < 0.87


def test_outages_and_the_end_of_the_study_are_not_taken_for_death():
    records = chain_records(4000, seed=7, end=11)
    records = records[(records["site"] != "A") | ~records["day"].between(4, 7.5)]
    outages = "{A: 2024-04-05 to 2024-04-08 12:00}"
    text = CHAIN + f"timing: {{end: 2024-04-11, outages: {outages}, step: 12 h}}"
    fit = fit_timed(*study(text, records), method="mle")
    assert_recovers(fit, {"S[R]": 0.9, "S[A]": 0.9, "lambda[B->C]": 0.72, "p[A]": 0.8})
    assert any("after the study ends" in warning for warning in fit.warnings)


def test_gamma_times_with_a_hazard_and_a_covariate_of_the_fish():
    rng = np.random.default_rng(8)
    length = rng.choice([80.0, 100, 120], 3000)
    days = lambda _, fish: 3 * np.exp(-0.01 * (length[fish] - 100))  # noqa: E731
    reaches = [TrueReach("R", "A", days, 0.6, hazard=0.1, family="gamma")]
    records = simulate_detections(rng, reaches, {"A": {"Aa": 0.7, "Ab": 0.6}}, np.full(3000, 0.5))
    text = """
    paths: [R -> A]
    sites: {A: {lines: [Aa, Ab]}}
    timing: {distribution: gamma, travel: length, hazard: 1}
    """
    fit = fit_timed(*study(text, records, length=length), method="mle")
    shape, scale = 0.6**-2, days(0, np.arange(3000)) * 0.6**2
    truth = {"travel:length": -0.01, "travel_spread[R->A]": 0.6, "hazard[R->A]": 0.1, "p[Aa]": 0.7}
    assert_recovers(fit, truth | {"S[R]": np.mean((1 + 0.1 * scale) ** -shape), "p[A]": 0.88})


def test_a_gamma_thinned_by_a_hazard_is_a_faster_gamma():
    from scipy.stats import gamma

    rng = np.random.default_rng(9)
    reaches = [TrueReach("R", "A", 4, hazard=0.2, family="gamma")]
    records = simulate_detections(rng, reaches, {"A": {"A": 1.0}}, rng.uniform(0, 2, 500))
    text = "paths: [R -> A]\nsites: {A: {detection: 1}}\n"
    text += "timing: {distribution: gamma, hazard: 1, step: 4 h}"
    fit = fit_timed(*study(text, records), method="mle")
    found, day = rows(fit)["mle"], fit.by_day().drop_duplicates("name").set_index("name")["mle"]
    shape = found["travel_spread[R->A]"] ** -2
    rate = gamma.median(shape) / found["travel_median[R->A]"]
    faster = rate + found["hazard[R->A]"]
    assert day["S[R]"] == pytest.approx((rate / faster) ** shape, rel=1e-3)
    expected = gamma.ppf([0.1, 0.5, 0.9], shape, scale=1 / faster)
    assert day.filter(like="survivor_").to_numpy() == pytest.approx(expected, rel=0.01)


def test_a_spline_follows_a_curve_by_day():
    rng = np.random.default_rng(10)
    days = lambda day, _: 2 * np.exp(0.6 * flow(day) ** 2)  # noqa: E731
    records = simulate_detections(
        rng, [TrueReach("R", "A", days)], {"A": {"A": 0.9}}, rng.uniform(0, 16, 3000)
    )
    design, routes = study("paths: [R -> A]\ntiming: {travel: s(flow)}", records)
    table = fit_timed(design, routes, daily=daily_table(flow=flow), method="mle").by_day()
    found = table[table["name"] == "travel_median[R->A]"]["mle"][:16].to_numpy()
    assert found == pytest.approx(days(np.arange(16), None), rel=0.07)


def test_removals_and_a_diverted_route():
    rng = np.random.default_rng(11)
    river = chain_records(3000, seed=12)
    at_a = river[river["site"] == "A"]
    fate = rng.choice(["", "A_R", "A_T"], len(at_a), p=[0.6, 0.1, 0.3])
    taken = at_a.assign(site=fate, day=at_a["day"] + 1e-4)[fate != ""]
    barged = taken[taken["site"] == "A_T"]
    barged = barged.assign(site="C", day=barged["day"] + rng.lognormal(0, 0.3, len(barged)))
    river = river[~(river["animal"].isin(taken["animal"]) & river["site"].isin(["B", "C"]))]
    records = pd.concat([river, taken, barged[rng.random(len(barged)) < 0.7 * 0.8]])
    text = """
    paths: [R -> A -> B -> C, A_T -> C]
    sites: {A: {outcomes: [A_R, A_T]}, C: {detection: 0.8}}
    timing: {step: 12 h}
    """
    fit = fit_timed(*study(text, records.sort_values(["animal", "day"])), method="mle")
    by_barge = 0.8 / 3
    truth = {"S[A]": 0.9, "S[A_T]": 0.7, "rate[A_R]": 0.1, "rate[A_T]": 1 / 3}
    truth |= {
        "travel_median[A_T->C]": 1,
        "reach[C]": 0.9 * (by_barge * 0.7 + (1 - by_barge) * 0.81),
    }
    assert_recovers(fit, truth)
