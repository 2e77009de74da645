"""`branchstan init`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from branchstan.cli.data_options import DATA_PATH, reading_options, take_data_options
from branchstan.cli.writing import design_file_options, write_design


@click.command("init")
@click.argument("file", type=DATA_PATH)
@design_file_options
@click.option("--start", metavar="DATE", help="The start of the study window.")
@click.option("--end", metavar="DATE", help="The end of the study window.")
@reading_options
def command(
    file: Path, out: Path | None, force: bool, start: str | None, end: str | None, **options: Any
) -> None:
    """Draft a design from your own files.

    FILE is a MARK .inp or RMark ch file, a parent-child table, actel's spatial.csv, or any data
    that show the order in which tags pass sites.
    """
    from branchstan.data.drafting import draft_design

    text = draft_design(file, start=start, end=end, **take_data_options(options)[0])
    write_design(text, out, force)
    if out:
        click.echo(f"Wrote {out}. Read its comments, and check its paths before fitting.", err=True)
