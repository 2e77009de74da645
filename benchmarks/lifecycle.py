"""The cost of the life-cycle and fallback examples, and of reducing a large file of records."""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import branchstan as bs
from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure, measure_command
from branchstan.base.resources import bundled
from branchstan.lifecycle import River, reduce_records

STUDIES = {
    "Life cycle, 51,318 fish": ("life-cycle", "pit1999"),
    "Radio model 5a, 846 fish": ("fallback", "model5a"),
}


def wandering_fish(fish: int, visits: int, hits: int) -> pd.DataFrame:
    """Simulated records of fish that mostly go upstream past seven dams."""
    sites = ["T0", *(name for k in range(1, 8) for name in (f"D{k}B", f"D{k}T", f"T{k}"))]
    steps = np.random.default_rng(1).choice([-2, 1, 2], (fish, visits), p=[0.05, 0.65, 0.3])
    walks = np.array(sites)[steps.cumsum(axis=1).clip(0, len(sites) - 1)].repeat(hits, axis=1)
    walks = np.column_stack([np.full(fish, "R"), walks])
    minutes = np.tile(10 * np.arange(walks.shape[1]), fish)
    return pd.DataFrame(
        {
            "tag": np.arange(fish).astype(str).repeat(walks.shape[1]),
            "site": walks.ravel(),
            "time": pd.Timestamp("1996-05-01") + pd.to_timedelta(minutes, "min"),
        }
    )


def study_rows(title: str, example: str, stem: str) -> list[list[object]]:
    folder = bundled("examples") / example
    model = bs.Model(folder / f"{stem}.yaml", folder / f"{stem}_histories_constructed.csv")
    estimate = measure(lambda: model.mle().summary())

    def summarised() -> bs.Fit:
        fit = model.sample(seed=1, progress=False)
        fit.summary()
        return fit

    posterior = measure(summarised)
    health = posterior.result.diagnostics
    note = f"{health.divergences} divergences, least ESS {health.min_ess_bulk:,.0f}"
    with tempfile.TemporaryDirectory() as out:
        arguments = ["example", example, "--seed", "1", "--out", Path(out)]
        command = measure_command([sys.executable, "-m", "branchstan", *arguments])
    return [
        [f"{title}: MLE with standard errors", estimate, ""],
        [f"{title}: NUTS and the summary", posterior, note],
        [f"{title}: the whole command, with its report", command, ""],
    ]


def main() -> None:
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    rows = [row for title, files in STUDIES.items() for row in study_rows(title, *files)]
    records = wandering_fish(5000, 10, 20)
    reduction = measure(reduce_records, records, River(7), "5b")
    rows.append([f"Reducing {len(records):,} records of 5,000 fish", reduction, ""])
    print(markdown_table(["Case", *COST_COLUMNS, "Note"], rows))
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
