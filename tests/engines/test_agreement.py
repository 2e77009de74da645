"""The bundled examples give one posterior on both engines."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.stan import require_cmdstan

from branchstan.base.resources import bundled

pytestmark = pytest.mark.slow
EXAMPLES = sorted(path.parent.name for path in bundled("examples").glob("*/example.json"))


def summary(example, engine, seed, out):
    command = [sys.executable, "-c", "from branchstan.cli.main import main; main()", "example"]
    options = ["--out", out, "--engine", engine, "--seed", str(seed), "--quiet"]
    run = subprocess.run([*command, example, *options], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert json.loads((out / "run.json").read_bytes())["engine"] == engine
    return pd.read_csv(out / "summary.csv")


@pytest.mark.parametrize("example", EXAMPLES)
def test_posterior_means_agree_within_monte_carlo_error(tmp_path, example):
    require_cmdstan()
    # With one seed the engines would share their random numbers, and agree too easily.
    ours = summary(example, "stanli", 1, tmp_path / "stanli")
    reference = summary(example, "cmdstan", 2, tmp_path / "cmdstan")
    assert ours["name"].tolist() == reference["name"].tolist()
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (ours, reference)))
    z = ((ours["mean"] - reference["mean"]) / error).dropna().abs()
    print(f"{example}: {len(z)} quantities, largest difference {z.max():.1f} standard errors")
    assert z.max() < 4.5  # by chance, under 1 in 100 runs with 1,000 quantities
