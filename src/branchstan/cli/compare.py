"""branchstan compare"""

from __future__ import annotations

from pathlib import Path

import click

from branchstan.cli.options import c_hat_option
from branchstan.cli.saved import FIT_FOLDER, load, show, table_option


@click.command()
@click.argument("folders", type=FIT_FOLDER, nargs=-1, required=True)
@click.option("--nested", is_flag=True, help="Add the likelihood-ratio test of two nested models.")
@click.option(
    "--average",
    metavar="NAME",
    multiple=True,
    help="Average a row or an expression over the fits, or `metrics`. May be repeated. "
    "--out then writes the averages.",
)
@c_hat_option
@table_option
def command(
    folders: tuple[Path, ...],
    nested: bool,
    average: tuple[str, ...],
    c_hat: str | None,
    out: Path | None,
) -> None:
    """Compare saved fits to the same data, by AIC, QAICc and LOO, and average over them."""
    import pandas as pd

    import branchstan as bs

    if nested and len(folders) != 2:
        raise click.UsageError("--nested takes exactly two fits.")
    fits = {str(folder): load(folder) for folder in folders}
    show(lambda: bs.compare_fits(fits, c_hat=c_hat), None if average else out)
    if average:
        names = [None if name == "metrics" else name for name in average]
        click.echo("\nAveraged over the fits")
        show(lambda: pd.concat(bs.average_fits(fits, name, c_hat=c_hat) for name in names), out)
    if nested:
        test = bs.likelihood_ratio_test(*fits.values(), c_hat=c_hat)
        scaled = f"; with c-hat {test.c_hat:.3f}, F = {test.f:.3f}" * (test.c_hat > 1)
        click.echo(
            f"\nChi-squared {test.statistic:.3f} on {test.df} df{scaled}, p = {test.p_value:.3g}"
        )
