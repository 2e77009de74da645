"""Whole commands here against another checkout: python -m benchmarks.versus OTHER/src [CASE...]"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import branchstan as bs
from benchmarks import studies
from benchmarks.core import COMMAND
from benchmarks.measure import hardware, markdown_table, measure_command

Case = tuple[bs.Design, pd.DataFrame, list[str]]
DELTA = bs.read_design(studies.DELTA_DESIGN)


def lengths(animals: int, used: bool) -> Case:
    design = bs.parse_design(DELTA.text + "effects: {survival: site + length}" * used)
    return design, studies.delta_with_lengths(animals, 0.03), []


def tree(sites: int) -> Case:
    design = studies.tree_design(sites)
    return design, studies.simulated(design, 100 * sites), ["--method", "mle"]


def groups(count: int) -> Case:
    data = pd.concat(studies.simulated(DELTA, 2000, k).assign(lot=k) for k in range(count))
    return DELTA, data, ["--by", "lot"]


CASES: dict[str, Callable[[], Case]] = {
    "delta": lambda: (DELTA, pd.read_csv(studies.DELTA_DATA), []),
    "20000-plain": lambda: lengths(20_000, False),
    "20000-lengths": lambda: lengths(20_000, True),
    "200000-plain": lambda: lengths(200_000, False),
    "200000-lengths": lambda: lengths(200_000, True),
    "200-sites": lambda: tree(200),
    "2000-sites": lambda: tree(2000),
    "3-groups": lambda: groups(3),
    "30-groups": lambda: groups(30),
}


def main(other: str, *names: str) -> None:
    """With - for the other checkout, only this one is timed."""
    sources, rows = [Path(bs.__file__).parents[1], *[Path(other).absolute()] * (other != "-")], []
    for name in names or CASES:
        design, data, options = CASES[name]()
        with tempfile.TemporaryDirectory() as folder:
            design.save(Path(folder, "design.yaml"))
            data.to_csv(Path(folder, "data.csv"), index=False)
            fit = [*COMMAND, "fit", "design.yaml", "data.csv", "--seed", "1", *options]
            runs = [
                measure_command(["env", f"PYTHONPATH={source}", *fit, f"--out=out{k}"], cwd=folder)
                for k, source in enumerate(sources)
            ]
        rows.append([name, *(f"{run.cpu_seconds:.1f} s, {run.peak_mb:,.0f} MB" for run in runs)])
        print(*rows[-1], sep="  ", file=sys.stderr)
    print(
        markdown_table(["Case", "Here", "There"][: len(sources) + 1], rows), hardware(), sep="\n\n"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
