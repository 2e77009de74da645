"""Predictions and forecasts, against simulation and against the fit's own tables."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.special import expit, logit
from support.timed import daily_table, rows, study

import branchstan as bs
from branchstan.base.errors import BranchstanWarning, InputError
from branchstan.cli.main import commands
from branchstan.families.timed.simulation import TrueReach, simulate_detections

DESIGN = """
paths: [R -> A -> B]
sites: {'A, B': {detection: 1}}
timing: {step: 6 h, travel: site + flow, hazard: {A: flow}}
effects: {survival: {R: length}}
metrics: {overall: 'reach(R, B)'}
"""
LENGTH = np.tile([80.0, 100, 120], 300)
NEW = pd.DataFrame({"date": pd.date_range("2030-03-01", periods=30), "flow": np.cos(np.arange(30))})


def flow(day):
    return np.sin(day / 2)


def simulate(series, released, days, spreads, travel, hazard, slope, survival):
    reaches = [
        TrueReach(
            "R", "A", lambda d, _: days[0] * np.exp(travel * series(d)), spreads[0], survival
        ),
        TrueReach(
            *("A", "B", lambda d, _: days[1] * np.exp(travel * series(d)), spreads[1]),
            hazard=lambda d, _: hazard * np.exp(slope * series(d)),
        ),
    ]
    lines = {site: {site: 1.0} for site in "AB"}
    return simulate_detections(np.random.default_rng(5), reaches, lines, released)


@pytest.fixture(scope="module")
def fit():
    released = np.random.default_rng(1).uniform(0, 14, len(LENGTH))
    records = simulate(
        *(flow, released, (2, 2), (0.4, 0.4), -0.4, 0.15, -0.8),
        lambda _, animals: expit(1 + 0.04 * (LENGTH[animals] - 100)),
    )
    return bs.Model(*study(DESIGN, records, length=LENGTH), daily=daily_table(flow=flow)).mle()


def test_a_forecast_is_what_simulated_animals_do(fit):
    names = ["travel_median[R->A]", "travel_median[A->B]", "hazard[A->B]", "S[R]"]
    at_zero, own = fit.predict({"flow": 0, "length": 90}, names)["mle"], rows(fit)["mle"]
    spreads = own[["travel_spread[R->A]", "travel_spread[A->B]"]].to_numpy()
    day = np.repeat([0, 3, 8], 40_000)
    records = simulate(
        *(np.cos, day + np.random.default_rng(2).random(len(day)), at_zero[:2], spreads),
        *(own["travel:flow"], at_zero[2], own["hazard:flow"], at_zero[3]),
    )
    arrived = np.bincount(day[records.query("site == 'B'")["animal"]])[[0, 3, 8]] / 40_000
    with pytest.warns(BranchstanWarning, match="near the end of the daily series"):
        found = fit.predict({"length": 90}, daily=NEW)
    assert found["mle"][[0, 3, 8]].to_numpy() == pytest.approx(arrived, abs=0.007)
    assert np.ptp(arrived) > 0.04
    assert found["extrapolated"].tolist()[::29] == [False, True]


def test_every_way_of_giving_the_series_gives_one_answer(fit, tmp_path):
    NEW.to_csv(path := tmp_path / "new.csv", index=False)
    fit.save(folder := tmp_path / "fit")
    first = fit.predict(daily=NEW)
    assert first["date"].tolist() == NEW["date"].tolist()
    answers = [fit.predict(daily=path), fit.predict(NEW), fit.predict(pd.read_csv(path))]
    for words in (["--daily", path], [path], ["--daily", path, "overall"]):
        words = ["predict", folder, *words, "--out", tmp_path / "answer.csv"]
        result = CliRunner().invoke(commands, list(map(str, words)))
        assert result.exit_code == 0, result.output
        answers.append(pd.read_csv(tmp_path / "answer.csv"))
    for answer in answers:
        assert answer["mle"].to_numpy() == pytest.approx(first["mle"].to_numpy())


def test_the_studys_own_days_and_animals_give_its_own_numbers(fit):
    own = fit.by_day().query("name == 'overall'")[:10]
    found = fit.predict(own[["date"]], average=True)
    assert found["mle"].to_numpy() == pytest.approx(own["mle"].to_numpy(), abs=1e-5)
    lengths = fit.predict({"length": [80, 100, 120]}, "S[R]", average=True)["mle"]
    assert lengths.mean() == pytest.approx(rows(fit).loc["S[R]", "mle"])
    assert np.diff(logit(lengths)) == pytest.approx(20 * rows(fit).loc["survival:length", "mle"])


def test_a_steady_series_is_a_constant(fit):
    steady = fit.predict(daily=NEW.assign(flow=0.5))["mle"].to_numpy()
    assert steady == pytest.approx(fit.predict({"flow": 0.5})["mle"][0])


def test_extrapolation_is_warned_of_and_slips_are_refused(fit):
    with pytest.warns(BranchstanWarning, match="flow = 3 lies outside"):
        fit.predict(daily=NEW.assign(flow=3.0))
    for options, message in [
        ({"daily": NEW.rename(columns={"flow": "q"})}, "none of those that the model uses"),
        ({"covariates": {"lenght": 90}, "daily": NEW}, "Did you mean 'length'"),
        ({"covariates": {"flow": 1}, "daily": NEW}, "both as a covariate"),
        ({"covariates": {"date": "2031-01-01"}}, "no value of flow on 2031-01-01"),
        ({}, "nothing to predict"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.predict(**options)
    untimed = bs.Model(bs.parse_design("paths: [R -> A -> B]"), fit.routes).mle()
    with pytest.raises(InputError, match="cannot forecast"):
        untimed.predict(daily=NEW)
