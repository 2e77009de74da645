"""Commands pick the family from the design, and never cost the user a file."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support.families import HAZARDS, SAMPLER, residents, season
from support.timed import CHAIN, FIRST_DATE, chain_records, daily_table

import branchstan as bs
from branchstan import abundance, planning, timing
from branchstan.cli.main import main
from branchstan.families.timed.simulation import as_detections

DESIGN = "paths: [R -> A -> B]\nsites: {B: {detection: 1}}\n"
HISTORIES = "history,count\nR A B,50\nR A,20\nR B,10\nR,20\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a small study, and returns what it said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BRANCHSTAN_CACHE", str(tmp_path / "cache"))
    Path("design.yaml").write_text(DESIGN)
    Path("h.csv").write_text(HISTORIES)
    Path("other.csv").write_text(HISTORIES.replace("50", "60"))
    Path("out").mkdir()

    def ran(command, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        said = "".join(capsys.readouterr())
        assert stopped.value.code == status, said
        return said

    return ran


def kept():
    return {path.name: path.read_text() for path in Path("out").glob("*.kept-*")}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("fit design.yaml {} --method mle --out out", "summary.csv"),
        ("check design.yaml {} --out out", "status.csv"),
        ("stan design.yaml {} --out out", "data.json"),
        ("export design.yaml {} --out out", "counts.csv"),
    ],
)
def test_a_users_file_is_kept_and_an_earlier_result_is_not(run, command, name):
    Path("out", name).write_text("my own")
    copy = name.replace(".", ".kept-1.")
    assert f"kept as {copy}" in run(command.format("h.csv"))
    run(command.format("other.csv"))
    assert kept() == {copy: "my own"}
    Path("out", name).write_text("my edits")
    run(command.format("h.csv"))
    assert sorted(kept().values()) == ["my edits", "my own"]


def test_a_single_table_spares_the_users_file_and_the_fits(run):
    run("fit design.yaml h.csv --method mle --out fit")
    Path("out/t.csv").write_text("my own")
    for name in ("S[R]", "S[A]"):
        run(f"metric fit {name} --out out/t.csv")
    assert kept() == {"t.kept-1.csv": "my own"}
    run("export design.yaml h.csv --out fit")
    run("escapement fit --total 10 --out fit/summary.csv", 2)
    assert bs.load_fit("fit").n_parameters == 3


def test_an_export_leaves_nothing_of_the_last_and_spares_a_single_file(run):
    Path("seen.csv").write_text("tag,site,time\n1,R,2024-05-01\n1,A,2024-05-02\n2,R,2024-05-01\n")
    run("export design.yaml seen.csv --out out")
    Path("out/quality.csv").write_text("my edits")
    assert "also holds quality.csv" in run("export design.yaml h.csv --out out")
    assert not Path("out/passages.csv").exists()
    run("export design.yaml h.csv --out out/quality.csv")
    assert kept() == {"quality.kept-1.csv": "my edits"}


def test_a_new_fit_removes_the_check_beside_the_last(run):
    run("fit design.yaml h.csv --method mle --out out")
    run("check design.yaml h.csv --out out")
    assert Path("out/check/status.csv").exists()
    run("fit design.yaml other.csv --method mle --out out")
    assert not Path("out/check").exists()


def test_a_check_with_nothing_to_note(run):
    assert "3 parameters can be estimated" in run("check design.yaml")


def test_a_hazard_models_file_serves_as_a_design(run):
    captures, exits = residents()
    captures.to_csv("captures.csv", index=False)
    exits.to_csv("exits.csv", index=False)
    Path("model.yaml").write_text(json.dumps(HAZARDS))
    study = "model.yaml captures.csv --exits exits.csv"
    assert "true_survival[all]" in run(f"check {study}")
    assert "competing hazards" in run(f"stan {study}")
    run(f"fit {study} --method mle --out fit")
    run(f"batch {study} --method mle --workers 1 --out out")
    expected = timing.fit_hazards(HAZARDS, captures, exits=exits, method="mle").log_likelihood
    for folder in ("fit", "out/captures"):
        assert bs.load_fit(folder).log_likelihood == pytest.approx(expected)
    assert "takes no `by`" in run(f"check {study} --by x", 2)
    assert "takes no `--tags`" in run(f"check {study} --tags h.csv", 2)
    assert "needs its captures" in run("check model.yaml", 2)
    assert "Only a hazard model" in run("check design.yaml h.csv --exits exits.csv", 2)


def test_a_timed_design_is_batched_by_a_column(run):
    frame = as_detections(chain_records(160), FIRST_DATE)
    first = ~frame["tag"].duplicated()
    frame[~first].to_csv("detections.csv", index=False)
    frame[first].assign(lot=["a", "b"] * 80).to_csv("tags.csv", index=False)
    daily_table(flow=lambda day: day % 7).to_csv("daily.csv", index=False)
    Path("timed.yaml").write_text(CHAIN + "effects: {survival: flow}\ntiming: {step: 1 day}\n")
    study = "timed.yaml detections.csv --tags tags.csv --daily daily.csv"
    run(f"batch {study} --each lot --method mle --workers 1 --out out")
    fits = pd.read_csv("out/batch_fits.csv")
    assert list(fits["animals"]) == [80, 80] and fits["log_likelihood"].nunique() == 2
    assert isinstance(bs.load_fit("out/a"), timing.TimedFit)
    assert "needs flow" in run("plan timed.yaml --write-truth truth.csv", 2)


def test_a_batch_of_abundance_models(tmp_path):
    models = {"2020": abundance.Model(season())}
    batch = planning.fit_batch(models, tmp_path, workers=1, **SAMPLER)
    assert batch.fits["error"].item() == ""
    total = batch.summary.set_index("name").at["U_total", "mean"]
    assert abundance.load(tmp_path / "2020").total().mean() == pytest.approx(total)
