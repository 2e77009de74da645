"""Reading a truth, in any mix of rows, and refusing one that cannot be."""

import numpy as np
import pandas as pd
import pytest
from support.studies import by_name, random_design, random_study, row_values

import branchstan as bs
from branchstan.base.resources import bundled
from branchstan.families.routes.model.likelihood import Likelihood, interior_point
from branchstan.planning import Study, draft_truth

FORK = """
paths:
  - R -> A -> B, C
  - B, C -> D
sites:
  B: {detection: lower}
  C: {detection: lower, survival: 0.5}
  D: {lines: [Da, Db]}
metrics:
  overall: reach(R, D)
"""
PLAIN = {
    **{"S[R]": 0.9, "S[A]": 0.8, "psi[A->B]": 0.25, "S[B]": 0.7},
    **{"p[A]": 0.6, "lower": 0.5, "p[Da]": 0.8, "p[Db]": 0.5},
}
OVERALL = 0.9 * (0.2 * 0.7 + 0.6 * 0.5)
LINE = "paths: [R -> A -> B]\nmetrics: {overall: 'reach(R, B)'}"


def truths(design, truth, **options):
    design = bs.parse_design(design) if isinstance(design, str) else design
    return by_name(Study(design, truth, **options).precision(100), "truth")


def changed(*dropped, **added):
    return {name: value for name, value in PLAIN.items() if name not in dropped} | added


@pytest.mark.parametrize(
    "truth",
    [
        PLAIN,
        changed("S[A]", "psi[A->B]", **{"phi[A->B]": 0.2, "phi[a -> c]": 0.6}),
        changed("psi[A->B]", "lower", **{"phi[A->C]": 0.6, "p[C]": 0.5}),
        changed("S[R]", "p[Db]", **{"lambda[R->A]": 0.54, "p[D]": 0.9}),
        changed("S[B]", overall=OVERALL),
        changed("S[R]", **{"reach(R, B)": 0.18}),
        changed(overall=0.4, **{"S[C]": 0.5, "psi[A->C]": 0.75, "p[B]": 0.5}),
    ],
)
def test_any_mix_of_rows_gives_the_same_truth(truth):
    found = truths(FORK, truth)
    assert found["overall"] == pytest.approx(OVERALL, abs=1e-9)
    assert [found[name] for name in ("phi[A->C]", "p[B]", "p[Db]")] == [0.6, 0.5, 0.5]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (changed("S[B]", "p[A]"), r"does not settle S\[B\], p\[A\]\."),
        ({}, "incomplete"),
        (changed(**{"p[B]": 0.51}), r"p\[B\] = 0.51, but the model ties it to lower = 0.5"),
        (changed(**{"S[C]": 0.6}), "the design fixes it at 0.5"),
        (changed(**{"phi[A->B]": 0.3}), r"psi\[A->B\] = 0.25, but .* make it 0.375"),
        (changed(**{"psi[A->C]": 0.7}), r"psi\[A->C\] = 0.7, but psi\[A->B\] = 0.25 makes it 0.75"),
        (changed(overall=0.45), "overall = 0.45, but .* make it 0.396"),
        (
            changed("S[A]", "psi[A->B]", **{"phi[A->B]": 0.5, "phi[A->C]": 0.6}),
            r"S\[A\] would have to exceed 1",
        ),
        (changed("S[B]", overall=0.9), r"S\[B\] would have to exceed 1"),
        (changed(**{"S[R]": 90}), "not a probability"),
        (changed(**{"S[R]": "high"}), "Give a number"),
        (changed(**{"S[R]": float("nan")}), "Give a number"),
        (changed(overal=0.4), "Did you mean 'overall'"),
        (changed(**{"S[Z]": 0.4}), "'Z'"),
        (changed(**{"survival:length": 0.4}), "no row 'survival:length'"),
    ],
)
def test_a_bad_truth_is_refused(truth, message):
    with pytest.raises(bs.InputError, match=message):
        Study(bs.parse_design(FORK), truth)


def test_an_error_names_the_lines(tmp_path):
    path = tmp_path / "truth.csv"
    path.write_text("name,truth\nS[R],0.9\np[A],0.6\nlambda[A->B],0.5\nS[R],0.8\n")
    with pytest.raises(
        bs.InputError, match=r"truth.csv, line 5: .* also has S\[R\] = 0.9 \(line 2"
    ):
        Study(bs.parse_design(LINE), path)


def test_the_delta_truth_keeps_its_exact_rows_beside_rounded_metrics():
    folder = bundled("examples") / "delta"
    stated = pd.read_csv(folder / "delta_truth.csv").set_index("name")["truth"]
    found = truths(bs.read_design(folder / "delta.yaml"), folder / "delta_truth.csv")
    assert all(found[name] == value for name, value in stated.items() if name[:2] in ("ph", "p["))
    assert found["S_old"] == pytest.approx(0.35 * 0.85 * 0.05 + 0.27 * 0.15 * 0.55 + 0.006)


def test_a_last_detection_goes_into_the_rows_that_a_fit_estimates():
    found = truths(LINE, {"S[R]": 0.9, "S[A]": 0.8, "p[A]": 0.6, "p[B]": 0.5})
    assert (found["lambda[A->B]"], found["overall"]) == (0.4, 0.36)
    assert (found["S[A]"], found["p[B]"]) == (0.8, 0.5)
    found = truths(LINE, {"S[R]": 0.9, "lambda[A->B]": 0.4, "p[A]": 0.6})
    assert found["overall"] == 0.36
    assert np.isnan([found["S[A]"], found["p[B]"]]).all()


def test_survival_into_a_last_site_needs_its_detection():
    with pytest.raises(bs.InputError, match=r"does not settle p\[B\]"):
        truths(LINE, {"S[R]": 0.9, "S[A]": 0.8, "p[A]": 0.6})


def test_two_last_sites_may_be_stated_differently():
    truth = {"phi[R->B]": 0.5, "p[B]": 0.8, "lambda[R->C]": 0.3}
    found = truths("paths: ['R -> B, C']", truth)
    assert [found[name] for name in ("lambda[R->B]", "lambda[R->C]")] == [0.4, 0.3]
    assert found["phi[R->B]"] == 0.5
    assert np.isnan(found["phi[R->C]"])


def test_zeros_and_ones_are_exact():
    zeros = {"phi[A->B]": 0, "phi[A->C]": 0, "psi[A->B]": 0.3, "p[A]": 1}
    found = truths(FORK, changed("S[A]", **zeros))
    assert [found[name] for name in ("S[A]", "p[A]", "psi[A->B]", "overall")] == [0, 1, 0.3, 0]


def test_a_group_row_overrides_the_common_one_unless_shared():
    rows = [("S[R]", "", 0.9), ("S[R]", "b", 0.7), ("p[A]", "a", 0.6), ("p[A]", "b", 0.5)]
    table = pd.DataFrame([*rows, ("lambda[A->B]", "", 0.4)], columns=["name", "group", "truth"])
    found = truths(LINE, table)
    assert (found["overall", "a"], found["overall", "b"]) == (0.36, 0.28)
    with pytest.raises(bs.InputError, match=r"ties it to p\[A\] \(a\)"):
        truths(LINE, table, shared="detection")
    with pytest.raises(bs.InputError, match="no group 'a'"):
        truths(LINE, table, releases=pd.DataFrame({"group": ["b", "c"]}))


def test_edge_weights_may_not_exceed_one():
    design = """
    paths: ['R -> A, B']
    parameters: {u: probability, v: probability}
    sites: {R: {weights: {A: u, B: v}}, 'A, B': {detection: 1}}
    """
    assert truths(design, {"u": 0.3, "v": 0.6})["S[R]"] == 0.9
    with pytest.raises(bs.InputError, match="add up to 1.3"):
        truths(design, {"u": 0.7, "v": 0.6})


@pytest.mark.parametrize("seed", range(12))
def test_random_designs_give_back_their_parameters(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng)
    spec = bs.Model(design)._family.spec
    theta = interior_point(spec, rng)
    theta[list(spec.absorbed)] = 0.7
    values = row_values(spec, theta)
    kinds = ("phi", "p[", "rate") if seed % 2 else ("S[", "psi", "p[", "rate")
    study = Study(design, {k: v for k, v in values.items() if k.startswith(kinds)})
    assert study._scenario.truth.theta == pytest.approx(theta, abs=1e-8)
    Study(design, {name: round(value, 3) for name, value in values.items()})
    draft = draft_truth(design)
    assert by_name(Study(design, draft).truth(), "truth") == by_name(draft, "truth")


def test_an_earlier_fit_brings_its_estimates_groups_and_releases(tmp_path):
    design = bs.parse_design(LINE)
    truth = {"S[R]": {"a": 0.9, "b": 0.7}, "p[A]": 0.6, "lambda[A->B]": 0.5}
    releases = pd.DataFrame({"year": ["a", "b"], "count": [3, 1]})
    data = Study(design, truth, by="year", releases=releases).simulate(800, seed=1, layout="counts")
    fit = bs.Model(design, data, by="year", shared=["detection"]).mle()
    fit.save(tmp_path)
    summary = fit.summary().dropna(subset="mle")
    for earlier in (fit, tmp_path, tmp_path / "summary.csv"):
        study = Study(design, earlier)
        found = by_name(study.precision(800), "truth")
        for key, value in by_name(summary, "mle").items():
            assert found[key] == pytest.approx(value, abs=1e-8)
        assert dict(study.simulate(100, seed=1).groupby("year")["count"].sum()) == {
            "a": 75,
            "b": 25,
        }
    longer = bs.parse_design("paths: [R -> A -> B -> C]")
    with pytest.raises(bs.InputError, match=r"incomplete.*lambda\[B->C\]"):
        Study(longer, fit)


def test_a_posterior_keeps_the_truth_off_the_boundary():
    data = pd.DataFrame({"history": ["R A B", "R A", "R"], "count": [20, 6, 4]})
    model = bs.Model(bs.parse_design(LINE), data)
    assert any("exactly 0 or 1" in text for text in Study(model.design, model.mle()).warnings)
    fit = model.sample(seed=1, chains=2, draws=300, warmup=200, progress=False)
    assert truths(LINE, fit)["p[A]"] == pytest.approx(fit.draws("p[A]").mean())


@pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_sparse_fit_of_any_design_is_a_truth_with_its_likelihood(seed):
    study = random_study(seed, animals=25)
    fit = study.model.mle()
    truth = Study(study.design, fit)._scenario.truth
    assert Likelihood(study.spec)(truth.fitted[:, None]).item() == pytest.approx(fit.log_likelihood)


def test_groups_take_the_names_that_the_design_gives_them():
    by_tag = LINE + "\nsites: {A: {detection: {tag_type: {v7: 0.7, v9: free}}}}"
    truth = {"S[R]": 0.9, "p[A]": {"v9": 0.95}, "lambda[A->B]": 0.5}
    found = truths(by_tag, truth)
    assert (found["p[A]", "v7"], found["p[A]", "v9"]) == (0.7, 0.95)
    by_release = LINE + "\ngroups: {lot: {a: {gate: open}, b: {gate: open}, c: {gate: shut}}}"
    truth = {"S[R]": {"open": 0.9, "shut": 0.5}, "p[A]": 0.6, "lambda[A->B]": 0.5}
    data = Study(bs.parse_design(by_release), truth).simulate(300, seed=1)
    assert dict(data.groupby("gate")["count"].sum()) == {"open": 200, "shut": 100}


def test_doubtful_groups_are_refused():
    truth = {"S[R]": {"wild": 0.9}, "p[A]": 0.6, "lambda[A->B]": 0.5}
    with pytest.raises(bs.InputError, match="differ only in letter case"):
        truths(LINE, truth | {"p[A]": {"Wild": 0.6}})
    with pytest.raises(bs.InputError, match="'group' is missing for some"):
        truths(LINE, truth, releases=pd.DataFrame({"count": [1, 1], "group": ["wild", None]}))
