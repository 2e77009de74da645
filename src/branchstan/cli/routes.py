"""branchstan routes"""

from __future__ import annotations

from pathlib import Path

import click

from branchstan.cli.saved import FIT_FOLDER, load, show, table_option


@click.command()
@click.argument("folder", type=FIT_FOLDER)
@click.option("--to", metavar="SITE", help="The end. [default: the last site that all routes pass]")
@click.option("--start", metavar="SITE", help="Where the routes begin, if not at release.")
@table_option
def command(folder: Path, to: str | None, start: str | None, out: Path | None) -> None:
    """List a saved fit's routes, each with its share and survival."""
    show(lambda: load(folder).route_table(to, start=start), out)
