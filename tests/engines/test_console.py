"""The shared options, and what is shown in the terminal."""

import io
import sys
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np
import pandas as pd
from click.testing import CliRunner

from branchstan.base.progress import progress_bar
from branchstan.cli.console import print_summary, print_warnings
from branchstan.cli.options import out_option, sampler_options
from branchstan.engines.settings import ENGINES, SamplerSettings


@click.command()
@out_option
@sampler_options
def command(**options):
    return options


def parsed(*arguments):
    return command.main(["--out", "new", *arguments], standalone_mode=False)


def test_options_agree_with_the_samplers_own_defaults():
    defaults = asdict(SamplerSettings(seed=None))
    shared = {name: defaults[name] for name in ("seed", "engine", "chains", "draws", "warmup")}
    assert parsed() == shared | {"out": Path("new"), "quiet": False}
    assert [parsed("--engine", name)["engine"] for name in ENGINES] == list(ENGINES)


def test_bad_options_exit_with_status_2():
    for bad in (["--seed", "-1"], ["--chains", "0"], ["--engine", "jags"], ["--out", __file__]):
        result = CliRunner().invoke(command, ["--out", "new", *bad])
        assert (result.exit_code, bad[0] in result.output) == (2, True)


def test_a_summary_is_aligned_and_shows_names_as_they_are(capsys):
    frame = pd.DataFrame(
        {
            "name": ["p[red]", "S[\x1b[2J]"],
            "group": "",
            "mean": [0.91234, 0.00002],
            "ess_bulk": [4012.7, np.nan],
            "mle": np.nan,
        }
    )
    print_summary(frame)
    assert capsys.readouterr().out.splitlines() == [
        "name        mean  ess_bulk",
        "p[red]     0.912     4,013",
        "S[ [2J]  2.0e-05",
    ]


def test_a_long_summary_says_what_it_leaves_out(capsys):
    print_summary(pd.DataFrame({"name": [f"row{i}" for i in range(100)]}), most=4)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1:3] + lines[4:] == ["row0", "row1", "row98", "row99"]
    assert "96 more rows" in lines[3]


def test_warnings_go_once_to_standard_error(capsys):
    print_warnings(["Few fish.", "Few fish."])
    assert capsys.readouterr() == ("", "Warning: Few fish.\n")


def test_a_terminal_that_lacks_a_letter_still_gets_the_table(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    print_summary(pd.DataFrame({"name": ["é魚"]}))
    assert sys.stdout.buffer.getvalue().split() == [b"name", b"\xe9?"]


def test_the_bar_shows_only_in_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress_bar() as progress:
        assert progress is None
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(quiet=True) as progress:
        assert progress is None
    with progress_bar() as progress:
        progress(8000, 8000)
        progress(4000, 16000)
    assert "Sampling again" in sys.stderr.getvalue()
    assert "25%" in sys.stderr.getvalue()
