"""How the whole command's time and memory grow with ten times the sites, animals and groups."""

from __future__ import annotations

import pandas as pd

import branchstan as bs
from benchmarks import studies
from benchmarks.core import whole_command
from benchmarks.measure import COST_COLUMNS, hardware, markdown_table


def main() -> None:
    delta, rows = bs.read_design(studies.DELTA_DESIGN), []
    for sites in (200, 2000):
        tree = studies.tree_design(sites)
        data = studies.simulated(tree, 100 * sites)
        rows.append([f"{sites:,} sites, {100 * sites:,} animals", whole_command(tree, data)])
    for animals in (100_000, 1_000_000):
        batches = studies.simulated(delta, animals)
        data = batches.loc[batches.index.repeat(batches["count"]), ["history"]]
        rows.append(
            [f"Delta's layout, a row for each of {animals:,} animals", whole_command(delta, data)]
        )
    for groups in (3, 30):
        data = pd.concat(studies.simulated(delta, 2000, k).assign(lot=k) for k in range(groups))
        rows.append(
            [f"Delta's layout, {groups} groups of 2,000", whole_command(delta, data, "--by", "lot")]
        )
    print(markdown_table(["`branchstan fit`", *COST_COLUMNS], rows), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()
