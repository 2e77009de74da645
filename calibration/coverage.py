"""Coverage and bias in small studies: python -m calibration.coverage [--replicates N]

The truth is fixed, not drawn from the prior, so this tests the prior as well as the computation.
"""

from __future__ import annotations

import argparse
import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import branchstan as bs
from benchmarks.measure import markdown_table
from benchmarks.studies import DELTA_DESIGN, delta_values
from branchstan.base.progress import progress_bar
from branchstan.families.routes.inference.mle import maximise
from branchstan.families.routes.model.estimability import Estimability, analyse_structure
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.quantities import RouteRows, quantity_named
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.model.status import assess
from branchstan.fit.intervals import wald_intervals
from branchstan.planning.checkpoint import Checkpoint
from branchstan.planning.runner import map_tasks
from calibration.routes import one_chain, simulate

LINE = "paths: [R -> A -> B -> C -> D -> E -> F -> G -> H]\nsites: {H: {lines: [Ha, Hb]}}"
TREE = """
paths: ["R -> A -> B1, B2", "B1 -> C1, C2", B2 -> C3, C1 -> D1, C2 -> D2, C3 -> D3]
sites: {D1: {lines: [D1a, D1b]}, D2: {lines: [D2a, D2b]}, D3: {lines: [D3a, D3b]}}
"""
# For each layout: its design, then overall survival, a route's entrainment and a detection.
LAYOUTS = {
    "line": (LINE, "reach(R, H)", None, "p[D]"),
    "tree": (TREE, "reach(R, [D1, D2, D3])", "psi[A->B1]", "p[B2]"),
    "Delta": (DELTA_DESIGN.read_text(), "reach(R, G2)", "psi[A5->B1]", "p[A4]"),
}
QUANTITIES = ("Overall survival", "Route entrainment", "Detection")
SURVIVALS = {"high": 0.96, "low": 0.75}
ANIMALS = (20, 50, 200)
METHODS = ("pooled", "flat", "mle")


@cache
def _study(layout: str, prior: str) -> tuple[Spec, Estimability]:
    design = bs.parse_design(LAYOUTS[layout][0])
    spec = bs.Model(design, pd.DataFrame({"history": ["R"]}), prior=prior)._family.spec
    return spec, analyse_structure(spec)


def _rows(spec: Spec, layout: str) -> RouteRows:
    return RouteRows(spec, [quantity_named(spec, name) for name in LAYOUTS[layout][1:] if name])


def true_values(layout: str, survival: str) -> np.ndarray:
    """Detection is 0.7 and forks split 60:40. Delta has its own, and its own low survivals."""
    structure = _study(layout, "flat")[0].layout
    values = delta_values(structure)
    for j, value in enumerate(structure.values):
        if value.kind == "S" and (layout, survival) != ("Delta", "low"):
            values[j] = SURVIVALS[survival]
        elif value.kind == "p" and layout != "Delta":
            values[j] = 0.7
    for routes in structure.forks.values() if layout != "Delta" else ():
        values[routes] = 0.6, 0.4
    return values[:, None]


def replicate(task: list) -> dict[str, object]:
    """Each quantity's estimate and 95% limits by one method, with the divergences."""
    layout, survival, animals, method, seed = task
    spec, structure = _study(layout, "flat" if method == "mle" else method)
    rng = np.random.default_rng([seed, animals, list(SURVIVALS).index(survival)])
    spec = simulate(spec, true_values(layout, survival), animals, rng)
    rows = _rows(spec, layout)
    if method == "mle":
        verdicts = assess(rows, structure, maximise(spec, starts=1))
        limits = wald_intervals(rows, verdicts, unbounded=False)
        return {"found": np.column_stack([[v.mle for v in verdicts], limits]).tolist()}
    theta, run = one_chain(spec, seed)
    draws = rows(theta)
    found = np.column_stack([draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)])
    return {"found": found.tolist(), "divergences": int(run.stats["diverging"].sum())}


def tables(results: dict[tuple, list[dict]], methods: list[str]) -> str:
    """A cell is coverage and bias. An MLE without an interval counts as a miss."""
    rows: dict[str, list[list[object]]] = {quantity: [] for quantity in QUANTITIES}
    for layout, survival, animals in itertools.product(LAYOUTS, SURVIVALS, ANIMALS):
        spec = _study(layout, "flat")[0]
        evaluate = Evaluator(spec.layout, true_values(layout, survival)[..., None], {})
        named = itertools.compress(QUANTITIES, LAYOUTS[layout][1:])
        for k, (label, quantity) in enumerate(
            zip(named, _rows(spec, layout).quantities, strict=True)
        ):
            truth, cells = evaluate(quantity.expression).item(), []
            for method in methods:
                runs = results[layout, survival, animals, method]
                estimate, low, high = np.array([run["found"][k] for run in runs], float).T
                covered = ((low <= truth) & (truth <= high)).mean()
                cells.append(f"{covered:.0%}, {pd.Series(estimate).mean() - truth:+.3f}")
            rows[label].append([layout, survival, animals, f"{truth:.3f}", *cells])
    header = ["Layout", "Survival", "Animals", "Truth", *methods]
    parts = [f"{label}\n\n{markdown_table(header, table)}" for label, table in rows.items()]
    for method in (method for method in methods if method != "mle"):
        counts = [run["divergences"] for key in results if key[3] == method for run in results[key]]
        parts.append(
            f"{method}: {np.count_nonzero(counts)} of {len(counts):,} chains had a divergence, "
            f"{sum(counts)} in all."
        )
    return "\n\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--resume", type=Path, help="A file that keeps finished replicates.")
    options = parser.parse_args()
    cells = list(itertools.product(LAYOUTS, SURVIVALS, ANIMALS, options.methods))
    tasks = [[*cell, seed] for seed in range(options.replicates) for cell in cells]
    checkpoint = options.resume and Checkpoint(options.resume, {"version": bs.__version__})
    with progress_bar(label="Replicates") as progress:
        found = map_tasks(
            replicate,
            tasks,
            workers=options.workers,
            checkpoint=checkpoint,
            progress=progress,
            chunk=18,
        )
    print(tables({cell: found[k :: len(cells)] for k, cell in enumerate(cells)}, options.methods))


if __name__ == "__main__":
    main()
