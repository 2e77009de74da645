"""Invented files of each maker, and the fields that change what a row means."""

import pandas as pd
import pytest
from data.helpers import LINE, assert_balanced, fates, histories, reasons, route

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.data.formats.reading import read_data
from branchstan.data.routes import quality

# The listed code, the code of site A, and a file with one true detection at 10:00 on 2 April.
SAMPLES = {
    "etn": (
        "A69-1601-7",
        "de-8",
        "date_time,acoustic_tag_id,animal_id,receiver_id,station_name,qc_flag\n"
        "2021-04-02T10:00:00Z,A69-1601-7,304,VR2W-1,de-8,FALSE\n"
        "2021-04-03T10:00:00Z,A69-1601-7,304,VR2W-2,B,TRUE\n2021-04-03T10:00:00Z,A69-1-1,,VR2W-2,B,\n",
    ),
    "imos": (
        "A69-9002-7",
        "Reef 2",
        "detection_datetime,transmitter_id,tag_id,transmitter_deployment_id,installation_name,"
        "station_name,Detection_QC\n2021-04-02 10:00:00,A69-9002-7,1,2,Reef,Reef 2,2\n"
        "2021-04-03 10:00:00,A69-9002-7,1,2,B,B 1,4\n",
    ),
    "thelma": (
        "A69-1303-352",
        "344",
        "Date and Time (UTC), Unix Timestamp (UTC), ID, Data, Protocol, SNR, Receiver\n"
        "2021-04-02T10:00:00Z,1617357600,352,,R64K-69kHz,10,000344\n"
        "2021-04-03T10:00:00Z,1617444000,352,,S256-69kHz,10,B\n",
    ),
    "lotek": (
        "37910",
        "WHS3K-1234567",
        "WHS FSK Receiver Data File\n\nSerial Number:      WHS3K-1234567\n\nReceiver Settings:\n"
        "GMT Correction:     02:00\n\nDecoded Tag Data:\nDate  Time  TOA  Tag ID  Type\n=====\n"
        "04/02/21  12:00:00     0.00000        37910       P\n\nReceiver Sensor Messages:\n"
        "Date      Time      Sensor   Temp\n04/01/21  12:00:00     0.5        37910\n",
    ),
    "lotek radio": (
        "166",
        "5001/A1",
        "SRX800 / 800D Information:\nReceiver S/N: 5001\n\nID Only Records:\n"
        " Date   Time    Channel  Tag ID    Antenna   Power\n"
        "04/02/21  10:00:00    2    166    A1    78\n04/02/21  11:00:00    2    999    A1    78\n",
    ),
    "ats": (
        "AB12",
        "10001",
        "Site Name: X,1,2\nSerial Number: 10001\nATS Sonic Receiver SR3000\n\n"
        " , SiteName,,, DateTime, TagCode, Tilt\n0 0B,X,1,2, 04/01/2021 09:00:00 , Old Clock, 87,\n"
        "0 00,X,1,2, 04/02/2021 10:00:00.000000, G72AB12F0,   41,\nFile End: 04/03/2021\n\0\0\0\0\n"
        "Serial Number: 10002\n0 00,X,1,2, 04/01/2021 10:00:00.000000, G72AB12F0,   41,\n",
    ),
    "teknologic": (
        "ab12",
        "15-1",
        "Site Name:1\nDetection,Serial Number,Date Time,TagCode,nbw,valid\n"
        "-,15-1,04/01/2021 08:00:00.1,G72ffffff,-99,-99\n1,15-1,04/02/2021 10:00:00,G72AB12F0,9,1\n"
        "2,B,04/03/2021 10:00:00.0,G72AB12F0,9,0\n",
    ),
    "biomark": (
        "989.000000000255",
        "Weir/03",
        "MSG: 01 00 04/01/2021 00:03:02.500 Tag 3DD.00000000FF is stored\n"
        "TAG: 01 03 04/02/2021 10:00:00.000 3DD.00000000FF\n"
        "TAG: 01 03 04/02/2021 11:00:00.000 3E7.0000000001\n",
    ),
    "biomark manager": (
        "3DD.00000000FF",
        "Weir",
        "Biomark Device Manager\n\nScan Date  Scan Time  Download Date  Download Time  Reader ID"
        "  Antenna ID  HEX Tag ID      Is Duplicate\n----------  -----\n04/02/2021  10:00:00.000  "
        "05/02/2021     10:02:59       01                     3DD.00000000FF  Yes\n",
    ),
    "biomark biologic": (
        "3DD.00000000FF",
        "W/01",
        "tag,site,detected,reader,antenna\n989.000000000255,W,2021-04-02 10:00:00,01,2\n",
    ),
    "oregon": (
        "900111000000001",
        "RD1/A2",
        "Reader: Up  Site: RD1\nDTY   ARR   TRF   DUR   TTY   TAG   SCD   NCD   ANT\n"
        "E  2021-04-01 08:00:00.000 G Reader started\n"
        "S  2021-04-02 03:00:00.000 G 00:00:01.000 A 900_111000000001 RD1 5 A2\n"
        "2021-04-09 12:00:00.000 G (UT-7)\n",
    ),
    "oregon old": (
        "900.111000000001",
        "SE3",
        "Reader: Noname  Site: SE3\nType,Date,Time,Duration,Type,Tag ID,Count,Gap\n"
        'B,2003-00-B9,u3:20,"Bad"\nD,2021-04-02,10:00:00.00,00:00:00.20,HA,900_111000000001,3,2\n',
    ),
    "vue offset": (
        "A69-1303-1",
        "100001",
        "Date and Time (UTC-04:00),Receiver,Transmitter\n2021-04-02 06:00,VR2W-100001,A69-1303-1\n",
    ),
    "vue apart": (
        "1",
        "VR2W-100001",
        "Date(UTC),Time(UTC),Receiver,Transmitter\n2021-04-02,10:00:00,VR2W-100001,A69-1303-1\n",
    ),
    "fathom sensor": (
        "A69-1303-1",
        "VR2W-100001",
        "VEMCO DATA LOG,2\nDET_DESC,Device Time (UTC),Serial Number,Full ID\n"
        "DET_SENS_DESC,Device Time (UTC),Full ID,Serial Number\n"
        "DET_SENS,2021-04-02 10:00:00,A69-1303-1,100001\n",
    ),
    "otn qualified": (
        "A69-1602-9",
        "S",
        "dateCollectedUTC,trackerCode,tagName,catalogNumber,station\n"
        "2021-04-02 10:00:00,X,A69-1602-9,A69-1602-9-551,S\n",
    ),
    "ptagis interrogations": (
        "3DD.01",
        "BO1",
        "Tag Code,Site Name,Obs Time Value\n3DD.01,BO1 - A Ladder,4/2/2021 2:00:00 AM\n",
    ),
    "detections zones": ("x", "S", "tag,site,time,timezone\nx,S,2021-04-02 06:00,Eastern\n"),
    "detections header": ("x", "S", "Tag,Site,time_PST\nx,S,2021-04-02 02:00\n"),
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_makers_file_needs_no_option(write, sample):
    code, place, text = SAMPLES[sample]
    path, tags = write("Weir_1.txt", text), write("t.csv", f"tag,time\n{code},2021-04-01\n")
    assert read_data(path).format == sample.split()[0]
    design = LINE + f"sites: {{A: {{codes: ['{place}']}}}}"
    routes = route(design, path, tags=tags, time_zone="UTC")
    assert histories(routes) == {code: "R A"}
    assert routes.times["time"][1] == pd.Timestamp("2021-04-02 10:00")
    assert_balanced(routes.account)


@pytest.mark.parametrize(
    ("sample", "known", "unknown"),
    [
        ("etn", "TRUE", "maybe"),
        ("imos", ",4", ",7"),
        ("teknologic", "9,0", "9,2"),
        ("ats", "Old Clock", "Reset"),
        ("oregon", "E  2021", "Q  2021"),
        ("fathom sensor", "DET_SENS,", "DET_NEW,"),
    ],
)
def test_an_unknown_value_is_refused_by_name(write, sample, known, unknown):
    text = SAMPLES[sample][2].replace(known, unknown)
    line = text[: text.index(unknown)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: .*has no known meaning"):
        read_data(write("d.txt", text))


def test_a_damaged_record_of_a_log_is_warned_of(write):
    records = read_data(write("d.log", SAMPLES["biomark"][2] + "TAG: 01 03 04/0#.1\n"))
    assert "line 4" in records.warnings[0]
    assert fates(records.account) == {"": 2, "no record": 1, "damaged": 1}


def events(*rows):
    """PTAGIS rows from: tag, event, site, day, and perhaps release site, release day and flags."""
    names = ["Tag Code", "Event Type Name", "Event Site Code Value", "Event Date Time Value"]
    names += ["Event Release Site Code Code", "Event Release Date Time Value"]
    names += ["Event Conditional Comments Code"]
    table = pd.DataFrame([(row + ",,,").split(",")[:7] for row in rows], columns=names)
    return table.replace(r"^(\d+)$", r"4/\1/2021", regex=True)


@pytest.mark.parametrize(
    ("rows", "history", "removed"),
    [
        (["x,Observation,A,3", "x,Recapture,A,4,,,RE M"], "R A", True),
        (["x,Recapture,A,4,,,RE MA"], "R A", False),
        (["x,Observation,B,3", "x,Recovery,A,9"], "R B", False),
        (["x,Observation,A,3", "x,Recovery,COLONY,9"], "R A", False),
        (["x,Recovery,A,3", "x,Observation,B,9"], "R A", True),
        (["x,Passive Recapture,A,3,B,5"], "R A", False),
        (["x,Recapture,A,3,B,5"], "R A", False),
    ],
)
def test_ptagis_events_after_release(rows, history, removed):
    routes = route(LINE, events("x,Mark,R,1", *rows))
    assert (histories(routes), list(routes.animals["removed"])) == ({"x": history}, [removed])
    assert any("carried" in text for text in routes.warnings) == (rows == ["x,Recapture,A,3,B,5"])


@pytest.mark.parametrize(
    "rows",
    [
        ["y,Mark,R,1,R,9", "y,Recovery,R,4"],
        ["y,Mark,R,1,R,1,M"],
        ["y,Recovery,R,4"],
        ["y,Orphan,R,1"],
    ],
)
def test_ptagis_fish_that_were_never_let_go(rows):
    routes = route(LINE, events("x,Mark,R,1", *rows))
    assert histories(routes) == {"x": "R"}
    assert routes.quality["reason"].str.startswith("left out").tolist() == [True]


def test_an_unknown_ptagis_event_is_no_detection():
    with pytest.raises(InputError, match="line 3: 'Stranding'.*Observation"):
        route(LINE, events("x,Mark,R,1", "x,Stranding,A,2"))


def test_a_reader_of_ones_own_joins_ptagis_but_releases_nobody(write):
    log = write("R_1.log", "TAG: 01 04/02/2021 10:00:00 3DD.00000000FF\n")
    other = write("B_1.log", "TAG: 01 04/03/2021 10:00:00 989.000000000001\n")
    routes = route(LINE, [events("3DD.0000000001,Mark,R,1"), log, other], time_zone="UTC-8")
    assert histories(routes) == {"3DD.0000000001": "R B"}
    assert reasons(routes) == {("3DD.00000000FF", quality.NO_RELEASE)}


HITS = "tag,site,time\n7,A,2021-04-04\n7,B,2022-04-05\n8,A,2021-04-04\n"


def test_a_code_used_again_is_another_animal(write):
    tags = write("t.csv", "tag,time\n7,2022-04-03\n8,2021-04-03\n7,2021-04-03\n")
    routes = route(LINE, write("d.csv", HITS), tags=tags)
    assert histories(routes) == {"7": "R A", "7@2022-04-03": "R B", "8": "R A"}


def test_a_code_used_again_in_one_season_must_be_vouched_for(write):
    text, hits = "tag,time,reused\n8,2021-04-03,\n8,2021-04-20,{}\n", write("d.csv", HITS)
    with pytest.raises(InputError, match="line 3: '8' is listed twice.*`reused`"):
        route(LINE, hits, tags=write("t.csv", text.format("")))
    assert (
        route(LINE, hits, {"end": "2021-04-10"}, tags=write("t.csv", text.format(""))).n_animals
        == 1
    )
    assert route(LINE, hits, tags=write("t.csv", text.format("yes"))).n_animals == 2


@pytest.mark.parametrize("text", ["7\n8\n9\n", "PIT\n7\n8\n9\n", "7\r\n8\r\n8\r\n9"])
def test_a_bare_list_loses_no_tag(write, text):
    assert list(histories(route(LINE, write("d.csv", HITS), tags=write("t.txt", text)))) == [*"789"]


def test_a_table_with_the_release_on_every_row_is_its_own_tag_list(write):
    text = "tag,site,time,release_site,release_time\nx,A,2,R,1\nx,B,3,R,1\ny,,,R,1\n"
    path = write("d.csv", text)
    assert histories(route(LINE, path, tags=path)) == {"x": "R A B", "y": "R"}
    with pytest.raises(InputError, match="line 3: Tag y has no site and no time"):
        route(LINE, write("d.csv", "tag,site,time\nx,R,1\ny,,\n"))


def test_actels_code_space_tells_two_tags_apart(write):
    text = "Timestamp,Receiver,CodeSpace,Signal\n2021-04-02,A,R64K,1\n2021-04-03,B,S256,1\n"
    tags = write("t.csv", "Signal,Code.space\n1,A69-1303\n")
    assert histories(route(LINE, write("d.csv", text), tags=tags)) == {"1": "R A"}


def test_the_column_that_has_the_codes_is_named(write):
    hits = write("d.csv", "tag,site,time,hex\n1,A,2,AA\n")
    with pytest.raises(InputError, match="--column tag=hex"):
        route(LINE, hits, tags=write("t.csv", "tag,mm\nAA,5\n"))
    with pytest.raises(InputError, match="--column release_tag=serial"):
        route(LINE, hits, tags=write("t.csv", "tag,serial\nx,1\n"))


@pytest.mark.parametrize(
    ("name", "late"),
    [("clock_offset (h)", "2"), ("offset_min", "120"), ("offset", "2 h"), ("offset", "+02:00")],
)
def test_each_receiver_may_have_a_clock_offset(write, name, late):
    text = "tag,site,time\nx,R,2021-04-01 08:00\nx,rx1,2021-04-01 11:00\nx,rx2,2021-04-01 10:00\n"
    site_map = write("m.csv", f"code,site,{name}\nrx1,A,{late}\nrx2,B,\n")
    routes = route(LINE, write("d.csv", text), site_map=site_map)
    assert (list(routes.times["time"].dt.hour), routes.warnings) == ([8, 9, 10], ())


@pytest.mark.parametrize(
    ("text", "message"),
    [("code,site,offset\nrx1,A,2\n", "line 2: .*unit"), ("rx1,A\nrx2,B\n", "no header")],
)
def test_a_site_map_in_doubt(write, text, message):
    with pytest.raises(InputError, match=message):
        route(
            LINE, write("d.csv", "tag,site,time\nx,R,1\nx,rx1,2\n"), site_map=write("m.csv", text)
        )


def test_dart_potlatch(shared):
    path = shared / "recapture" / "dart_potlatch" / "dart_tribpit_observations.csv"
    routes = route("paths: ['POTREF, EFPTRP -> GRJ -> GOJ']", path)
    table = pd.read_csv(path, skiprows=18, dtype=str)
    seen = table.query("ObsStage == 'J'").groupby("ObsSite")["TagID"].nunique()
    assert routes.n_animals == table["TagID"].nunique() == 3136
    assert routes.tags_per_node()[["GRJ", "GOJ"]].tolist() == seen[["GRJ", "GOJ"]].tolist()
    assert fates(routes.account)["an animal not seen"] == table["ObsSite"].isna().sum()
    assert_balanced(routes.account)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("101010 28;\n110000 4;\n101100 4;\n", "look like live-dead"),
        ("/* known fate */\n1010 28;\n1100 1;\n", "says 'known fate'"),
        ("10101010 40;\n10110000 1;\n", "look like live-dead"),
        ("ch,freq\nA0B0A0,20\nA10000,6\n00B100,3\n", "--format ch"),
        ("proc chmatrix occasions=2 groups=1 etype=Dead;\n1000 2;\n", "states 2 occasions"),
        ("proc chmatrix occasions=2 groups=1 etype=POPAN;\n10 2;\n", "line 1: .*'POPAN'"),
        ("recovery matrix group=1;\n10 13;\n58;\n", "line 1: 'recovery matrix'"),
        ("1100 3 4;\n1010 1;\n1000 2;\n", "line 1: The record has 2 numbers"),
    ],
)
def test_mark_data_of_other_kinds(write, text, message):
    with pytest.raises(InputError, match=message):
        bs.Model(bs.parse_design("paths: [1 -> 2 -> 3 -> 4]"), write("m.txt", text))


def test_mark_statements(write):
    text = (
        "proc title A study;\nproc chmatrix occasions=4 groups=2 etype=Live icovar=1;\n"
        "glabel(1)=Wild fish;\nGLABEL(2) = Hatchery;\ntime interval 1 2 1;\nicovariates mm;\n"
        "1010 28 1 90;\n1100 9 2 95;\nproc estimate link=Logit;\nmodel={Phi(.)};\n"
    )
    routes = route(LINE, write("m.inp", text))
    assert routes.n_animals == 40
    assert list(routes.covariates.iloc[0].items()) == [("group", "Wild fish"), ("mm", 90)]
    assert "time intervals" in routes.warnings[0]
    assert_balanced(routes.account)
