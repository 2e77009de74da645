"""The guards, saving, and the answers about data, fits and plans, over HTTP on this machine."""

import codecs
import io
import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
import zipfile

import pytest

import branchstan as bs
from branchstan.editor import server as editor_server
from branchstan.editor.server import TOKEN_HEADER, serving

LINE = "paths:\n  - R -> A -> B\n"
HISTORIES = b"history,count,sex\nR,40,f\nR A,30,m\nR B,20,f\nR A B,60,m\n"
SAVE = json.dumps({"text": LINE, "revision": ""})


def fitted(client, text, **settings):
    client.ask("fit", text=text, **{"method": "mle", "prior": "pooled", "seed": "1"} | settings)
    while (progress := client.ask("progress"))["running"]:
        time.sleep(0.02)
    assert progress["error"] == ""
    return client.ask("evidence", text=text)["fit"]


def values(fit):
    return {(row["name"], row["group"]): row["value"] for row in fit["rows"]}


def test_it_listens_on_loopback_and_each_run_has_its_own_token(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"
    with serving(None) as other:
        assert other.token != server.token
    with pytest.raises(bs.InputError, match="--port"), serving(None, server.port):
        pass


def test_other_hosts_origins_and_tokens_change_nothing(client, design_path):
    port = client.server.port
    for headers in [
        {"Host": f"example.invalid:{port}"},
        {"Host": f"127.0.0.1.example.invalid:{port}"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://example.invalid"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {TOKEN_HEADER: None},
        {TOKEN_HEADER: "é"},
        {TOKEN_HEADER: client.server.token[:-1]},
    ]:
        for path in ("/api/save", "/api/open", "/api/upload?role=data&name=x"):
            assert client.send("POST", path, SAVE, **headers).status == 403
        assert client.send("GET", "/", **headers).status == (
            200 if TOKEN_HEADER in headers else 403
        )
    assert not design_path.exists()
    assert client.send("POST", "/api/save", SAVE, Origin=f"http://127.0.0.1:{port}").status == 200
    assert design_path.read_text() == LINE


def test_only_the_page_is_served_and_it_holds_no_secret(client):
    for path in ("/../server.py", "/%2e%2e/server.py", "/study.yaml", "/api/open", "/panels"):
        assert client.send("GET", path).status == 404
    for path in client.server.pages:
        response = client.send("GET", path)
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert client.server.token.encode() not in response.body
        assert set(re.findall(rb"https?://[^/\"]+", response.body)) <= {b"http://www.w3.org"}


def test_requests_are_bounded_and_checked(client):
    for path, most in (("view", "MAX_REQUEST_BYTES"), ("upload", "MAX_UPLOAD_BYTES")):
        length = {"Content-Length": str(getattr(editor_server, most) + 1)}
        assert client.send("POST", f"/api/{path}", **length).status == 413
    assert client.send("POST", "/api/view", **{"Content-Length": "-1"}).status == 411
    for body in ("", "[]", "{", "[" * 100_000, b"\xff", '{"text": 1}', '{"txt": ""}'):
        assert client.send("POST", "/api/view", body).status == 400
    for request in ("close", "_key", "__init__"):
        client.ask(request, 404)
    for arguments in ({"positions": {"A": [math.nan, 0]}}, {"positions": {"A": [1]}}, {"x": 1}):
        client.ask("edit", 400, text=LINE, action="move", arguments=arguments)
    client.ask("save", 400, text=LINE, revision="", path="other.yaml")


def test_uploads_stay_in_a_folder_that_goes_at_the_end(design_path):
    with serving(design_path) as server:
        server.session.uploads.add("data", "../../study.yaml", [HISTORIES])
        (copy,) = server.session.uploads.files("data")
        assert copy.read_bytes() == HISTORIES
    assert not copy.parents[1].exists()
    assert list(design_path.parent.iterdir()) == []


def test_without_a_design_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serving(None) as server, pytest.raises(bs.InputError, match="no file"):
        server.session.save(LINE, "")
    assert list(tmp_path.iterdir()) == []


def test_a_change_on_disk_is_noticed(client, design_path):
    revision = client.ask("save", text=LINE, revision="")["revision"]
    theirs = LINE.replace("B", "C")
    design_path.write_text(theirs)
    for stale in (revision, ""):
        client.ask("save", 409, text=LINE, revision=stale)
    assert design_path.read_text() == theirs
    client.ask("save", text=LINE, revision=client.ask("open")["revision"])
    assert design_path.read_text() == LINE


def test_a_failed_save_leaves_the_old_file_whole(client, design_path, monkeypatch):
    revision = client.ask("save", text=LINE, revision="")["revision"]

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    body = json.dumps({"text": "paths: [X -> Y]", "revision": revision})
    assert client.send("POST", "/api/save", body).status == 400
    assert [(p.name, p.read_text()) for p in design_path.parent.iterdir()] == [("study.yaml", LINE)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_windows_file_keeps_its_text_and_line_ends(client, design_path, encoding):
    text = f"# Rivière\n{LINE}".replace("\n", "\r\n")
    design_path.write_bytes(text.encode(encoding))
    opened = client.ask("open")
    client.ask("save", text=opened["text"], revision=opened["revision"])
    mark = codecs.BOM_UTF8 if encoding in ("utf-8-sig", "utf-16") else b""
    assert design_path.read_bytes() == mark + text.encode()


def test_bad_data_are_named_as_the_user_knows_them(client):
    client.upload("fish.csv", HISTORIES.replace(b"R B,", b"R Q,"))
    assert client.ask("evidence", text=LINE)["problem"].startswith("fish.csv, line 4: ")


def test_raw_detections_give_counts_and_the_quality_table(client):
    client.upload("tags.csv", b"tag,site,time\n1,R,2024-05-01\n2,R,2024-05-01\n", "tags")
    client.upload("hits.csv", b"tag,site,time\n1,A,2024-05-02\n1,B,2024-05-03\n9,A,2024-05-02\n")
    data = client.ask("evidence", text=LINE)["data"]
    assert data["animals"] == 2
    assert ["R", "never seen again", "1"] in data["counts"]["rows"]
    assert [row[0] for row in data["quality"]["rows"]] == ["9"]


def test_estimates_belong_to_one_design_and_one_data_set(client):
    client.upload("fish.csv", HISTORIES)
    # Of the 80 seen at B, 60 were seen at A; so the 90 seen at A stand for 120 of 150.
    found = values(fitted(client, LINE))
    assert (found["p[A]", ""], found["S[R]", ""], found["S[A]", ""]) == ("0.750", "0.800", "")
    redrawn = f"# note\n{LINE}layout: {{R: [0, 1]}}\nmetrics:\n  died: 1 - reach(R, A)\n"
    assert values(client.ask("evidence", text=redrawn)["fit"])["died", ""] == "0.200"

    changed = LINE + "sites: {B: {detection: 0.9}}\n"
    assert client.ask("evidence", text=changed)["fit"] == {"stale": True}
    client.ask("report", 400, text=changed)
    fitted(client, redrawn)
    assert client.ask("evidence", text=redrawn.replace("1 -", "2 -"))["fit"] == {"stale": True}
    client.ask("set_options", date_order="", time_zone="", by="sex")
    assert client.ask("evidence", text=LINE)["fit"] == {"stale": True}
    assert values(fitted(client, LINE))["p[A]", "m"] == "1.000"
    client.ask("clear_files", role="data")
    client.upload("fish.csv", HISTORIES.replace(b"40", b"41"))
    assert client.ask("evidence", text=LINE)["fit"] == {"stale": True}


def test_the_results_load_as_a_fit(client, tmp_path):
    client.upload("fish.csv", HISTORIES)
    fitted(client, LINE)
    archive = zipfile.ZipFile(io.BytesIO(client.ask("results", text=LINE)))
    assert not any(b"upload-" in archive.read(name) for name in archive.namelist())
    archive.extractall(tmp_path / "results")
    summary = bs.load_fit(tmp_path / "results").summary().set_index("name")
    assert summary.loc["S[R]", "mle"] == pytest.approx(0.8, abs=1e-6)


def test_a_fit_can_be_stopped_while_it_samples(client, monkeypatch):
    sampling, stopped, real_fit = threading.Event(), threading.Event(), bs.Model.fit

    def held_fit(model, *, progress, **options):
        def held(done, total):
            progress(done, total)
            sampling.set()
            stopped.wait(60)

        return real_fit(model, progress=held, **options)

    monkeypatch.setattr(bs.Model, "fit", held_fit)
    client.upload("fish.csv", HISTORIES)
    settings = {"text": LINE, "method": "nuts", "prior": "flat", "seed": "1"}
    client.ask("fit", **settings)
    assert sampling.wait(120)
    assert "already running" in client.ask("fit", 400, **settings)["message"]
    client.ask("stop")
    stopped.set()
    while (progress := client.ask("progress"))["running"]:
        time.sleep(0.02)
    assert (progress["error"], progress["done"] < progress["total"]) == ("", True)
    assert client.ask("evidence", text=LINE)["fit"] is None


def test_a_plan_gives_the_binomial_answers(client):
    text = "paths: [R -> A]\nsites: {A: {detection: 1}}\n"
    question = {"assumed": [["S[R]", "", 0.8]], "animals": 400, "name": "S[R]", "se": 0.01}
    plan = client.ask("plan", text=text, second={"S[R]": 0.7}, **question)
    assert plan["rows"][0]["se"] == "0.020"
    assert plan["needed"]["records"][0]["animals"] == "1,600"
    # z = log(8 / 7) / sqrt((0.2 / 0.8 + 0.3 / 0.7) / 200) = 2.292, and Phi(2.292 - 1.960) = 0.630.
    assert plan["power"]["records"][0]["power"] == "63%"


@pytest.mark.skipif(os.name == "nt", reason="it ends the command with a POSIX signal")
def test_the_command_prints_its_address_and_ends_cleanly(tmp_path):
    command = [sys.executable, "-m", "branchstan", "edit", "new.yaml", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE
    ) as process:
        try:
            address = process.stdout.readline().decode()
        finally:
            process.send_signal(signal.SIGTERM)
    assert re.search(r" http://127\.0\.0\.1:\d+/\?token=[\w-]{32}$", address)
    assert process.returncode == 0
    assert list(tmp_path.iterdir()) == []
