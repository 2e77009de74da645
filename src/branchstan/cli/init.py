"""`branchstan init`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from branchstan.cli.data_options import DATA_PATH, reading_options, take_data_options


@click.command("init")
@click.argument("file", type=DATA_PATH)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The design file to write. Without it, the design is printed.",
)
@click.option("--force", is_flag=True, help="Replace a design file that is already there.")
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
    from branchstan.base.errors import InputError, Place
    from branchstan.base.output import write_atomically
    from branchstan.data.drafting import draft_design

    text = draft_design(file, start=start, end=end, **take_data_options(options)[0])
    if out is None:
        click.echo(text, nl=False)
        return
    if out.is_file() and out.read_bytes() not in (b"", text.encode()) and not force:
        mend = "Choose another name, or replace it with --force."
        raise InputError("This file is already there, and may hold edits.", mend, Place(str(out)))
    write_atomically(out, text)
    click.echo(f"Wrote {out}. Check its paths against the study before fitting.", err=True)
