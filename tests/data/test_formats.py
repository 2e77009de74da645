"""Small invented files in the format of each maker and network."""

import pytest
from data.helpers import LINE, counts, histories, reasons, route

from branchstan.base.errors import InputError
from branchstan.data.formats.reading import read_data
from branchstan.data.routes import quality
from branchstan.data.routes.routes import REMOVED

TAGS = "tag,site,time\nA69-1303-1,R,2021-04-01T00:00Z\nA69-1303-2,R,2021-04-01T00:00Z\n"
UTC_FILES = {
    "vue": "\ufeffDate and Time (UTC),Receiver,Transmitter,Sensor Value,Station Name,Latitude\n"
    "2021-04-02 10:00:00,VR2W-100001,A69-1303-1,,A,+0\n"
    "2021-04-03 10:00:00,VR2W-100002,A69-1303-1\n",
    "fathom": "VEMCO DATA LOG,2.0.0,vdat\nRECORD TYPE,FIELD,FIELD\n"
    "TEMP_DESC,Device Time (UTC),Time,Ambient (deg C)\n"
    "DET_DESC,Device Time (UTC),Time Correction (s),Serial Number,Full ID,ID,Station Name\n"
    "TEMP,2021-04-02 09:00:00,2021-04-02 09:00:00,8.5,,,,,,more\n"
    "DET,2021-04-02 10:00:03.5,-3.5,100001,A69-1303-1,1,A\n"
    "DET,2021-04-03 10:00:00,,100002,A69-1303-1,1,\n",
    "glatos": "animal_id,detection_timestamp_utc,glatos_array,station,min_lag\n"
    "A69-1303-1,2021-04-02 10:00:00,A,A-001,60\nA69-1303-1,2021-04-03 10:00:00,Z,B,NA\n",
    "otn": "catalogNumber,detectedBy,station,dateCollectedUTC\n"
    "A69-1303-1,A,A01,2021-04-02 10:00:00\nA69-1303-1,Z,B,2021-04-03 10:00:00\n",
    "actel": "Timestamp,Receiver,CodeSpace,Signal\n"
    "2021-04-02 10:00:00,A,A69-1303,1\n2021-04-03 10:00:00,100002,A69-1303,1\n",
}
CODED = LINE + "sites: {B: {codes: [100002]}}"


@pytest.mark.parametrize("format", UTC_FILES)
def test_files_without_releases(write, format):
    path = write("d.csv", UTC_FILES[format])
    assert read_data(path).format == format
    with pytest.raises(InputError, match="only animals that were detected.*too high.*--tags"):
        route(CODED, path)
    routes = route(CODED, path, tags=write("t.csv", TAGS), time_zone="US/Pacific")
    assert histories(routes) == {"A69-1303-1": "R A B", "A69-1303-2": "R"}
    assert str(routes.times["time"][1]) == "2021-04-02 10:00:00"


def test_glatos_lag_marks_false_detections(write):
    path, tags = write("d.csv", UTC_FILES["glatos"]), write("t.csv", TAGS)
    assert histories(route(LINE, path, {"max_lag": 3600}, tags=tags))["A69-1303-1"] == "R A"


def test_a_folder_of_downloads(write, tmp_path):
    header, first, second = UTC_FILES["vue"].splitlines()
    write("downloads/1.csv", f"{header}\n{second}\n")
    write("downloads/2.csv", f"{header}\n{first}\n{first.replace(',A,', ',Ax,')}\n")
    routes = route(CODED, tmp_path / "downloads", tags=write("t.csv", TAGS))
    assert histories(routes)["A69-1303-1"] == "R A B"
    assert set(routes.hashes) == {"1.csv", "2.csv", "t.csv"}


def test_a_bare_id_must_have_one_code_space(write):
    text = UTC_FILES["actel"] + "2021-04-04 10:00:00,C,A69-9001,1\n"
    with pytest.raises(InputError, match="Both A69-1303-1 and A69-9001-1"):
        route(CODED, write("d.csv", text), tags=write("t.csv", "tag\n1\n"))


@pytest.fixture
def actel(write, tmp_path):
    write("spatial.csv", "Station.name,Array,Type\nS1,A,Hydrophone\nS2,B,Hydrophone\nR,A,Release\n")
    write(
        "deployments.csv",
        "Receiver,Station.name,Start,Stop\n11,S1,2021-04-01 00:00:00,2021-04-05 00:00:00\n"
        "11,S2,2021-04-10 00:00:00,2021-05-01 00:00:00\n",
    )
    write("biometrics.csv", "Release.date,Signal,Group\n2021-04-02 12:00,1|2,x\n2021-04-02,3,y\n")
    write(
        "detections/a.csv",
        "Timestamp,Receiver,CodeSpace,Signal\n2021-04-02 10:30:00,11,R64K,1\n"
        "2021-04-11 10:00:00,11,R64K,2\n2021-04-07 10:00:00,11,R64K,3\n",
    )
    return tmp_path


def test_actel_joins_on_receiver_and_time_in_the_local_zone(actel):
    for source in (actel, actel / "detections" / "a.csv"):
        routes = route(LINE, source, time_zone="Europe/Copenhagen")
        assert histories(routes) == {"1|2": "R A B", "3": "R"}
        assert "11 (not deployed)" in routes.quality["detail"][0]
    with pytest.raises(InputError, match="a.csv, line 2: .*--time-zone"):
        route(LINE, actel)


def test_a_site_map_of_two_columns(write):
    hits = write("d.csv", "tag,site,time\nx,R,1\nx,rx1,2\nx,RX2,3\n")
    routes = route(LINE, hits, site_map=write("m.csv", "site,code\nA,rx1\nC,rx2\n"))
    assert histories(routes) == {"x": "R A C"}
    with pytest.raises(InputError, match="m.csv, line 3: rx1 is given to both A and C"):
        route(LINE, hits, site_map=write("m.csv", "code,site\nrx1,A\nrx1,C\n"))


PTAGIS = """\
Event Type Name,Tag Code,Event Site Code Value,Event Date Time Value,Antenna ID,\
Antenna Group Configuration Value,Event Release Site Code Code,Event Release Date Time Value,\
Mark Rear Type Name
Mark,3DD.01,HATCH,3/1/2016 10:00:00 AM,NA,0,CREEK,3/8/2016 2:00:00 PM,Hatchery,
Observation,3DD.01,WEIR,4/1/2016 1:00:00 AM,01,100,,,Hatchery,
Recapture,3DD.01,DAM,7/1/2018 0:06,NA,0,DAMFBY,7/1/2018 0:06,Hatchery,
Observation,3DD.01,WEIR,7/2/2018 1:00:00 AM,2,100,,,Hatchery,
Mark,3DD.02,DAM,7/1/2018 9:00:00 AM,NA,0,DAMFBY,7/3/2018 9:00:00 AM,Wild,
Observation,3DD.02,WEIR,7/4/2018 1:00:00 PM,01,100,,,Wild,
Recovery,3DD.02,CREEK,9/4/2018 12:00:00 AM,NA,0,,,Wild,
Mark,3E7.03,DAM,7/1/2018 9:00:00 AM,NA,0,DAMFBY,7/1/2018 9:00:00 AM,Wild,
Mark,3DD.04,ORPHAN,7/1/2018 9:00:00 AM,NA,0,,,Wild,
Recapture,3DD.04,DAM,7/2/2018 9:00:00 AM,NA,0,,,Wild,
"""
CONFIGURATION = """\
site_code,config_id,antenna_id,node
WEIR,100,01,A
WEIR,100,02,B
CREEK,0,NA,C
DAM,0,NA,R
"""


def test_ptagis_starts_at_the_handling_at_the_release_point(write):
    routes = route(LINE, write("p.csv", PTAGIS), site_map=write("c.csv", CONFIGURATION))
    assert histories(routes) == {"3DD.01": "R B", "3DD.02": "R A C"}
    assert list(routes.covariates["rear_type"]) == ["Hatchery", "Wild"]
    assert str(routes.times["time"][2]) == "2018-07-03 17:00:00"
    assert reasons(routes) == {
        ("3DD.01", quality.BEFORE_RELEASE),
        ("3DD.02", quality.FOUND_DEAD),
        ("3E7.03", quality.EXCLUDED),
        ("3DD.04", quality.EXCLUDED),
    }


def test_ptagis_juveniles_start_where_they_were_let_go(write):
    routes = route("paths: [CREEK -> WEIR]", write("p.csv", PTAGIS), {"end": "2016-12-31"})
    assert histories(routes) == {"3DD.01": "CREEK WEIR"}
    observed = "".join(line for line in PTAGIS.splitlines(True) if line[0] in "EO")
    with pytest.raises(InputError, match="releases cannot be established"):
        route("paths: [CREEK -> WEIR]", write("p.csv", observed))


def test_pitcleanr_output_keeps_what_the_user_chose(write):
    text = (
        "tag_code,node,event_type_name,min_det,auto_keep_obs,user_keep_obs\n"
        "x,R,Mark,2021-04-01,TRUE,TRUE\nx,A,Observation,2021-04-02,FALSE,TRUE\n"
        "x,B,Observation,2021-04-03,TRUE,FALSE\nx,C,Observation,2021-04-04,TRUE,NA\n"
    )
    routes = route(LINE, write("p.csv", text))
    assert (histories(routes), reasons(routes)) == ({"x": "R A C"}, {("x", quality.REJECTED)})
    assert "user_keep_obs is blank for 1" in routes.warnings[0]


@pytest.mark.parametrize(
    ("column", "unit", "hour"),
    [("time", "UTC", 10), ("local_time", "", 18), ("first_time", "", 18)],
)
def test_erddap_skips_its_units_and_knows_its_zones(write, column, unit, hour):
    text = (
        f"fish_id,receiver_general_location,receiver_river_km,{column}\n,,km,{unit}\n"
        "f1,R,400,2021-04-01 10:00:00\nf1,B,300,2021-04-02 10:00:00\n"
    )
    routes = route(LINE, write("e.csv", text))
    assert (histories(routes), routes.times["time"][0].hour) == ({"f1": "R B"}, hour)


def test_atlas(write):
    rows = ["x,A,1,2014-05-09 13:00:00", "x,B,2,2014-05-10 13:00:00", "y,A,0,", "y,B,0,"]
    dates = "2014-05-07 12:00:00,2014-05-09 00:00:00"
    text = "".join(f"R,1,{row[0]},{dates},{row[2:]}\n" for row in rows)
    routes = route(LINE, write("a.csv", text), tags=write("t.csv", "tag.code,tagger\ny,B\nx,A\n"))
    assert counts(routes) == dict.fromkeys([("R", "A"), ("A", "B"), ("B", REMOVED), ("R", "")], 1)
    assert routes.covariates[["tag_age", "tagger"]].to_numpy().tolist() == [[1.5, "A"], [1.5, "B"]]


def test_options_that_cannot_apply_are_not_ignored(write):
    path = write("h.csv", "history\nR A\n")
    with pytest.raises(InputError, match="go with detections"):
        read_data(path, tags=write("t.csv", TAGS))
    with pytest.raises(InputError, match="Did you mean 'ptagis'"):
        read_data(path, format="ptagsi")
    assert "did nothing" in route(LINE, path, {"min_hits": 2}).warnings[0]


def test_one_column_proves_the_date_order_for_its_file(write):
    row = "R,1,x,07/05/2014 12:00,09/05/2014 00:00,A,1,{}/05/2014 13:00\n"
    assert route(LINE, write("a.csv", row.format(13))).covariates["tag_age"][0] == 1.5
    with pytest.raises(InputError, match="--date-order"):
        route(LINE, write("a.csv", row.format(12)))
