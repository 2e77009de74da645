"""Groups, formulas, prediction and escapement."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit, softmax
from support.equality import assert_stan_equals_numpy
from support.stan import assert_parses
from support.studies import by_name, model_of, random_study

import branchstan as bs
from branchstan.base.derivatives import jacobian
from branchstan.families.routes.model.likelihood import Likelihood, interior_point
from branchstan.families.routes.model.status import reported_rows

RIVER = """
paths: ['R -> A -> B1, B2, B3 -> G']
sites:
  R: {covariates: {km: 5}}
  A: {covariates: {km: 20}}
  B1, B2, B3: {covariates: {km: 12}}
  G: {lines: [Ga, Gb]}
metrics: {overall: 'reach(R, G)'}
"""
KNOWN_FATE = "paths: [R -> A]\nsites: {A: {detection: 1}}\n"


def river_fish(n, seed, shift=lambda fish: 0, routing=lambda fish: 0, lots=6):
    """Simulated by hand: logit survival is 1.5 plus ``shift`` in each of three reaches."""
    rng = np.random.default_rng(seed)
    fish = pd.DataFrame(
        {
            "length": rng.normal(100, 10, n).round(1),
            "flow": rng.integers(0, 21, n) / 2,
            "lot": [f"L{k}" for k in rng.integers(lots, size=n)],
            "origin": rng.choice(["H", "W"], n),
        }
    )
    alive = (rng.random((3, n)) < expit(1.5 + np.asarray(shift(fish)))).cumprod(axis=0) > 0
    odds = np.column_stack([np.zeros(n), np.zeros(n) + routing(fish), np.zeros(n)])
    route = (rng.random((n, 1)) > softmax(odds, axis=1).cumsum(axis=1)).sum(axis=1) + 1
    seen = (rng.random((4, n)) < 0.8) & alive[[0, 1, 2, 2]]
    fish["history"] = [
        " ".join(["R", *np.array(["A", f"B{arm}", "Ga", "Gb"])[hits]])
        for arm, hits in zip(route, seen.T, strict=True)
    ]
    return fish


@pytest.mark.parametrize(
    ("effects", "options"),
    [
        ("{survival: site + length, detection: origin, routing: {A: origin + flow}}", {}),
        ("{survival: 'length * origin + (1 | lot) + s(flow)'}", {}),
        ("{survival: {R: length, 'A, B1': km + offset(flow / 10)}, routing: '(length | lot)'}", {}),
        ("{survival: length, survival_per: 10 km, detection: {G: site + flow}}", {}),
        ("{survival: 'site + site:length'}", {"by": "origin", "shared": ["detection"]}),
        ("{survival: 's(flow, length)'}", {"prior": "flat"}),
        ("{}", {"by": "lot", "shared": ["routing", "S[R]"]}),
    ],
)
def test_stan_equals_numpy(effects, options):
    model = model_of(f"{RIVER}effects: {effects}", river_fish(150, 0), **options)
    spec = model._family.spec
    assert_stan_equals_numpy(spec)
    assert_parses(model.stan_code())
    point = interior_point(spec, np.random.default_rng(1))
    point[spec.of_kind("slope")] = 0.2
    likelihood, fixed = Likelihood(spec), np.flatnonzero(~spec.of_kind("sd", "z"))
    probabilities, pullback = likelihood.with_pullback(point[:, None])
    expected = jacobian(lambda theta: likelihood(theta)[None], point, fixed, 1)[0]
    np.testing.assert_allclose(
        pullback(likelihood.slope(probabilities))[fixed, 0], expected, atol=1e-8
    )


@pytest.fixture(scope="module")
def logistic():
    """Known fates, where the model is plain logistic regression; and that regression by IRLS."""
    rng = np.random.default_rng(3)
    fish = pd.DataFrame(
        {"length": rng.normal(100, 10, 400).round(), "tag_type": rng.choice(["a", "b"], 400)}
    )
    is_b = fish["tag_type"] == "b"
    x = np.column_stack([np.ones(400), fish["length"], is_b, fish["length"] * is_b]).astype(float)
    lived = rng.random(400) < expit(x @ [-4, 0.05, 1, -0.015])
    beta = np.zeros(4)
    for _ in range(25):
        p = expit(x @ beta)
        covariance = np.linalg.inv(x.T * (p * (1 - p)) @ x)
        beta += covariance @ x.T @ (lived - p)
    fish["history"] = np.where(lived, "R A", "R")
    fit = model_of(KNOWN_FATE + "effects: {survival: length * tag_type}", fish).fit(seed=1)
    return fit, x, beta, covariance


def test_coefficients_equal_logistic_regression(logistic):
    fit, _, beta, covariance = logistic
    rows = fit.summary().set_index("name").filter(like="survival:", axis=0)
    assert list(rows.index[:3]) == [
        "survival:(Intercept)",
        "survival:length",
        "survival:tag_type[b]",
    ]
    np.testing.assert_allclose(rows["mle"], beta, rtol=1e-6)
    np.testing.assert_allclose(rows["mle_se"], np.sqrt(np.diag(covariance)), rtol=1e-6)
    assert (abs(rows["mean"] - rows["mle"]) < 0.2 * rows["sd"]).all()
    assert fit.metric("survival:length").at[0, "mle"] == rows["mle"].iloc[1]


def test_predictions_and_averages(logistic):
    fit, x, beta, covariance = logistic
    assert by_name(fit.summary(), "mle")["S[R]"] == pytest.approx(expit(x @ beta).mean())
    new = fit.predict({"length": [90, 110], "tag_type": "b"}, "S[R]")
    rows = np.array([[1, 90, 1, 90], [1, 110, 1, 110]])
    np.testing.assert_allclose(new["mle"], expit(rows @ beta))
    errors = np.sqrt(np.diag(rows @ covariance @ rows.T))
    np.testing.assert_allclose(new["mle_high"], expit(rows @ beta + 1.959964 * errors), rtol=1e-6)
    averaged = fit.predict({"tag_type": "a"}, "S[R]", average=True)
    assert averaged.at[0, "mle"] == pytest.approx(expit(x[:, :2] @ beta[:2]).mean())
    with pytest.warns(bs.BranchstanWarning, match="length = 300 lies outside"):
        fit.predict({"length": 300, "tag_type": "a"})
    with pytest.raises(bs.InputError, match="needs a value of 'tag_type'"):
        fit.predict({"length": 100})
    with pytest.raises(bs.InputError, match="Did you mean 'length'"):
        fit.predict({"lenght": 100})


def test_known_slopes_are_recovered_by_maximum_likelihood():
    fish = river_fish(6000, 1, lambda f: 0.4 * (f["origin"] == "W"), lambda f: 0.1 * f["flow"])
    design = RIVER + "effects: {survival: site + origin, routing: {A: flow}}"
    rows = model_of(design, fish).mle().summary().set_index("name")
    truth = {"survival:origin[W]": 0.4, "routing:flow[A->B2]": 0.1, "routing:flow[A->B3]": 0}
    for name, value in truth.items():
        assert abs(rows.at[name, "mle"] - value) < 3 * rows.at[name, "mle_se"] < 0.25


def test_a_known_curve_and_between_group_sd_are_recovered():
    lots = np.random.default_rng(0).normal(size=24)
    lots = pd.Series(0.6 * (lots - lots.mean()) / lots.std(), [f"L{k}" for k in range(24)])
    fish = river_fish(4000, 2, lots=24)
    chance = expit(0.5 + np.sin(fish["flow"] * 0.7) + fish["lot"].map(lots))
    fish["history"] = np.where(np.random.default_rng(1).random(4000) < chance, "R A", "R")
    curve = np.array([1, 2.5, 4.5, 6.5, 9])
    seen = expit(0.5 + np.sin(curve * 0.7))
    design = KNOWN_FATE + "effects: {survival: s(flow) + (1 | lot)}"
    fit = model_of(design, fish).sample(seed=1, draws=500)
    predicted = fit.predict({"flow": curve}, "S[R]")
    assert (abs(predicted["mean"] - seen) < 3 * predicted["sd"]).all()
    assert predicted["sd"].max() < 0.05
    spread = fit.summary().set_index("name").filter(regex=r"sd\(.*lot", axis=0).iloc[0]
    assert spread["q2.5"] < 0.6 < spread["q97.5"] < 1
    assert fit.diagnostics.divergences == 0


def exact(*classes):
    """Histories with their counts, for each value of z in turn."""
    rows = [(h, n, z) for z, counts in enumerate(classes) for h, n in counts.items()]
    return pd.DataFrame(rows, columns=["history", "count", "z"])


def cjs_counts(s, p=0.7, n=1_000_000):
    chances = {"R A B": s * p * s * p, "R B": s * (1 - p) * s * p, "R A": s * p * (1 - s * p)}
    counts = {history: round(n * chance) for history, chance in chances.items()}
    return counts | {"R": n - sum(counts.values())}


@pytest.mark.parametrize(
    ("design", "data", "name", "truth"),
    [
        (
            "paths: [R -> A -> B]\neffects: {survival: site * z}",
            exact(cjs_counts(0.6), cjs_counts(0.9)),
            "lambda[A->B]",
            [0.42, 0.63],
        ),
        (
            "paths: [R -> A -> B]\neffects: {survival: site + z}",
            exact(cjs_counts(0.6), cjs_counts(0.9)),
            "S[R]",
            [0.6, 0.9],
        ),
        (
            "paths: ['R -> B, C']\neffects: {routing: z}",
            exact({"R B": 160, "R C": 100, "R": 740}, {"R B": 640, "R C": 25, "R": 335}),
            "lambda[R->B]",
            [0.16, 0.64],
        ),
        (
            "paths: ['R -> B, C', C -> D]\nsites: {D: {detection: 1}}\n"
            "effects: {detection: {B: z}}",
            exact(
                *({"R B": b, "R C D": 200, "R C": 50, "R D": 200, "R": 550 - b} for b in (450, 100))
            ),
            "phi[R->C]",
            [0.5, 0.5],
        ),
    ],
)
def test_formulas_at_a_last_site_return_the_truth_from_expected_counts(design, data, name, truth):
    predicted = model_of(design, data).mle().predict({"z": [0, 1]}, name)
    np.testing.assert_allclose(predicted["mle"], truth, atol=1e-5)


def test_rows_average_over_the_animals_that_get_there():
    design = "paths: [R -> A -> B]\nsites: {'A, B': {detection: 1}}\neffects: {survival: site * z}"
    data = exact({"R A B": 10, "R A": 90, "R": 900}, {"R A B": 810, "R A": 90, "R": 100})
    fit = model_of(design, data).mle()
    mle = by_name(fit.summary(), "mle")
    assert [mle["S[R]"], mle["S[A]"], mle["reach[B]"]] == pytest.approx([0.5, 0.82, 0.41])
    assert fit.metric("reach(R, B) / reach(R, A)").at[0, "mle"] == pytest.approx(0.82)


def test_each_release_point_is_averaged_over_its_own_animals():
    design = "paths: ['R1, R2 -> A']\nsites: {A: {detection: 1}}\neffects: {survival: site + z}"
    data = exact(
        *({f"{r} A": k, r: 100 - k} for r, k in [("R1", 10), ("R1", 20), ("R2", 80), ("R2", 90)])
    )
    fit = model_of(design, data).mle()
    mle = by_name(fit.summary(), "mle")
    assert [mle["S[R1]"], mle["S[R2]"]] == pytest.approx([0.15, 0.85])
    assert fit.escapement(1000, start="R1").at[0, "mle"] == pytest.approx(150)


def test_a_steep_slope_on_a_skewed_covariate_is_finite():
    data = exact(*({"R A": k, "R": 100 - k} for k in (10, 50, 90)), {"R A": 5})
    fit = model_of(KNOWN_FATE + "effects: {survival: z}", data.replace({"z": {3: 100}})).mle()
    assert fit.metric("survival:z").at[0, "mle"] == pytest.approx(np.log(9))


def test_survival_per_unit_of_distance():
    design = """
paths: [R -> A -> B]
sites:
  R: {survival: s, covariates: {km: 5}}
  A: {survival: s, detection: 1, covariates: {km: 30}}
  B: {detection: 1}
effects: {survival_per: 10 km}
metrics: {rate: s, safer: "given(S[A], s = 0.9)"}
"""
    mle = by_name(model_of(design, {"R A B": 50, "R A": 40, "R": 10}).mle().summary(), "mle")

    def loss(s):
        return -(
            90 * np.log(s**0.5)
            + 10 * np.log(1 - s**0.5)
            + 50 * np.log(s**3)
            + 40 * np.log(1 - s**3)
        )

    s = optimize.minimize_scalar(loss, bounds=(0.1, 0.99), options={"xatol": 1e-9}).x
    assert [mle["S_unit[R]"], mle["S[R]"], mle["S[A]"]] == pytest.approx([s, s**0.5, s**3])
    assert [mle["rate"], mle["safer"]] == pytest.approx([s, 0.9**3])


def test_group_covariates_equal_columns_of_the_animals():
    fish = river_fish(300, 5, lots=3)
    flows = {"L0": 3.0, "L1": 9.0, "L2": 4.5}
    table = ", ".join(f"{lot}: {{discharge: {flow}}}" for lot, flow in flows.items())
    design = RIVER + "effects: {survival: site + discharge}\n"
    direct = model_of(design, fish.assign(discharge=fish["lot"].map(flows))).mle()
    joined = model_of(design + f"groups: {{lot: {{{table}}}}}", fish).mle()
    pd.testing.assert_frame_equal(joined.summary(), direct.summary())


def test_a_slope_that_the_intercepts_already_hold_is_confounded():
    check = model_of(RIVER + "effects: {survival: site + km}", river_fish(200, 6)).check()
    status = by_name(check, "status")
    assert (status["survival:km"], status["S[R]"]) == ("confounded", "estimable")


@pytest.mark.parametrize("survivors", [(20, 10, 5), (10, 5, 20), (10, 0, 5)])
def test_complete_separation_is_a_boundary_and_spares_the_other_levels(survivors):
    data = exact(*({"R A": k, "R": 20 - k} for k in survivors))
    fit = model_of(KNOWN_FATE + "effects: {survival: factor(z)}", data).mle()
    predicted, p = fit.predict({"z": [0, 1, 2]}, "S[R]"), np.array(survivors) / 20
    errors = np.where(p % 1 == 0, np.nan, np.sqrt(p * (1 - p) / 20))
    np.testing.assert_allclose(predicted[["mle", "mle_se"]].T, [p, errors], atol=1e-5)
    slopes = fit.summary().query("name.str.startswith('survival:')")
    assert slopes.query("status == 'boundary'")["mle"].isna().tolist()[0]
    assert fit._analysis.optimum.converged


@pytest.mark.parametrize(
    ("formula", "confounded"),
    [
        ("survival: site + x", set()),
        ("survival: site + site:x", {"survival:site[B]:x"}),
        ("survival: site * x", {"survival:site[B]:x"}),
        ("survival: {B: x}", {"survival:x"}),
        ("detection: site + site:x", {"detection:site[C]:x"}),
    ],
)
def test_a_slope_that_acts_only_inside_a_lambda_is_confounded(formula, confounded):
    data = pd.DataFrame({"history": ["R A B C"] * 3, "x": [1, 2, 4]})
    model = model_of(f"paths: [R -> A -> B -> C]\neffects: {{{formula}}}", data)
    verdicts = reported_rows(model._family.spec, model._family.structure, None)[1]
    slopes = [v for v in verdicts if v.key.kind == "coefficient"]
    assert slopes
    assert {v.key.name for v in slopes if v.status == "confounded"} == confounded


@pytest.mark.parametrize("seed", range(8))
def test_a_formula_on_a_handful_of_animals_still_has_a_maximum(seed):
    rng, study = np.random.default_rng(seed), random_study(seed, size=5, animals=10)
    data = study.histories.loc[study.histories.index.repeat(study.histories["count"]), ["history"]]
    data["x"] = rng.permutation(np.resize([1, 2.5, 4, 7], len(data)))
    effects = "effects: {survival: site * x}" if seed % 2 else "effects: {detection: site + x}"
    fit = model_of(study.design.text + effects, data).mle()
    assert study.model.mle().log_likelihood - 1e-5 <= fit.log_likelihood <= 0


def test_separation_far_from_the_mean_reaches_the_saturated_likelihood():
    x = np.arange(30.0)
    data = pd.DataFrame({"history": np.where(x < 2, "R", "R A"), "x": x})
    fit = model_of(KNOWN_FATE + "effects: {survival: x}", data).mle()
    assert fit.log_likelihood > -0.5
    assert by_name(fit.summary(), "status")["survival:x"] == "boundary"
    assert any("separated completely by survival:x" in sentence for sentence in fit.warnings)


def test_a_contrast_with_a_boundary_has_no_test():
    data = exact({"R A": 2}, {"R A": 80, "R": 20})
    table = model_of(KNOWN_FATE, data, by="z").mle().contrast("S[R]")
    assert set(table["status"]) == {"boundary"}
    assert table[["z", "p_value", "mle_low"]].isna().all().all()


def test_a_contrast_that_rests_on_a_random_effect_is_not_fixed():
    data = exact(*({"R A": k, "R": 100 - k} for k in (10, 50, 90)))
    fit = model_of(KNOWN_FATE + "effects: {survival: (1 | z)}", data, by="z").mle()
    table = fit.contrast("S[R]", groups=(0, 2))
    assert set(table["status"]) == {"estimable"}
    # The levels are drawn a little toward each other.
    assert -0.8 < table["mle"][0] < -0.75


def test_sharing_a_lambda_shares_both_its_factors():
    data = exact(cjs_counts(0.6), cjs_counts(0.9))
    fit = model_of("paths: [R -> A -> B]", data, by="z", shared="lambda[A->B]").mle()
    assert fit.n_parameters == 5
    assert fit.metric("lambda[A->B]")["mle"].nunique() == 1


@pytest.fixture(scope="module")
def two_groups():
    rows = [("R A", 12, "before"), ("R", 88, "before"), ("R A", 60, "after"), ("R", 140, "after")]
    data = pd.DataFrame(rows, columns=["history", "count", "period"])
    return model_of(KNOWN_FATE, data, by="period", prior="flat").fit(seed=1, draws=4000)


def test_contrasts_equal_the_closed_forms(two_groups):
    table = two_groups.contrast("S[R]", groups=("before", "after")).set_index("contrast")
    z = np.log(0.12 / 0.3) / np.sqrt(0.88 / 12 + 0.7 / 60)
    assert list(table["mle"]) == pytest.approx([-0.18, 0.4])
    assert table.at["ratio", "z"] == pytest.approx(z)
    assert table.at["difference", "mle_se"] == pytest.approx(
        np.sqrt(0.12 * 0.88 / 100 + 0.21 / 200)
    )
    assert table.at["difference", "mean"] == pytest.approx(13 / 102 - 61 / 202, abs=0.002)
    assert table.at["difference", "p_below"] > 0.998
    assert table.at["difference", "mle_high"] < 0


def test_escapement_carries_both_uncertainties(two_groups):
    table = two_groups.escapement({"before": 1000, "after": 5000}, sd={"before": 0, "after": 500})
    after = table.set_index("group").loc["after"]
    assert (after["name"], after["mle"]) == ("N[A]", pytest.approx(1500))
    assert after["mle_se"] == pytest.approx(np.sqrt(5000**2 * 0.21 / 200 + 150**2))
    assert after["sd"] == pytest.approx(after["mle_se"], rel=0.04)
    with pytest.raises(bs.InputError, match="one for each of after, before"):
        two_groups.escapement(1000)


def test_a_stated_slope_prior_is_on_the_covariates_own_scale():
    design = (
        RIVER + "effects: {survival: length}\npriors: {'survival:length': 'normal(0.02, 0.005)'}"
    )
    draws = model_of(design, river_fish(100, 7)).prior_draws(4000, seed=1)["survival:length"]
    assert [draws.mean(), draws.std()] == pytest.approx([0.02, 0.005], abs=3e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("lenght", "no column 'lenght'. Did you mean 'length'"),
        ("weight", "'weight' is missing for 2 of the animals .tags t3, t8"),
        ("year", "year"),
        ("__import__('os').system('exit')", "formula|function"),
    ],
)
def test_bad_covariates_are_named(formula, message):
    fish = river_fish(20, 8).assign(
        year=2020, weight=np.arange(20.0), tag=[f"t{i}" for i in range(20)]
    )
    fish.loc[[3, 8], "weight"] = np.nan
    with pytest.raises(bs.InputError, match=message):
        model_of(f'{RIVER}effects: {{survival: "{formula}"}}', fish)


def test_animals_with_equal_covariates_fold_together():
    design = RIVER + "effects: {survival: site + origin}"
    assert len(model_of(design, river_fish(5000, 9))._family.spec.classes) == 2
