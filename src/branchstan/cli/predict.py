"""branchstan predict"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from branchstan.base.errors import InputError, Place
from branchstan.cli.options import INPUT_FILE
from branchstan.cli.saved import FIT_FOLDER, load, show, table_option

if TYPE_CHECKING:
    import pandas as pd


@click.command()
@click.argument("folder", type=FIT_FOLDER)
@click.argument("covariates", required=False, type=click.Path(path_type=Path))
@click.argument("names", nargs=-1)
@click.option(
    "--average",
    is_flag=True,
    help="Average over the tagged animals, each with its own value of covariates left out.",
)
@click.option(
    "--daily",
    type=INPUT_FILE,
    help="A new daily series, under which a timed fit forecasts each day.",
)
@table_option
def command(
    folder: Path,
    covariates: Path | None,
    names: tuple[str, ...],
    average: bool,
    daily: Path | None,
    out: Path | None,
) -> None:
    """Predict from a saved fit at new covariate values.

    COVARIATES is a table with a row for each case. NAMES are rows of the summary or expressions;
    by default, the metrics. With --daily, COVARIATES may be left out.
    """
    from branchstan.data.tables.table import read_table
    from branchstan.fit.family import Unsupported

    if daily and covariates and not (covariates.is_file() or covariates.suffix[1:].isalpha()):
        names, covariates = (covariates.as_posix(), *names), None
    if not (covariates or daily):
        raise click.UsageError("Give a table of COVARIATES, or a new series with --daily.")
    fit, cases = load(folder), None
    if covariates:
        table = read_table(covariates)
        cases = table.covariates(table.columns)
    try:
        show(
            lambda: _with_whole_cases(
                fit.predict(cases, names or None, average=average, daily=daily)
            ),
            out,
        )
    except InputError as error:
        source = fit.design.source if hasattr(fit, "design") else error.place.file
        if isinstance(error, Unsupported) or Path(error.place.file).name not in (
            "",
            Path(source).name,
        ):
            raise
        raise InputError(error.problem, error.mend, Place(str(covariates or daily))) from None


def _with_whole_cases(table: pd.DataFrame) -> pd.DataFrame:
    """A covariate of whole numbers, such as a year, is shown and written as it was given."""
    cases = table.iloc[:, : list(table.columns).index("status")].select_dtypes(float)
    whole = ((cases % 1 == 0) & (cases.abs() < 1e15)).all()
    return table.astype(dict.fromkeys(whole.index[whole], "int64"))
