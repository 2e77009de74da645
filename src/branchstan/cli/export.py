"""`branchstan export`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from branchstan.cli.data_options import DATA_PATH, data_options, take_data_options
from branchstan.cli.options import INPUT_FILE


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
    from branchstan.base.errors import InputError, Place
    from branchstan.cli.console import print_summary, print_warnings
    from branchstan.data.assignment import assign_routes
    from branchstan.data.export import export_routes, exported_paths
    from branchstan.data.reading import read_data
    from branchstan.design.reader import read_design

    reading, rules = take_data_options(options)
    inputs = [design, data, reading.get("tags"), rules.decisions, *reading.get("site_map", ())]
    for path in exported_paths(out):
        if path.exists() and any(isinstance(i, Path) and path.samefile(i) for i in inputs):
            problem = "The export would replace this file, which is one of its inputs."
            raise InputError(problem, "Choose another --out.", Place(str(path)))
    study = read_design(design)
    routes = assign_routes(study, read_data(data, **reading), rules)
    warnings = export_routes(routes, out, by=by)
    print_summary(routes.tags_per_node().reset_index())
    print_warnings([*study.warnings, *routes.warnings, *warnings])
    click.echo(f"Wrote {routes.n_animals:,} animals to {out}.", err=True)
