"""Simulated studies of chosen size, for the benchmarks and the calibration."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import branchstan as bs
from branchstan.base.resources import bundled
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.simulate import simulate_histories

DELTA = bundled("examples") / "delta"
DELTA_DESIGN, DELTA_DATA = DELTA / "delta.yaml", DELTA / "delta_histories.csv"


def tree_design(sites: int) -> bs.Design:
    """A river network: each new site joins a random earlier one that has fewer than two below."""
    rng = np.random.default_rng(0)
    open_sites, paths = ["S1", "S1"], ["R -> S1"]
    for k in range(2, sites + 1):
        # Favouring older sites keeps the tree bushy, so that animals reach most of it.
        parent = open_sites.pop(int(len(open_sites) * rng.random() ** 3))
        paths.append(f"{parent} -> S{k}")
        open_sites += [f"S{k}"] * (1 + (rng.random() < 0.7))
    lines = "".join(f"  - {path}\n" for path in paths)
    return bs.parse_design(f"name: A simulated tree of {sites:,} sites\npaths:\n{lines}")


def simulated(design: bs.Design, animals: int, seed: int = 0) -> pd.DataFrame:
    """Histories with survival from 0.7 to 0.95, detection from 0.4 to 0.85, and uneven forks."""
    rng, spec = np.random.default_rng(seed), bs.Model(design)._family.spec
    point = interior_point(spec, rng)
    point[list(spec.absorbed)] = 0.8
    releases = {design.releases[0]: np.array([animals])}
    table = simulate_histories(spec.layout, spec.values(point[:, None])[..., 0], releases, rng)
    return pd.DataFrame({"history": table["history"].map(" ".join), "count": table["count"]})


def delta_values(layout: Layout) -> np.ndarray:
    """The values from which the Delta example was simulated; NaN for any that it lacks."""
    truth = dict(pd.read_csv(DELTA / "delta_truth.csv").to_numpy())
    values = np.empty(len(layout.values))
    for j, value in enumerate(layout.values):
        survival = sum(v for name, v in truth.items() if name.startswith(f"phi[{value.site}->"))
        share = truth.get(value.name.replace("psi", "phi"), np.nan) / (survival or np.nan)
        known = {"S": survival, "psi": share, "other": value.setting}
        values[j] = known.get(value.kind, truth.get(value.name, np.nan))
    return values


def delta_with_lengths(animals: int, slope: float, seed: int = 0) -> pd.DataFrame:
    """Delta's own truth, with logit survival rising by ``slope`` for each mm of a fish's length."""
    rng, layout = np.random.default_rng(seed), bs.Model(DELTA_DESIGN)._family.spec.layout
    length = rng.normal(100, 10, animals)
    values = np.repeat(delta_values(layout)[:, None], animals, axis=1)
    survivals = [value.kind == "S" for value in layout.values]
    values[survivals] = expit(logit(values[survivals]) + slope * (length - 100))
    table = simulate_histories(layout, values, {"R": np.ones(animals, int)}, rng)
    return pd.DataFrame(
        {"history": table["history"].map(" ".join), "length": length[table["class"]]}
    )
