"""Random studies, and their histories by brute force, written without the package's likelihood."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

import branchstan as bs
from branchstan.design.entries import dump_yaml
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.quantities import RouteRows, design_quantities


def random_design(rng, size=6, *, outcomes=True):
    """Forks, joins, skips, arrays, several releases, ties, fixed values and outcomes."""
    names = [f"N{i}" for i in range(size)]
    edges = {(names[rng.integers(i)], names[i]) for i in range(1, size)}
    edges |= {pair for pair in itertools.combinations(names, 2) if rng.random() < 0.25}
    if rng.random() < 0.3:
        edges.add(("R2", names[rng.integers(1, size)]))
    starts = {start for start, _ in edges}
    sites = defaultdict(dict)
    for i, name in enumerate(names):
        if name in starts and rng.random() < 0.25:
            sites[name]["survival"] = ["tied_S", "tied_S", "0.9"][rng.integers(3)]
        choice = rng.random() if i else 1
        if choice < 0.2:
            sites[name]["lines"] = [f"{name}a", f"{name}b"]
        elif choice < 0.45:
            sites[name]["detection"] = ["tied_p", "tied_p", "0.6", "1", "0"][rng.integers(5)]
        elif choice < 0.6 and outcomes and i < size - 1:
            sites[name]["outcomes"] = [f"{name}_C", f"{name}_T"]
            edges.add((f"{name}_T", names[rng.integers(i + 1, size)]))
    paths = [f"{start} -> {end}" for start, end in sorted(edges)]
    return bs.parse_design(dump_yaml({"paths": paths, "sites": dict(sites)}))


def row_values(spec, theta):
    """Each row of the summary at one point, by name."""
    rows = RouteRows(spec, design_quantities(spec))
    return dict(zip(map(str, rows.keys), rows(theta[:, None])[:, 0], strict=True))


def history_probabilities(design, value, release):
    """Every history from a release, by following each animal's possible fates in turn."""
    found = defaultdict(float)

    def leave(name, history, chance):
        weights = {arm: value[f"phi[{name}->{arm}]"] for arm in design.sites[name].arms}
        found[history] += chance * (1 - sum(weights.values()))
        for arm, weight in weights.items():
            arrive(design.sites[arm], history, chance * weight)

    def arrive(site, history, chance):
        for pattern in itertools.product([False, True], repeat=len(site.lines)):
            p = [value[f"p[{line.name}]"] for line in site.lines]
            left = chance * np.prod(np.where(pattern, p, 1 - np.array(p)))
            seen = history + tuple(itertools.compress([line.name for line in site.lines], pattern))
            for outcome in site.outcomes if any(pattern) else ():
                rate = value[f"rate[{outcome.name}]"]
                if outcome.diverts:
                    leave(outcome.name, (*seen, outcome.name), left * rate)
                else:
                    found[*seen, outcome.name] += left * rate
                left *= 1 - rate
            leave(site.name, seen, left)

    leave(release, (release,), 1.0)
    return {history: chance for history, chance in found.items() if chance > 1e-14}


@dataclass
class Study:
    design: bs.Design
    histories: pd.DataFrame
    model: bs.Model

    @property
    def spec(self):
        return self.model._family.spec


def random_study(seed, size=6, animals=200, **options):
    """A random design, with histories drawn from the brute-force probabilities."""
    rng = np.random.default_rng(seed)
    design = random_design(rng, size, **options)
    spec = bs.Model(design)._family.spec
    value = row_values(spec, interior_point(spec, rng))
    rows = []
    for release in design.releases:
        chances = history_probabilities(design, value, release)
        counts = rng.multinomial(animals, np.array(list(chances.values())) / sum(chances.values()))
        rows += [(" ".join(h), n) for h, n in zip(chances, counts, strict=True) if n]
    histories = pd.DataFrame(rows, columns=["history", "count"])
    return Study(design, histories, bs.Model(design, histories))


def model_of(design, histories=None, **options):
    """A model from YAML text, and a mapping from histories to counts or a DataFrame."""
    if isinstance(histories, dict):
        histories = pd.DataFrame(list(histories.items()), columns=["history", "count"])
    return bs.Model(bs.parse_design(design), histories, **options)


def by_name(table, column):
    groups = table["group"] if "group" in table else [""] * len(table)
    keys = [
        (name, group) if group else name for name, group in zip(table["name"], groups, strict=True)
    ]
    return dict(zip(keys, table[column], strict=True))
