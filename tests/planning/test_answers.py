"""The instant answers, against closed forms and against designs that are written out."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support.studies import by_name, history_probabilities, random_design, row_values

import branchstan as bs
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.planning import Study, draft_truth

LINE = "paths: [R -> A -> B]\nmetrics: {overall: 'reach(R, B)'}\n"
S, P, LAMBDA = 0.8, 0.6, 0.45
TRUTH = {"S[R]": S, "p[A]": P, "lambda[A->B]": LAMBDA}


def study_of(design=LINE, truth=TRUTH, **options):
    return Study(bs.parse_design(design), truth, **options)


def variance_of_survival(s=S, p=P, lam=LAMBDA):
    """For one animal on a line of two sites (Cormack 1964)."""
    return s * (1 - s) + s * (1 - p) * (1 - lam) / (p * lam)


def test_standard_errors_on_a_two_site_line():
    found = by_name(study_of().precision(500), "se")
    assert found["S[R]"] ** 2 == pytest.approx(variance_of_survival() / 500)
    assert found["p[A]"] ** 2 == pytest.approx(P * (1 - P) / (500 * S * LAMBDA))
    assert found["lambda[A->B]"] ** 2 == pytest.approx(LAMBDA * (1 - LAMBDA) / (500 * S * P))
    assert found["overall"] ** 2 == pytest.approx(S * LAMBDA * (1 - S * LAMBDA) / 500)
    assert np.isnan([found["S[A]"], found["p[B]"]]).all()


@pytest.mark.parametrize("seed", range(8))
def test_standard_errors_equal_a_fit_to_the_expected_histories(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng)
    spec = bs.Model(design)._family.spec
    values = row_values(spec, interior_point(spec, rng))
    each = 10**8
    rows = [
        (" ".join(history), round(each * chance))
        for release in design.releases
        for history, chance in history_probabilities(design, values, release).items()
    ]
    data = pd.DataFrame(rows, columns=["history", "count"]).query("count > 0")
    fitted = bs.Model(design, data).mle().summary().set_index("name")
    found = Study(design, values).precision(each * len(design.releases)).set_index("name")
    estimable = found.index[found["status"] == "estimable"]
    assert len(estimable)
    assert found["se"][estimable].tolist() == pytest.approx(fitted["mle_se"][estimable], rel=1e-3)


def test_animals_needed_is_the_least_that_does():
    study = study_of()
    needed = study.animals_needed("S[R]", se=0.02)["animals"].item()
    assert needed == np.ceil(variance_of_survival() / 0.02**2)
    assert study.animals_needed("S[R]", cv=0.025)["animals"].item() == needed
    assert np.isnan(study.animals_needed("S[A]", se=0.02)["animals"].item())


def test_an_uncertain_constant_sets_a_floor():
    study = study_of(LINE + "constants: {kept: {mean: 0.5, sd: 0.02}}")
    floor = 0.02 * S
    needed = study.animals_needed("S[R] * kept", se=0.02)["animals"].item()
    assert needed == np.ceil(0.25 * variance_of_survival() / (0.02**2 - floor**2))
    too_fine = study.animals_needed("S[R] * kept", se=0.01).iloc[0]
    assert np.isnan(too_fine["animals"])
    assert "constants alone" in too_fine["note"]


def test_truths_at_a_limit():
    found = study_of(truth=TRUTH | {"p[A]": 1}).precision(100).set_index("name")
    assert found.loc["p[A]", "status"] == "boundary"
    assert found.loc["S[R]", "se"] ** 2 == pytest.approx(S * (1 - S) / 100)
    nobody = study_of(truth=TRUTH | {"S[R]": 0}).precision(100).set_index("name")
    assert nobody.loc["p[A]", "status"] == "no data"
    assert "rough" in study_of(truth=TRUTH | {"S[R]": 0.99}).precision(100, "S[R]")["note"].item()


def test_releases_at_several_points():
    design = "paths: ['R1, R2 -> A']\nsites: {A: {detection: 1}}"
    study = study_of(design, {"S[R1]": 0.5, "S[R2]": 0.9}, releases={"R1": 3, "R2": 1})
    found = study.precision(400, ["S[R1]", "S[R2]"])["se"] ** 2
    assert found.tolist() == pytest.approx([0.25 / 300, 0.09 / 100])


def test_power_follows_the_z_test_on_the_log_ratio():
    study = study_of(truth=TRUTH | {"S[R]": {"a": 0.8, "b": 0.65}})
    variance = sum(variance_of_survival(s) / s**2 / 0.5 for s in (0.8, 0.65))
    shift = np.log(0.8 / 0.65) / np.sqrt(variance / 600)
    found = study.power(600, "S[R]", alpha=0.1).iloc[0]
    assert found["power"] == pytest.approx(norm.sf(1.6448536 - shift) + norm.sf(1.6448536 + shift))
    around = study.power([found["animals_needed"] - 1, found["animals_needed"]], "S[R]", alpha=0.1)
    assert around["power"][0] < 0.8 <= around["power"][1]
    alike = study.power(600, "p[A]").iloc[0]
    assert alike["power"] == pytest.approx(0.05)
    assert np.isnan([alike["animals_needed"], study.power(600, "S[A]")["power"].item()]).all()


def test_a_shared_last_detection_cancels_from_the_ratio():
    truth = {"S[R]": {"a": 0.8, "b": 0.6}, "p[A]": 0.5}
    found = study_of("paths: [R -> A]", truth, shared="detection").power(400, "S[R]").iloc[0]
    shift = np.log(0.4 / 0.3) / np.sqrt((0.6 / 0.4 + 0.7 / 0.3) / 200)
    assert found["power"] == pytest.approx(norm.sf(1.959964 - shift) + norm.sf(1.959964 + shift))


@pytest.mark.parametrize(
    ("site", "addition", "design", "further"),
    [
        ("A", "second line", LINE + "sites: {A: {lines: [A1, A2]}}", {"p[A1]": P, "p[A2]": 0.7}),
        ("B", "second line", LINE + "sites: {B: {lines: [B1, B2]}}", {"p[B1]": 0.5, "p[B2]": 0.7}),
        ("B", "site below", LINE.replace("> B", "> B -> C"), {"S[B]": 0.6, "p[C]": 0.7}),
    ],
)
@pytest.mark.parametrize("name", ["overall", "S[R]", "S[A]"])
def test_an_added_line_equals_the_design_that_has_it(site, addition, design, further, name):
    truth = {"S[R]": {"a": S, "b": 0.5}, "S[A]": 0.9, "p[A]": P, "p[B]": 0.5}
    ranked = study_of(truth=truth).added_lines(500, name, detection=0.7, survival=0.6)
    found = ranked[(ranked["site"] == site) & (ranked["addition"] == addition)]
    if addition == "second line":
        del truth[f"p[{site}]"]
    written = study_of(design, truth | further).precision(500, name)
    assert found["status"].tolist() == written["status"].tolist()
    for column in ("truth", "se"):
        assert found[column].tolist() == pytest.approx(written[column], nan_ok=True)


def test_making_a_metric_estimable_comes_first_and_says_what_it_assumes():
    ranked = study_of(truth=TRUTH | {"lambda[A->B]": 0.93}).added_lines(500, "overall")
    assert ranked["site"].tolist() == ["B", "B", "", "A"]
    assert ranked["truth"][0] == pytest.approx(S * 0.93 / 0.95)
    assert "no p[B], so 0.95 is assumed" in ranked["note"][0]


def test_a_slope_has_the_error_of_logistic_regression():
    design = "paths: [R -> A]\nsites: {A: {detection: 1}}\neffects: {survival: length}"
    animals = pd.DataFrame({"length": [80.0, 100, 130], "count": [1, 2, 1]})
    chance = 1 / (1 + np.exp(2 - 0.03 * animals["length"].to_numpy()))
    shares = animals["count"].to_numpy() / 4
    study = study_of(design, {"S[R]": shares @ chance, "survival:length": 0.03}, releases=animals)
    x = np.array([np.ones(3), animals["length"]])
    covariance = np.linalg.inv(400 * (x * shares * chance * (1 - chance)) @ x.T)
    assert study.precision(400, "survival:length")["se"].item() ** 2 == pytest.approx(
        covariance[1, 1]
    )
    assert "survival:length" in set(draft_truth(study.design, releases=animals)["name"])
    with pytest.raises(bs.InputError, match="needs length"):
        study_of(design, {})
    with pytest.raises(bs.InputError, match="does not give survival:sd"):
        study_of(design.replace("length", "(1 | length)"), {}, releases=animals)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda study: study.precision(0), "animals cannot be 0"),
        (lambda study: study.precision([10, 2.5]), "animals cannot be 2.5"),
        (lambda study: study.precision(10, "overal"), "Did you mean"),
        (lambda study: study.animals_needed(), "One target"),
        (lambda study: study.animals_needed(se=-1), "above 0"),
        (lambda study: study.power(100), "two groups"),
        (lambda study: study.added_lines(100, detection=90), "between 0 and 1"),
        (lambda study: study.simulate(10, layout="wide"), "no layout"),
        (lambda study: study.plan(10, method="bayes"), "no method"),
        (lambda study: study.plan(10, workers=0), "workers cannot be 0"),
        (lambda study: Study(study.design, TRUTH, releases={"Q": 1}), "no site 'Q'"),
        (lambda study: Study(study.design, TRUTH, releases={"B": 1}), "Nothing lies below"),
        (lambda study: Study(study.design, TRUTH, releases={"R": 0}), "No animals"),
    ],
)
def test_bad_questions_are_refused(question, message):
    with pytest.raises(bs.InputError, match=message):
        question(study_of())
