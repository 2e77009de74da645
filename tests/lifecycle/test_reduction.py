import numpy as np
import pandas as pd
import pytest
from lifecycle.helpers import EXAMPLES

import branchstan as bs
from branchstan.lifecycle import River, adult_radio, reduce_records

MODELS = ("0", "1", "2", "3a", "3b", "4", "5a", "5b", "5c", "6")
RAW = (
    "R D1B D1T T1 D2T D2T D1B D1T D3T D1B D1T T1 D2T T2 D1B D2T D3T D4B D4T D5B D5T D5B D5T T5 D6B"
)
PRINTED = "R FB D1B D2T D3T D4B D4T D5B D5T T5 D6B"
COLUMBIA = River(7, missing="D2B,D3B,D6T,T6")


def reduced(history, model, **options):
    return reduce_records(pd.DataFrame({"history": [history]}), River(3), model, **options)


def hits(*rows, **columns):
    frame = pd.DataFrame(rows, columns=["tag", "site", "hours"]).assign(**columns)
    return frame.assign(time=pd.Timestamp("1996-05-01") + pd.to_timedelta(frame.pop("hours"), "h"))


def test_the_log_of_fish_2054_gives_the_printed_history(shared):
    log = pd.read_csv(shared / "columbia" / "radio1996_fish2054_log.csv", dtype=str).fillna("")
    dam = "D" + log["dam"].map(
        dict(zip(["BO", "TD", "JD", "MN", "IH", "LM"], "123456", strict=True))
    )
    tributaries = {"LWS": "T1", "WHR": "T1", "DES": "T2", "1CH": "T5", "2CH": "T5"}
    code = log["code"]
    site = log["receiver"].map(tributaries).fillna("elsewhere").mask(code == "TAG", "R")
    site = site.mask(code.str.fullmatch("A1..") | ((code == "F1") & (dam == "D6")), dam + "B")
    site = site.mask(code == "LT", dam + "T")
    data = pd.DataFrame({"tag": "2054", "site": site, "time": log["time"]})
    details = reduce_records(data, COLUMBIA, "5a").changes.set_index("reason")["detail"]
    assert details["fell back"] == f"seen at {RAW}; kept {PRINTED}"


def test_the_bundled_fish_gives_the_printed_history():
    result = reduce_records(EXAMPLES / "fallback" / "fish2054_detections.csv", COLUMBIA, "5b")
    marked = "R D1B:F D2T:F D3T:F D4B:F D4T:F D5B:F D5T:F T5:F D6B:F"
    assert result.histories.to_numpy().tolist() == [["2054", marked, 1]]
    assert result.changes.to_numpy().tolist() == [
        ["2054", "fell back", f"seen at {RAW}; kept {PRINTED}"]
    ]


@pytest.mark.parametrize(
    ("model", "raw", "expected"),
    [
        ("1", "R D1B D1T D1T", "R D1T"),
        ("1", "R D1B T1 D1T D2B", "R D1T D2B"),
        ("0", "R D1B D1T D2B D2T D2B", "R D1T"),
        ("2", "R T0 D1B D1T T1 D2B T2 T2", "R D1B D1T D2B T2"),
        ("3a", "R D1B D1T T1 T1 D2B D2T T1 D2T", "R D1B D1T T1 D2T"),
        ("4", "R D1B D1T D2T T1", "R D1B D1T T1:F"),
        ("4", "R D1T D2T T1 D3T", "R D1T D3T:F"),
        ("4", "R D1T D3T T2 T3", "R D1T T3"),
        ("5a", "R D1B D1T D1T D2B", "R D1T:F D2B:F"),
        ("5a", "R D1T D2T D3B D3B D2B D2T D3T D3T", "R D1T D2B:F D2T:F D3T:F"),
        ("5a", "R D3T T3 T3", "R D3T T3"),
        ("5a", "R D1B R D1T", "R D1B D1T"),
        ("5b", "R D1B D1B_trap D1B D1T", "R D1B D1T"),
        ("6", "R D1B D1B_trap D1B D1T", "R D1B D1T"),
        ("6", "R D1T D2B_trap D2T", "R D1T D2B D2T"),
        ("6", "R D1T D2B D2T D2B_trap", "R D1T D2B:F"),
    ],
)
def test_the_rules(model, raw, expected):
    assert reduced(raw, model).histories["history"].item() == expected


def test_dropping_tributaries_first_can_hide_a_fallback():
    result = reduced("R D1T D2T T1 D3T", 4, tributaries_first=True)
    assert result.histories["history"].item() == "R D1T D2T D3T"
    assert result.changes["detail"].tolist() == ["T1"]


def test_model_6_cuts_a_history_at_its_removal_before_looking_for_fallback():
    result = reduced("R D1T D2B D2B_C D1B D1T", 6)
    assert result.histories.iloc[0].to_dict() == {"history": "R D1T D2B", "count": 1, "removed": 1}
    assert result.changes["reason"].tolist() == ["seen after removal"]
    assert "impossible" in result.warnings[0]
    routes = bs.Model(adult_radio(River(3), 6), result.histories).routes
    assert routes.animals["history"].item()[-1] == "D2B_C"


def test_other_models_warn_that_removed_fish_count_as_lost():
    data = hits(("a", "R", 0), ("a", "D1B", 5), removed=[0, 1])
    result = reduce_records(data, River(3), "5a")
    assert "removed" not in result.histories
    assert "count as losses" in result.warnings[0]
    assert reduce_records(data, River(3), 6).histories["removed"].tolist() == [1]


@pytest.mark.parametrize(
    ("gap", "expected"), [(None, ["", ":F"]), (0, [":F", ":F"]), (40, ["", ""])]
)
def test_hits_at_one_site_are_one_visit_until_a_silence(gap, expected):
    data = hits(
        *[("lingers", "R", 0), *(("lingers", "D1B", hour) for hour in (1, 20, 40, 60))],
        *[("returns", "R", 0), ("returns", "D1B", 31), ("returns", "D1B", 1)],
    )
    result = reduce_records(data, River(3), "5a", visit_gap=gap)
    assert result.histories["history"].tolist() == [f"R D1B{mark}" for mark in expected]
    assert ["(returns)" in sentence for sentence in result.warnings] == [True] * (gap is None)


def test_unseen_fish_covariates_and_receiver_names_come_through(tmp_path):
    tags = pd.DataFrame({"tag": ["007", "b"], "site": "R", "time": "1996-05-01", "sex": ["f", "m"]})
    receivers = pd.DataFrame({"code": ["rx1", "rx2"], "site": ["D1B", "D1T"]})
    data = hits(("007", "rx1", 1), ("007", "rx2", 2), ("007", "rx1", 3), ("007", "rx9", 4))
    result = reduce_records(bs.read_data(data, tags=tags, site_map=receivers), River(3), 4)
    assert result.changes["reason"].tolist() == ["site outside the design", "fell back"]
    result.save(tmp_path)
    routes = bs.Model(adult_radio(River(3), 4), tmp_path / "histories.csv").routes
    assert routes.animals["tag"].tolist() == ["007", "b"]
    assert routes.animals["history"].tolist() == [("R", "D1B:F"), ("R",)]
    assert routes.covariates["sex"].tolist() == ["f", "m"]


@pytest.mark.parametrize("tributaries_first", [False, True])
@pytest.mark.parametrize("missing", [(), ("D1B", "D2T", "T2"), ("T0", "D3B", "T3")])
@pytest.mark.parametrize("model", MODELS)
def test_any_wandering_reduces_to_a_history_that_its_model_allows(
    model, missing, tributaries_first
):
    sites = ["T0", *(f"{a}{k}{b}" for k in "123" for a, b in (("D", "B"), ("D", "T"), ("T", "")))]
    sites = [site for site in sites if site not in missing]
    rng = np.random.default_rng(1)
    walks = [rng.integers(-2, 5, rng.integers(0, 9)).cumsum() % len(sites) for _ in range(300)]
    raw = [" ".join(["R", *(sites[step] for step in walk)]) for walk in walks]
    river = River(3, missing=missing)
    data = pd.DataFrame({"tag": [f"t{k}" for k in range(300)], "history": raw})
    result = reduce_records(data, river, model, tributaries_first=tributaries_first)
    assert bs.Model(adult_radio(river, model), result.histories).routes.n_animals == 300
    altered = data["tag"][result.histories["history"] != data["history"]]
    assert set(result.changes["tag"]) == set(altered)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.DataFrame({"history": ["R D1B", "R D1X"]}), {}, "line 3: Unknown site"),
        (pd.DataFrame({"history": ["D1B D1T"]}), {}, "no release"),
        (pd.DataFrame({"history": ["R D1B:F"]}), {}, "already reduced"),
        (pd.DataFrame({"from": ["R"], "to": ["D1B"], "count": [1]}), {}, "cannot show"),
        (hits(("a", "R", 0), ("b", "D1B", 1)), {}, "none for b"),
        (hits(("a", "R", 0)), {"visit_gap": -1}, "0 or more"),
        (hits(("a", "R", 0)), {"rules": bs.RouteRules(rule="first")}, "last ascent"),
    ],
)
def test_bad_records_are_refused(data, options, message):
    with pytest.raises(bs.InputError, match=message):
        reduce_records(data, River(3), "5a", **options)
