"""Properties of the likelihood on random graphs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.equality import assert_stan_equals_numpy
from support.stan import assert_parses
from support.studies import history_probabilities, model_of, random_design, random_study, row_values

import branchstan as bs
from branchstan.base.derivatives import jacobian
from branchstan.families.routes.model.cells import Cells, cells_from
from branchstan.families.routes.model.counts import NEVER
from branchstan.families.routes.model.likelihood import Likelihood, interior_point
from branchstan.families.routes.model.simulate import simulate_histories


@pytest.mark.parametrize("seed", range(25))
def test_cell_probabilities_sum_to_one(seed):
    rng = np.random.default_rng(seed)
    spec = bs.Model(random_design(rng, size=14))._family.spec
    values = spec.values(interior_point(spec, rng)[:, None])
    for node in range(len(spec.layout.names)):
        chances = Cells(spec.layout, [*cells_from(spec.layout, node), (node, NEVER)])(values)
        assert chances.min() >= 0
        assert chances.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_likelihood_equals_enumeration_of_histories(seed):
    study = random_study(seed)
    point = interior_point(study.spec, np.random.default_rng(seed + 1000))
    value, chances = row_values(study.spec, point), {}
    for release in study.design.releases:
        chances |= history_probabilities(study.design, value, release)
    expected = sum(n * np.log(chances[tuple(h.split())]) for h, n in study.histories.to_numpy())
    assert Likelihood(study.spec)(point[:, None])[0] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(15))
def test_hand_written_gradient_equals_complex_step(seed):
    spec = random_study(seed, size=8).spec
    likelihood, point = Likelihood(spec), interior_point(spec, np.random.default_rng(seed))
    probabilities, pullback = likelihood.with_pullback(point[:, None])
    expected = jacobian(lambda theta: likelihood(theta)[None], point, np.arange(len(point)), 1)[0]
    np.testing.assert_allclose(pullback(likelihood.slope(probabilities))[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_stan_equals_numpy(seed):
    study = random_study(seed, size=5 + seed % 5, animals=[3, 30, 300][seed % 3])
    assert_stan_equals_numpy(study.spec)
    assert_parses(study.model.stan_code())


@pytest.mark.parametrize("seed", range(8))
def test_three_layouts_give_one_answer(seed):
    study = random_study(seed, animals=40)
    rng = np.random.default_rng(seed)
    animals = study.histories["history"].repeat(study.histories["count"]).str.split()
    start = pd.Timestamp("2020-04-01")
    detections = pd.DataFrame(
        [
            (f"t{tag}", site, str(start + pd.Timedelta(hours=step, minutes=hit)))
            for tag, history in enumerate(animals)
            for step, site in enumerate(history)
            for hit in range(1 + rng.integers(3) * (step > 0 and "_" not in site))
        ],
        columns=["tag", "site", "time"],
    ).sample(frac=1, random_state=seed)
    moves = [
        move
        for history in animals
        for move in itertools.pairwise(history + [""] * (not history[-1].endswith("_C")))
    ]
    counts = pd.DataFrame(moves, columns=["from", "to"]).value_counts().reset_index()
    rules = bs.RouteRules(releases_in_data=True)
    for other in (bs.Model(study.design, detections, rules=rules), bs.Model(study.design, counts)):
        pd.testing.assert_frame_equal(other.counts(), study.model.counts())
        assert other.stan_code() == study.model.stan_code()
        assert other.mle().log_likelihood == study.model.mle().log_likelihood


@pytest.mark.parametrize("seed", range(6))
def test_simulation_follows_the_enumerated_probabilities(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng)
    spec = bs.Model(design)._family.spec
    point, n = interior_point(spec, rng), 2_000_000
    values = spec.values(point[:, None])[..., 0]
    simulated = simulate_histories(spec.layout, values, {"N0": np.array([n])}, rng)
    counts = dict(zip(simulated["history"], simulated["count"], strict=True))
    chances = history_probabilities(design, row_values(spec, point), "N0")
    assert sum(counts.values()) == n
    assert set(counts) <= set(chances)
    for history, chance in chances.items():
        assert abs(counts.get(history, 0) - n * chance) < 5 * np.sqrt(n * chance) + 3


@pytest.mark.parametrize("seed", range(10))
def test_reach_equals_enumeration_with_perfect_detection(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng, outcomes=False)
    ends = list(rng.choice([f"N{i}" for i in range(1, 6)], 2, replace=False))
    model = model_of(f"{design.text}metrics:\n  m: reach(N0, [{', '.join(ends)}])\n")
    value = row_values(model._family.spec, interior_point(model._family.spec, rng))
    perfect = value | {name: 1.0 for name in value if name.startswith("p[")}
    chances = history_probabilities(design, perfect, "N0")
    expected = sum(p for h, p in chances.items() if any(name[:2] in ends for name in h))
    assert value["m"] == pytest.approx(expected)


def test_program_does_not_grow_with_the_number_of_animals():
    study = random_study(3, animals=300)
    many = bs.Model(study.design, study.histories.assign(count=study.histories["count"] * 10_000))
    assert many.stan_code() == study.model.stan_code()


def test_a_ladder_of_rejoining_routes_stays_linear():
    """Forty diamonds in a row have 2^40 routes."""
    paths = "".join(f"  - J{i} -> L{i}, R{i} -> J{i + 1}\n" for i in range(40))
    model = model_of(f"paths:\n{paths}", {"J0 J40": 1, "J0": 5, "J0 L3 J20 J40": 2})
    assert sum(np.size(array) for array in model.stan_data().values()) < 5000
    assert_stan_equals_numpy(model._family.spec)


def test_releases_at_a_site_and_unnamed_removals_are_conditioned_on():
    design = "paths: [R -> A -> B]\nsites: {B: {detection: 1}}"
    data = pd.DataFrame(
        [("R A B", 5, 0), ("R B", 2, 0), ("R A", 3, 1), ("A B", 7, 0), ("A", 1, 0), ("R", 4, 0)],
        columns=["history", "count", "removed"],
    )
    spec = model_of(design, data)._family.spec
    point = interior_point(spec, np.random.default_rng(0))
    value = row_values(spec, point)
    s0, s1, p = value["S[R]"], value["S[A]"], value["p[A]"]
    cells = [s0 * p * s1, s0 * (1 - p) * s1, s0 * p, s1, 1 - s1, 1 - s0 * (p + (1 - p) * s1)]
    assert Likelihood(spec)(point[:, None])[0] == pytest.approx(data["count"] @ np.log(cells))
    assert_stan_equals_numpy(spec)
