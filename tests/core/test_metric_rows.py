"""Intercepts, rows of any kind in metrics, and the scale on which a metric's limits are set."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import branchstan as bs
from branchstan.timing import fit_movement


def counted(design, histories, **options):
    data = pd.DataFrame(histories, columns=["history", "count", "x", "kind"][: len(histories[0])])
    return bs.Model(bs.parse_design(design), data, **options).mle()


def mle(fit, name):
    return list(fit.metric(name)["mle"])


SURE = "paths: [R -> A -> B]\nsites: {A: {detection: 1}, B: {detection: 1}}\n"
# From R, 0.8 live at x = 10 and 0.5 at x = 12. From A, 0.5 and 0.2.
TWO_SIZES = [
    ("R", 20, 10),
    ("R A", 40, 10),
    ("R A B", 40, 10),
    ("R", 50, 12),
    ("R A", 40, 12),
    ("R A B", 10, 12),
]


def test_an_intercept_is_the_log_odds_where_the_covariate_is_zero():
    slope = (logit(0.5) - logit(0.8)) / 2
    fit = counted(SURE + "effects: {survival: {R: x}}", TWO_SIZES)
    assert mle(fit, "survival:(Intercept)") == pytest.approx([logit(0.8) - 10 * slope])
    assert mle(fit, "inv_logit(survival:(Intercept) + 12 * survival:x)") == pytest.approx([0.5])
    assert mle(fit, "`survival:x`*2") == pytest.approx([2 * slope])
    each = counted(SURE + "effects: {survival: site * x}", TWO_SIZES)
    assert mle(each, "survival:(Intercept)[A]") == pytest.approx([logit(0.5) - 10 * slope])
    assert mle(each, "survival:(Intercept)[R]") == pytest.approx([logit(0.8) - 10 * slope])
    assert mle(
        counted(SURE + "effects: {survival: 1}", TWO_SIZES), "survival:(Intercept)"
    ) == pytest.approx([logit(180 / 330)])


def test_each_group_has_its_intercept_and_a_design_may_use_it():
    rows = [(*row, "u") for row in TWO_SIZES] + [(h, n, x + 1, "v") for h, n, x in TWO_SIZES]
    design = (
        SURE + "effects: {survival: {R: x}}\nmetrics: {half: '-survival:(Intercept) / survival:x'}"
    )
    assert mle(counted(design, rows, by="kind"), "half") == pytest.approx([12, 13])
    assert "half" not in list(bs.Model(bs.parse_design(design)).check()["name"])
    with pytest.raises(bs.InputError, match="line 4.*no coefficient 'survival:y'.*survival:x"):
        counted(design.replace("/ survival:x", "/ survival:y"), rows)


def test_a_fork_has_an_intercept_for_each_route_after_the_first():
    design = (
        "paths: ['R -> A, B']\nsites: {A: {detection: 1}, B: {detection: 1}}\neffects: {routing: x}"
    )
    fit = counted(
        design, [("R", 9, 0), ("R A", 30, 0), ("R B", 10, 0), ("R A", 5, 1), ("R B", 20, 1)]
    )
    assert mle(fit, "routing:(Intercept)[R->B]") == pytest.approx([np.log(1 / 3)])


def test_the_limits_of_a_rescaled_long_journey_are_those_of_the_journey_rescaled():
    sites = [f"A{k}" for k in range(25)]
    design = f"paths: [R -> {' -> '.join(sites)}]\nsites: {{A24: {{detection: 1}}}}\n"
    design += "metrics:\n  overall: reach(R, A24)"
    fit = counted(design, [(" ".join(["R", *sites[:k]]), 2 if k < 25 else 300) for k in range(26)])

    def limits(name):
        return fit.metric(name).loc[0, ["mle_low", "mle", "mle_high"]].to_numpy(float)

    plain = limits("overall")
    assert plain == pytest.approx(
        expit(logit(6 / 7) + np.array([-1.96, 0, 1.96]) / (350 * 6 / 49) ** 0.5), rel=1e-4
    )
    assert limits("100 * overall") == pytest.approx(100 * plain)
    assert limits("overall / 0.85") == pytest.approx(plain / 0.85)
    assert limits("overall - 0.984") == pytest.approx(plain - 0.984)
    assert limits("1 - overall") == pytest.approx(1 - plain[::-1])
    for name in (
        "reach(R, A23) + reach(R, A22)",
        "overall / S[R] / 0.5",
        "log(overall)",
        "S[R] - overall",
    ):
        low, middle, high = limits(name)
        assert low < middle < high and high - middle == pytest.approx(middle - low, rel=0.3)


def test_a_sum_over_routes_and_a_share_of_survivors_stay_below_one():
    design = "paths: ['R -> A, B']\nsites: {A: {detection: 1}, B: {detection: 1}}"
    fit = counted(design, [("R", 1), ("R A", 12), ("R B", 1)])
    for metric, row in [
        ("phi[R->A] + phi[R->B]", "S[R]"),
        ("phi[R->A] / S[R]", "psi[R->A]"),
        ("(30 * S[R] + 70 * S[R]) / 100", "S[R]"),
    ]:
        assert fit.metric(metric)["mle_high"][0] == pytest.approx(fit.metric(row)["mle_high"][0])


def test_a_family_without_a_design_has_metrics_too():
    states = list("aaabbbbaaaaabbaaaabbbaaaaaabbbbb")
    fit = fit_movement(
        pd.DataFrame({"tag": 1, "time": range(len(states)), "state": states}), method="mle"
    )
    found, stay = fit.metric("1 / rate[a->b]"), fit.metric("stay[a]")
    pd.testing.assert_frame_equal(found.drop(columns="name"), stay.drop(columns="name"))
    with pytest.raises(bs.InputError, match="no row 'stay.c.'"):
        fit.metric("2 * stay[c]")
