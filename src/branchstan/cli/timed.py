"""What the hazards and movement commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from branchstan.cli.console import print_summary, print_warnings

if TYPE_CHECKING:
    from branchstan.timing import HazardFit, MovementFit

method_option = click.option(
    "--method",
    type=click.Choice(["both", "nuts", "mle"]),
    default="both",
    show_default=True,
    help="The posterior, maximum likelihood, or both side by side.",
)


def save_and_show(fit: HazardFit | MovementFit, out: Path, quiet: bool) -> None:
    fit.save(out)
    if not quiet:
        print_summary(fit.summary())
    print_warnings(fit.notes, label="Note")
    print_warnings(fit.warnings)
    if not quiet:
        click.echo(f"\nThe report is {out / 'report.html'}", err=True)
