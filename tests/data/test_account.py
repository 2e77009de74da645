"""Every file, row and column ends as used or as left out, and the totals balance."""

import json
import random
import zipfile
from datetime import datetime, timedelta

import pytest
from data.helpers import LINE, assert_balanced, fates, histories, route

from branchstan.base.errors import InputError
from branchstan.data.routes.routes import Routes
from branchstan.data.tables.account import Account
from branchstan.design.reader import parse_design

# Each gives a title, a header, a detection, and a row that is none.
WRITERS = {
    "plain": ("A study\n\n", "tag,site,time", "{tag},{site},{time}", "{tag},,"),
    "vue": ("", "Date and Time (UTC),Receiver,Transmitter,Notes", "{time},{site},{tag},", ",,,odd"),
    "fathom": (
        "VEMCO DATA LOG,2.0.0\n",
        "DET_DESC,Device Time (UTC),Serial Number,Full ID",
        "DET,{time},{site},{tag}",
        "TEMP,{time},9.5,",
    ),
    "otn": (
        "",
        "catalogNumber,station,receiver,dateCollectedUTC",
        "{tag},{site},1,{time}",
        "{tag},Wharf,release,{time}",
    ),
    "ptagis": (
        "",
        "Tag Code,Event Type Name,Event Site Code Value,Event Date Time Value",
        "{tag},Observation,{site},{time}",
        "{tag},Recovery,{site},{time}",
    ),
    "glatos": (
        "",
        "animal_id,detection_timestamp_utc,station,passed_filter,release_location,utc_release_date_time",
        "{tag},{time},{site},1,R,2021-04-01",
        "{tag},{time},{site},0,R,2021-04-01",
    ),
}


def messy_file(rng, kind, tags):
    title, header, detection, other = WRITERS[kind]
    lines = [detection.format(tag=tags[0], site="A", time="2021-04-20 00:00:00")]
    for _ in range(rng.randrange(40)):
        time = datetime(2021, 4, 1) + timedelta(hours=rng.randrange(24 * 40))
        cells = {"tag": rng.choice([*tags, "X9"]), "site": rng.choice("RAABBCZ"), "time": time}
        lines.append(
            rng.choices([detection, other, header, "", ",,"], [12, 2, 1, 1, 1])[0].format(**cells)
        )
    return title + "\n".join([header, *lines]) + "\n"


@pytest.mark.parametrize("seed", range(40))
def test_the_rows_of_any_study_balance(write, tmp_path, seed):
    rng, tags = random.Random(seed), [f"T{i}" for i in range(8)]
    texts = {
        f"{i}.{rng.choice(['csv', 'txt'])}": messy_file(rng, rng.choice(list(WRITERS)), tags)
        for i in range(rng.randrange(1, 4))
    }
    for name, text in texts.items():
        write(f"data/{name}", text)
    days = [5, 6, *(rng.randrange(1, 12) for _ in tags[2:])]
    listed = (f"{tag},R,2021-04-{day:02}\n" for tag, day in zip(tags, days, strict=True))
    texts["tags.csv"] = "tag,site,time\n" + "".join(listed)
    rules = {"start": "2021-04-03", "end": "2021-05-05", "min_hits": 2, "release_slack": 30}
    rules["decisions"] = write("d.csv", "tag,history\nT1,drop\n")
    rules = {key: value for key, value in rules.items() if rng.random() < 0.5}
    tag_list = write("tags.csv", texts["tags.csv"])
    routes = route(LINE, tmp_path / "data", rules, tags=tag_list, time_zone="UTC")
    assert_balanced(routes.account)
    table = routes.account.table()
    stated = table[table["what"] == "file"].set_index("file")["count"]
    for name, text in texts.items():
        assert stated[name] == sum(bool(line.strip(",")) for line in text.splitlines()) - 1
    released = table.query("file == 'tags.csv' and what == 'row' and fate == 'used'")
    assert released["count"].sum() == routes.n_animals
    assert (table.query("fate == 'left out'")["reason"] != "").all()


def test_each_row_and_column_has_its_own_reason(write, tmp_path):
    text = (
        "Spring\n\nDate and Time (UTC),Receiver,Transmitter,Latitude\n2021-04-02,A,1,5\n"
        "2021-03-02,A,1,5\n2021-04-03,Z,1,5\n2021-04-03,A,9,5\n2021-04-04,B,2,5\n"
    )
    tags = write("t.csv", "tag,time,mass\n1,2021-04-01,5\n2,2021-01-01,6\n")
    routes = route(LINE, write("d.csv", text), {"start": "2021-03-01"}, tags=tags, time_zone="UTC")
    assert fates(routes.account) == {
        "above the header": 1,
        "detection": 1,
        "before release": 1,
        "site outside the design": 1,
        "not in the tag list": 1,
        "released outside the window": 2,
        "release": 1,
    }
    columns = routes.account.table().query("what == 'column'").set_index("name")
    assert columns.loc["Latitude", "fate"] == "left out"
    assert list(columns.loc[["Transmitter", "mass"], "reason"]) == ["tag", "covariate"]
    routes.save(tmp_path)
    assert Routes.load(tmp_path, parse_design(LINE)).account == routes.account
    saved = json.loads((tmp_path / "routes.json").read_text())
    del saved["account"]
    write("routes.json", json.dumps(saved))
    assert Routes.load(tmp_path, parse_design(LINE)).account == Account()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h.csv", "history,count\nR A,3\nR,0\nR B,1\n"),
        ("c.csv", "from,to,count\nR,A,4\nR,B,0\nA,,4\n"),
        ("w.csv", "R,A,B,C,count\n1,1,0,0,3\n1,0,0,0,0\n1,0,1,0,1\n"),
        ("m.inp", "1100 3;\n1000 0;\n1010 1;\n"),
    ],
)
def test_histories_and_counts_balance(write, name, text):
    routes = route(LINE, write(name, text))
    assert_balanced(routes.account)
    assert fates(routes.account) == {"animals": 2, "a count of 0": 1}


FILES = {
    "a.csv": "tag,site,time\nx,R,1\ny,R,1\n",
    "2022/a.csv": "tag,site,time\nx,A,2\n",
    "2022/b.dat": "tag\tsite\ttime\ny\tB\t2\n",
    "README.md": "Notes",
}


def test_a_folder_or_an_archive_is_read_to_its_depths(write, tmp_path):
    (tmp_path / "data").mkdir()
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        for name, text in FILES.items():
            write(f"data/{name}", text)
            archive.writestr(name, text)
    for source in ("data", "data.zip"):
        routes = route(LINE, tmp_path / source)
        assert (histories(routes), routes.warnings) == ({"x": "R A", "y": "R B"}, ())
        files = routes.account.table().query("what == 'file'").set_index("file")["fate"]
        assert files.to_dict() == dict.fromkeys(FILES, "used") | {"README.md": "left out"}


def test_what_a_folder_does_not_read_is_named(write, tmp_path):
    write("data/a.csv", FILES["a.csv"])
    write("data/VR2W_1.vrl", b"\0\1\2\0\0")
    write("data/a.vrl", b"\0\1\2\0\0")
    write("data/stations.csv", "name,latitude\nA,45.5\n")
    for name in ("run.json", "summary.csv", "passages.csv"):
        write(f"data/results/{name}", "tag,node,time\nx,C,5\n")
    routes = route(LINE, tmp_path / "data")
    assert histories(routes) == {"x": "R", "y": "R"}
    assert "2 files were not read" in routes.warnings[0]
    assert "VR2W_1.vrl, stations.csv." in routes.warnings[0]
    write("data/b.csv", "tag,stie,time\nx,A,2\n")
    with pytest.raises(InputError, match="b.csv, line 1: .*'stie' meant to be 'site'"):
        route(LINE, tmp_path / "data")


def test_a_tag_list_in_the_folder_is_not_read_as_detections(write, tmp_path):
    write("data/d.csv", "tag,site,time\nx,A,2\n")
    tags = write("data/t.csv", "tag,site,time\nx,R,1\ny,R,1\n")
    assert fates(route(LINE, tmp_path / "data", tags=tags).account) == {
        "detection": 1,
        "release": 2,
    }


def test_a_covariate_of_one_file_is_kept_and_blamed_there(write):
    first = write("a.csv", "tag,site,time\nx,A,2\n")
    second = write("b.csv", "tag,site,time,mm\nx,R,1,90\ny,R,1,-999\n")
    routes = route(LINE, [first, second])
    assert routes.covariates["mm"][0] == 90
    assert "b.csv, line 3: -999" in routes.warnings[0]


def test_rows_sorted_above_the_header_are_not_lost(write):
    with pytest.raises(InputError, match="line 1: .*3 rows like its own"):
        route(LINE, write("h.csv", "R,5\nR A,3\nR B,2\nhistory,count\nR C,1\n"))
