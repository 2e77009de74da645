"""Coverage of the default prior on random layouts: python -m calibration.layouts [--replicates N]

Each study has a river and true values of its own, and none of them was used to tune the prior.
"""

import argparse
import itertools

import numpy as np
import pandas as pd

import branchstan as bs
from benchmarks.measure import markdown_table
from branchstan.base.progress import progress_bar
from branchstan.families.routes.model.estimability import analyse_structure
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.quantities import RouteRows, quantity_named
from branchstan.families.routes.model.status import reported_rows
from branchstan.fit.rows import ESTIMABLE
from branchstan.planning.runner import map_tasks
from calibration.routes import one_chain, simulate

ANIMALS = (20, 50, 200)
# The range of a reach's survival, and the chance that a reach is deadly instead.
RIVERS = {"safe": (0.9, 1.0, 0.0), "harsh": (0.55, 0.9, 0.0), "patchy": (0.8, 1.0, 0.2)}
QUANTITIES = ("Overall survival", "A reach's survival", "A route's share", "A detection")


def random_river(rng: np.random.Generator) -> tuple[bs.Design, str]:
    """A main stem of 3 to 10 receivers, with side channels that rejoin it or leave for good."""
    stem = ["R", *(f"A{k}" for k in range(rng.integers(3, 11)))]
    paths, ends = [" -> ".join(stem)], [stem[-1]]
    for k in range(rng.integers(0, 4)):
        start = int(rng.integers(0, len(stem) - 2))
        channel = [stem[start], *(f"B{k}_{j}" for j in range(rng.integers(1, 4)))]
        if rng.random() < 0.6:
            channel.append(stem[rng.integers(start + 2, len(stem))])
        else:
            ends.append(channel[-1])
        paths.append(" -> ".join(channel))
    # Two lines at each site make every share estimable, wherever the channels rejoin.
    doubled = {*ends, *(f"B{k}_0" for k in range(len(paths) - 1))}
    sites = {name: {"lines": [f"{name}a", f"{name}b"]} for name in sorted(doubled)}
    return bs.parse_design(f"paths: {paths}\nsites: {sites}"), f"reach(R, [{', '.join(ends)}])"


def replicate(task: list) -> list[float | None]:
    """For each quantity, whether its 95% interval holds the truth; None if it is not estimable."""
    river, animals, seed = task
    rng = np.random.default_rng([seed, animals, list(RIVERS).index(river)])
    design, overall = random_river(rng)
    spec = bs.Model(design, pd.DataFrame({"history": ["R"]}))._family.spec
    (low, high, deadly), layout = RIVERS[river], spec.layout
    values = spec.values(interior_point(spec, rng)[:, None])[..., 0]
    for j, value in enumerate(layout.values):
        if value.kind == "S" and value.setting is None:
            values[j] = rng.uniform(0.2, 0.6) if rng.random() < deadly else rng.uniform(low, high)
        elif value.kind == "p" and value.setting is None:
            values[j] = rng.uniform(0.4, 0.98)
    for routes in layout.forks.values():
        values[routes, 0] = rng.dirichlet(np.full(len(routes), 1.5))
    spec = simulate(spec, values, animals, rng)
    rows, verdicts = reported_rows(spec, analyse_structure(spec), None)
    names = [
        [v.key.name for v in verdicts if v.key.kind == kind and v.status == ESTIMABLE]
        for kind in ("S", "psi", "p")
    ]
    chosen = [overall, *(str(rng.choice(own)) if own else None for own in names)]
    rows = RouteRows(spec, [quantity_named(spec, name) for name in chosen if name])
    truth = Evaluator(layout, values[..., None], {})
    limits = np.quantile(rows(one_chain(spec, seed)[0]), [0.025, 0.975], axis=1).T
    covered = (
        float(a <= truth(q.expression).item() <= b)
        for q, (a, b) in zip(rows.quantities, limits, strict=True)
    )
    return [next(covered) if name else None for name in chosen]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    cells = list(itertools.product(RIVERS, ANIMALS))
    tasks = [[*cell, seed] for cell in cells for seed in range(options.replicates)]
    with progress_bar(label="Replicates") as progress:
        found = np.array(
            map_tasks(replicate, tasks, workers=options.workers, progress=progress), float
        )
    parts = [*zip(cells, np.split(found, len(cells)), strict=True), (("all", "all"), found)]
    rows = [
        [*cell, *(f"{share:.0%}" for share in np.nanmean(part, axis=0))] for cell, part in parts
    ]
    print(markdown_table(["River", "Animals", *QUANTITIES], rows))


if __name__ == "__main__":
    main()
