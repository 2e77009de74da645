"""The cost of a river of 20 sites on which animals move both ways, for few animals and for many."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import branchstan as bs
from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.simulate import simulate_histories


def river(sites: int) -> bs.Design:
    """All sites but the last are on one loop. Each has its own survival, share and detection."""
    loop = " <-> ".join(f"N{k}" for k in range(1, sites))
    return bs.parse_design(f"two_way: true\npaths: [R -> {loop} -> End]")


def simulated(design: bs.Design, animals: int, seed: int = 0) -> pd.DataFrame:
    """At each site, 92 to 98% move on, 10 to 30% of those go back, and 60 to 90% are heard."""
    rng, layout = np.random.default_rng(seed), Layout(design)
    ranges = {"S": (0.92, 0.98), "p": (0.6, 0.9), "psi": (0.1, 0.3)}
    values = np.array([rng.uniform(*ranges.get(v.kind, (v.setting,) * 2)) for v in layout.values])
    for back, onward in layout.forks.values():
        values[onward] = 1 - values[back]
    table = simulate_histories(layout, values[:, None], {"R": np.array([animals])}, rng)
    return pd.DataFrame({"history": table["history"].map(" ".join), "count": table["count"]})


def main() -> None:
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    design, rows = river(20), []
    for animals in (200, 2000, 20_000, 200_000):
        model = bs.Model(design, simulated(design, animals))
        run = measure(model.sample, seed=1, progress=False)
        checks = run.result.diagnostics
        note = f"{checks.divergences} divergences, least ESS {checks.min_ess_bulk:,.0f}"
        rows.append([f"{animals:,} animals: four chains of NUTS", run, note])
    header = ["A two-way river of 20 sites", *COST_COLUMNS, "Note"]
    print(markdown_table(header, rows), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()
