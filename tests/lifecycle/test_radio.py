import numpy as np
import pandas as pd
import pytest
from lifecycle.helpers import EXAMPLES, expected_data, log_likelihood, mle, rows, simulated_data
from lifecycle.radio_reference import Drawn, Radio

import branchstan as bs
from branchstan.lifecycle import River, adult_radio

FOLDER = EXAMPLES / "fallback"
# The number of parameters with K dams.
SIZES = {
    "0": lambda k: 2 * k - 1,
    "1": lambda k: 4 * k - 1,
    "2": lambda k: 5 * k + 1,
    "3a": lambda k: 6 * k + 1,
    "3b": lambda k: 10 * k - 1,
    "4": lambda k: 9 * k + 1,
    "5a": lambda k: 12 * k + 1,
    "5b": lambda k: 21 * k - 6,
    "5c": lambda k: 22 * k - 5,
    "6": lambda k: 22 * k - 6,
}


def model_of(name, dams, seed=1, missing=()):
    reference = Radio(name, dams, Drawn(seed), missing)
    return reference, reference.histories(), adult_radio(River(dams, missing=missing), name)


@pytest.mark.parametrize(
    ("key", "size"), [("0", 11), ("1", 21), ("2", 29), ("4_K4", 31), ("5a_K4", 39)]
)
def test_the_published_fits_of_1996(key, size):
    name = key.removesuffix("_K4")
    fit = mle(FOLDER / f"model{name}.yaml", FOLDER / f"model{name}_histories_constructed.csv")
    table = pd.read_csv(FOLDER / "radio1996_published.csv", dtype={"model": str})
    table = table[table["model"] == key].set_index("quantity")
    assert fit.n_parameters == size
    assert fit.log_likelihood == pytest.approx(table["estimate"]["loglik"], abs=1e-4)
    assert fit.aic == pytest.approx(table["estimate"]["AIC"], abs=1e-3)
    table = table.drop(["loglik", "AIC"])
    found = rows(fit).loc[table.index]
    np.testing.assert_allclose(found["mle"], table["refit_estimate"], atol=1e-5)
    np.testing.assert_allclose(found["mle_se"], table["refit_se"], atol=1e-5)


def test_sparse_cells_need_no_fixing_by_hand():
    design = adult_radio(River(4, missing="D2B,D3B"), "5a")
    fit = mle(design, FOLDER / "model5a_histories_constructed.csv")
    found = rows(fit)
    assert fit.log_likelihood == pytest.approx(-3267.0957, abs=1e-4)
    assert found["mle"][["S_sys", "mu_R"]].tolist() == pytest.approx([0.34084, 0.22109], abs=1e-5)
    assert found["status"][["f_T1", "f_T0"]].tolist() == ["boundary", "confounded"]


@pytest.mark.parametrize("name", SIZES)
def test_each_model_returns_the_truth_from_expected_counts(name):
    reference, chances, design = model_of(name, 3)
    assert sum(chances.values()) == pytest.approx(1)
    assert min(chances.values()) > 0
    fit = mle(design, expected_data(chances, 1e11))
    assert fit.n_parameters == len(reference.values) == SIZES[name](3)
    found = rows(fit)["mle"]
    if name in "01":
        found[list(reference.values)[-1]] = found["lambda"]
    truth = {**reference.values, **reference.measures()}
    assert found[list(truth)].to_dict() == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("3b", ("D2B", "T0")),
        ("4", ("D1T", "T1")),
        ("5a", ("D1B", "D3T")),
        ("5b", ("D2T", "T2")),
        ("5c", ("D2B", "T0")),
        ("6", ("D1B", "D2T", "T1")),
    ],
)
def test_the_likelihood_and_measures_equal_brute_force_with_missing_arrays(name, missing):
    reference, chances, design = model_of(name, 3, 2, missing)
    data = simulated_data(chances, 200_000, np.random.default_rng(2))
    fit = mle(design, data)
    found = rows(fit)
    at_estimates = Radio(name, 3, found["mle"].to_dict(), missing)
    assert fit.log_likelihood == pytest.approx(log_likelihood(data, at_estimates.histories()))
    assert fit.log_likelihood > log_likelihood(data, chances)
    for measure, truth in reference.measures().items():
        assert found["mle"][measure] == pytest.approx(at_estimates.measures()[measure], abs=1e-9)
        assert abs(found["mle"][measure] - truth) < 4 * found["mle_se"][measure]


@pytest.mark.parametrize("name", ["2", "3b"])
def test_without_a_last_tributary_the_measures_say_that_they_include_detection(name):
    reference, chances, design = model_of(name, 2, 3, ("T2",))
    fit = mle(design, expected_data(chances))
    assert rows(fit)["mle"]["S_sys"] == pytest.approx(reference.measures()["S_sys"], abs=1e-5)
    assert any("S_sys includes the final detection" in sentence for sentence in fit.warnings)


@pytest.mark.parametrize("missing", [("T2",), ("D2B", "T2")])
def test_with_fallback_and_no_last_tributary_the_last_detection_must_be_stated(missing):
    reference, chances, design = model_of("5b", 2, 3, missing)
    assert bs.Model(design).check().set_index("name")["status"]["S_sys"] == "confounded"
    stated = adult_radio(River(2, missing=missing), "5b", fixed={"p_D2T": 1})
    found = rows(mle(stated, expected_data(chances)))["mle"]
    assert found["S_sys"] == pytest.approx(reference.measures()["S_sys"], abs=1e-5)


def test_the_posterior_of_the_richest_model_finds_simulated_truth():
    reference, chances, design = model_of("6", 2, 4)
    data = simulated_data(chances, 20_000, np.random.default_rng(4))
    fit = bs.Model(design, data).sample(seed=1, chains=2, draws=400, warmup=400)
    truth = pd.Series({**reference.values, **reference.measures()})
    found = rows(fit).loc[truth.index]
    assert fit.diagnostics.divergences == 0
    assert ((found["mean"] - truth).abs() / found["sd"]).max() < 4
    assert found["sd"]["S_sys"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3a", "3b", "5b", "5c", "6"])
def test_intervals_cover_the_measures_in_simulated_studies(name):
    reference, chances, design = model_of(name, 3, 5)
    truth, rng = pd.Series(reference.measures()), np.random.default_rng(5)
    covered = []
    for _ in range(60):
        found = rows(mle(design, simulated_data(chances, 5000, rng))).loc[truth.index]
        covered.append((found["mle_low"] < truth) & (truth < found["mle_high"]))
    print(name, np.mean(covered, axis=0))
    assert np.mean(covered, axis=0).min() >= 0.85


@pytest.mark.parametrize("key", ["5a_K7", "5b_K4", "5b_K7"])
def test_published_estimates_give_their_published_measures(shared, key):
    table = pd.read_csv(shared / "columbia" / "radio1996_estimates_only.csv")
    printed = table[table["model"] == key].set_index("quantity")["estimate"].to_dict()
    ones = ["phi_T5_D6B", "phiT_D1B_D1T", "phiT_T3_D4B", "phiT_D4B_D4T"]
    printed = dict.fromkeys([*ones, "phiF_D5B_D5T"], 1) | printed
    name, dams = key.split("_K")
    river = River(dams, missing="D2B,D3B,D6T,T6" if dams == "7" else "D2B,D3B")
    tied = "D4T:T" if key == "5b_K7" else ""
    parameters = adult_radio(river, name, tied=tied).metrics
    fixed = {row: printed.get(row, 0) for row in parameters if row.lower().startswith(("phi", "f"))}
    design = adult_radio(river, name, fixed=fixed, tied=tied)
    found = rows(mle(design, pd.DataFrame({"history": ["R", "R D1B"]})))["mle"]
    for measure in ("S_sys", "mu_R"):
        assert found[measure] == pytest.approx(printed[measure], abs=2e-4)


def test_dropping_every_tributary_memory_gives_the_simpler_model():
    _, chances, simple = model_of("5a", 2, 6)
    data = simulated_data(chances, 5000, np.random.default_rng(6))
    tied = adult_radio(River(2), "5c", tied="D1B:T,D1T:T,T1:T,D2B:T,D2T:T")
    first, second = mle(simple, data), mle(tied, data)
    assert second.n_parameters == first.n_parameters
    assert second.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-6)


def test_one_reduced_file_compares_models():
    _, chances, full = model_of("3b", 2, 7)
    data = simulated_data(chances, 20_000, np.random.default_rng(7))
    test = bs.likelihood_ratio_test(mle(adult_radio(River(2), "3a"), data), mle(full, data))
    assert test.df == SIZES["3b"](2) - SIZES["3a"](2)
    assert test.p_value < 0.05
    data = simulated_data(model_of("5b", 2, 7)[1], 50_000, np.random.default_rng(7))
    fits = {name: mle(adult_radio(River(2), name), data) for name in ("5a", "5b")}
    assert bs.compare_fits(fits)["fit"].tolist() == ["5b", "5a"]


@pytest.mark.parametrize("name", ["4", "5a", "5b"])
@pytest.mark.parametrize("history", ["R D1B D1T:F", "R D1B:F D2T", "R D2T T2:F", "R D1T D1B"])
def test_a_misplaced_fallback_mark_is_refused(name, history):
    data = pd.DataFrame({"tag": ["a", "b"], "history": ["R D1B", history]})
    with pytest.raises(bs.InputError, match="Tag b"):
        bs.Model(adult_radio(River(2), name), data)


def test_dams_and_tributaries_take_the_users_names():
    river = River(["BON", "TDA"], tributaries="Sandy, Wind, Deschutes", missing=["tda_b"])
    design = adult_radio(river, 2, name='A "study": #1\npaths: [x]')
    assert list(design.sites) == ["R", "Sandy", "BON_B", "BON_T", "Wind", "TDA_T", "Deschutes"]
    assert design.name == 'A "study": #1\npaths: [x]'


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: River(0), "no dam"),
        (lambda: River(10**8), "more than 200"),
        (lambda: River("Lower Granite"), "letters, digits"),
        (lambda: River("BON,bon"), "twice"),
        (lambda: River(2, tributaries="A,B"), "need 3 tributaries"),
        (lambda: River(1, tributaries="R,T1"), "twice"),
        (lambda: River(2, missing="D1B,D1T"), "neither"),
        (lambda: River(2, missing="D3B"), "Did you mean"),
        (lambda: adult_radio(River(1, missing="D1T"), 0), "all are missing"),
        (lambda: adult_radio(River(2), "5"), "radio models"),
        (lambda: adult_radio(River(2), 4, censoring="D1"), "no removals"),
        (lambda: adult_radio(River(2), 2, fixed={"f_D1T": 0}), "not one of the parameters"),
        (lambda: adult_radio(River(2), 2, fixed={"p_D1T": 1.2}), "from 0 to 1"),
        (lambda: adult_radio(River(2), 2, fixed={"phi_D1T_T1": 0.2}), "alone only at 0"),
        (lambda: adult_radio(River(1), 2, fixed={"phi_R_T0": 0.5, "phi_R_D1B": 0.6}), "up to 1.1"),
        (lambda: adult_radio(River(2), "5a", tied="D1T:T"), "memories"),
    ],
)
def test_bad_layouts_are_refused(build, message):
    with pytest.raises(bs.InputError, match=message):
        build()
