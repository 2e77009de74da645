"""Estimability, and maximum likelihood on sparse data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support.studies import by_name, history_probabilities, model_of, random_study, row_values

import branchstan as bs
from branchstan.base.derivatives import jacobian
from branchstan.families.routes.model.estimability import analyse_structure
from branchstan.families.routes.model.likelihood import Likelihood, interior_point

TWO_FORKS = """
paths: [R -> F1, "F1 -> G1, G6", "G1 -> F2 -> G2, G4", G2 -> G3, G4 -> G5, G6 -> G7]
junctions: [F1, F2]
"""
LINE = "paths: [R -> A -> B -> C]\nmetrics: {overall: 'reach(R, B)'}"
FORK = "paths: ['R -> A -> B1, B2', B1 -> C1, B2 -> C2]\nmetrics: {via_2: 'reach(R, B2)'}"


def statuses(model):
    return by_name(model.check(), "status")


def test_two_forks_has_exactly_eleven_estimable_quantities():
    model = model_of(TWO_FORKS)
    table = model.check().query("kind in ('phi', 'p', 'lambda') and status == 'estimable'")
    assert set(table["name"]) == {
        *("phi[R->G1]", "phi[R->G6]", "phi[G1->G2]", "phi[G1->G4]"),
        *("p[G1]", "p[G2]", "p[G4]", "p[G6]"),
        *("lambda[G2->G3]", "lambda[G4->G5]", "lambda[G6->G7]"),
    }
    assert model.n_parameters == 11
    assert {statuses(model)[n] for n in ("p[G3]", "p[G5]", "p[G7]", "reach[G3]")} == {"confounded"}


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ("", "confounded"),
        ("sites: {C: {lines: [Ca, Cb]}}", "estimable"),
        ("sites: {'B, C': {detection: same}}", "estimable"),
        ("sites: {'A, B': {survival: same}}", "estimable"),
        ("sites: {C: {detection: 0.9}}", "estimable"),
        ("sites: {B: {survival: 0.9}}", "fixed"),
        ("priors: {'p[C]': 45 of 50}", "confounded"),
    ],
)
def test_each_remedy_separates_the_last_reach(change, status):
    assert statuses(model_of(f"{LINE}\n{change}"))["S[B]"] == status


def test_note_names_the_partner_and_the_remedies():
    note = by_name(model_of(LINE).check(), "note")["S[B]"]
    assert all(part in note for part in ("p[C]", "site below C", "second line at C", "tie"))


def test_a_product_of_confounded_parameters_is_estimable():
    design = "paths: [R -> A -> B -> C]\nsites: {A: {detection: 0}}\nmetrics:\n  both: S[R] * S[A]"
    found = statuses(model_of(design))
    assert [found[name] for name in ("S[R]", "S[A]", "both")] == ["confounded"] * 2 + ["estimable"]


def test_route_share_between_last_sites_needs_a_common_detection():
    design = "paths: ['R -> A, B']\n"
    assert statuses(model_of(design))["psi[R->A]"] == "confounded"
    tied = model_of(design + "sites: {'A, B': {detection: p}}", {"R A": 30, "R B": 10, "R": 60})
    assert by_name(tied.mle().summary(), "mle")["psi[R->A]"] == pytest.approx(0.75)


@pytest.mark.parametrize("seed", range(12))
def test_rank_equals_that_of_enumerated_histories(seed):
    """Finite differences of the brute-force probabilities, from every release point."""
    design = random_study(seed, size=5).design
    spec = bs.Model(design)._family.spec
    structure = analyse_structure(spec)

    def chances(point):
        value = row_values(spec, point)
        found = [history_probabilities(design, value, release) for release in design.releases]
        return np.log([chance for table in found for chance in table.values()])

    steps = 1e-5 * np.eye(len(structure.point))[structure.ridges.columns]
    matrix = [(chances(structure.point + h) - chances(structure.point - h)) / 2e-5 for h in steps]
    assert structure.rank == np.linalg.matrix_rank(np.array(matrix), tol=1e-6)


def test_distant_cells_add_no_rank():
    spec = model_of("paths: [" + " -> ".join(f"N{i}" for i in range(30)) + "]")._family.spec
    assert analyse_structure(spec).rank == analyse_structure(spec, None).rank == 57


def test_survival_metric_warnings():
    model = model_of(
        "paths: ['R -> A -> B1, B2', B1 -> C1, B2 -> C2]\nmetrics:\n  survival_1: reach(R, B1)\n"
        "  survival: reach(R, [B1, B2])\n  to_end: reach(B1, C1)\n  share: reach(R, B1)"
    )
    assert len(model.warnings) == 2
    assert "to_end includes the final detection at C1" in model.warnings[0]
    assert "survival_1 leaves out the route A -> B2" in model.warnings[1]


def test_closed_form_cjs_with_its_standard_error():
    n, both, first, second = 200, 60, 30, 20
    data = {"R A B": both, "R A": first, "R B": second, "R": n - both - first - second}
    summary = model_of("paths: [R -> A -> B]", data).mle().summary().set_index("name")
    p = both / (both + second)
    assert summary.at["p[A]", "mle"] == pytest.approx(p, abs=1e-10)
    assert summary.at["p[A]", "mle_se"] == pytest.approx(np.sqrt(p * (1 - p) / (both + second)))
    assert summary.at["S[R]", "mle"] == pytest.approx((both + first) / n / p, abs=1e-10)
    assert summary.at["lambda[A->B]", "mle"] == pytest.approx(both / (both + first), abs=1e-10)
    assert summary.loc["S[A]", "mle":"mle_high"].isna().all()


@pytest.mark.parametrize(
    ("design", "data", "expected"),
    [
        (
            FORK,
            {"R A B1 C1": 20, "R A B1": 5, "R B1 C1": 4, "R A C1": 3, "R A": 6, "R": 9},
            {"phi[A->B2]": 0, "via_2": 0, "psi[A->B1]": 1, "p[B2]": "no data"}
            | {"lambda[B2->C2]": "no data", "S[A]": "estimable"},
        ),
        (LINE, {"R": 25}, {"S[R]": 0, "overall": 0, "p[A]": "no data", "S[A]": "no data"}),
        (LINE, {"R A B C": 1}, {"S[R]": 1, "p[A]": 1, "lambda[B->C]": 1, "overall": 1}),
        (LINE, {"R B": 1}, {"p[A]": 0, "overall": 1, "lambda[B->C]": 0}),
        (
            LINE,
            {"R A B C": 20, "R A B": 5, "R A": 6, "R": 9},
            {"p[A]": 1, "p[B]": 1, "S[R]": "estimable", "overall": "estimable"},
        ),
        (
            LINE,
            {"R A B": 20, "R B": 5, "R A": 6, "R": 9},
            {"S[A]": "confounded", "p[B]": "confounded", "lambda[A->B]": "estimable"},
        ),
        (
            LINE,
            {"R B C": 20, "R B": 5, "R C": 6, "R": 9},
            {"p[A]": 0, "S[R]": "confounded", "S[A]": "confounded", "overall": "estimable"},
        ),
    ],
    ids=["unused route", "never seen", "one animal", "one miss", "perfect", "last dark", "dead"],
)
def test_sparse_data_get_the_right_statuses(design, data, expected):
    model = model_of(design, data)
    summary = model.fit(seed=1, draws=200, warmup=200).summary().set_index("name")
    for name, status in expected.items():
        if isinstance(status, str):
            assert summary.at[name, "status"] == status, name
        else:
            assert (summary.at[name, "status"], summary.at[name, "mle"]) == ("boundary", status), (
                name
            )
    assert statuses(model) == dict(summary["status"])
    assert summary.query("status in ('estimable', 'boundary')")[["mean", "mle"]].notna().all().all()
    assert summary.query("status == 'no data'")["mle"].isna().all()


def test_a_group_never_detected_leaves_the_other_alone():
    rows = [("R A B C", 20), ("R A B", 5), ("R B C", 4), ("R A C", 3), ("R A", 6), ("R", 9)]
    alone = pd.DataFrame(rows, columns=["history", "count"]).assign(lot="good")
    both = pd.concat([alone, pd.DataFrame({"history": ["R"], "count": [30], "lot": ["bad"]})])
    summary = model_of(LINE, both, by="lot").mle().summary()
    status = by_name(summary, "status")
    assert (status["S[R]", "bad"], status["p[A]", "bad"]) == ("boundary", "no data")
    expected = model_of(LINE, alone).mle().summary()[["mle", "mle_se"]]
    np.testing.assert_allclose(summary.query("group == 'good'")[["mle", "mle_se"]], expected)


@pytest.mark.parametrize("seed", range(20))
def test_no_other_optimiser_finds_a_higher_likelihood(seed):
    study = random_study(seed, size=4 + seed % 3, animals=[2, 10, 60, 500][seed % 4])
    fit, spec = study.model.mle(), study.spec
    likelihood, start = Likelihood(spec), interior_point(spec)
    free = np.flatnonzero(spec.of_kind("S", "psi", "p", "rate"))

    def loss(x):
        point = start.copy()
        point[free] = x
        gradient = jacobian(lambda theta: likelihood(theta)[None], point, free, 1)[0]
        return -likelihood(point[:, None])[0], -gradient

    bounds = [(1e-9, 1 - 1e-9)] * len(free)
    other = optimize.minimize(
        loss, start[free].clip(0, 0.9), jac=True, method="SLSQP", bounds=bounds
    )
    assert fit._analysis.optimum.converged
    assert fit.log_likelihood >= -other.fun - 1e-6
    unbounded = study.model.mle(unbounded=True)
    assert unbounded._analysis.optimum.converged
    assert unbounded.log_likelihood >= fit.log_likelihood - 1e-8


@pytest.mark.parametrize("seen", [0, 7, 20])
def test_profile_limits_equal_the_binomial_ones(seen):
    design = "paths: [R -> A]\nsites: {A: {detection: 1}}\nmetrics: {odds: 'S[R] / 2'}"
    fit = model_of(design, {"R A": seen, "R": 20 - seen}).mle().profile(["S[R]", "odds"])

    def excess(s):
        drop = stats.binom.logpmf(seen, 20, seen / 20) - stats.binom.logpmf(seen, 20, s)
        return drop - stats.chi2.ppf(0.95, 1) / 2

    low = optimize.brentq(excess, 1e-9, seen / 20) if seen else 0
    high = optimize.brentq(excess, seen / 20, 1 - 1e-9) if seen < 20 else 1
    limits = fit.summary().set_index("name")[["mle_low", "mle_high"]]
    np.testing.assert_allclose(limits.loc["S[R]"], [low, high], atol=1e-4)
    np.testing.assert_allclose(limits.loc["odds"], [low / 2, high / 2], atol=1e-4)


def test_an_unbounded_profile_that_never_falls_has_no_upper_limit(tmp_path):
    # Nobody was seen at both sites, so any survival fits, with a low enough detection.
    model = model_of("paths: [R -> A -> B]", {"R A": 2, "R B": 1, "R": 20})
    model.mle(unbounded=True).profile("S[R]").save(tmp_path)
    assert by_name(bs.load_fit(tmp_path).summary(), "mle_high")["S[R]"] == np.inf
    assert "This part is missing" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_profile_limits_are_where_fixing_the_parameter_costs_the_critical_drop():
    data = {"R A B C": 20, "R A B": 9, "R B C": 4, "R A C": 3, "R A": 12, "R": 9, "R B": 2}
    fit = model_of(LINE, data).mle().profile("S[A]")
    for limit in fit.summary().set_index("name").loc["S[A]", ["mle_low", "mle_high"]]:
        fixed = model_of(f"{LINE}\nsites: {{A: {{survival: {limit}}}}}", data).mle()
        assert 2 * (fit.log_likelihood - fixed.log_likelihood) == pytest.approx(3.8415, abs=2e-3)


def test_data_that_fixed_values_rule_out_are_refused():
    design = "paths: [R -> A]\nsites: {R: {survival: 1}, A: {detection: 1}}"
    with pytest.raises(bs.InputError, match="never seen again|rule"):
        model_of(design, {"R A": 3, "R": 2})


def test_equal_peaks_make_a_quantity_confounded():
    """With survival fixed at 1, the lost animals hide at B or at C, and nothing says which."""
    design = "paths: ['R -> A, B, C']\nsites: {R: {survival: 1}, A: {detection: 1}}"
    found = statuses(model_of(design, {"R A": 6, "R": 4}))
    assert found["psi[R->A]"] == "estimable"
    assert {found["psi[R->B]"], found["psi[R->C]"]} <= {"confounded", "no data"}
