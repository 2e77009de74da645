"""Values that cannot be true are named with their line, and sound ones draw no word."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data.helpers import LINE, assert_balanced, fates, route, walks

import branchstan
from branchstan.base.errors import BranchstanWarning, InputError
from branchstan.data.formats.daily import read_daily
from branchstan.data.formats.reading import read_data
from branchstan.data.routes.typos import likely_meant
from branchstan.data.tables.plausible import stray_times
from branchstan.data.tables.table import read_table
from branchstan.families.abundance.condition import condition_index, degree_day
from branchstan.families.abundance.reading import read_season
from branchstan.families.hazards.records import read_records
from branchstan.families.movement.readings import read_readings
from branchstan.families.timed.tag_life import read_tag_tests

LENGTHS = [101.5, 96, 88.5, 120, 111, 93, 104.5, 99]
DAYS = pd.date_range("2021-04-01", periods=9)


def fish(**columns):
    return pd.DataFrame({"tag": [f"T{i}" for i in range(9)], "history": "R A"} | columns)


@pytest.mark.parametrize("code", [-9999, -999, -99, -999.9, 9999, 99999, -32768, 9.97e36])
def test_a_code_for_a_missing_value_stops_only_a_model_that_uses_it(code):
    data = fish(mm=[*LENGTHS, code])
    assert "line 10: " in route(LINE, data).warnings[0]
    with pytest.raises(InputError, match="line 10: .*'mm' looks like a code"):
        route(LINE + "effects: {survival: site + log(mm)}", data)
    with pytest.raises(InputError, match="line 10"):
        read_table(data).covariates(["mm"])


@pytest.mark.parametrize("code", [-1, -9, 0, 999])
def test_a_possible_code_is_warned_of(code):
    assert "line 10" in read_data(fish(mm=[*LENGTHS, code])).warnings[0]


@pytest.mark.parametrize(
    "values",
    [
        [*LENGTHS, 99],
        [-97.5, -98, -99, -100.5, -101, -96, -98.5, -102, -97],
        [700, 820, 999, 640, 905, 760, 880, 615, 790],
        [-1, 0, 1.5, 3, 4.5, 2, 6, 0.5, 2.5],
        [0, 0, 1, 1, 0, 1, 0, 1, 1],
        [-4000, 2500, -999, 800, -3100, 50, 1200, -20, 3000],
    ],
)
def test_ordinary_values_draw_no_word(values):
    assert route(LINE, fish(x=values)).warnings == ()


def test_short_labels_in_two_cases_stay_apart():
    records = read_data(fish(gene=["Aa", "aa", "AA"] * 3))
    assert records.covariates["gene"].nunique() == 3
    assert "counts as another group" in records.warnings[0]


@pytest.mark.parametrize("label", ["TOTAL:", "Summe", "Count", "n = 60", "Grand Total", "3 fish"])
def test_a_line_of_totals_is_no_animal(write, label):
    tags = write("t.csv", f"tag,mm\na1,9\na2,8\n{label},17\n")
    with pytest.raises(InputError, match="line 4: .*line of totals"):
        route(LINE, walks(a1="A"), tags=tags)
    with pytest.raises(InputError, match="line 5: .*line of totals"):
        read_tag_tests(write("l.csv", f"id,days\na,20\nb,21\nc,23\n{label},64\n"))


@pytest.mark.parametrize(
    "name", ["fish", "No. of fish", "n_animals", "Anzahl", "Count (fish)", "smolt_count", "wieviel"]
)
def test_a_count_under_any_name_is_recognised_or_questioned(name):
    data = pd.DataFrame({"history": ["R", "R A", "R B", "R A B", "R C"], name: [9, 4, 2, 4, 1]})
    try:
        routes = route(LINE, data)
    except InputError as error:
        assert f"count={name}" in error.mend
    else:
        assert routes.n_animals == 20 or f"count={name}" in routes.warnings[0]


@pytest.mark.parametrize("name", ["fish", "fish_no", "total_length", "n_lice"])
def test_a_column_that_is_no_count_is_not_questioned(name):
    data = pd.DataFrame({"history": ["R", "R A", "R A", "R"], name: [101, 105, 103, 108]})
    assert route(LINE, data).warnings == ()


def test_columns_that_resemble_a_role(write):
    assert "--column removed=died" in read_data(fish(died=[0] * 8 + [1])).warnings[0]
    hits = walks(a="R A B")
    assert "'valid'" in read_data(hits.assign(valid=[True, True, False])).warnings[0]
    assert "'event'" in read_data(hits.assign(event=["release", "seen", "dead"])).warnings[0]
    assert read_data(hits.assign(type=["wild", "reared", "wild"], valid=True)).warnings == ()
    tags = write("t.csv", "tag,date_released\na,2021-04-19\n")
    assert "release_time=date_released" in read_data(hits, tags=tags).warnings[0]
    assert read_data(fish(site="R", date="2021-04-01")).format == "histories"


@pytest.mark.parametrize(
    "clocks",
    [
        ["0830", "1405"],
        [830, 1405],
        ["083000", "140500"],
        [8.5 / 24, (14 + 5 / 60) / 24],
        ["8h30", "14h05"],
        ["8H 30M 0S", "14H 5M 0S"],
        ["8:30 AM", "2:05 PM"],
        [dt.time(8, 30), dt.time(14, 5)],
        ["1899-12-31 08:30:00", "1899-12-31 14:05:00"],
        ["1899-12-30T08:30:00Z", "1899-12-30T14:05:00Z"],
        pd.to_datetime(["1970-01-01 08:30", "1970-01-01 14:05"]),
        ["2025-11-30 08:30:00", "2025-11-30 14:05:00"],
    ],
)
@pytest.mark.parametrize("dates", [["2021-04-02", "2021-04-03"], [44288, 44289]])
def test_a_time_of_day_is_joined_to_its_date(clocks, dates):
    data = pd.DataFrame({"tag": "x", "site": ["R", "A"], "date": dates, "time": clocks})
    right = list(pd.to_datetime(["2021-04-02 08:30", "2021-04-03 14:05"]))
    assert list(read_data(data).hits["time"]) == right
    gap = np.diff(read_readings(data, [])[1]["time"])
    np.testing.assert_allclose(gap, (right[1] - right[0]) / pd.Timedelta(days=1))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": ["0830", "1405"]}, "line 2: .*without its date"),
        ({"time": ["1899-12-31 08:30", "1899-12-31 14:05"]}, "without its date"),
        ({"time": [0.3, 0.6], "Obs date": DAYS[:2]}, "--column date=Obs date"),
        ({"time": [14.5, 8], "date": DAYS[:2]}, "unit is not clear"),
        ({"time": ["0021-04-10", "0021-04-11"]}, "impossible year"),
        ({"time": ["210410", "210411"]}, "year first or last"),
        ({"time": ["10-Apr-21", "44300"]}, "line 3: .*day number among written dates"),
    ],
)
def test_times_that_cannot_be_read(columns, message):
    with pytest.raises(InputError, match=message):
        read_data(pd.DataFrame({"tag": "x", "site": ["R", "A"]} | columns))


@pytest.mark.parametrize(
    "texts",
    [
        ["23/04/21", "24/04/21"],
        ["4/23/21", "4/24/21"],
        ["23-04-21", "24-04-21"],
        ["23.04.21", "2021-04-24"],
    ],
)
def test_two_digit_years_that_are_clear(texts):
    times = read_table(pd.DataFrame({"t": texts, "x": 1})).times("t")
    assert list(times.astype("M8[D]").astype(str)) == ["2021-04-23", "2021-04-24"]


def test_the_slip_is_blamed_and_not_the_first_good_line(write):
    with pytest.raises(InputError, match="line 4: '3x'"):
        read_data(write("d.csv", "tag,site,time\nx,R,1\nx,A,2\nx,B,3x\n"))
    with pytest.raises(InputError, match="line 4: '3.5'"):
        read_table(write("t.csv", "a;b\n1,5;x\n2,5;x\n3.5;x\n")).numbers("a")
    with pytest.raises(InputError, match="line 2: .*2011-04-01 comes .* before"):
        read_season(pd.DataFrame({"date": [pd.Timestamp("2011-04-01"), *DAYS], "u": 5}))


@pytest.mark.parametrize(("row", "year"), [(4, 2022), (4, 2012), (3, 2031)])
def test_one_stray_year_is_named(row, year):
    hits = walks(**dict.fromkeys("abcde", "R A B"))
    hits.loc[row, "time"] = hits["time"][row].replace(year=year)
    assert f"line {row + 2}: Tag b: {year}-04-20 lies far" in " ".join(route(LINE, hits).warnings)


def test_a_lone_returning_adult_and_yearly_samples_are_no_strays():
    hits = walks(**dict.fromkeys("abcd", "R A"), e="R A C")
    hits.loc[10, "time"] = pd.Timestamp("2023-08-01")
    assert route(LINE, hits).warnings == ()
    years = np.repeat(np.arange("2010", "2016", dtype="M8[Y]"), [30] * 5 + [1])
    assert not len(stray_times(years.astype("M8[us]").view(np.int64)))


@pytest.mark.parametrize(
    ("name", "known", "meant"),
    [
        ("de-8", "de-9", False),
        ("de-11", "de-1", False),
        ("HFX047", "HFX074", False),
        ("ChippsE", "ChippsW", False),
        ("SAT_U", "SAT_D", False),
        ("de-14a", "de-14", False),
        ("Weir_north", "Weir_south", False),
        ("South", "North", False),
        ("LLRTP", "LLR", False),
        ("de_08", "de-8", True),
        ("B0N", "BON", True),
        ("Wier", "Weir", True),
        ("Nroth", "North", True),
        ("Freport2", "Freeport2", True),
    ],
)
def test_a_neighbour_is_no_typo(name, known, meant):
    assert (likely_meant(name, [known], boldly=True) == known) == meant
    warnings = route(f"paths: [R -> {known}]", walks(a=f"R {known} {name}")).warnings
    assert any("Did you mean" in text for text in warnings) == meant


def test_no_reader_advises_dropping_animals():
    harmful = re.compile(
        r"(?i)remove the row|keep (the|other) files? out|leave those (tags|animals) out"
    )
    sources = (Path(branchstan.__file__).parent / "data").rglob("*.py")
    assert [path.name for path in sources if harmful.search(path.read_text("utf-8"))] == []


def test_a_daily_code_is_a_gap():
    daily = read_daily(pd.DataFrame({"date": DAYS, "flow": [*LENGTHS[:4], -9999, *LENGTHS[4:]]}))
    days = DAYS.to_numpy().astype("M8[D]").astype(int)
    assert "line 6" in daily.account.warnings[0]
    assert daily.values("flow", days, fill=1)[4] == (120 + 111) / 2
    with pytest.raises(InputError, match="2021-04-05.*line 6, -9999"):
        daily.values("flow", days)
    assert_balanced(daily.account)


def test_a_daily_date_keeps_its_day_and_a_row_of_units_is_passed(write):
    text = "Date (local),flow\n,m3/s\n2021-04-02T00:00+02:00,5\n2021-04-03T00:00+02:00,6\n"
    daily = read_daily(write("d.csv", text))
    assert list(daily.frame()["date"]) == ["2021-04-02", "2021-04-03"]
    assert fates(daily.account) == {"": 2, "units": 1}


@pytest.mark.parametrize(
    "text", ["20\n21\n23\n", "life (h)\n480\n504\n552\n", "id,life_hours\na,480\nb,504\nc,552\n"]
)
def test_tag_life_in_any_form(write, text):
    tests = read_tag_tests(write("l.csv", text))
    assert (list(tests.days), tests.warnings) == ([20, 21, 23], ())
    assert_balanced(tests.account)


def test_tag_life_in_doubt(write):
    for last, message in ((9999, "looks like a code"), (108, "sum of the rows above")):
        with pytest.raises(InputError, match=f"line 7: .*{message}"):
            read_tag_tests(pd.DataFrame({"days": [20, 21, 22, 22, 23, last]}))
    tests = read_tag_tests(pd.DataFrame({"days": [20, 21, 23], "still_working": [0, 0, 1]}))
    assert "'still_working' is not used" in tests.warnings[0]


def test_captures():
    captures = pd.DataFrame(
        {"tag": [*"abcd"] * 2, "date": np.repeat(DAYS[[0, 8]], 4), "mm": LENGTHS}
    )
    exits = pd.DataFrame({"tag": ["A", "z"], "exit_date": ["", ""], "mass": [5, 6]})
    records = read_records(captures, None, exits, [])
    assert (records.warnings, records.animals["mass"][0]) == ((), 5)
    assert fates(records.account) == {"": 9, "never captured": 1}
    assert_balanced(records.account)
    odd = captures.assign(mm=[-999, *LENGTHS[1:]], died=[0] * 7 + [1])
    records = read_records(odd, None, None, [])
    assert "'died' is not used" in records.warnings[0]
    with pytest.raises(InputError, match="line 2: -999"):
        records.account.require_usable(["mm"])
    for read in (lambda table: read_records(table, None, None, []), lambda t: read_readings(t, [])):
        with pytest.raises(InputError, match="line 7: 'B' .*letter case from 'b' on line 3"):
            read(captures.assign(tag=[*"abcdaBcd"], state="x"))


def test_readings_refuse_a_code_in_a_covariate_in_use():
    data = pd.DataFrame({"tag": "a", "time": range(9), "state": "x", "mm": [*LENGTHS, -999]})
    assert read_readings(data, [])[0].account.warnings == ()
    with pytest.raises(InputError, match="line 10: -999"):
        read_readings(data, ["mm"])


def trap(**columns):
    return pd.DataFrame({"week": [1, 2, 3], "n1": 50, "m2": 5} | columns)


def test_btspas_names_for_ages():
    catches = {"u2.A.YoY": 1, "u2.N.YoY": 20, "u2.A.1": 3, "u2.N.1": 40}
    season = read_season(trap(**catches, sampfrac=0.5), clip_rate={"YoY": 0.25, "1": 0.5})
    assert dict(zip(season.catch_names, season.catches[:, 0], strict=True)) == {
        "yoy_unclipped": 20,
        "yoy_clipped": 1,
        "1_unclipped": 40,
        "1_clipped": 3,
    }
    assert (list(season.effort), season.warnings) == ([0.5] * 3, ())
    steelhead = read_season(trap(**{"u2.W.YoY": 1, "u2.W.1": 2, "u2.H.1": 3}))
    assert [part.name for part in steelhead.components] == ["wild_yoy", "wild_1", "hatchery_1"]


def test_trap_columns_with_units_or_other_names():
    assert list(read_season(trap(**{"u (fish)": 9, "Effort (%)": 50})).effort) == [0.5] * 3
    assert list(read_season(trap(**{"u": 9, "effort (h)": 84}), stratum_days=7).effort) == [0.5] * 3
    assert "'hours_fished' is not used" in read_season(trap(u=9, hours_fished=84)).warnings[0]
    season = read_season(trap(u=9, flow=[5, -9999, 6]), last=2)
    assert "line 3: -9999" in season.warnings[0]
    assert fates(season.account) == {"": 2, "outside the strata chosen": 1}


def test_indices_of_condition():
    with pytest.raises(InputError, match="line 10: -99.9"):
        degree_day(pd.DataFrame({"date": DAYS, "temperature": [*LENGTHS, -99.9]}), threshold=5)
    dates = [*DAYS[:8], pd.Timestamp("2031-04-09")]
    with pytest.warns(BranchstanWarning, match="line 10: 2031-04-09"):
        condition_index(pd.DataFrame({"date": dates, "length": 90, "weight": 8}))


def test_a_unit_or_a_clock_beside_the_time_is_not_ignored(write):
    hits = read_data(write("d.csv", "tag,site,time (h)\nx,R,0\nx,A,36\n")).hits
    assert hits["time"].diff()[1] == pd.Timedelta(hours=36)
    records = read_data(write("d.csv", "tag,site,date,clock\nx,R,2021-04-03,08:00\n"))
    assert "--column time=clock" in records.warnings[0]
    local = write("d.csv", "Date and Time,Receiver,Transmitter\n2021-04-04 10:00,A,T1\n")
    assert read_data(local, time_zone="UTC+2").hits["time"][0].hour == 8


@pytest.mark.parametrize("text", ["ann\nbob\n", "T1,R\nT2,R\n"])
def test_a_first_tag_is_never_taken_for_a_header(write, text):
    with pytest.raises(InputError, match="line 1: .*header"):
        read_data(walks(ann="A", T1="A"), tags=write("t.csv", text))
