"""The package as a user gets it: installed in a new environment, run outside the checkout."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).resolve().parents[2]
RESULTS = {"summary.csv", "run.json", "posterior.nc", "model.stan", "data.json", "report.html"}


def run(folder, *command):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def built_wheel(folder):
    run(folder, sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, CHECKOUT)
    (wheel,) = folder.glob("branchstan-*.whl")
    return wheel


def git_address(folder):
    if not (CHECKOUT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is not a git checkout, or git is absent")
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.parametrize("source", [built_wheel, git_address])
def test_a_clean_install_fits_an_example(tmp_path, source):
    programs = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    run(tmp_path, sys.executable, "-m", "venv", "env")
    run(tmp_path, programs / "python", "-m", "pip", "install", "--no-compile", source(tmp_path))
    run(tmp_path, programs / "branchstan", "example", "shortnose", "--out", "out", "--seed", "1")

    out = tmp_path / "out"
    assert {path.name for path in out.iterdir()} >= RESULTS
    assert json.loads((out / "run.json").read_bytes())["engine"] == "stanli"
    with (out / "summary.csv").open(encoding="utf-8", newline="") as file:
        means = {row["name"]: row["mean"] for row in csv.DictReader(file)}
    assert float(means["S2011"]) == pytest.approx(0.59, abs=0.02)
