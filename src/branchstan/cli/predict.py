"""branchstan predict"""

from __future__ import annotations

from pathlib import Path

import click

from branchstan.base.errors import InputError, Place
from branchstan.cli.options import INPUT_FILE
from branchstan.cli.saved import FIT_FOLDER, load, show, table_option


@click.command()
@click.argument("folder", type=FIT_FOLDER)
@click.argument("covariates", type=INPUT_FILE)
@click.argument("names", nargs=-1)
@click.option(
    "--average",
    is_flag=True,
    help="Average over the tagged animals, each with its own value of covariates left out.",
)
@table_option
def command(
    folder: Path, covariates: Path, names: tuple[str, ...], average: bool, out: Path | None
) -> None:
    """Predict from a saved fit at new covariate values.

    COVARIATES is a table with a row for each case. NAMES are rows of the summary or expressions;
    by default, the metrics.
    """
    from branchstan.data.tables.table import read_table
    from branchstan.fit.family import Unsupported

    fit, table = load(folder), read_table(covariates)
    cases = table.covariates(table.columns)
    try:
        show(lambda: fit.predict(cases, names or None, average=average), out)
    except InputError as error:
        source = fit.design.source if hasattr(fit, "design") else error.place.file
        if isinstance(error, Unsupported) or Path(error.place.file).name not in (
            "",
            Path(source).name,
        ):
            raise
        raise InputError(error.problem, error.mend, Place(str(covariates))) from None
