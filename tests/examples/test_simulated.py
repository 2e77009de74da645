"""The simulated examples recover their truth, and their script still makes their data."""

import functools
import json
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import branchstan as bs
from branchstan.base.resources import bundled

EXAMPLES = bundled("examples")
NAMES = ("cjs", "cohort", "steelhead", "barrier", "ageing", "overshoot")
SCRIPT = runpy.run_path(str(EXAMPLES / "simulate.py"))


def model_of(name, folder=None):
    """As example.json says, with the data in ``folder``."""
    design, data, *rest = json.loads((EXAMPLES / name / "example.json").read_text())["arguments"]
    options, folder = dict(zip(rest[::2], rest[1::2], strict=True)), folder or EXAMPLES / name
    records = bs.read_data(folder / data, tags=folder / t if (t := options.get("--tags")) else None)
    return bs.Model(EXAMPLES / name / design, records, by=options.get("--by"))


@functools.cache
def fit_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.BranchstanWarning)
        return model_of(name).fit(seed=1, progress=False)


def against_truth(fit, folder, name):
    truth = pd.read_csv(folder / f"{name}_truth.csv", keep_default_na=False)
    table = fit.summary().merge(truth, on=["name", "group"])
    assert len(table) == len(truth)
    assert set(fit.design.metrics) <= set(table[table["status"] == "estimable"]["name"])
    return table[table["status"] == "estimable"]


@pytest.mark.parametrize("name", NAMES)
def test_the_truth_is_recovered(name):
    fit = fit_of(name)
    table = against_truth(fit, EXAMPLES / name, name)
    assert ((table["mean"] - table["truth"]).abs() < 3 * table["sd"]).all()
    assert not fit.diagnostics.problems


@pytest.mark.parametrize("name", NAMES)
def test_it_is_labelled_as_simulated(name):
    assert "simulated" in json.loads((EXAMPLES / name / "example.json").read_text())["about"]
    assert "simulated" in bs.read_design(EXAMPLES / name / f"{name}.yaml").name


@pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")
@pytest.mark.parametrize("name", NAMES)
def test_fresh_data_from_the_script_recover_their_truth(name, tmp_path):
    for file, table in SCRIPT["STUDIES"][name](np.random.default_rng(1)).items():
        assert list(table) == list(pd.read_csv(EXAMPLES / name / file, nrows=0))
        table.to_csv(tmp_path / file, index=False)
    table = against_truth(model_of(name, tmp_path).mle(), tmp_path, name)
    assert ((table["mle"] - table["truth"]).abs() < 3.5 * table["mle_se"]).all()


def test_the_statuses_are_as_the_comments_say():
    cjs, cohort = (fit_of(name).summary().set_index("name")["status"] for name in NAMES[:2])
    assert (cjs["S[Middle]"], cjs["lambda[Middle->Lower]"]) == ("confounded", "estimable")
    assert cohort["phi[MWE:autumn->MCJ:autumn]"] == "boundary"
    assert cohort["lambda[MCJ:autumn->Lower]"] == "no data"
    text = (EXAMPLES / "steelhead" / "steelhead.yaml").read_text().replace("detection: 1", "")
    statuses = bs.Model(bs.parse_design(text)).check().set_index("name")["status"]
    assert statuses["share_direct"] == "confounded"


def test_barrier_recovers_its_curve_its_spread_and_its_contrast():
    fit, flows = fit_of("barrier"), np.array([40.0, 80, 130, 200, 270])
    curve = fit.predict({"flow": flows, "barrier": "after"}, "S[Mainstem]")
    truth = expit(logit(0.6) + SCRIPT["flow_effect"](flows))
    assert (np.abs(curve["mean"] - truth) < 3 * curve["sd"]).all()
    rises = np.diff(curve["mean"])
    assert rises[0] > 3 * abs(rises[-1])
    spread = fit.summary().set_index("name").loc["survival:sd((1 | release))"]
    assert spread["q2.5"] < SCRIPT["BETWEEN_RELEASES"] < spread["q97.5"]
    change = fit.contrast("into_canal", groups=("after", "before")).iloc[0]
    assert change["q2.5"] < 0.15 - 0.55 < change["q97.5"] < 0
