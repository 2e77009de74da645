"""branchstan stan"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from branchstan.base.errors import InputError
from branchstan.cli.console import print_warnings
from branchstan.cli.data_options import DATA_PATH
from branchstan.cli.model_options import model_options, read_model
from branchstan.cli.options import INPUT_FILE


@click.command()
@click.argument("design", type=INPUT_FILE)
@click.argument("data", type=DATA_PATH, required=False)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write model.stan and data.json here. Without it, the program is printed.",
)
@click.option(
    "--readable",
    is_flag=True,
    help="Write it to be printed and extended by hand, with S, psi, p and the metrics as output.",
)
@model_options
def command(
    design: Path, data: Path | None, out: Path | None, readable: bool, **options: Any
) -> None:
    """Write the Stan program and its data, without fitting."""
    if out and not data:
        raise InputError("data.json needs the data.", "Name the data file, or leave out --out.")
    model = read_model(design, data, options)
    if out:
        model.write_stan(out, readable=readable)
        click.echo(f"Wrote {out / 'model.stan'} and {out / 'data.json'}", err=True)
    else:
        click.echo(model.stan_code(readable=readable), nl=False)
    if routes := model.routes:
        print_warnings([*model.design.warnings, *routes.warnings])
    else:
        print_warnings(model.warnings if data else model.design.warnings)
