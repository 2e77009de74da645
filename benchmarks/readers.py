"""From raw detections to routes, beside a plain `pandas.read_csv` of the same file.

    python -m benchmarks.readers [--rows 5000000]

The large files are simulated. Each case runs in a process of its own, timed after its imports.
"""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure
from branchstan.data.drafting import draft_design
from branchstan.data.formats.reading import read_data
from branchstan.data.routes.assignment import assign_routes
from branchstan.data.routes.rules import RouteRules
from branchstan.design.reader import parse_design

TUMWATER = Path(__file__).resolve().parents[2] / "shared" / "data" / "peers" / "tumwater_2018"
SITES = ["R", *(f"A{i}" for i in range(1, 13))]
PLAIN = "Three columns"
DESIGN = f"paths: [{' -> '.join(SITES)}]"


def simulate(n_rows: int, rows_per_tag: int, ordering: str) -> dict[str, pa.Array]:
    """Hits of tags that go down a line of sites; now and then one turns back."""
    rng = np.random.default_rng(1)
    tag, step = np.divmod(np.arange(n_rows), rows_per_tag)
    furthest = rng.integers(0, len(SITES), tag[-1] + 1)[tag]
    site = np.ceil(step / rows_per_tag * furthest).astype(int)
    site = np.where((rng.random(n_rows) < 0.005) & (site > 2), site - 1, site)
    seconds = rng.integers(0, 60 * 86_400, tag[-1] + 1)[tag] + step * 600
    seconds += 1_617_235_200 + rng.integers(0, 600, n_rows)
    keys = {"by tag": tag, "by time": seconds, "shuffled": rng.random(n_rows)}[ordering]
    order = np.argsort(keys, kind="stable")
    return {
        "tag": pa.array([f"3DD.{i:010X}" for i in range(tag[-1] + 1)]).take(tag[order]),
        "site": pa.array(SITES).take(site[order]),
        "time": pa.array(seconds[order], pa.timestamp("s")),
    }


def write_simulated(path: Path, layout: str, ordering: str, n_rows: int, rows_per_tag: int) -> None:
    columns = simulate(n_rows, rows_per_tag, ordering)
    if layout == "PTAGIS":
        released = pc.equal(columns["site"], "R")
        columns = {
            "Tag Code": columns["tag"],
            "Mark Species Name": pa.repeat("Chinook", n_rows),
            "Mark Rear Type Name": pa.repeat("Hatchery Reared", n_rows),
            "Event Type Name": pc.if_else(released, "Mark", "Observation"),
            "Event Site Code Value": columns["site"],
            "Event Date Time Value": pc.strftime(columns["time"], "%m/%d/%Y %I:%M:%S %p"),
            "Antenna ID": pc.if_else(released, "NA", "A1"),
            "Antenna Group Configuration Value": pc.if_else(released, "0", "100"),
            "Event Release Site Code Code": pc.if_else(released, "R", ""),
            "CTH Count": pa.repeat("1", n_rows),
        }
    quoting = "needed" if layout == "PTAGIS" else "none"
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style=quoting))


def plain_read(path: Path) -> int:
    return len(pd.read_csv(path))


def clean(path: Path, design: str, rules: RouteRules | None = None, **reading: Any) -> int:
    """Reading, route assignment and counting."""
    routes = assign_routes(parse_design(design), read_data(path, **reading), rules)
    routes.counts()
    return routes.n_animals


def apart(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **kwargs).result()


def row(name: str, path: Path, *args: Any, **reading: Any) -> list[object]:
    plain, ours = apart(measure, plain_read, path), apart(measure, clean, path, *args, **reading)
    ratio = ours.cpu_seconds / plain.cpu_seconds
    sizes = [f"{plain.result:,}", f"{ours.result:,}"]
    return [name, *sizes, ours, f"{plain.cpu_seconds:.2f}", f"{ratio:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    n = parser.parse_args().rows
    rows = []
    if TUMWATER.is_dir():
        design = draft_design(TUMWATER / "node_parent_child.csv")
        rules = RouteRules(start="2018-03-01", end="2018-09-30")
        path, site_map = TUMWATER / "TUM_chnk_cth_2018.csv", TUMWATER / "TUM_configuration.csv"
        rows.append(row("Tumwater 2018", path, design, rules, site_map=site_map))
    cases = [
        *((PLAIN, "by time", size, 100) for size in (n // 10, n // 2, n)),
        (PLAIN, "by tag", n, 100),
        (PLAIN, "shuffled", n, 100),
        (PLAIN, "by time", n, 5),
        ("PTAGIS", "by tag", n, 100),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "detections.csv")
        for case in cases:
            apart(write_simulated, path, *case)
            rows.append(row(f"{case[0]}, {case[1]}", path, DESIGN))
    header = ["File", "Rows", "Animals", *COST_COLUMNS, "read_csv CPU s", "Ratio"]
    print(markdown_table(header, rows), f"{hardware()}, pandas {pd.__version__}", sep="\n\n")


if __name__ == "__main__":
    main()
