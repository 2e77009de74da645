"""branchstan compare"""

from __future__ import annotations

from pathlib import Path

import click

from branchstan.cli.saved import FIT_FOLDER, load, show, table_option


@click.command()
@click.argument("folders", type=FIT_FOLDER, nargs=-1, required=True)
@click.option("--nested", is_flag=True, help="Add the likelihood-ratio test of two nested models.")
@table_option
def command(folders: tuple[Path, ...], nested: bool, out: Path | None) -> None:
    """Compare saved fits to the same data, by AIC and LOO."""
    import branchstan as bs

    if nested and len(folders) != 2:
        raise click.UsageError("--nested takes exactly two fits.")
    fits = {str(folder): load(folder) for folder in folders}
    show(lambda: bs.compare_fits(fits), out)
    if nested:
        test = bs.likelihood_ratio_test(*fits.values())
        click.echo(f"\nChi-squared {test.statistic:.3f} on {test.df} df, p = {test.p_value:.3g}")
