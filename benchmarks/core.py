"""The route model's speed: checking, maximum likelihood, sampling, and the whole command."""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import branchstan as bs
from benchmarks import studies
from benchmarks.measure import COST_COLUMNS, hardware, markdown_table, measure, measure_command

COMMAND = [sys.executable, "-m", "branchstan"]
TUMWATER = Path("../shared/data/peers/tumwater_2018")


def sampling(name: str, model: bs.Model) -> list[object]:
    fit = model.sample(seed=1)
    cpu, found = fit._analysis.posterior.run.cpu_seconds, fit.diagnostics
    ess = found.min_ess_bulk
    return [name, f"{cpu:.2f}", f"{ess:,.0f}", f"{ess / cpu:,.0f}", found.divergences]


def steps(name: str, design: bs.Design, data: pd.DataFrame) -> Iterator[list[object]]:
    routes = bs.Model(design, data).routes
    yield [f"{name}: check, design alone", measure(lambda: bs.Model(design).check())]
    yield [f"{name}: check, with data", measure(lambda: bs.Model(design, routes).check())]
    yield [f"{name}: MLE and errors", measure(lambda: bs.Model(design, routes).mle().summary())]


def whole_command(design: bs.Design, data: pd.DataFrame, *options: str) -> object:
    with tempfile.TemporaryDirectory() as folder:
        design.save(Path(folder, "design.yaml"))
        data.to_csv(Path(folder, "data.csv"), index=False)
        arguments = ["fit", "design.yaml", "data.csv", "--out", "out", "--seed", "1", *options]
        return measure_command([*COMMAND, *arguments], cwd=folder)


def main() -> None:
    warnings.simplefilter("ignore", bs.BranchstanWarning)
    delta, tree = bs.read_design(studies.DELTA_DESIGN), studies.tree_design(200)
    by_length = bs.parse_design(delta.text + "effects: {survival: site + length}")
    cases = {
        "Delta": (delta, pd.read_csv(studies.DELTA_DATA)),
        "200 sites, 20,000 animals": (tree, studies.simulated(tree, 20_000)),
        "Delta, 2,000 distinct lengths": (by_length, studies.delta_with_lengths(2000, 0.03)),
    }
    bs.Model(*cases["Delta"]).sample(seed=1, draws=10)  # pays for the imports
    rows = [row for name, case in cases.items() for row in steps(name, *case)]
    rows.append(["`branchstan --help`", measure_command([*COMMAND, "--help"])])
    rows += [[f"{name}: `branchstan fit`", whole_command(*case)] for name, case in cases.items()]
    print(markdown_table(["Step", *COST_COLUMNS], rows), end="\n\n")

    models = {name: bs.Model(*case) for name, case in cases.items()}
    for animals in (2_000, 20_000, 1_000_000):
        models[f"Delta's layout, {animals:,} animals"] = bs.Model(
            delta, studies.simulated(delta, animals)
        )
    if TUMWATER.is_dir():
        from tests.support.tumwater import model

        models["Tumwater by origin"] = model(TUMWATER.parents[1])
    header = ["Sampling alone", "CPU s", "Least ESS", "ESS per CPU s", "Divergences"]
    print(markdown_table(header, [sampling(*item) for item in models.items()]), end="\n\n")
    print(hardware())


if __name__ == "__main__":
    main()
