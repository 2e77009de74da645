"""Rows for the population of releases, against quadrature done here."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import branchstan as bs

DESIGN = """
paths: [R -> A -> B]
sites: {A: {detection: 1}, B: {detection: 1}}
effects: {survival: "site + trt + %s"}
metrics:
  overall: reach(R, B)
  gap: population(overall) - overall
  odds: exp(survival:(Intercept)[R])
"""
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def study():
    rng = np.random.default_rng(3)
    release = np.repeat(np.arange(12), 60)
    lived = (rng.random((2, 720)) < expit(1 + rng.normal(0, 1.8, 12)[release])).cumprod(axis=0)
    histories = np.array(["R", "R A", "R A B"])[lived.sum(axis=0)]
    return pd.DataFrame(
        {"history": histories, "release": release, "trt": np.where(release % 2, "a", "b")}
    )


def fitted(term, **options):
    return bs.Model(bs.parse_design(DESIGN % term), study(), by="trt").fit(
        **{"method": "mle"} | options
    )


def survivals(fit, term, normals):
    """(reach, node) in the first group."""
    mle = fit.summary().query("group == ''").set_index("name")["mle"]
    intercepts = mle[["survival:(Intercept)[R]", "survival:(Intercept)[A]"]].to_numpy()
    return expit(intercepts[:, None] + mle[f"survival:sd({term})"] * normals)


def test_an_effect_that_a_route_shares_is_integrated_over_the_whole_route(tmp_path):
    fit = fitted("(1 | release)")
    each = survivals(fit, "(1 | release)", NODES)
    rows = fit.summary().query("group == 'a'").set_index("name")
    assert rows.at["population(overall)", "mle"] == pytest.approx(
        each.prod(axis=0) @ WEIGHTS, abs=2e-3
    )
    assert abs(each.prod(axis=0) @ WEIGHTS - (each @ WEIGHTS).prod()) > 0.015
    assert rows.at["population(overall)", "mle_se"] > 2 * rows.at["overall", "mle_se"]
    assert rows.at["gap", "mle"] == pytest.approx(
        rows.at["population(overall)", "mle"] - rows.at["overall", "mle"]
    )
    assert fit.metric("population(S[R] * S[A])")["mle"][0] == pytest.approx(
        rows.at["population(overall)", "mle"]
    )
    assert fit.contrast()["name"][0] == "population(overall)"
    assert "odds" in rows.index and "population(odds)" not in rows.index
    profiled = fit.profile("population(overall)").metric("population(overall)").iloc[0]
    assert profiled["mle_low"] == pytest.approx(rows.at["population(overall)", "mle_low"], abs=0.06)
    fit.save(tmp_path)
    found = (
        pd.read_csv(tmp_path / "new_releases.csv").query("name == 'population(overall)'").iloc[0]
    )
    ends = survivals(fit, "(1 | release)", np.array([-1.96, 1.96])).prod(axis=0)
    assert [found["new_low"], found["new_high"]] == pytest.approx(ends, abs=0.02)
    assert "A new release would fall in" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_effects_that_differ_by_site_are_integrated_reach_by_reach():
    fit = fitted("(1 | site:release)")
    expected = (survivals(fit, "(1 | site:release)", NODES) @ WEIGHTS).prod()
    assert fit.metric("population(overall)")["mle"][0] == pytest.approx(expected, abs=5e-3)


def test_without_random_effects_the_population_is_these_animals():
    fit = fitted("1")
    assert list(fit.metric("population(overall)")["mle"]) == list(fit.metric("overall")["mle"])
    assert "population(overall)" not in set(fit.summary()["name"])


def test_a_timed_fit_has_the_same_population():
    data = study().assign(tag=range(720))
    hits = data.assign(site=data["history"].str.split()).explode("site")
    days = hits.groupby("tag").cumcount() * np.random.default_rng(0).uniform(2, 3.9, len(hits))
    hits["time"] = pd.Timestamp("2024-04-01 06:00") + pd.to_timedelta(days, unit="D").dt.round("s")
    design = bs.parse_design(DESIGN % "(1 | release)" + "timing: {step: 1 day, end: 2024-05-15}")
    timed = bs.Model(design, hits.drop(columns="history")).mle().metric("population(overall)")
    plain = fitted("(1 | release)").metric("population(overall)")
    assert timed["mle"][0] == pytest.approx(plain["mle"].mean(), abs=3e-3)
