"""Maximum likelihood and posteriors against published analyses."""

import re

import numpy as np
import pandas as pd
import pytest
from support import tumwater
from support.studies import by_name, model_of

import branchstan as bs
from branchstan.base.resources import bundled
from branchstan.design.entries import dump_yaml

EXAMPLES = bundled("examples")


@pytest.fixture(scope="module")
def shortnose():
    return EXAMPLES / "shortnose/shortnose.yaml", EXAMPLES / "shortnose/shortnose_counts.csv"


@pytest.fixture(scope="module")
def shortnose_published(request):
    return pd.read_csv(request.path.with_name("shortnose_published.csv"), comment="#", index_col=0)


def test_shortnose_unbounded_to_the_printed_digits(shortnose, shortnose_published):
    fit = bs.Model(*shortnose).mle(unbounded=True)
    summary = fit.summary().set_index("name")
    for name, row in shortnose_published.iterrows():
        assert round(summary.at[name, "mle"], 3) == row["published"], name
        assert round(summary.at[name, "mle_se"], 3) == row["published_se"], name
    assert fit.log_likelihood == pytest.approx(-168.4342, abs=5e-5)
    for name in ("p[L3]", "S[R2]"):
        assert (summary.at[name, "status"], summary.at[name, "mle"]) == ("boundary", 1)


def test_shortnose_bounded(shortnose):
    fit = bs.Model(*shortnose).mle()
    summary = fit.summary().set_index("name")
    assert fit.log_likelihood == pytest.approx(-168.4386, abs=5e-5)
    assert list(summary.loc["S2011", ["mle", "mle_se"]]) == pytest.approx(
        [0.5908, 0.0730], abs=5e-5
    )
    assert summary.at["p[L4]", "mle"] == pytest.approx(0.8623, abs=5e-5)
    assert summary["mle_low"].min() >= 0
    assert summary["mle_high"].max() <= 1


def test_shortnose_posteriors(shortnose, shortnose_published):
    flat = bs.Model(*shortnose, prior="flat").sample(seed=1, draws=2500).summary().set_index("name")
    for column in ("mean", "sd"):
        found = flat.loc[shortnose_published.index, column]
        np.testing.assert_allclose(found, shortnose_published[f"flat_{column}"], atol=0.01)
    pooled = bs.Model(*shortnose).sample(seed=1).metric("S2011")
    # Unlike the flat prior's 0.515, the default stays by the bounded MLE and its error.
    assert list(pooled.loc[0, ["mean", "sd"]]) == pytest.approx([0.591, 0.073], abs=0.01)


def test_delta_intervals_cover_the_truth():
    fit = bs.Model(EXAMPLES / "delta/delta.yaml", EXAMPLES / "delta/delta_histories.csv").sample(
        seed=1
    )
    table = pd.read_csv(EXAMPLES / "delta/delta_truth.csv").merge(fit.summary())
    missed = (table["truth"] < table["q2.5"]) | (table["truth"] > table["q97.5"])
    assert len(table) == 42
    assert missed.sum() <= 6  # the 99.5% point of Binomial(42, 0.05)
    assert fit.diagnostics.problems == ()


def dipper_design(survival, detection):
    sites = {f"O{i}": {} for i in range(1, 8)}
    for i in range(1, 7):
        sites[f"O{i}"]["survival"], sites[f"O{i + 1}"]["detection"] = survival, detection
    return dump_yaml({"paths": [" -> ".join(sites)], "sites": sites})


@pytest.fixture(scope="module")
def dipper(shared):
    birds = pd.read_csv(
        shared / "peers/dipper/dipper.txt", sep=r"\s+", names=["ch", "sex"], dtype=str
    )
    seen = birds.pop("ch").map(lambda ch: [f"O{i}" for i, c in enumerate(ch, 1) if c == "1"])
    return birds.assign(history=seen.str.join(" "))


@pytest.mark.parametrize(
    ("survival", "detection", "options", "deviance", "n_parameters"),
    [
        ("phi", "p", {}, 666.8377, 2),
        ("free", "p", {}, 659.7301, 7),
        ("free", "free", {}, 656.9502, 11),
        ("phi", "p", {"by": "sex", "shared": ["detection"]}, 666.6762, 3),
    ],
)
def test_dipper_deviances(dipper, survival, detection, options, deviance, n_parameters):
    fit = model_of(dipper_design(survival, detection), dipper, **options).mle()
    assert -2 * fit.log_likelihood == pytest.approx(deviance, abs=5e-5)
    assert fit.n_parameters == n_parameters
    assert fit.aic == pytest.approx(deviance + 2 * n_parameters, abs=5e-5)
    status = fit.summary().groupby("name")["status"].first()
    expected = "confounded" if detection == "free" else "estimable"
    assert (status["S[O6]"], status["p[O7]"]) == (expected, expected)


def test_dipper_constant_model(dipper):
    fit = model_of(dipper_design("phi", "p"), dipper).fit(seed=1)
    summary = fit.summary().set_index("name").loc[["S[O1]", "p[O2]"]]
    np.testing.assert_allclose(summary["mle"], [0.5602, 0.9026], atol=5e-5)
    np.testing.assert_allclose(summary["mle_se"], [0.0251, 0.0286], atol=5e-5)
    np.testing.assert_allclose(summary["mean"], [0.56, 0.90], atol=0.01)
    assert fit.aicc == pytest.approx(670.866, abs=5e-4)  # MARK's, with 426 releases


def test_dipper_by_sex_as_a_formula(dipper):
    plain = model_of(dipper_design("phi", "p"), dipper).mle()
    effects = "effects: {survival: sex, detection: '1'}"
    fit = model_of(dipper_design("free", "free") + effects, dipper).mle()
    assert -2 * fit.log_likelihood == pytest.approx(666.6762, abs=5e-5)
    test = bs.likelihood_ratio_test(plain, fit)
    assert (test.df, test.statistic) == (1, pytest.approx(666.8377 - 666.6762, abs=1e-4))


def test_mstrata(shared):
    design = """
states: {s: {values: [A, B, C], changes: any}}
paths: ["1{s} -> 2{s} -> 3{s} -> 4{s}"]
sites:
  1{s}, 2{s}, 3{s}: {survival: "S_{s}", routing: "psi_{s}"}
  2{s}, 3{s}, 4{s}: {detection: "p_{s}"}
"""
    table = pd.read_csv(shared / "peers/mstrata/mstrata.txt", sep="\t", dtype={"ch": str})
    histories = table["ch"].map(
        lambda ch: " ".join(f"{i}{c}" for i, c in enumerate(ch, 1) if c != "0")
    )
    fit = model_of(design, pd.DataFrame({"history": histories, "count": table["freq"]})).mle()
    mle = by_name(fit.summary(), "mle")
    assert -2 * fit.log_likelihood == pytest.approx(30443.705, abs=5e-4)
    for row, expected in {
        "S[1{0}]": [0.6892, 0.6892, 0.6861],
        "p[2{0}]": [0.5047, 0.5047, 0.5061],
        "psi[1{0}->2{0}]": [0.6021, 0.6021, 0.5992],
    }.items():
        assert [mle[row.format(state)] for state in "ABC"] == pytest.approx(expected, abs=1e-4)


def test_skagit(shared):
    design = """
paths:
  - 1A -> 2A -> 3A, 3B -> 4A, 4B
  - 4A -> 6A
  - 4B -> 5B -> 6A
sites:
  6A: {detection: {tag_type: {v7: 0.687, v9: 0.975}}}
effects: {detection: site + tag_type}
metrics:
  via_a: S[1A] * S[2A] * S[3A] * S[4A]
  via_b: S[1A] * S[2A] * S[3B] * S[4B] * S[5B]
"""
    table = pd.read_csv(shared / "peers/skagit/skagit.txt", sep="\t", dtype=str)
    histories = table["ch"].map(
        lambda ch: " ".join(f"{i}{c}" for i, c in enumerate(ch, 1) if c != "0")
    )
    fit = model_of(design, pd.DataFrame({"history": histories, "tag_type": table["tag"]})).mle()
    mle = by_name(fit.summary(), "mle")
    assert -2 * fit.log_likelihood == pytest.approx(266.2047, abs=5e-4)
    assert [mle["via_a"], mle["via_b"]] == pytest.approx([0.1644, 0.1154], abs=1e-4)


@pytest.fixture(scope="module")
def san_joaquin(shared):
    """USER's model, as one design with settings by release; and its published estimates."""
    folder = shared / "peers/sanjoaquin_2019"
    published = pd.read_csv(folder / "user_estimates.csv", index_col=0)
    fixed = {"pA1", "pA5", "pA11", "pA13", "pA14", "pA17a", "sA9", "sA11", "pA15_d", "pA17b_d"}

    def setting(name):
        def resolve(name):
            if name in fixed or name in published.index:
                return "1" if name in fixed else name
            return resolve(name.removesuffix("_d"))

        return {"release": {"up": resolve(name), "down": resolve(f"{name}_d")}}

    sites = {f"A{k}": {"detection": setting(f"pA{k}")} for k in range(1, 17)}
    sites |= {name: {"lines": [f"{name}a", f"{name}b"]} for name in ("B1", "A17")}
    sites |= {line: {"detection": setting(f"p{line}")} for line in ("B1a", "B1b", "A17a", "A17b")}
    for k in range(1, 17):
        sites[f"A{k}"]["survival"] = setting(f"sA{k + 1}")
    sites["A6"]["survival"] = "sA7"
    sites["B1"]["survival"] = "sB1"
    sites |= {"R": {"survival": "sA1"}, "Rd": {"survival": "sA7_d"}}
    main = " -> ".join(["R", *(f"A{k}" for k in range(1, 18))])
    design = dump_yaml({"paths": [main, "Rd -> A7", "A11 -> B1 -> A17"], "sites": sites})
    shared_ties = ["sA7", "sB1", "sA1", "sA7_d"]
    data = user_counts((folder / "user_counts.txt").read_text())
    return model_of(design, data, by="release", shared=shared_ties), published


def user_counts(text):
    """USER lists an array's patterns apart from the moves; any split between them is equivalent."""
    rows = []
    for release, suffix in (("up", ""), ("down", "_d")):
        found = re.findall(rf"^([A-Za-z\d ]+?){suffix} : (\d+)", text, re.MULTILINE)
        counts = {label: int(n) for label, n in found}
        only_b = {array: counts[f"{array}0b"] for array in ("B1", "A17")}
        only_a = {array: counts[f"{array}a0"] for array in only_b}
        rows += [(release, f"{array}a", f"{array}b", counts[f"{array}ab"]) for array in only_b]
        for start, end in (label.split() for label in counts if " " in label):
            n, end = counts[f"{start} {end}"], end.replace("x", "")
            if start in only_a:
                from_a = only_a[start] if not end else 0
                rows.append((release, f"{start}a", "", from_a))
                start, n = f"{start}b", n - from_a
            start = "Rd" if (start, release) == ("R", "down") else start
            if end in only_b:
                to_b = min(n, only_b[end])
                only_b[end] -= to_b
                rows.append((release, start, f"{end}b", to_b))
                end, n = f"{end}a", n - to_b
            rows.append((release, start, end, n))
    table = pd.DataFrame(rows, columns=["release", "from", "to", "count"])
    return table[table["count"] > 0]


def user_row(name):
    group = "down" if name.endswith("_d") else "up"
    name = name.removesuffix("_d")
    special = {"sA1": "S[R]", "sB1": "S[B1]", "psiA1": "psi[A11->A12]"}
    if (name, group) == ("sA7", "down"):
        return "S[Rd]", group
    if name in special:
        return special[name], group
    return f"S[A{int(name[2:]) - 1}]" if name[0] == "s" else f"p[{name[1:]}]", group


def test_san_joaquin_returns_all_42_user_estimates(san_joaquin):
    model, published = san_joaquin
    fit = model.mle(unbounded=True)
    found = fit.summary().set_index(["name", "group"]).loc[list(map(user_row, published.index))]
    assert fit.n_parameters == len(published) == 42
    np.testing.assert_allclose(found["mle"], published["Estimate"], atol=5e-6)
    np.testing.assert_allclose(found["mle_se"], published["s.e."], atol=5e-5)
    assert fit.log_likelihood == pytest.approx(-2981.8579, abs=5e-5)


def test_san_joaquin_bounded(san_joaquin):
    fit = san_joaquin[0].mle()
    mle = by_name(fit.summary(), "mle")
    assert fit.log_likelihood == pytest.approx(-2984.2945, abs=5e-5)
    found = [mle[user_row(name)] for name in ("sA7_d", "pA7_d", "sA8_d")]
    # With the first reach held at 1, the second takes the whole of their published product.
    product = san_joaquin[1].loc[["sA7_d", "sA8_d"], "Estimate"].prod()
    assert found == pytest.approx([1, 0.5367, product], abs=5e-5)


def test_tumwater_agrees_with_dabom_under_its_samplers_constraint(shared):
    published = pd.read_csv(shared / "peers/tumwater_2018/dabom_posterior.csv").query("sd > 0")
    fit = tumwater.model(shared, as_sampled=True).sample(seed=1)
    ours = tumwater.expressions(fit.design)
    means = [
        fit.draws(ours[name][0], group=ours[name][1]).mean() for name in published["parameter"]
    ]
    gaps = abs(means - published["mean"]) / published["sd"]
    print(f"{len(gaps)} quantities; the largest gap is {gaps.max():.2f} sd")
    assert gaps.max() < 0.2
    assert fit.diagnostics.divergences == 0


def test_tumwater_detection_equals_the_share_seen_of_fish_known_to_pass(shared):
    """178 of the 261 fish seen above UWE were seen there; DABOM's draws give 0.765."""
    fit = tumwater.model(shared).sample(seed=1)
    p = fit.draws("p[UWE]", group="W")
    assert abs(p.mean() - 178 / 261) < np.sqrt(178 * 83 / 261**3)
    assert fit.diagnostics.divergences == 0
