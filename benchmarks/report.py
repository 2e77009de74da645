"""The cost of report.html once a fit is made: `python -m benchmarks.report [--large]`."""

from __future__ import annotations

import sys
import warnings

import matplotlib.figure  # noqa: F401 (measured after imports)

import branchstan as bs
from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure
from benchmarks.studies import DELTA_DATA, DELTA_DESIGN, simulated, tree_design
from branchstan.families.routes.report import PRESENTATION
from branchstan.report.findings import gather_findings
from branchstan.report.frame import whole_report


def rows_for(name: str, model: bs.Model, method: str) -> list[list[object]]:
    fit = model.fit(method=method, seed=1, progress=False)
    fit.summary()
    checks = measure(gather_findings, fit._analysis, PRESENTATION, {})
    page = measure(whole_report, checks.result)
    size = f"{len(page.result.encode()) / 1e6:.2f}"
    return [[name, "checks", checks, ""], [name, "figures and page", page, size]]


def main() -> None:
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    rows = rows_for("Delta", bs.Model(DELTA_DESIGN, DELTA_DATA), "both")
    for sites, method in [(200, "both"), *[(2000, "mle")] * ("--large" in sys.argv)]:
        design = tree_design(sites)
        model = bs.Model(design, simulated(design, 20_000))
        rows += rows_for(f"{sites:,}-site tree, {method}", model, method)
    print(markdown_table(["Study", "Step", *COST_COLUMNS, "File MB"], rows))
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
