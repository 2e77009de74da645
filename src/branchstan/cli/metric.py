"""branchstan metric"""

from __future__ import annotations

from pathlib import Path

import click

from branchstan.cli.saved import FIT_FOLDER, load, show, table_option


@click.command()
@click.argument("folder", type=FIT_FOLDER)
@click.argument("expressions", nargs=-1, required=True)
@click.option("--contrast", nargs=2, metavar="GROUP GROUP", help="Contrast two groups instead.")
@table_option
def command(
    folder: Path, expressions: tuple[str, ...], contrast: tuple[str, str] | None, out: Path | None
) -> None:
    """Work out new metrics from a saved fit, with no refit.

    For example: branchstan metric results "reach(B1, G2) / reach(A6, G2)"
    """
    import pandas as pd

    fit = load(folder)
    if contrast:
        show(lambda: fit.contrast(expressions, groups=contrast), out)
    else:
        show(lambda: pd.concat(map(fit.metric, expressions), ignore_index=True), out)
