"""States that some records lack, or all do."""

import itertools

import numpy as np
import pandas as pd
import pytest

import branchstan as bs

pytestmark = pytest.mark.filterwarnings("ignore::branchstan.BranchstanWarning")

SEXES = """
states: {sex: [F, M]}
paths: ["R:{sex} -> A:{sex}"]
sites: {A: {detection: 1}}
"""
CLASSES = """
states: {class: {values: [shy, bold], recorded: never}}
paths: ["1:{class} -> 2:{class} -> 3:{class} -> 4:{class} -> 5:{class} -> 6:{class}"]
effects: {survival: 1, detection: class}
"""


def mle(fit, *names):
    return [fit.metric(name)["mle"].iloc[0] for name in names]


def test_a_sex_known_for_some_comes_from_its_column():
    """Exact expectations for 30% females, survivals of 0.8 and 0.4, and half of each sexed."""
    rows = [("R A", "F", 120), ("R", "F", 30), ("R A", "M", 140), ("R", "M", 210)]
    data = pd.DataFrame(
        [*rows, ("R A", None, 260), ("R", None, 240)], columns=["history", "sex", "count"]
    )
    for effects in ("", "effects: {survival: sex}"):
        fit = bs.Model(bs.parse_design(SEXES + effects), data).mle()
        assert mle(fit, "mix[F]", "S[R:F]", "S[R:M]") == pytest.approx([0.3, 0.8, 0.4], abs=1e-5)
        chances = [0.24, 0.06, 0.28, 0.42, 0.52, 0.48]
        assert fit.log_likelihood == pytest.approx(data["count"] @ np.log(chances))
        assert any("The sex of 500 of the animals is not settled" in w for w in fit.warnings)
    with pytest.raises(bs.InputError, match="holds 'U'.*unknown: U"):
        bs.Model(bs.parse_design(SEXES), data.fillna("U"))


def test_the_mix_may_depend_on_a_covariate():
    counts = {(80, "F"): 20, (80, "M"): 80, (120, "F"): 70, (120, "M"): 30, (80, None): 50}
    data = pd.DataFrame(
        [(*key, n) for key, n in counts.items()], columns=["length", "sex", "count"]
    )
    design = bs.parse_design(SEXES + "effects: {mix: length}")
    fit = bs.Model(design, data.assign(history="R A")).mle()
    assert list(fit.predict({"length": [80, 120]}, "mix[F]")["mle"]) == pytest.approx([0.2, 0.7])
    assert "mix[F]" in set(bs.Model(design).check()["name"])


def expected_histories(animals, share, S, detections):
    """The exact expected count of every capture history in six occasions."""
    rows = []
    for later in itertools.product("01", repeat=5):
        chance = 0.0
        for weight, p in zip((share, 1 - share), detections, strict=True):
            alive, dead = 1.0, 0.0
            for seen in later:
                dead = (dead + alive * (1 - S)) * (seen == "0")
                alive *= S * (p if seen == "1" else 1 - p)
            chance += weight * (alive + dead)
        rows.append(("1" + "".join(later), round(animals * chance)))
    return pd.DataFrame(rows, columns=["ch", "count"])


TIED = (
    CLASSES.replace(", detection: class", "")
    + """sites:
  "2:{class}, 3:{class}, 4:{class}, 5:{class}, 6:{class}": {detection: "p_{class}"}
"""
)


@pytest.mark.parametrize("design", [CLASSES, TIED], ids=["by a formula", "by ties"])
def test_unseen_classes_are_recovered_and_keep_their_labels(design):
    model = bs.Model(bs.parse_design(design), expected_histories(20_000, 0.6, 0.85, (0.2, 0.8)))
    fit = model.fit(seed=1, draws=200, warmup=200)
    names = ("mix[shy]", "S[1:shy]", "p[3:shy]", "p[3:bold]")
    assert mle(fit, *names) == pytest.approx([0.6, 0.85, 0.2, 0.8], abs=0.002)
    means = [fit.metric(name)["mean"].iloc[0] for name in names]
    assert means == pytest.approx([0.6, 0.85, 0.2, 0.8], abs=0.01)
    assert set(model.check()["status"]) == {"estimable"}


def test_detections_are_summed_over_as_histories_are():
    design = bs.parse_design(
        "states: {c: {values: [a, b], recorded: never}}\npaths: ['R -> A:{c} -> B:{c} -> C:{c}']\n"
        "sites: {B: {outcomes: [Taken]}}\neffects: {detection: c}"
    )
    histories = ["R A B C", "R B Taken", "R C", "R", "R A"]
    hits = [
        (f"t{k}", site, f"2020-05-0{day + 1}")
        for k, h in enumerate(histories)
        for day, site in enumerate(h.split())
    ]
    raw = bs.Model(design, pd.DataFrame(hits, columns=["tag", "site", "time"]))
    typed = bs.Model(design, pd.DataFrame({"history": histories}))
    assert [" ".join(history) for history in raw.routes.animals["history"]] == histories
    assert raw.stan_code() == typed.stan_code()


def test_one_of_two_states_may_be_left_out():
    design = bs.parse_design(
        "states: {age: [young, old], sex: [F, M]}\npaths: ['R:{age}:{sex} -> A:{age}:{sex}']\n"
        "sites: {A: {detection: 1, survival: 1}, R: {survival: 1}}"
    )
    counts = {"R:young:F A": 30, "R:young:M A": 10, "R:old A": 50, "R:old A:M": 20}
    fit = bs.Model(design, pd.DataFrame(counts.items(), columns=["history", "count"])).mle()
    assert mle(fit, "mix[F]") == pytest.approx([0.5])
