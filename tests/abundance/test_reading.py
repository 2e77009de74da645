import json

import numpy as np
import pandas as pd
import pytest

from branchstan import abundance
from branchstan.base.errors import InputError
from branchstan.families.abundance.season import Season

CLIPS = "week,n,m,clipped,unclipped\n1,50,5,0,20\n2,50,5,3,30\n3,50,5,9,50\n4,50,5,8,40\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "trap.csv").write_text(text)
        return abundance.read_season(tmp_path / "trap.csv", **options)

    return from_text


def table(*labels, name="week"):
    return f"{name},n,m,u\n" + "".join(f"{label},50,5,20\n" for label in labels)


@pytest.mark.parametrize(
    ("text", "options", "line", "words"),
    [
        ("week,n,m,u\n1,10,2,5\n2,10,11,5\n", {}, 3, "week 2, 11 marked fish were recaptured"),
        ("week,n,m_lag0,m_lag1,u\n1,10,6,5,5\n2,9,1,0,5\n", {}, 2, "more than the 10 released"),
        ("week,n,m,u\n1,10,2,5\n2,,1,5\n", {}, 3, "n is blank"),
        (table(1, 2, 2), {}, 4, "week 2 is given twice; it is also on line 3"),
        (table(1, 2, "02"), {}, 4, "given twice"),
        (table("May", "June", "May"), {}, 4, "given twice"),
        (CLIPS, {"clip_rate": 0.25, "hatchery_after": 2}, 3, "week 2, 3 clipped"),
        (CLIPS, {}, 1, "--clip-rate"),
        ("week,n,m,u\n1,10,2,-5\n", {}, 2, "negative"),
        ("week,n,m,u\n1,10,2,5\n2,10,2,5.5\n", {}, 3, "whole number"),
        ("week,n,m,u,effort\n1,10,2,5,1\n2,10,0,5,0\n", {}, 3, "effort is 0, yet 5"),
        ("week,n,m,u,effort\n1,10,2,5,7\n", {}, 2, "the effort is 7"),
        ("week,n,m,u,effort\n1,10,2,5,\n", {}, 2, "no effort"),
        (table(1, 2, 3, "Total"), {}, 5, "holds totals"),
        (table("May", "June", "Total"), {}, 4, "not a stratum"),
        ("week,n,m,u_wild,u_hatch,u_total\n1,9,1,2,3,5\n", {}, 1, "count the fish of the others"),
        (table(812.5, 700), {}, 2, "first column labels the stratum"),
        (table(51, 52, 1, 2), {}, 4, "new year"),
        (table(1, 2, 3, 104), {}, 5, "too long a gap"),
        (table("2024-03-01", "2024-03-08", "2024-03-15", "2024-03-23"), {}, 5, "8 after"),
        ("week,n,m_lag0,m_lag2,u\n1,10,2,1,5\n", {}, 1, "no 'm_lag1'"),
        ("week,n,u\n1,10,5\n", {}, 1, "no column 'm'"),
        ("n,m,u\n10,2,5\n", {}, 1, "not a label"),
        ("week,n,m,u\n", {}, 1, "no rows"),
    ],
)
def test_bad_input_names_its_row(read, text, options, line, words):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    assert f"trap.csv, line {line}:" in str(refusal.value)
    assert words in str(refusal.value)


def test_absent_blank_idle_and_ignored_are_missing_but_zero_is_zero(read):
    text = "week,n,m,u,effort\n1,9,1,5,1\n3,9,1,,1\n4,0,0,0,0\n5,9,1,0,1\n6,9,1,7,1\n7,9,1,NA,\n"
    season = read(text, ignore_catches=6)
    assert season.strata.labels == tuple("1234567")
    np.testing.assert_array_equal(season.catches[0], [5, np.nan, np.nan, np.nan, 0, np.nan, np.nan])


@pytest.mark.parametrize(
    ("name", "labels", "expected"),
    [
        ("week", [3, 1, 2], ["1", "2", "3"]),
        ("week", ["9.0", "1.1E+01"], ["9", "10", "11"]),
        ("date", [45355, 45356], ["2024-03-04", "2024-03-05"]),
        ("week", [1, 3, 5], ["1", "2", "3", "4", "5"]),
        ("stratum", ["W8", "W9", "W11"], ["W8", "W9", "W10", "W11"]),
        ("day", [100, 107, 114, 128], ["100", "107", "114", "121", "128"]),
        (
            "date",
            ["2023-12-30", "2024-01-01", "2023-12-29"],
            ["2023-12-29", "2023-12-30", "2023-12-31", "2024-01-01"],
        ),
        (
            "date",
            ["3/11/2024", "3/18/2024", "4/1/2024"],
            ["2024-03-11", "2024-03-18", "2024-03-25", "2024-04-01"],
        ),
        ("week", ["2020-W53", "2021-W02"], ["2020-12-28", "2021-01-04", "2021-01-11"]),
    ],
)
def test_labels_are_laid_on_an_even_grid(read, name, labels, expected):
    season = read(table(*labels, name=name))
    assert list(season.strata.labels) == expected
    assert season.has_catch.sum() == len(labels)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("April", "May"), "cannot be noticed"),
        (table(1, 3, 5, name="day"), "rise by 2"),
        ("week,days,n,m,u\n1,3,9,1,5\n", "--stratum-days"),
        ("week,efort,n,m,u\n1,0.5,9,1,5\n", "name it 'effort'"),
        ("week,n,m,u\n1,9,,5\n", "blank"),
        ("row,week,n,m,u\n1,7,9,1,5\n2,9,9,1,5\n", "should be by 'week'"),
        ("week,n,m,u,u_wild,u_hatch\n1,9,1,5,2,3\n", "To split the run"),
        ("week,n,m_lag0,m_lag1,m,u\n1,9,1,1,3,5\n", "do not add up"),
    ],
)
def test_doubtful_input_is_mentioned(read, text, words):
    assert words in " ".join(read(text).warnings)


def test_selections(read):
    strata = read(table(*range(8, 14))).strata
    for selection in ("9..11,13", [9, 10, "11", 13], ["9-11", "13.."], iter([9, 10, 11, 13])):
        assert strata.describe(strata.select(selection)) == "week 9..11, 13"
    for wrong in (14, "11..9", "nine"):
        with pytest.raises(InputError):
            strata.select(wrong)


def test_early_clips_are_dropped_only_when_asked_and_counted(read):
    season = read(CLIPS, clip_rate=0.25, hatchery_after=2, drop_early_clips=True)
    assert season.catches[1].tolist() == [0, 0, 9, 8]
    assert "3 hatchery fish" in season.warnings[0]
    assert season.split_by_component(season.catches).tolist() == [[20, 30, 23, 16], [0, 0, 36, 32]]


def test_ages_have_their_own_rates_and_releases(example):
    season = abundance.read_season(
        example / "chinook_clips.csv",
        clip_rate={"yoy": 0.25, "age1": 0.2},
        hatchery_after={"yoy": 22, "age1": 25},
    )
    starts = {part.name: part.start for part in season.components}
    assert starts == {"wild_yoy": 0, "hatchery_yoy": 14, "wild_age1": 0, "hatchery_age1": 17}
    assert season.shares[2:, 2:].tolist() == [[1, 0.8], [0, 0.2]]


def test_a_season_survives_json():
    frame = pd.DataFrame({"day": [1, 2, 4], "n1": 9, "m2": [1, None, 2], "u2": 5, "flow": 1.5})
    season = abundance.read_season(frame.assign(gear=["a", "01", "b"]))
    again = Season.from_record(json.loads(json.dumps(season.to_record(), allow_nan=False)))
    assert again.to_record() == season.to_record()
    assert again.covariates["flow"].dtype == float
