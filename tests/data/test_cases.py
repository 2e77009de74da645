"""Invented files that were once misread, each with its right result. They are in `cases/`."""

from pathlib import Path

import pandas as pd
import pytest
from data.helpers import assert_balanced, counts, reasons, route

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.data.routes import quality

CASES = Path(__file__).parent / "cases"
ONE_REACH = {("R", "A"): 6, ("R", ""): 4, ("A", ""): 6}
UTC = {"time_zone": "UTC"}


def run(case, data, design="design.yaml", rules=None, **reading):
    folder = CASES / case
    reading |= {key: folder / reading[key] for key in ("tags", "site_map") if key in reading}
    routes = route((folder / design).read_text(encoding="utf-8"), folder / data, rules, **reading)
    assert_balanced(routes.account)
    return routes


@pytest.mark.parametrize(
    ("case", "data", "reading"),
    [
        ("bare-tag-list-refused", "cth.csv", {"tags": "tags.txt"}),
        (
            "bare-tag-list-refused",
            "cth.csv",
            {"tags": "tags.txt", "columns": {"release_tag": "3DD.00AB000000"}},
        ),
        ("fathom-receiver-name-unmatched", "log.csv", {"site_map": "map.csv"} | UTC),
        ("nul-padding-called-not-text", "ats.csv", {}),
        ("oregon-rfid-event-rows", "upload.txt", {}),
        ("oregon-rfid-event-rows", "upload.txt", {"columns": {"site": "SCD", "time": "ARR"}}),
        ("pitcleanr-csv-z-is-local-time", "compressed.csv", {"time_zone": "UTC-8"}),
        ("transmitter-column-unused", "det.csv", UTC),
        ("vue-and-fathom-not-together", "logs", UTC),
    ],
)
def test_six_of_ten_arrive_and_nothing_is_said(case, data, reading):
    routes = run(case, data, **{"tags": "tags.csv"} | reading)
    assert (counts(routes), routes.warnings) == (ONE_REACH, ())


@pytest.mark.parametrize("data", ["hhmm.csv", "fraction.csv"])
def test_a_clock_is_joined_to_its_date(data):
    good, joined = (run("clock-column-drops-date", name) for name in ("good.csv", data))
    pd.testing.assert_frame_equal(joined.times, good.times)
    assert not joined.warnings


def test_a_folder_gives_what_one_file_does():
    whole, parts = (run("folder-skips-files", name, tags="tags.csv") for name in ("all.csv", "txt"))
    assert (counts(parts), parts.warnings) == (counts(whole), ())


def test_dart_lists_the_fish_never_seen():
    names = {"tag": "TagID", "site": "ObsSite", "time": "ObsDateLast", "release_tag": "TagID"}
    for reading in ({}, {"tags": "dart.csv", "columns": names}):
        seen = run("dart-empty-site", "dart.csv", **reading).tags_per_node()
        assert seen.to_dict() == {"TRAP": 4, "GRJ": 2, "GOJ": 2}


def test_erddap_has_units_in_a_row_or_in_the_header():
    with_row = run("erddap-units-row", "detects.csv", tags="taggedfish.csv")
    in_header = run("erddap-units-row", "detects_csvp.csv")
    assert with_row.n_animals == 10
    assert with_row.covariates["fish_weight"][1] == 5.1
    pd.testing.assert_frame_equal(with_row.times, in_header.times)


def test_fathom_sensor_rows_are_detections():
    assert counts(run("fathom-det-sens-dropped", "log.csv", tags="tags.csv", **UTC))["R", "A"] == 8


def test_mark_group_labels():
    routes = run("inp-glabel-refused", "g.inp")
    sizes = routes.animals["count"].groupby(routes.covariates["group"]).sum()
    assert sizes.to_dict() == {"Males": 7, "Females": 7}


def test_otn_release_rows_are_releases():
    right = counts(run("otn-release-rows", "extract_filtered.csv", tags="tags.csv"))
    assert right["R", "PROJ"] == 40
    assert counts(run("otn-release-rows", "extract.csv", tags="tags.csv")) == right
    assert counts(run("otn-release-rows", "extract.csv")) == right


def test_pitcleanr_fish_with_no_kept_row_were_not_released():
    routes = run("pitcleanr-rejected-fish-count-as-dead", "prepped.csv")
    assert counts(routes) == {("R", "A"): 6, ("R", ""): 2, ("A", ""): 6}
    assert [reason for _, reason in reasons(routes)] == [quality.ALL_REJECTED] * 2


def test_a_fish_found_dead_is_not_released_again():
    routes = run("ptagis-dead-recovery-released-again", "cth.csv")
    found = counts(routes)
    assert (found["A", "B"], found["A", ""], found["A", "(removed)"]) == (4, 2, 2)
    assert "--carcasses stopped" in routes.warnings[0]


def test_a_spawner_found_dead_did_not_go_on():
    routes = run("ptagis-dead-recovery-released-again", "cth.csv", rules={"carcasses": "stopped"})
    assert (counts(routes)["A", "B"], counts(routes)["A", ""], routes.warnings) == (4, 4, ())


@pytest.mark.parametrize("design", ["design.yaml", "design_trap.yaml"])
def test_a_recapture_is_released_where_and_when_it_is_let_go(design):
    routes = run("ptagis-recapture-release", "cth.csv", design)
    released = routes.times.drop_duplicates("animal")["time"]
    assert list(released) == [pd.Timestamp("2022-04-15 17:00")] * 60


def test_a_code_used_again():
    inline = run("reused-tag", "inline.csv")
    assert {("7", quality.RELEASED_AGAIN), ("9", quality.RELEASED_AGAIN)} <= reasons(inline)
    assert "line 4: 2 tags (7, 9) had a second release" in inline.warnings[0]
    assert run("reused-tag", "inline.csv", rules={"start": "2022-01-01"}).n_animals == 2
    window = {"start": "2021-01-01", "end": "2021-12-31"}
    assert run("reused-tag", "det.csv", rules=window, tags="tags.csv").n_animals == 60


@pytest.mark.parametrize("rules", [None, {"release_slack": 1}])
def test_atlas_keeps_a_detection_just_before_release_and_the_release_time(rules):
    routes = run("slack-blocks-tag-life", "atlas.csv", rules=rules)
    assert routes.tags_per_node()[["R1", "A"]].tolist() == [40, 40]
    assert routes.times["node"].value_counts()[["R1", "A"]].tolist() == [40, 40]
    assert (routes.times.groupby("animal")["time"].diff().dropna() >= pd.Timedelta(0)).all()


def test_labels_in_two_letter_cases_are_one_group():
    routes = run("phantom-rows-and-labels", "wild.csv", "org.yaml")
    assert routes.covariates["origin"].value_counts().to_dict() == {"wild": 30, "hatchery": 30}
    assert "line 2: 'Wild' in column 'origin' is read as 'wild'" in routes.warnings[0]


def test_a_design_that_is_not_unicode_is_warned_of():
    design = bs.read_design(CASES / "design-encoding" / "design.yaml")
    assert "is not UTF-8 (line 1)" in design.warnings[0]


@pytest.mark.parametrize(
    ("case", "data", "reading", "message"),
    [
        ("column-name-ignored", "fish.csv", {}, "'fish' may hold counts.*count=fish"),
        ("dates-misread", "half.xlsx", {}, "line 2: .*day and month are probably swapped"),
        ("dates-misread", "yymmdd.csv", {}, "line 2: .*year first or last.*--date-order ymd"),
        ("inp-stray-digit-wrong-line", "typo.inp", {}, "line 3: .*stray '2' at occasion 2"),
        ("phantom-rows-and-labels", "det.csv", {"tags": "summe.csv"}, "line 62: 'TOTAL:'"),
        ("phantom-rows-and-labels", "det.csv", {"tags": "case.csv"}, "line 62: 't002'.*'T002'"),
        ("sentinel-covariate", "bad.csv", {}, "line 5: -9999 in column 'length'"),
        ("stray-date-unnamed", "det.csv", {"tags": "tags.csv"}, "line 7: Tag T003: 2031-04-05"),
    ],
)
def test_the_cause_is_named(case, data, reading, message):
    with pytest.raises(InputError, match=message):
        run(case, data, **reading)


def test_the_mend_for_a_leading_year_works():
    routes = run("dates-misread", "yymmdd.csv", date_order="ymd")
    assert list(routes.times["time"].dt.strftime("%F")) == [f"2021-04-{d}" for d in range(10, 16)]


def test_known_fates_are_never_live_recaptures():
    path = CASES / "ldld-read-as-live-recaptures" / "fate.inp"
    with pytest.raises(InputError, match=r"3 occasions.*\(LDLD\)"):
        bs.Model(bs.parse_design("paths: [1 -> 2 -> 3 -> 4 -> 5 -> 6]"), path)
    fit = bs.Model(bs.parse_design(bs.draft_design(path) + "effects: {survival: 1}"), path).mle()
    assert fit.metric("S[2]")["mle"].iloc[0] == pytest.approx(1 - 12 / 108)
