"""Each fault is found in draws made to have it, and the shared table is right."""

import json

import numpy as np
import pytest
from scipy import stats

from branchstan.base.output import write_json
from branchstan.engines.diagnostics import diagnose
from branchstan.engines.settings import Draws, SamplerSettings
from branchstan.fit.table import SUMMARY_COLUMNS, posterior_columns, run_record

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def healthy(chains=4, length=1000):
    rng = np.random.default_rng(1)
    shape = (chains, length)
    return Draws(
        variables={
            "x": rng.normal(size=(*shape, 2, 3)),
            "fixed": np.ones(shape),
            "undefined": np.full(shape, np.nan),
        },
        stats={
            "lp": rng.normal(size=shape),
            "energy": rng.normal(size=shape),
            "diverging": np.zeros(shape, dtype=bool),
            "tree_depth": np.full(shape, 3),
            "step_size": np.full(shape, 0.5),
        },
        settings=SamplerSettings(5, chains=chains, draws=length),
    )


def only_problem(draws):
    (problem,) = diagnose(draws).problems
    return problem


def test_independent_draws_pass():
    found = diagnose(healthy())
    assert found.problems == ()
    assert found.min_ess_bulk == pytest.approx(4000, rel=0.15)
    assert found.min_bfmi == pytest.approx(2, rel=0.1)


def test_divergences_are_counted():
    draws = healthy()
    draws.stats["diverging"][1:, 7] = True
    assert only_problem(draws).startswith("3 of 4,000 draws ended in a divergence")


def test_a_stray_chain_is_traced_to_its_variable():
    draws = healthy()
    draws.variables["x"][0, :, 1, 0] += 1
    assert "for x[2,1]" in diagnose(draws).problems[0]
    named = diagnose(draws, {"p[Dam]": draws.variables["x"][..., 1, 0]})
    assert "for p[Dam]" in named.problems[0]


def test_chains_that_never_move_cannot_pass_as_constants():
    draws = healthy()
    draws.variables["x"][:] = 0.3
    assert only_problem(draws).startswith("4 of 4 chains never moved")


def test_slow_energy_and_deep_trees_are_reported():
    draws = healthy()
    draws.stats["energy"][2] = draws.stats["energy"][2].cumsum()
    assert only_problem(draws).startswith("E-BFMI is 0.0")
    draws = healthy()
    draws.stats["tree_depth"][0, :100] = 10
    assert only_problem(draws).startswith("100 of 4,000 draws hit the limit")


def test_runs_too_small_to_judge_say_so():
    assert "One chain" in only_problem(healthy(chains=1))
    assert "too few" in only_problem(healthy(length=2))
    assert any("worth only" in problem for problem in diagnose(healthy(length=30)).problems)


def test_posterior_columns_match_a_known_distribution():
    exact = stats.beta(4, 18)
    values = np.random.default_rng(1).permutation(exact.ppf((np.arange(4000) + 0.5) / 4000))
    table = posterior_columns(values.reshape(4, 1000, 1))
    assert tuple(table.columns) == SUMMARY_COLUMNS[3:10]
    expected = [exact.mean(), exact.std(), *exact.ppf([0.025, 0.5, 0.975])]
    np.testing.assert_allclose(table.iloc[0, :5], expected, rtol=0.003)
    np.testing.assert_allclose(table.iloc[0, 5:], [4000, 1], rtol=0.1)


def test_cells_that_do_not_apply_are_empty():
    draws = np.random.default_rng(1).uniform(size=(4, 500, 4))
    draws[..., 0] = 0.7
    draws[..., 1] = np.nan
    draws[0, 0, 2] = np.nan
    draws[0, 0, 3] = np.inf
    table = posterior_columns(draws).to_numpy()
    np.testing.assert_array_equal(table[0], [0.7, 0, 0.7, 0.7, 0.7, np.nan, np.nan])
    assert np.isnan(table[1:3]).all()
    np.testing.assert_allclose(
        table[3], [np.nan] * 2 + [0.025, 0.5, 0.975] + [np.nan] * 2, atol=0.03
    )


def test_the_record_has_the_same_keys_with_or_without_draws(tmp_path):
    draws = healthy()
    draws.stats["diverging"][0, 0] = True
    write_json(run_record(draws, inputs={"a.csv": "ff"}, animals=np.int64(9)), tmp_path / "r.json")
    record = json.loads((tmp_path / "r.json").read_text())
    expected = {"format_version": 2, "engine": "stanli", "seed": 5, "animals": 9, "divergences": 1}
    assert expected.items() <= record.items()
    assert "divergence" in record["warnings"][0]
    assert record["versions"]["numpy"] == np.__version__
    without = run_record(seed=3, animals=9)
    assert (set(without), without["engine"], without["seed"]) == (set(record), None, 3)
