"""branchstan escapement"""

from __future__ import annotations

from pathlib import Path

import click

from branchstan.cli.saved import FIT_FOLDER, load, show, table_option


@click.command()
@click.argument("folder", type=FIT_FOLDER)
@click.option(
    "--total",
    multiple=True,
    required=True,
    metavar="[GROUP=]N",
    help="The animals that passed the release point. Repeat it for each group.",
)
@click.option("--sd", multiple=True, metavar="[GROUP=]SD", help="The total's standard error.")
@click.option("--start", metavar="SITE", help="Where the total was counted, if not at release.")
@table_option
def command(
    folder: Path, total: tuple[str, ...], sd: tuple[str, ...], start: str | None, out: Path | None
) -> None:
    """Turn a total into the number reaching each site."""
    totals, sds = _numbers(total, "--total"), _numbers(sd or ("0",), "--sd")
    show(lambda: load(folder).escapement(totals, sd=sds, start=start), out)


def _numbers(given: tuple[str, ...], option: str) -> float | dict[str, float]:
    try:
        numbers = {group: float(n) for group, _, n in (text.rpartition("=") for text in given)}
    except ValueError:
        raise click.BadParameter("write a number, or GROUP=number", param_hint=option) from None
    if len(numbers) < len(given):
        raise click.BadParameter("it is given twice for one group", param_hint=option)
    return numbers[""] if list(numbers) == [""] else numbers
