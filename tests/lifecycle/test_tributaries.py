"""Radio models whose tributaries miss some fish."""

import pandas as pd
import pytest
from support.studies import by_name

import branchstan as bs
from branchstan import lifecycle
from branchstan.base.errors import InputError
from branchstan.cli.main import commands

RIVER = lifecycle.River(1, missing="D1B")


def expected_histories(p, returns):
    """Of 100,000 fish, 30% turn into T0 and 50% go straight to the dam, which sees 80%."""
    from_t0, rows = 0.3 * returns, {}
    for start, at_dam, all_fish in (
        ("R T0", from_t0 * p, 0.3 * p),
        ("R", 0.5 + from_t0 * (1 - p), 1 - 0.3 * p),
    ):
        seen = {"D1T T1": 0.8 * 0.6, "T1": 0.2 * 0.6, "D1T": 0.8 * 0.4}
        rows |= {f"{start} {rest}": at_dam * share for rest, share in seen.items()}
        rows[start] = all_fish - at_dam * sum(seen.values())
    return pd.DataFrame(
        [(h, round(1e5 * x)) for h, x in rows.items() if x], columns=["history", "count"]
    )


@pytest.mark.parametrize(("model", "returns"), [("2", 0), ("3a", 0.25)])
def test_a_known_detection_removes_the_bias(model, returns):
    data = expected_histories(0.7, returns)
    found, naive = (
        by_name(bs.Model(lifecycle.adult_radio(RIVER, model, **known), data).mle().summary(), "mle")
        for known in ({"tributary_detection": {"T0": 0.7}}, {})
    )
    truth = [0.3 * (1 - returns), 0.2, 0.5 + 0.3 * returns]
    assert [found["exit_T0"], found["mu_R"], found["S_sys"]] == pytest.approx(truth, abs=1e-4)
    assert naive["mu_R"] == pytest.approx(0.2 + 0.3 * truth[0], abs=1e-4)


def test_an_uncertain_detection_carries_its_error():
    design = lifecycle.adult_radio(RIVER, 2, tributary_detection={"T0": (0.7, 0.03)})
    fit = bs.Model(design, expected_histories(0.7, 0)).sample(seed=1, chains=2, draws=400)
    found = fit.metric("exit_T0").iloc[0]
    assert found["mean"] == pytest.approx(0.3, abs=0.004)
    assert found["sd"] == pytest.approx(0.3 * 0.03 / 0.7, rel=0.25)


def test_which_models_can_miss_fish(tmp_path):
    river, path = lifecycle.River(2), tmp_path / "design.yaml"
    words = "build radio --model 3a --dams 2 --tributary-detection T0=0.8,T2=0.9+-0.04 --out"
    commands([*words.split(), str(path)], standalone_mode=False)
    known = {"T0": 0.8, "T2": (0.9, 0.04)}
    assert (
        path.read_text("utf-8")
        == lifecycle.adult_radio(river, "3a", tributary_detection=known).text
    )
    for model in ("4", "5a"):
        design = lifecycle.adult_radio(river, model, tributary_detection=0.8)
        copies = [site for site in design.sites.values() if site.physical == "T1"]
        assert [site.lines[0].detection for site in copies] == [0.8, 0.8]
    with pytest.raises(InputError, match="must know which fish came"):
        lifecycle.adult_radio(river, 6, tributary_detection=0.8)
    with pytest.raises(InputError, match="has no tributaries"):
        lifecycle.adult_radio(river, 1, tributary_detection=0.8)
