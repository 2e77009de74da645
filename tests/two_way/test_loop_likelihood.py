"""The likelihood and the metrics of two-way designs, against sums over hidden paths."""

import numpy as np
import pandas as pd
import pytest
from support.equality import assert_stan_equals_numpy
from support.stan import assert_parses
from support.studies import random_study, row_values
from support.two_way import history_chances, random_two_way, random_two_way_study, walk

import branchstan as bs
from branchstan.base.derivatives import jacobian
from branchstan.families.routes.model.cells import Cells, cells_from
from branchstan.families.routes.model.counts import NEVER
from branchstan.families.routes.model.estimability import analyse_structure
from branchstan.families.routes.model.likelihood import Likelihood, interior_point
from branchstan.families.routes.model.simulate import simulate_histories


@pytest.mark.parametrize("seed", range(20))
def test_cell_probabilities_sum_to_one(seed):
    rng = np.random.default_rng(seed)
    spec = bs.Model(random_two_way(rng, size=12))._family.spec
    values = spec.values(interior_point(spec, rng)[:, None])
    nodes = range(len(spec.layout.names))
    cells = [cell for node in nodes for cell in (*cells_from(spec.layout, node), (node, NEVER))]
    chances = Cells(spec.layout, cells)(values).ravel()
    assert chances.min() >= 0
    np.testing.assert_allclose(np.bincount([u for u, _ in cells], chances), 1, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_likelihood_equals_the_sum_over_hidden_paths(seed):
    study = random_two_way_study(seed, animals=8)
    point = interior_point(study.spec, np.random.default_rng(seed + 1000))
    histories = [tuple(text.split()) for text in study.histories["history"]]
    chances = history_chances(study.design, row_values(study.spec, point), histories)
    each = np.log([chances[history] for history in histories])
    likelihood = Likelihood(study.spec)
    assert likelihood(point[:, None])[0] == pytest.approx(each @ study.histories["count"], rel=1e-9)
    pointwise = study.model._family.pointwise()
    np.testing.assert_allclose(
        pointwise.log_likelihood(point[:, None])[pointwise.kind, 0], each, atol=1e-8
    )
    probabilities, pullback = likelihood.with_pullback(point[:, None])
    gradient = jacobian(lambda theta: likelihood(theta)[None], point, np.arange(len(point)), 1)[0]
    np.testing.assert_allclose(pullback(likelihood.slope(probabilities))[:, 0], gradient, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_stan_equals_numpy(seed):
    study = random_two_way_study(seed, size=5 + seed % 5, animals=[2, 30, 300][seed % 3])
    assert_stan_equals_numpy(study.spec)
    assert_parses(study.model.stan_code())


def test_stan_equals_numpy_with_groups_formulas_and_weights():
    design = bs.parse_design("""
        two_way: true
        paths: [R -> A <-> B <-> C -> D -> E, C -> A]
        parameters: {up: probability, down: probability}
        sites:
          B: {weights: {C: up, A: "(1 - up) * down"}, detection_from: {C: 0}}
          A: {detection: {sex: {f: 0.9}}}
        effects:
          survival: {"A, C": site + length}
          routing: length
          detection: {"B, C": (1 | lot)}
    """)
    rng = np.random.default_rng(0)
    histories = ["R", "R A", "R A B A C D", "R B C A B", "R C E", "R A C B", "B A D E"]
    columns = {"history": histories, "sex": ["f", "m"], "lot": list("abc"), "length": range(9)}
    data = pd.DataFrame({name: rng.choice(list(among), 40) for name, among in columns.items()})
    assert_stan_equals_numpy(bs.Model(design, data, by="sex")._family.spec)


@pytest.mark.parametrize("seed", range(6))
def test_an_acyclic_design_gives_the_same_numbers_when_called_two_way(seed):
    study = random_study(seed)
    other = bs.Model(bs.parse_design("two_way: true\n" + study.design.text), study.histories)
    point = interior_point(study.spec, np.random.default_rng(seed))[:, None]
    expected = Likelihood(study.spec)(point)
    assert Likelihood(other._family.spec)(point) == pytest.approx(expected, rel=1e-13)
    assert_stan_equals_numpy(other._family.spec)


@pytest.mark.parametrize("seed", range(4))
def test_simulation_follows_the_hidden_paths(seed):
    rng = np.random.default_rng(seed)
    design = random_two_way(rng)
    spec = bs.Model(design)._family.spec
    point, n = interior_point(spec, rng), 50_000
    values = spec.values(point[:, None])[..., 0]
    found = simulate_histories(spec.layout, values, {"N0": np.array([n])}, rng)
    assert found["count"].sum() == n
    assert found["history"].is_unique
    counts = dict(found.nlargest(25, "count")[["history", "count"]].to_numpy())
    for history, chance in history_chances(design, row_values(spec, point), counts).items():
        assert abs(counts[history] - n * chance) < 5 * np.sqrt(n * chance) + 3


@pytest.mark.parametrize("seed", range(8))
def test_nearby_cells_have_the_rank_of_all(seed):
    spec = bs.Model(random_two_way(np.random.default_rng(seed), size=10))._family.spec
    assert analyse_structure(spec).rank == analyse_structure(spec, None).rank


def test_metrics_equal_sums_over_paths():
    design = bs.parse_design("""
        two_way: true
        paths: [R -> A <-> B <-> C -> D, C -> A, A -> T]
        metrics:
          ever: reach(R, C)
          either: reach(B, [C, T])
          again: reach(B, B)
          stays: ends(R, [B, T])
          arrivals: visits(R, B)
          fallbacks: crossings(R, B->A)
          descents: crossings(B, [B, C]->A)
          overshot: came_back(R, [B, C], T)
          no_fallback: given(reach(R, D), psi[B->A] = 0, psi[C->A] = 0, psi[C->B] = 0)
    """)
    spec = bs.Model(design)._family.spec
    value = row_values(spec, interior_point(spec, np.random.default_rng(1)))

    def mean(start, update):
        """Of a number that starts at 0 and is updated at each move."""
        note = lambda memory, origin, site: [(1, update(memory, origin, site), site)]  # noqa: E731
        final = walk(design, value, start, note, 0)
        return sum(chance * int(memory) for memory, chance in final.items())

    expected = {
        "ever": mean("R", lambda m, a, b: m or b == "C"),
        "either": mean("B", lambda m, a, b: m or b in "CT"),
        "again": mean("B", lambda m, a, b: m or b == "B"),
        "stays": mean("R", lambda m, a, b: b in "BT"),
        "arrivals": mean("R", lambda m, a, b: m + (b == "B")),
        "fallbacks": mean("R", lambda m, a, b: m + (a + b == "BA")),
        "descents": mean("B", lambda m, a, b: m + (a + b in ("BA", "CA"))),
        "overshot": mean("R", lambda m, a, b: 0.5 if b in "BC" else m * (1 + (b == "T"))),
        "reach[A]": value["S[R]"],
        "no_fallback": value["S[R]"] * value["phi[A->B]"] * value["S[B]"] * value["S[C]"],
    }
    assert {name: value[name] for name in expected} == pytest.approx(expected, rel=1e-10)
