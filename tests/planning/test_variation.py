"""Plans with random effects, with failing tags, and of a timed design."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.cli.main import commands
from branchstan.planning import Study, draft_truth

SEEN = "paths: [R -> A]\nsites: {A: {detection: 1}}\n"
VARYING = bs.parse_design(SEEN + "effects: {survival: (1 | batch)}")
SD = "survival:sd((1 | batch))"
BATCHES = pd.DataFrame({"batch": list("abcdefgh")})


def test_variation_between_releases_adds_its_closed_form():
    study = Study(VARYING, {"S[R]": 0.7, SD: 0.4}, releases=BATCHES)
    between = (0.21 * 0.4) ** 2 / 8
    found = study.precision([400, 4000], "S[R]")["se"].to_numpy()
    assert found == pytest.approx(np.sqrt(0.21 / np.array([400, 4000]) + between))
    needed = study.animals_needed("S[R]", se=0.04)["animals"][0]
    assert needed == np.ceil(0.21 / (0.04**2 - between))
    assert "random effects alone" in study.animals_needed("S[R]", se=0.02)["note"][0]
    assert set(study.truth()["name"]) == set(draft_truth(VARYING, releases=BATCHES)["name"])
    assert SD not in set(study.precision(400)["name"])


def test_simulated_releases_vary_as_much_as_the_plan_says():
    design = bs.parse_design("paths: [R -> A -> B]\neffects: {survival: site + (1 | site:batch)}")
    truth = {"S[R]": 0.7, "p[A]": 0.6, "S[A]": 0.8, "p[B]": 0.9}
    study = Study(design, truth | {"survival:sd((1 | site:batch))": 0.4}, releases=BATCHES)
    estimates = []
    for replicate in range(150):
        n = study.simulate(4000, seed=1, replicate=replicate).groupby("history")["count"].sum()
        at_a = n["R A"] + n["R A B"]
        estimates.append(at_a / 4000 * (n["R A B"] + n["R B"]) / n["R A B"])
    assert np.std(estimates) == pytest.approx(study.precision(4000, "S[R]")["se"][0], rel=0.15)


def test_a_fit_with_random_effects_serves_as_the_truth():
    data = Study(VARYING, {"S[R]": 0.7, SD: 0.6}, releases=BATCHES).simulate(4000, seed=2)
    fit = bs.Model(VARYING, data).mle()
    planned = Study(VARYING, fit).precision(4000, "S[R]")["se"][0]
    assert planned == pytest.approx(fit.metric("population(S[R])")["mle_se"][0], rel=0.15)


def test_what_cannot_be_planned_with_random_effects():
    with pytest.raises(InputError, match="does not give survival:sd"):
        Study(VARYING, {"S[R]": 0.7}, releases=BATCHES)
    with pytest.raises(InputError, match="cannot fit replicates"):
        Study(VARYING, {"S[R]": 0.7, SD: 0.4}, releases=BATCHES).plan(100)
    curved = bs.parse_design(SEEN + "effects: {survival: s(x)}")
    with pytest.raises(InputError, match="cannot be planned"):
        Study(curved, {"S[R]": 0.7}, releases=pd.DataFrame({"x": range(20)}))


def test_tag_failure_against_simulated_tags():
    study = Study(bs.parse_design(SEEN), {"S[R]": 0.8})
    found = study.tag_life(500, "S[R]", days={"A": 15}, life=20, shape=4, tested=100).iloc[0]
    rng, scale = np.random.default_rng(0), 20 / np.log(2) ** 0.25
    ages = 15 * np.exp(0.3 * stats.norm.ppf((np.arange(400) + 0.5) / 400))
    working = np.exp(-((ages / scale) ** 4)).mean()
    lives, shapes = scale * rng.weibull(4, (3000, 100)), np.full((3000, 1), 4.0)
    for _ in range(30):  # The usual fixed point for a Weibull's MLE, damped.
        tilt = np.average(np.log(lives), 1, lives**shapes) - np.log(lives).mean(1)
        shapes = (shapes + 1 / tilt[:, None]) / 2
    fitted = np.exp(-(ages**shapes) / (lives**shapes).mean(1, keepdims=True)).mean(1)
    corrected = rng.binomial(500, 0.8 * working, 3000) / 500 / fitted
    assert found["uncorrected"] == pytest.approx(0.8 * working, abs=1e-3)
    assert found["se"] == pytest.approx(corrected.std(), rel=0.05)
    assert found["se_no_failure"] == pytest.approx((0.16 / 500) ** 0.5)


def test_failing_tags_favour_the_quick_route():
    design = bs.parse_design("paths: ['R -> A, B -> C']\nsites: {C: {detection: 1}}")
    truth = {"S[R]": 0.9, "psi[R->A]": 0.5, "S[A]": 0.8, "S[B]": 0.8, "p[A]": 0.9, "p[B]": 0.9}
    study, days = Study(design, truth), {"A": 0, "B": 20, "C": 20}
    found = study.tag_life(500, ["S[R]", "psi[R->A]", "S[A]"], days=days, life=20, spread=0)
    assert found["uncorrected"].to_numpy() == pytest.approx([0.9 * 0.75, 2 / 3, 0.4])
    with pytest.raises(InputError, match="nothing for C"):
        study.tag_life(500, days={"A": 1, "B": 2}, life=20)
    with pytest.raises(InputError, match="younger at C"):
        study.tag_life(500, days={"A": 5, "B": 2, "C": 3}, life=20)


def test_the_command_plans_for_tag_life(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "design.yaml").write_text(SEEN)
    (tmp_path / "truth.csv").write_text("name,truth\nS[R],0.8\n")
    words = "plan design.yaml --truth truth.csv --animals 500 --replicates 0 --out plan"
    commands(f"{words} --tag-days 20 --arrival-days A=15".split(), standalone_mode=False)
    expected = Study("design.yaml", "truth.csv").tag_life(500, days={"A": 15}, life=20)
    assert pd.read_csv("plan/tag_failure.csv")["se"][0] == pytest.approx(expected["se"][0])
    assert "If tags fail" in (tmp_path / "plan" / "report.html").read_text("utf-8")


def test_a_timed_design_is_planned_without_its_timing():
    timed, plain = (bs.parse_design(SEEN + more) for more in ("timing: {step: 1 day}", ""))
    one, other = (Study(design, {"S[R]": 0.8}) for design in (timed, plain))
    assert any("`timing` is left out" in sentence for sentence in one.warnings)
    pd.testing.assert_frame_equal(draft_truth(timed), draft_truth(plain))
    plans = [study.plan(100, replicates=3, seed=1, workers=1).summary() for study in (one, other)]
    pd.testing.assert_frame_equal(*plans)
