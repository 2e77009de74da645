import dataclasses

import numpy as np
import pandas as pd
import pytest
from lifecycle.helpers import EXAMPLES, expected_data, log_likelihood, mle, rows, simulated_data
from lifecycle.smolt_reference import Smolts

import branchstan as bs
from branchstan.lifecycle import smolt_to_adult

FOLDER = EXAMPLES / "life-cycle"


def build(**options):
    defaults = {"ages": [1, 2], "transport": "J1,J3", "adult_censoring": "X"}
    return smolt_to_adult("J1,J2,J3,J4", "X,Y,Z", **defaults | options)


def assert_returns(found, truth):
    assert found[list(truth)].to_dict() == pytest.approx(truth, rel=2e-5)


@pytest.fixture(scope="module")
def chinook():
    return bs.Model(FOLDER / "pit1999.yaml", FOLDER / "pit1999_histories_constructed.csv")


def test_the_unbounded_fit_of_1999(chinook):
    fit = chinook.mle(unbounded=True)
    table = pd.read_csv(FOLDER / "pit1999_published.csv", index_col="quantity").drop("loglik")
    found = rows(fit).loc[table.index]
    assert fit.log_likelihood == pytest.approx(-119783.4518, abs=1e-4)
    assert fit.n_parameters == 38
    np.testing.assert_allclose(found["mle"], table["refit_estimate"], atol=1e-5)
    np.testing.assert_allclose(found["mle_se"], table["refit_se"], atol=1e-5)


def test_the_bounded_fit_and_the_posterior_of_1999(chinook):
    fit = chinook.fit(seed=1)
    found = rows(fit)
    assert fit.log_likelihood == pytest.approx(-119785.7444, abs=1e-4)
    expected = {"S4": 0.9243, "S5": 1, "S6": 0.6711, "p4": 0.2921, "p5": 0.1307}
    assert found["mle"][list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    assert fit.diagnostics.divergences == 0
    ratios = found.loc[["R1", "R2", "RC1", "RC2", "Rsys", "Rsys_U"]]
    for posterior, limit in (("q2.5", "mle_low"), ("q97.5", "mle_high")):
        assert ((ratios[posterior] - ratios[limit]).abs() / ratios["mle_se"]).max() < 0.3
    # R3 rests on five adults, too few for a symmetric interval on any scale.
    sparse = rows(fit.profile("R3")).loc["R3"]
    assert abs(sparse["q2.5"] - sparse["mle_low"]) < 0.3 * sparse["mle_se"]
    assert abs(sparse["q97.5"] - sparse["mle_high"]) < 0.3 * sparse["mle_se"]


def test_ocean_return_has_a_prior_centre_of_its_own(chinook):
    draws = chinook.prior_draws(2000, seed=1)
    logits = np.log(draws[["S2", "S3", "O_NT", "S[LGR_T]"]]) - np.log1p(
        -draws[["S2", "S3", "O_NT", "S[LGR_T]"]]
    )
    correlation = logits.corr()
    # Two reaches of one pool share 0.8^2 x 2.5^2 of a variance of 10.04.
    within = [correlation.loc["S2", "S3"], correlation.loc["O_NT", "S[LGR_T]"]]
    assert within == pytest.approx([0.398, 0.398], abs=0.06)
    assert abs(correlation.loc["S2", "O_NT"]) < 0.1


def test_every_measure_equals_its_formula():
    truth = Smolts.drawn(1)
    design = build(untagged={"J1": 0.9}, barge_survival=0.95)
    found = rows(mle(design, expected_data(truth.histories(), 1e11)))["mle"]
    assert_returns(found, truth.measures(barge=0.95))
    untagged = truth.measures(np.array([0.9, 0, 1, 0]))
    untagged["D1"] = untagged["RC1"] * truth.S[1:].prod() / 0.95
    untagged["D3"] = untagged["RC3"] * truth.S[3:].prod() / 0.95
    names = [name for name in design.metrics if name.endswith("_U")]
    assert len(names) == 14
    assert_returns(found, {name: untagged[name.removesuffix("_U")] for name in names})
    parameters = {"S3": truth.S[2], "c4": truth.c[3], "t3": truth.t[2], "S52": truth.ocean[1]}
    parameters |= {"S61": truth.adult_S[0, 0], "p62": truth.adult_p[1, 1]}
    parameters |= {"c52": truth.adult_c[0, 1], "lambda1": truth.adult_S[1, 0]}
    assert_returns(found, parameters)


@pytest.mark.parametrize(
    ("options", "first", "third", "saved"),
    [
        ({}, [1.2, 1.9], [0.7, 1.5], 0),
        ({"ratios": "by-dam"}, [1.8, 1.8], [0.9, 0.9], 2),
        ({"ratios": "by-age"}, [1.2, 1.9], [1.2, 1.9], 2),
        ({"ratios": "common"}, [1.5, 1.5], [1.5, 1.5], 3),
        ({"fixed_ratios": {"J3:2": 1.5}}, [1.2, 1.9], [0.7, 1.5], 1),
        ({"fixed_ratios": {"J3:1": 0.7, "J3": 1}, "ratios": "by-dam"}, [2, 2], [0.7, 1], 3),
    ],
)
def test_ratios_may_be_tied_or_fixed(options, first, third, saved):
    truth = Smolts.drawn(2)
    truth.R[0], truth.R[2] = first, third
    data = expected_data(chances := truth.histories(), 1e11)
    fit = mle(build(**options), data)
    assert fit.n_parameters == 30 - saved
    assert fit.log_likelihood == pytest.approx(log_likelihood(data, chances), rel=1e-12)
    assert_returns(rows(fit)["mle"], truth.measures())


@pytest.mark.parametrize("ratios", ["free", "by-age"])
@pytest.mark.parametrize(("cell", "ages"), [("J3:1", [0]), ("J3", [0, 1])])
def test_a_cell_with_no_returns_is_0_in_the_likelihood_and_assumed_in_measures(ratios, cell, ages):
    truth = Smolts.drawn(3)
    truth.R[2] = truth.R[0]
    truth.R[2, ages] = 0
    design = build(no_returns=cell, assumed_ratio=1.3, ratios=ratios)
    found = rows(mle(design, expected_data(truth.histories(), 1e11)))["mle"]
    truth.R[2, ages] = 1.3
    assert "R31" not in found and ("R3" in found) == (len(ages) == 1)
    assert_returns(found, {k: v for k, v in truth.measures().items() if k in found})


@pytest.mark.parametrize(("chains", "added"), [("transported", 6), ("by-dam", 12)])
def test_transported_fish_may_have_adult_survivals_of_their_own(chains, added):
    truth = Smolts.drawn(4)
    truth.barged_S = {0: truth.adult_S * 0.8, 2: truth.adult_S * (0.6 if added == 12 else 0.8)}
    data = expected_data(chances := truth.histories(), 1e11)
    fit = mle(build(adult_chains=chains), data)
    assert fit.n_parameters == 30 + added
    assert fit.log_likelihood == pytest.approx(log_likelihood(data, chances), rel=1e-12)
    expected = {name: truth.measures()[name] for name in ("R1", "RC1", "Rsys", "D3", "A1", "mu2")}
    expected["S_A_NT"] = truth.ocean @ truth.adult_S.prod(axis=0) / truth.ocean.sum()
    expected["S_A_T3"] = truth.tau(2) @ truth.barged_S[2].prod(axis=0) / truth.tau(2).sum()
    assert_returns(rows(fit)["mle"], expected)


def test_an_uncertain_outside_value_widens_only_what_uses_it():
    data = simulated_data(Smolts.drawn(5).histories(), 200_000, np.random.default_rng(5))
    exact = rows(mle(build(barge_survival=0.9), data))
    design = build(barge_survival=(0.9, 0.05), untagged={"J1": (0.95, 0.04)})
    fit = bs.Model(design, data).fit(seed=1, chains=2, draws=500, warmup=300)
    found = rows(fit)
    added = exact["mle"]["D1"] * 0.05 / 0.9
    assert found["mle_se"]["D1"] == pytest.approx(np.hypot(exact["mle_se"]["D1"], added), rel=1e-4)
    assert found["sd"]["D1"] == pytest.approx(found["mle_se"]["D1"], rel=0.2)
    assert found["mle_se"]["R1"] == pytest.approx(exact["mle_se"]["R1"])
    assert fit.draws("untagged_J1").max() <= 1


def test_tied_ratios_sample_well():
    truth = Smolts.drawn(6, ocean=(0.004, 0.008))
    truth.R[0], truth.R[2] = 1.8, 1.1
    data = simulated_data(truth.histories(), 100_000, np.random.default_rng(6))
    fit = bs.Model(build(ratios="by-dam"), data).fit(seed=1, chains=2, draws=500, warmup=400)
    found = rows(fit).loc[["R1", "R3", "Rsys", "O_NT"]]
    assert fit.diagnostics.divergences == 0
    assert ((found["mean"] - found["mle"]).abs() / found["mle_se"]).max() < 0.4


def test_an_adult_dam_that_was_off_in_one_year_merges_its_reaches():
    truth = Smolts.drawn(7)
    truth.adult_p[1, 0] = 0
    text = build().text.replace("\nsites:\n", "\nsites:\n  aY1: {detection: 0}\n")
    found = rows(mle(bs.parse_design(text), expected_data(truth.histories(), 1e11)))
    assert found["status"][["S61", "S62", "R1"]].tolist() == ["confounded", *["estimable"] * 2]
    assert found["mle"]["R1"] == pytest.approx(truth.measures()["R1"], rel=1e-5)


def test_barging_every_bypassed_fish_leaves_the_ratio_unidentified():
    truth = dataclasses.replace(Smolts.drawn(8), t=np.array([1.0, 0, 0.5, 0]))
    found = rows(mle(build(), expected_data(truth.histories(), 1e6)))
    assert found["status"][["R1", "D1", "R3"]].tolist() == ["confounded", *["estimable"] * 2]


@pytest.mark.parametrize(
    "history",
    [
        "REL LGR LGR_C LGO",
        "REL LGR LGR_T LGO LGO_T",
        "REL LGR LGR_T BON",
        "REL aBON1 aLGR2",
        "REL LMO LMO_T aBON1",
        "REL MCN MCN_T aLGR2",
    ],
)
def test_an_impossible_history_is_refused_by_tag(history):
    data = pd.DataFrame({"tag": ["good", "bad"], "history": ["REL LGR", history]})
    with pytest.raises(bs.InputError, match="line 3: Tag bad"):
        bs.Model(FOLDER / "pit1999.yaml", data)


def test_impossible_detections_are_listed_by_tag():
    seen = {
        "sound": "REL LGR LGR_T aBON2 aLGR2",
        "removed": "REL LGR LGR_C LGO",
        "twice": "REL LGR LGR_T LGO LGO_T",
        "two ages": "REL BON aBON1 aLGR2",
    }
    hits = [
        (tag, site, f"1999-05-{day:02}")
        for tag, sites in seen.items()
        for day, site in enumerate(sites.split(), start=1)
    ]
    model = bs.Model(FOLDER / "pit1999.yaml", pd.DataFrame(hits, columns=["tag", "site", "time"]))
    assert set(model.routes.quality["tag"]) == {"removed", "twice", "two ages"}
    assert any("3 tags" in sentence for sentence in model.warnings)


def test_a_dated_site_map_gives_adults_their_age():
    hits = pd.DataFrame(
        [
            ("a", "REL", "1999-04-01"),
            ("a", "BO1", "2000-06-01"),
            ("b", "REL", "1999-04-01"),
            ("b", "BO1", "2001-06-01"),
        ],
        columns=["tag", "site", "time"],
    )
    years = pd.DataFrame(
        [
            ("BO1", "aBON1", "1999-01-01", "2000-12-31"),
            ("BO1", "aBON2", "2001-01-01", "2001-12-31"),
        ],
        columns=["code", "site", "start", "stop"],
    )
    routes = bs.Model(FOLDER / "pit1999.yaml", bs.read_data(hits, site_map=years)).routes
    assert routes.animals["history"].tolist() == [("REL", "aBON1"), ("REL", "aBON2")]


def test_atlas_removals_are_an_outcome(shared):
    design = bs.parse_design(
        "paths: [R1 -> Site.1 -> Site.2 -> Site.3 -> Site.4]\n"
        "sites:\n" + "".join(f"  Site.{k}: {{outcomes: [out{k}]}}\n" for k in (1, 2, 3, 4))
    )
    name = "Single_Release_ATLAS_Practice_File_w_censor.csv"
    fit = mle(design, shared / "peers" / "atlas_mcnary_2014" / name)
    expected = {"S[R1]": 0.96992, "S[Site.1]": 0.96239, "S[Site.2]": 0.89430}
    expected |= {"p[Site.1]": 0.99100, "p[Site.2]": 1, "p[Site.3]": 0.99749}
    expected["lambda[Site.3->Site.4]"] = 0.96262
    assert rows(fit)["mle"][list(expected)].to_dict() == pytest.approx(expected, abs=1e-5)
    assert fit.routes.tags_per_node().filter(like="out").sum() == 23


@pytest.mark.parametrize(
    ("juvenile", "options", "metric"),
    [
        ("A", {"ages": [1]}, "lambda1"),
        ("A", {"ages": "2", "transport": "A", "censoring": ""}, "R12"),
        ("A,B", {"ages": [1], "transport": "A,B", "no_returns": "A"}, "Rcond"),
        ("A,B", {"ages": [2001, 2002], "transport": "A"}, "R1_2002"),
        ("A,B", {"ages": "jack,adult", "transport": "A", "ratios": "by-age"}, "A_jack_U"),
        (list("ABCDEFGHIJK"), {"ages": [1], "transport": "A,K"}, "R11_1"),
        (
            "A,B",
            {"ages": "1,2", "transport": "A", "no_returns": "A:1", "adult_chains": "by-dam"},
            "S_A_T1",
        ),
    ],
)
def test_other_layouts_are_estimable(juvenile, options, metric):
    design = smolt_to_adult(juvenile, ["X", "Y"], **options)
    status = bs.Model(design).check().set_index("name")["status"]
    assert design.releases == ("REL",)
    assert metric in design.metrics
    assert status["O_NT"] == status["SAR_X"] == "estimable"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": []}, "an age"),
        ({"ages": range(101)}, "200 pairs"),
        ({"transport": "J5"}, "Did you mean"),
        ({"no_returns": "J2"}, "transport dams"),
        ({"no_returns": "J1:3"}, "ages"),
        ({"no_returns": "J1", "fixed_ratios": {"J1:1": 1}}, "both"),
        ({"fixed_ratios": {"J1": -1}}, "0 or more"),
        ({"fixed_ratios": {"J1": float("nan")}}, "0 or more"),
        ({"untagged": {"J2": 1}}, "transport dams"),
        ({"untagged": {"J1": (0.9, 0.5)}}, "Lower the sd"),
        ({"barge_survival": 98}, "from 0 to 1"),
        ({"barge_survival": 0}, "divides"),
        ({"ratios": "dam"}, "by-dam"),
        ({"release": "J1_T"}, "twice"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bs.InputError, match=message):
        build(**options)
