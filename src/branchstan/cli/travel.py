"""branchstan travel"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from branchstan.base.errors import InputError, Place
from branchstan.cli.console import print_warnings
from branchstan.cli.data_options import DATA_PATH, data_options
from branchstan.cli.model_options import read_study
from branchstan.cli.options import INPUT_FILE
from branchstan.cli.saved import show, table_option


@click.command()
@click.argument("design", type=INPUT_FILE)
@click.argument("data", type=DATA_PATH)
@click.option("--by", metavar="COLUMN", help="Summarise each group by itself.")
@click.option("--formula", metavar="FORMULA", help="Regress log travel time on these covariates.")
@click.option("--daily", type=INPUT_FILE, help="Daily covariates for the formula.")
@table_option
@data_options
def command(
    design: Path,
    data: Path,
    by: str | None,
    formula: str | None,
    daily: Path | None,
    out: Path | None,
    **options: Any,
) -> None:
    """Summarise the travel times of animals seen at both ends of each reach."""
    from branchstan import timing

    if (formula and by) or (daily and not formula):
        raise click.UsageError("--daily goes with --formula, and --by without it.")
    routes = read_study(design, data, options)[1]
    if routes is None or routes.times is None:
        mend = "Give detections as tag, site, time."
        raise InputError("These data have no times.", mend, Place(str(data)))
    if formula:
        show(lambda: timing.travel_regression(routes, formula, daily=daily), out)
    else:
        show(lambda: timing.travel_times(routes, by=by), out)
    print_warnings(routes.warnings)
