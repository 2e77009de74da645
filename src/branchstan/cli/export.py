"""`branchstan export`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from branchstan.cli.console import print_summary, print_warnings
from branchstan.cli.data_options import DATA_PATH, data_options, side_files, take_data_options
from branchstan.cli.options import INPUT_FILE
from branchstan.cli.writing import refuse_to_replace


@click.command("export")
@click.argument("design", type=INPUT_FILE)
@click.argument("data", type=DATA_PATH)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    help="A folder for all the tables, or a .inp or .csv file for the histories alone.",
)
@click.option("--by", metavar="COLUMN", help="The covariate that gives the groups.")
@data_options
def command(design: Path, data: Path, out: Path, by: str | None, **options: Any) -> None:
    """Write histories and counts as CSV and MARK .inp, without fitting."""
    from branchstan.data.export import export_routes, exported_paths
    from branchstan.data.formats.reading import read_data
    from branchstan.data.routes.assignment import assign_routes
    from branchstan.design.reader import read_design

    reading, rules = take_data_options(options)
    refuse_to_replace(exported_paths(out), [design, data, *side_files(reading, rules)])
    study = read_design(design)
    routes = assign_routes(study, read_data(data, **reading), rules)
    warnings = export_routes(routes, out, by=by)
    print_summary(routes.tags_per_node().reset_index())
    print_warnings([*study.warnings, *routes.warnings, *warnings])
    click.echo(f"Wrote {routes.n_animals:,} animals to {out}.", err=True)
