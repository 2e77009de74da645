"""What the default checks cost: python -m benchmarks.assumptions"""

from __future__ import annotations

import time

import numpy as np

import branchstan as bs
from benchmarks.measure import markdown_table
from branchstan.assumptions.allowance import Allowance
from branchstan.assumptions.study import check_assumptions
from calibration.violated_studies import histories, records


def seconds(animals: int, sites: int, is_raw: bool) -> float:
    """A line of sites, with releases over 30 days."""
    rng, names = np.random.default_rng(0), " ".join(f"S{k}" for k in range(sites))
    alive = np.cumprod(rng.random((animals, sites)) < 0.5 ** (1 / sites), axis=1) > 0
    seen = alive & (rng.random(alive.shape) < 0.9)
    days = np.column_stack([rng.uniform(0, 30, animals), rng.lognormal(-1, 0.5, seen.shape)])
    data = histories(seen, names).assign(release=days[:, 0].astype(int))
    data = records(seen, days.cumsum(axis=1), names=f"R {names}") if is_raw else data
    design = bs.parse_design(f"paths: [R -> {names.replace(' ', ' -> ')}]")
    routes, start = bs.assign_routes(design, bs.read_data(data)), time.process_time()
    check_assumptions(design, routes, Allowance())
    return time.process_time() - start


def main() -> None:
    sizes = ((1000, 10), (10_000, 10), (100_000, 10), (1000, 100), (1000, 400))
    rows = [[*size, *(f"{seconds(*size, raw):.2f}" for raw in (False, True))] for size in sizes]
    print(markdown_table(["Animals", "Sites", "Histories, CPU s", "Raw detections, CPU s"], rows))


if __name__ == "__main__":
    main()
