"""Random designs with history, deaths and unseen states; and their likelihood by brute force.

The reference lists every hidden path, and reads its numbers from the rows that a user would see.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import branchstan as bs
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.quantities import RouteRows, design_quantities

NUMBERS = ("since_release", "first_reach", "seen_last", "times_seen")


@dataclass
class Hidden:
    design: bs.Design
    # How the state `kind` is recorded, or "" where the design has no states.
    recorded: str
    terms: dict[str, list[str]]
    releases: list[str]


def random_hidden(seed):
    rng = np.random.default_rng([16, seed])
    recorded = ["", "sometimes", "", "never", "always"][seed % 5]
    state = ":{kind}" if recorded else ""
    widths = [1, *rng.integers(1, 2 if recorded else 3, 3)]
    layers = [[f"{'RABC'[k]}{i}" for i in range(width)] for k, width in enumerate(widths)]
    paths = [" -> ".join(", ".join(name + state for name in layer) for layer in layers)]
    paths += [f"R0{state} -> B0{state}"] * int(rng.integers(2))
    sites = {}
    if rng.random() < 0.5:
        sites["C0"] = {"lines": ["Ca", "Cb"]}
    if rng.random() < 0.3:
        sites["B0"] = {"lines": ["Ba", "Bb"]}
    if rng.random() < 0.4:
        sites["A0"] = {"outcomes": ["Taken", "Barged"]}
        paths.append(f"Barged{state} -> C0{state}")
    for name in ("R0", "A0", "C0"):
        if rng.random() < 0.35:
            sites.setdefault(name, {})["recovery"] = "free"
    if rng.random() < 0.4:
        paths.append(f"A0{state}, B0{state} -> Colony")
        sites["Colony"] = {"fate": "dead"}
    terms = {
        "survival": list(rng.choice([*NUMBERS, "came_from"], rng.integers(3), replace=False)),
        "detection": list(rng.choice([*NUMBERS, "came_from"], rng.integers(1, 3), replace=False)),
    }
    terms["detection"] += ["kind"] * bool(recorded)
    terms["survival"] += ["x"] * int(rng.integers(2))
    if recorded or max(widths[2:]) > 1:
        terms["routing"] = ["seen_last"] if recorded != "never" and rng.random() < 0.5 else []
    lines = [f"paths: {paths}", f"sites: {sites}"]
    if recorded:
        changes = "none" if recorded == "never" else "any"
        lines.append(
            f"states: {{kind: {{values: [u, v], changes: {changes}, recorded: {recorded}}}}}"
        )
    terms = {kind: [str(name) for name in names] for kind, names in terms.items() if names}
    lines.append(f"effects: { {kind: ' + '.join(names) for kind, names in terms.items()} }")
    return Hidden(bs.parse_design("\n".join(lines)), recorded, terms, ["R0", "A0"])


def model_for(study, histories):
    return bs.Model(study.design, pd.DataFrame(histories, columns=["history", "count", "x"]))


def random_point(spec, rng):
    point = interior_point(spec, rng)
    point[spec.of_kind("slope")] = rng.normal(0, 0.7, spec.of_kind("slope").sum())
    return point


def reported(spec, point):
    rows = RouteRows(spec, design_quantities(spec), coefficients=True)
    return dict(zip((key.name for key in rows.keys), rows(point[:, None])[:, 0], strict=True))


class Reference:
    """Each path is (chance, records, the sites arrived at)."""

    def __init__(self, study, rows, x, removing=True):
        self.study, self.sites, self.rows, self.x = study, study.design.sites, rows, x
        self.removing = removing

    def released(self, place):
        copies = [name for name, site in self.sites.items() if site.physical == place]
        past = {"since_release": 0, "seen_last": 1, "times_seen": 0, "came_from": "release"}
        for name in copies:
            share = self.rows[f"mix[{name[-1]}]"] if len(copies) > 1 else 1
            for chance, record in self.shown(name):
                yield from self.leave(name, past, share * chance, (record,), (name,))

    def shown(self, name):
        place, _, state = name.partition(":")
        if state and self.study.recorded == "sometimes":
            shows = self.rows[f"identified[{state}]"]
            return [(shows, name), (1 - shows, place)]
        return [(1, place if self.study.recorded == "never" else name)]

    def predictor(self, kind, site, past, suffix=""):
        known = past | {"first_reach": past["since_release"] == 0, "x": self.x}
        known["kind"] = self.sites[site].state
        total = self.rows[f"{kind}:(Intercept){suffix}"]
        for name in self.study.terms[kind]:
            if isinstance(known[name], str):
                total += self.rows.get(f"{kind}:{name}[{known[name]}]{suffix}", 0)
            else:
                total += self.rows.get(f"{kind}:{name}{suffix}", 0) * known[name]
        return total

    def leave(self, name, past, chance, records, way):
        site, terms = self.sites[name], self.study.terms
        if not site.arms:
            yield chance, records, way
            return
        has_formula = "survival" in terms
        lives = (
            expit(self.predictor("survival", name, past))
            if has_formula
            else self.rows[f"S[{name}]"]
        )
        arms = [arm for arm in site.arms if not self.sites[arm].is_dead]
        shares = [self.rows.get(f"psi[{name}->{arm}]", 1) for arm in arms]
        if "routing" in terms and len(arms) > 1:
            odds = [self.predictor("routing", name, past, f"[{name}->{arm}]") for arm in arms[1:]]
            shares = softmax([0, *odds])
        for arm, share in zip(arms, shares, strict=True):
            ahead = past | {"came_from": name}
            yield from self.arrive(
                arm, 0, False, ahead, chance * lives * share, records, (*way, arm)
            )
        unfound = 1 - lives
        for dead in (arm for arm in site.arms if arm not in arms):
            taken = (1 - lives) * self.rows.get(f"psi[{name}->{dead}]", 1)
            found = self.rows[f"p[{dead}]"]
            yield chance * taken * found, (*records, dead), (*way, dead)
            yield chance * taken * (1 - found), records, (*way, dead)
            unfound -= taken
        yield chance * (unfound + lives * (not arms)), records, way

    def arrive(self, name, line, heard, past, chance, records, way):
        site = self.sites[name]
        if line < len(site.lines):
            p = expit(self.predictor("detection", name, past))
            yield from self.arrive(name, line + 1, heard, past, chance * (1 - p), records, way)
            for shows, record in self.shown(site.lines[line].name):
                longer = (*records, record)
                yield from self.arrive(name, line + 1, True, past, chance * p * shows, longer, way)
            return
        past = past | {"since_release": past["since_release"] + 1, "seen_last": int(heard)}
        past["times_seen"] += heard
        for outcome in site.outcomes if heard else ():
            rate = self.rows[f"rate[{outcome.name}]"] * (outcome.diverts or self.removing)
            for shows, record in self.shown(outcome.name):
                taken = (chance * rate * shows, (*records, record), way)
                yield from self.leave(outcome.name, past, *taken) if outcome.diverts else [taken]
            chance *= 1 - rate
        yield from self.leave(name, past, chance, records, way)


def history_chances(study, rows, x, place):
    chances = Counter()
    for chance, records, _ in Reference(study, rows, x).released(place):
        chances[records] += chance
    return chances


def releases_only(study):
    """A model with all the parameters, whose animals were released and never seen again."""
    return model_for(study, [(place, 1, x) for place in study.releases for x in (-1.0, 2.0)])
