"""Planning on the Delta design: the instant answers, and 1,000 replicates by maximum likelihood."""

from __future__ import annotations

import sys
import tempfile

from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure, measure_command
from branchstan.base.resources import bundled
from branchstan.planning import Study

ANIMALS = 1895


def main() -> None:
    design, truth = (bundled("examples") / "delta" / f for f in ("delta.yaml", "delta_truth.csv"))
    Study(design, truth).precision(ANIMALS)  # so that imports are not timed
    reading = measure(Study, design, truth)
    study = reading.result
    rows = [
        ["Read the design and the truth", reading],
        ["Expected standard errors of every row", measure(study.precision, ANIMALS)],
        ["Animals needed for three metrics", measure(study.animals_needed, cv=0.1)],
        ["Rank 16 added lines", measure(study.added_lines, ANIMALS)],
    ]
    for label, method, replicates in (("1,000", "mle", 1000), ("10", "nuts", 10)):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "branchstan", "plan", design, "--truth", truth]
            options = f"--animals {ANIMALS} --replicates {replicates} --method {method} --seed 1"
            cost = measure_command([*command, *options.split(), "--workers", "2", "--out", folder])
        rows.append([f"`plan`, {label} replicates by {method.upper()}, two workers", cost])
    print(markdown_table([f"Delta, {ANIMALS:,} animals", *COST_COLUMNS], rows))
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
