"""Each mechanism through the whole of the product: simulate, fit in groups, check, save, plan."""

import numpy as np
import pandas as pd
import pytest

import branchstan as bs

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

STUDIES = {
    "history": (
        "paths: [R -> A -> B -> C -> D]\neffects: {survival: first_reach, detection: seen_last}\n"
        "priors: {'detection:seen_last': 'normal(1, 2)'}",
        {"S[R]": 0.7, "survival:first_reach": -1, "p[A]": 0.7, "detection:seen_last": 1},
    ),
    "recoveries": (
        "paths: [R -> A -> B -> C]\nsites: {'R, A, B': {recovery: r}}\npriors: {r: 'beta(2, 3)'}",
        {"S[R]": 0.7, "S[A]": 0.8, "S[B]": 0.6, "p[A]": 0.5, "p[B]": 0.6, "p[C]": 0.7, "r": 0.4},
    ),
    "unrecorded": (
        "states: {s: {values: [u, v], recorded: sometimes}}\npaths: ['R:{s} -> A:{s} -> B:{s}']\n"
        "effects: {survival: s, detection: 1}\npriors: {mix: 'dirichlet(2, 2)'}",
        {"S[R:u]": 0.8, "survival:s[v]": -1, "p[A:u]": 0.7, "mix[u]": 0.4}
        | {"identified[u]": 0.3, "identified[v]": 0.6},
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_from_a_plan_to_a_saved_fit(name, tmp_path):
    text, truth = STUDIES[name]
    design = bs.parse_design(text)
    study = bs.planning.Study(design, truth)
    data = pd.concat([study.simulate(3000, seed=k).assign(year=k) for k in (1, 2)])
    model = bs.Model(design, data, by="year")
    fit = model.fit(seed=1, chains=2, draws=150, warmup=150)
    table = fit.summary()
    for row, value in truth.items():
        own = fit.metric(row)
        assert (abs(own["mle"] - value) < 4 * own["mle_se"]).all()
        assert (abs(own["mean"] - own["mle"]) < own["mle_se"]).all()
    assert fit.goodness_of_fit().p_value > 0.01
    assert -fit.loo().elpd == pytest.approx(fit.aic / 2, abs=4)

    pooled = bs.Model(design, data).mle()
    first = next(iter(truth))
    expected = study.precision(6000, [first])["se"].iloc[0]
    assert expected == pytest.approx(pooled.metric(first)["mle_se"].iloc[0], rel=0.1)

    fit.save(tmp_path)
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    loaded = bs.load_fit(tmp_path).summary()
    np.testing.assert_allclose(loaded[["mean", "mle"]], table[["mean", "mle"]])
    with pytest.raises(bs.InputError, match="cannot let survival exceed 1"):
        model.mle(unbounded=True)
    with pytest.raises(bs.InputError, match="cannot be searched"):
        study.added_lines(100)
