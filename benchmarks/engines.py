"""The cost of summarising and saving 4 x 1,000 draws of 1,000 quantities."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure
from branchstan.base import arviz_bridge
from branchstan.fit.table import posterior_columns


def arviz_alone(draws: np.ndarray) -> None:
    import arviz

    for column in np.moveaxis(draws, 2, 0):
        arviz.ess(column)
        arviz.rhat(column)


def main() -> None:
    draws = np.random.default_rng(1).normal(size=(4, 1000, 1000))
    rows = [
        ["The summary table, with ESS and R-hat", measure(posterior_columns, draws)],
        ["ESS and R-hat alone, by `arviz.ess` and `arviz.rhat`", measure(arviz_alone, draws)],
    ]
    with tempfile.TemporaryDirectory() as folder:
        path, groups = Path(folder, "posterior.nc"), {"posterior": {"x": draws}}
        rows.append(["Writing posterior.nc", measure(arviz_bridge.write_netcdf, path, groups)])
    print(markdown_table(["Step", *COST_COLUMNS], rows), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()
