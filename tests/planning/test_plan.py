"""Simulated data and plans, against brute force, closed forms and the public fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.studies import history_probabilities, random_design, row_values

import branchstan as bs
from branchstan.base.resources import bundled
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.planning import Study, draft_truth

LINE = "paths: [R -> A -> B]\nmetrics: {overall: 'reach(R, B)'}\n"
TRUTH = {"S[R]": 0.8, "S[A]": 0.9, "p[A]": 0.6, "p[B]": 0.5}
QUICK_NUTS = {"method": "nuts", "chains": 1, "draws": 300, "warmup": 150, "workers": 1}

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")


def study_of(design=LINE, truth=TRUTH, **options):
    return Study(bs.parse_design(design), truth, **options)


@pytest.mark.parametrize("seed", range(6))
def test_histories_follow_their_exact_probabilities(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng)
    spec = bs.Model(design)._family.spec
    theta = interior_point(spec, rng)
    theta[list(spec.absorbed)] = 0.7
    values, each = row_values(spec, theta), 10**7
    data = Study(design, values).simulate(each * len(design.releases), seed=seed)
    counts = data.set_index("history")["count"]
    expected = pd.Series(
        {
            " ".join(history): each * chance
            for release in design.releases
            for history, chance in history_probabilities(design, values, release).items()
        }
    )
    assert set(counts.index) <= set(expected.index)
    assert stats.chisquare(counts.reindex(expected.index, fill_value=0), expected).pvalue > 1e-4


def test_every_layout_reads_back_to_the_same_counts():
    design = bs.parse_design(
        """
        paths: ['R1, R2 -> A -> B -> C', B_T -> C]
        sites: {A: {lines: [A1, A2]}, B: {outcomes: [B_kept, B_T]}}
        """
    )
    truth = draft_truth(design)
    releases = pd.DataFrame(
        {"site": ["R1", "R2", "A", "R1"], "count": [2, 1, 1, 4], "year": [2020, 2020, 2020, 2021]}
    )
    study = Study(design, truth, releases=releases, by="year")
    tables = [study.simulate(400, seed=5, layout=x) for x in ("histories", "counts", "detections")]
    first, *others = (bs.Model(design, table, by="year").counts() for table in tables)
    for counts in others:
        pd.testing.assert_frame_equal(counts, first)
    starts = tables[2].groupby("tag").first().value_counts(["site", "year"]).to_dict()
    assert starts == {("R1", 2020): 100, ("R2", 2020): 50, ("A2", 2020): 50, ("R1", 2021): 200}


def test_a_few_animals_are_spread_over_many_covariate_values():
    releases = pd.DataFrame({"length": np.arange(100.0)})
    design = LINE + "effects: {survival: {R: length}}"
    study = study_of(design, TRUTH | {"survival:length": 0.01}, releases=releases)
    data = study.simulate(10, seed=1)
    assert data["count"].sum() == 10
    assert data["length"].mean() == pytest.approx(49.5, abs=1)


@pytest.mark.parametrize("replicates", [250, pytest.param(5000, marks=pytest.mark.slow)])
def test_simulated_errors_agree_with_the_closed_form_on_a_two_site_line(replicates):
    n, s, p, lam = 2000, 0.8, 0.6, 0.45
    variances = {
        "S[R]": s * (1 - s) + s * (1 - p) * (1 - lam) / (p * lam),
        "p[A]": p * (1 - p) / (s * lam),
        "lambda[A->B]": lam * (1 - lam) / (s * p),
        "overall": s * lam * (1 - s * lam),
    }
    table = study_of().plan(n, replicates=replicates, seed=1, workers=1).summary().set_index("name")
    assert table.loc[list(variances), "truth"].tolist() == [s, p, lam, 0.36]
    for name, variance in variances.items():
        row, se = table.loc[name], np.sqrt(variance / n)
        # Each bound is 3.5 Monte Carlo errors.
        assert row["sd"] == pytest.approx(se, rel=3.5 / np.sqrt(2 * replicates))
        assert row["mean"] == pytest.approx(row["truth"], abs=3.5 * se / np.sqrt(replicates))
        assert row["coverage"] == pytest.approx(0.95, abs=3.5 * np.sqrt(0.0475 / replicates))
        assert row["mean_se"] == pytest.approx(se, rel=0.01)
        assert row["failed"] == 0
    assert table.loc["p[B]", "failed"] == 1
    assert table.loc["p[B]", ["mean", "sd", "coverage"]].isna().all()


def test_boundary_estimates_count_in_the_mean_and_as_misses():
    study = study_of("paths: [R -> A]\nsites: {A: {detection: 1}}", {"S[R]": 0.9})
    plan = study.plan(10, replicates=60, seed=2, workers=1)
    data = [study.simulate(10, seed=2, replicate=k).set_index("history") for k in range(60)]
    alive = np.array([table["count"]["R A"] for table in data]) / 10
    inside = alive[alive < 1]
    gap = np.log(inside / (1 - inside)) - np.log(9)
    covered = np.abs(gap) * np.sqrt(10 * inside * (1 - inside)) <= 1.959964
    row = plan.summary().set_index("name").loc["S[R]"]
    assert 0 < len(inside) < 60
    assert row[["mean", "sd", "coverage", "boundary", "failed"]].tolist() == pytest.approx(
        [alive.mean(), alive.std(ddof=1), covered.sum() / 60, 1 - len(inside) / 60, 0]
    )
    assert any("too seldom" in sentence for sentence in plan.warnings)
    certain = study_of(study.design.text, {"S[R]": 1}).plan(10, replicates=3, workers=1)
    assert certain.summary().set_index("name").loc["S[R]", "coverage"] == 1


@pytest.mark.parametrize("options", [{"workers": 1}, QUICK_NUTS], ids=["mle", "nuts"])
def test_failed_is_the_share_of_studies_without_the_data(options):
    design = "paths: [R -> A -> B]\nsites: {'A, B': {detection: 1}}"
    study = study_of(design, {"S[R]": 0.1, "S[A]": 0.5})
    plan = study.plan(6, replicates=12, seed=3, **options)
    nobody = [set(study.simulate(6, seed=3, replicate=k)["history"]) == {"R"} for k in range(12)]
    assert 0 < sum(nobody) < 12
    assert plan.estimates("S[A]")["estimate"].isna().tolist() == nobody
    assert plan.summary().set_index("name").loc["S[A]", "failed"] == np.mean(nobody)


@pytest.mark.parametrize("animals", [60, 1895])
def test_a_replicate_is_what_a_fit_to_its_data_gives(animals):
    folder = bundled("examples") / "delta"
    study = Study(folder / "delta.yaml", folder / "delta_truth.csv")
    plan = study.plan(animals, replicates=2, seed=4, workers=1)
    estimates = plan.estimates(list(plan.summary()["name"]))
    for replicate, found in estimates.groupby("replicate"):
        data = study.simulate(animals, seed=4, replicate=replicate)
        fitted = bs.Model(study.design, data).mle().summary().set_index("name").loc[found["name"]]
        np.testing.assert_allclose(
            found[["estimate", "se", "low", "high"]],
            fitted[["mle", "mle_se", "mle_low", "mle_high"]],
            atol=1e-5,
        )


def test_nuts_replicates_give_the_exact_posterior():
    study = study_of("paths: [R -> A]\nsites: {A: {detection: 1}}", {"S[R]": 0.9}, prior="flat")
    options = QUICK_NUTS | {"draws": 2000}
    for row in study.plan(12, replicates=3, seed=5, **options).estimates("S[R]").itertuples():
        data = study.simulate(12, seed=5, replicate=row.replicate).set_index("history")
        exact = stats.beta(1 + data["count"]["R A"], 13 - data["count"]["R A"])
        assert row.estimate == pytest.approx(exact.mean(), abs=0.15 * exact.std())
        assert exact.cdf([row.low, row.high]) == pytest.approx([0.025, 0.975], abs=0.02)


def test_a_stated_prior_lets_nuts_estimate_what_the_mle_cannot():
    study = study_of(LINE + "priors: {'p[B]': 'beta(500, 500)'}")
    by_mle = study.plan(300, replicates=2, seed=6, workers=1).summary().set_index("name")
    by_nuts = study.plan(300, replicates=2, seed=6, **QUICK_NUTS).summary().set_index("name")
    assert (by_mle.loc["overall", "failed"], by_nuts.loc["overall", "failed"]) == (1, 0)
    assert by_nuts.loc["overall", "truth"] == 0.72


@pytest.mark.slow
def test_power_agrees_with_simulated_tests():
    study = study_of(truth=TRUTH | {"S[R]": {"a": 0.8, "b": 0.68}})
    rejected = []
    for replicate in range(600):
        fit = bs.Model(study.design, study.simulate(2000, seed=7, replicate=replicate), by="group")
        rejected.append(fit.mle().contrast("S[R]")["p_value"][0] < 0.05)
    power = study.power(2000, "S[R]")["power"].item()
    assert np.mean(rejected) == pytest.approx(power, abs=3.5 * np.sqrt(power * (1 - power) / 600))
