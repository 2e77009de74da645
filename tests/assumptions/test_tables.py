"""The statistics against SciPy and against regression by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import branchstan as bs
from branchstan.assumptions.scores import score
from branchstan.assumptions.tables import independence


@pytest.mark.parametrize("seed", range(10))
def test_pearson_and_fisher_as_in_scipy(seed):
    rng = np.random.default_rng(seed)
    full, sparse = rng.integers(10, 60, (3, 4)), rng.integers(1, [[3, 3], [3, 40]])
    expected = stats.chi2_contingency(full, correction=False)
    assert independence(full * 1.0, ordered=False) == pytest.approx((expected[0], expected[2]))
    found = independence(sparse * 1.0, ordered=True).p_value
    assert found == pytest.approx(stats.fisher_exact(sparse)[1])


def test_the_score_is_that_of_a_logistic_regression():
    rng, n = np.random.default_rng(0), 4000
    sets, strata = rng.integers(0, 4, (2, n))
    x = rng.normal(sets / 2)
    y = rng.random(n) < expit(x - strata / 3 + 0.3 * (sets == 1))
    null = np.column_stack([np.eye(4)[strata], x])
    mu = expit(null @ optimize.root(lambda b: null.T @ (y - expit(null @ b)), np.zeros(5)).x)
    full = np.column_stack([null, np.eye(4)[sets, 1:]])
    slope = full.T @ (y - mu)
    expected = slope @ np.linalg.solve((full.T * mu * (1 - mu)) @ full, slope)
    found = score(sets, 4, y, np.ones(n), strata, x[:, None]).test()
    assert found == pytest.approx((expected, 3), rel=0.005)


def tests_of(design, counts, **columns):
    data = pd.DataFrame(counts.items(), columns=["history", "count"]).assign(**columns)
    table = bs.Model(bs.parse_design(design), data).assumptions()
    return {(row.test, row.site): (row.chi2, row.df) for row in table.itertuples()}


tests_of.__test__ = False


def pearson(table):
    found = stats.chi2_contingency(table, correction=False)
    return pytest.approx((found[0], found[2]))


def test_with_one_release_the_past_is_crossed_with_the_future():
    counts = {"R A B C": 50, "R A B": 20, "R B C": 12, "R B": 25, "R A C": 30, "R C": 17, "R": 90}
    found = tests_of("paths: [R -> A -> B -> C]", counts)
    assert found["3.SR", "B"] == pearson([[50, 20], [12, 25]])
    assert found["2.CT", "A"] == pearson([[70, 30], [37, 17]])


def test_removed_animals_are_left_out_where_they_were_removed():
    counts = {"R A B": 50, "R A": 20, "A B": 15, "A": 25, "R A Taken": 300}
    found = tests_of("paths: [R -> A -> B]\nsites: {A: {outcomes: [Taken]}}", counts)
    assert found["3.SR", "A"] == pearson([[50, 20], [15, 25]])


def test_test_2_counts_only_the_animals_known_to_have_passed():
    """Those next seen at Z may have gone round by X, whatever A saw of them."""
    design = "paths: ['R -> A, X', A -> B -> C -> Z, X -> Z]"
    counts = {"R A B": 40, "R A C": 20, "R B": 10, "R C": 15, "R Z": 500, "R A Z": 9, "R X Z": 70}
    assert tests_of(design, counts)["2.CT", "A"] == pearson([[40, 20], [10, 15]])


def test_counts_give_tests_1_and_2_as_their_histories_do():
    counts = {"R A B C": 50, "R A B": 20, "R B C": 12, "R B": 25, "R A C": 30, "R C": 17, "R": 90}
    design = bs.parse_design("paths: [R -> A -> B -> C]")
    data = pd.concat(
        pd.DataFrame(
            {"history": list(counts), "count": np.roll([*counts.values()], k), "release": k}
        )
        for k in range(3)
    )
    whole = bs.Model(design, data, by="release").counts().rename(columns={"group": "release"})
    expected = bs.Model(design, data).assumptions().query("~test.str.startswith('3')")
    found = bs.Model(design, whole).assumptions()
    assert {"1", "2.CT"} <= set(found["test"])
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))


def test_two_lines_are_crossed_among_the_animals_seen_below():
    design = "paths: [R -> G -> Z]\nsites: {G: {lines: [Ga, Gb]}}"
    counts = {"R Ga Gb Z": 60, "R Ga Z": 12, "R Gb Z": 15, "R Z": 20, "R Ga": 40, "R": 99}
    assert tests_of(design, counts)["lines", "G"] == pearson([[60, 12], [15, 20]])
