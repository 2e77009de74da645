"""Ages that advance, competing exits and heavy tails in the hazard model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.stan import assert_parses
from support.timed import assert_recovers, rows

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.engines.stanli_engine import build
from branchstan.timing import fit_hazards

DAYS = pd.date_range("2015-01-15", "2018-12-31")
WHOLE = "2015-01-01 to 2018-12-31"
# Yearly hazards: of death at ages 0, 1 and older, doubled in winter; and of each exit.
DEATH, EMIGRATION, SMOLTING, HARVEST = np.array([1.2, 0.4, 0.8]), 0.3, 2.0, 0.2
TRAP = 0.6
MODEL = {
    "age": {"year_class": "cohort", "oldest": 2},
    "death": "age + season",
    "capture": "1",
    "antennas": WHOLE,
    "other_exits": {"smolting": {"seasons": ["spring"], "recorded": {WHOLE: TRAP}}, "harvest": "1"},
    "windows": {"run": "2017-03-01 to 2017-05-31"},
}


def simulate(n, seed):
    """Day by day, with nothing of the package's."""
    rng, captures, exits = np.random.default_rng(seed), [], []
    tagged = 60 * rng.integers(20, size=n)
    cohort = DAYS.year[tagged].to_numpy() - rng.choice(3, n, p=[0.6, 0.3, 0.1])
    alive = np.ones(n, bool)
    for d, date in enumerate(DAYS):
        there = np.flatnonzero(alive & (tagged <= d))
        if d % 60 == 0:
            caught = there[(tagged[there] == d) | (rng.random(len(there)) < 0.5)]
            captures += [(f"f{i}", str(date.date()), cohort[i]) for i in caught]
        winter, spring = not 60 <= date.day_of_year < 335, 60 <= date.day_of_year < 152
        death = DEATH[np.minimum(date.year - cohort[there], 2)] * (1 + winter)
        rates = np.array(np.broadcast_arrays(death, EMIGRATION, SMOLTING * spring, HARVEST))
        waits = rng.exponential(size=rates.shape) * 365.25 / np.maximum(rates, 1e-30)
        for k in np.flatnonzero(waits.min(axis=0) < 1):
            alive[there[k]], way = False, waits[:, k].argmin()
            if way and (way != 2 or rng.random() < TRAP):
                cause = ["Emigration", "smolting", "harvest"][way - 1]
                exits.append((f"f{there[k]}", str(date.date()), cause))
    return (
        pd.DataFrame(captures, columns=["tag", "date", "cohort"]),
        pd.DataFrame(exits, columns=["tag", "date", "cause"]),
    )


@pytest.fixture(scope="module")
def stream():
    return simulate(6000, 1)


@pytest.fixture(scope="module")
def fit(stream):
    return fit_hazards(MODEL, stream[0], exits=stream[1], method="mle")


def test_hazards_by_age_and_of_each_exit_come_back(fit):
    truth = {
        f"death_hazard[summer, age {a}]": h for a, h in zip(["0", "1", "2+"], DEATH, strict=True)
    }
    truth |= {"death_hazard[winter, age 1]": 0.8, "smolting_hazard[spring]": SMOLTING}
    truth |= {"harvest_hazard[all]": HARVEST, "emigration_hazard[all]": EMIGRATION}
    truth["apparent_survival[spring, age 1]"] = np.exp(-(0.4 + EMIGRATION + SMOLTING + HARVEST) / 4)
    assert_recovers(fit, truth)
    found = rows(fit)["mle"]
    assert "smolting_hazard[summer]" not in found
    assert found["left_by_smolting[run]"] / found["emigrated[run]"] == pytest.approx(
        found["smolting_hazard[spring]"] / found["emigration_hazard[all]"]
    )


def test_stan_agrees_with_the_animals_own_likelihoods(fit):
    family = fit._analysis.family
    point = np.random.default_rng(0).normal(family.coefficients.start, 0.3)
    each = family.pointwise()
    total = each.log_likelihood(point[:, None])[each.kind].sum()
    assert family.surface(point)[0] == pytest.approx(total, rel=1e-9)
    assert_parses(family.program().code)


def test_predictions_and_a_saved_fit(fit, tmp_path):
    cases = {"age": "1", "season": ["spring", "summer"]}
    found = fit.predict(cases, "apparent_survival")["mle"].to_numpy()
    names = [f"apparent_survival[{season}, age 1]" for season in cases["season"]]
    assert found == pytest.approx(rows(fit)["mle"][names].to_numpy())
    fit.save(tmp_path)
    pd.testing.assert_frame_equal(bs.load_fit(tmp_path).summary(), fit.summary(), check_dtype=False)


def test_an_age_at_first_capture_is_as_good_as_a_year_class(stream):
    captures = stream[0].assign(age=lambda x: x["date"].str[:4].astype(int) - x["cohort"])
    one, other = (
        fit_hazards({"death": "age", "capture": "1", "age": age}, captures, method="mle")
        for age in ({"year_class": "cohort"}, {"at_first_capture": "age"})
    )
    assert one.log_likelihood == pytest.approx(other.log_likelihood)
    frozen = bs.Model({"death": "age", "capture": "1"}, captures)
    assert any("stays as it was" in sentence for sentence in frozen.warnings)


def test_heavy_tails_swap_the_normal_density_for_students(stream):
    model = {"death": "s(day, k=4)", "capture": "(1 | occasion)"}
    normal, heavy = (bs.Model(model | x, stream[0][:900]) for x in ({}, {"heavy_tails": 3}))
    coefficients = heavy._family.coefficients
    programs = [build(m._family.likelihood().program()) for m in (normal, heavy)]
    gaps = []
    for seed in range(3):
        point = np.random.default_rng(seed).normal([*coefficients.start, -1, -1], 0.3)
        z = point[coefficients.penalties[-1].members] / np.exp(point[-1])
        expected = (stats.t.logpdf(z, 3) - stats.norm.logpdf(z)).sum()
        gaps.append(np.diff([p.log_prob_grad(point)[0] for p in programs])[0] - expected)
    assert np.ptp(gaps) < 1e-8
    assert any("normal random effects" in sentence for sentence in heavy.mle().warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": "cohort"}, "needs one column"),
        ({"age": {"year_class": "cohrt"}}, "Did you mean 'cohort'"),
        ({"age": {"at_first_capture": "cohort"}}, "no possible age"),
        ({"other_exits": {"smolting": "1"}}, "not one of the model's exits"),
        ({"other_exits": {"smolting": "1", "harvest": "1", "stocked": "1"}}, "No exit by stocked"),
        (
            {"other_exits": {"smolting": "1", "harvest": {"seasons": "summer"}}},
            "outside its seasons",
        ),
        ({"other_exits": {"death": "1"}}, "cannot name an exit"),
        ({"heavy_tails": 4}, "no formula has one"),
    ],
)
def test_bad_input_is_explained(stream, change, message):
    with pytest.raises(InputError, match=message):
        bs.Model(MODEL | change, stream[0], exits=stream[1])


def test_west_brook_by_age_and_season(shared):
    """Yearlings are near the survivals of Sakrejda (2015); older fish leave as smolts."""
    folder, seasons = (
        shared / "westbrook",
        {"spring": 68, "summer": 141, "autumn": 248, "winter": 336},
    )
    captures = pd.read_csv(folder / "captures.csv").query("area == 'inside'")
    occasions = pd.read_csv(folder / "occasions.csv").query("sample != 44")
    model = {"death": "age * season", "emigration": "age * season", "seasons": seasons}
    model["antennas"] = "2001-05-01 to 2008-02-29"
    model["age"] = {"year_class": "cohort", "birthday": 68, "oldest": 2}
    fit = fit_hazards(model, captures, occasions=occasions, exits=folder / "fish.csv", method="mle")
    found = rows(fit)["mle"]

    def at(kind, age):
        return [found.get(f"{kind}_survival[{season}, age {age}]", np.nan) for season in seasons]

    assert at("apparent", 1) == pytest.approx([0.72, 0.84, 0.68, 0.80], abs=0.1)
    # The table of docs/validation.md.
    assert at("apparent", 0) == pytest.approx([np.nan, np.nan, 0.74, 0.82], abs=0.006, nan_ok=True)
    assert at("apparent", 1) == pytest.approx([0.77, 0.82, 0.69, 0.70], abs=0.006)
    assert at("apparent", "2+") == pytest.approx([0.39, 0.89, 0.48, 0.63], abs=0.006)
