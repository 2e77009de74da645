"""History, deaths and unseen states on random graphs, against a list of every hidden path."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support.equality import assert_stan_equals_numpy
from support.hidden import (
    Reference,
    history_chances,
    model_for,
    random_hidden,
    random_point,
    releases_only,
    reported,
)
from support.stan import assert_parses

from branchstan.base.derivatives import jacobian
from branchstan.families.routes.model.estimability import analyse_structure
from branchstan.families.routes.model.likelihood import Likelihood
from branchstan.families.routes.model.quantities import rows_named
from branchstan.families.routes.model.simulate import simulate_histories
from branchstan.families.routes.walk.stretches import Stretch, Stretches
from branchstan.families.routes.walk.sums import Sums


@cache
def case(seed):
    """Histories drawn from the reference, with some states blanked where they are `always` seen."""
    study, rng = random_hidden(seed), np.random.default_rng(seed)
    first = releases_only(study)._family.spec
    rows, histories = reported(first, random_point(first, rng)), []
    for place in study.releases:
        for x in (-1.0, 2.0):
            possible = [
                h for h, chance in history_chances(study, rows, x, place).items() if chance > 1e-14
            ]
            histories.append((place, 1, x))
            for k in rng.choice(len(possible), 8):
                blank = (rng.random(len(possible[k])) < 0.5) & (study.recorded == "always")
                records = [
                    r.partition(":")[0] if b else r for r, b in zip(possible[k], blank, strict=True)
                ]
                histories.append((" ".join(records), int(rng.integers(1, 4)), x))
    model = model_for(study, histories)
    return study, histories, model, random_point(model._family.spec, rng)


def chance_of(study, chances, records):
    if study.recorded != "always":
        return chances[records]
    return sum(
        chance
        for full, chance in chances.items()
        if len(full) == len(records)
        and all(r in (f, f.partition(":")[0]) for r, f in zip(records, full, strict=True))
    )


@pytest.mark.parametrize("seed", range(20))
def test_likelihood_equals_the_sum_over_hidden_paths(seed):
    study, histories, model, point = case(seed)
    spec = model._family.spec
    rows = reported(spec, point)
    chances = {(s, x): history_chances(study, rows, x, s) for s in study.releases for x in (-1, 2)}
    each = [
        np.log(chance_of(study, chances[text[:2], x], tuple(text.split())))
        for text, _, x in histories
    ]
    expected = np.dot(each, [count for _, count, _ in histories])
    assert Likelihood(spec)(point[:, None])[0] == pytest.approx(expected, rel=1e-10)
    pointwise = model._family.pointwise()
    np.testing.assert_allclose(pointwise.log_likelihood(point[:, None])[pointwise.kind, 0], each)


@pytest.mark.parametrize("seed", range(10))
def test_chances_of_all_histories_sum_to_one(seed):
    study, _, model, point = case(seed)
    spec = model._family.spec
    for place in study.releases:
        every = history_chances(study, reported(spec, point), 2.0, place)
        listed = [Stretch(spec.layout.root(place), records, True) for records in every]
        wanted = Stretches.in_every_class(listed, len(spec.classes))
        chances = Sums(spec.layout, wanted, len(spec.classes))(spec.values(point[:, None]))
        np.testing.assert_allclose(chances.reshape(len(listed), -1).sum(axis=0), 1, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_pullback_equals_complex_step(seed):
    _, _, model, point = case(seed)
    likelihood = Likelihood(model._family.spec)
    chances, pullback = likelihood.with_pullback(point[:, None])
    expected = jacobian(lambda theta: likelihood(theta)[None], point, np.arange(len(point)), 1)[0]
    np.testing.assert_allclose(pullback(likelihood.slope(chances))[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_stan_equals_numpy(seed):
    model = case(seed)[2]
    assert_stan_equals_numpy(model._family.spec)
    assert_parses(model.stan_code())


@pytest.mark.parametrize("seed", [0, 2, 5, 7, 10, 12, 15, 17])
def test_rows_are_shares_of_the_animals_on_the_users_own_sites(seed):
    study, histories, model, point = case(seed)
    spec = model._family.spec
    rows, released, ways = reported(spec, point), Counter(), Counter()
    for text, count, x in histories:
        released[text[:2], x] += count
    for (place, x), count in released.items():
        for chance, _, way in Reference(study, rows, x, removing=False).released(place):
            ways[way] += count * chance

    def animals(*sites):
        return sum(n for way, n in ways.items() if set(sites) <= set(way))

    onward = sum(n for way, n in ways.items() if "B0" in way and {"C0", "C1"} & set(way))
    assert rows["S[B0]"] == pytest.approx(onward / animals("B0"), rel=1e-9)
    assert rows["phi[B0->C0]"] == pytest.approx(animals("B0", "C0") / animals("B0"), rel=1e-9)
    names = ["reach(R0, C0)", "ends(R0, B0)", "given(reach(R0, C0), S[B0] = 0, S[A0] = 0)"]
    reach, ends, cut_off = rows_named(spec, names)(point[:, None])[:, 0]
    assert reach == pytest.approx(animals("R0", "C0") / animals("R0"), rel=1e-9)
    stopped = sum(
        n for way, n in ways.items() if {"R0", "B0"} <= {*way} and not {"C0", "C1"} & {*way}
    )
    assert ends == pytest.approx(stopped / animals("R0"), rel=1e-9)
    if not {"B1", "Barged"} & set(study.design.sites):
        assert cut_off == 0


@pytest.mark.parametrize("seed", range(5))
def test_simulation_follows_the_reference(seed):
    study, _, model, point = case(seed)
    spec, animals = model._family.spec, 200_000
    values = spec.values(point[:, None])[..., 0]
    releases = {"R0": animals * (np.arange(len(spec.classes)) == len(spec.classes) - 1)}
    drawn = simulate_histories(spec.layout, values, releases, np.random.default_rng(seed))
    counts = dict(zip(drawn["history"], drawn["count"], strict=True))
    chances = history_chances(study, reported(spec, point), 2.0, "R0")
    assert set(counts) <= set(chances)
    common = [h for h, chance in chances.items() if animals * chance > 5]
    observed, expected = np.array([(counts.get(h, 0), animals * chances[h]) for h in common]).T
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(common)) > 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_rank_equals_that_of_all_histories(seed):
    study, _, model, _ = case(seed)
    spec = model._family.spec
    structure = analyse_structure(spec)
    rows = reported(spec, structure.point)
    listed = [
        Stretch(spec.layout.root(place), records, True)
        for place in study.releases
        for records, chance in history_chances(study, rows, 2.0, place).items()
        if chance > 1e-14
    ]
    sums = Sums(spec.layout, Stretches.in_every_class(listed, len(spec.classes)), len(spec.classes))

    def logs(theta):
        return np.log(sums(spec.values(theta))[:, 0])

    matrix = jacobian(logs, structure.point, structure.ridges.columns, 1)
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, lengths > 1e-9] / lengths[lengths > 1e-9]
    assert structure.rank == np.linalg.matrix_rank(matrix, 1e-6)
