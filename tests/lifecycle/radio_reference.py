"""The radio-tag models by brute force: every history listed, with no use of the package."""

from collections import defaultdict

import numpy as np

# The state on reaching the next dam, from a tributary and from a dam's top.
CHANGES = {
    "3b": ({"0": "T", "T": "T"}, {"0": "0", "T": "0"}),
    "5b": (
        {"0": "T", "T": "T", "F": "fT", "f": "fT", "fT": "fT"},
        {"0": "0", "T": "0", "F": "f", "f": "f", "fT": "f"},
    ),
    "5c": ({"0": "T", "T": "T", "F": "FT", "FT": "FT"}, {"0": "0", "T": "0", "F": "F", "FT": "F"}),
}
CHANGES["6"] = CHANGES["5b"]
MEMORY = {"0": "", "f": "", "T": "T", "fT": "T", "F": "F", "FT": "FT"}


class Drawn(dict):
    """Gives each parameter a plausible random value when it is first asked for."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def __missing__(self, name):
        kind, start, end = [*name.split("_"), ""][:3]
        if kind.startswith("Phi"):
            span = (0.38, 0.45) if (kind, end[0]) == ("Phi", "D") else (0.1, 0.18)
        elif kind.startswith("phi"):
            within_dam = start[0] == "D" and start[:-1] == end[:-1]
            span = (0.25, 0.35) if end[0] == "T" else (0.8, 0.95) if within_dam else (0.5, 0.6)
        else:
            span = {"p": (0.6, 0.85), "delta": (0.05, 0.15)}.get(kind, (0.15, 0.3))
        self[name] = self.rng.uniform(*span)
        return self[name]


class Radio:
    def __init__(self, model, dams, values, missing=()):
        self.model, self.values = model, values
        ends = "T" if model == "0" else "BT"
        self.arrays = [["R"]] + [
            [f"D{k}{end}" for end in ends if f"D{k}{end}" not in missing]
            for k in range(1, dams + 1)
        ]
        self.tributaries = [
            None if model in "01" or f"T{k}" in missing else f"T{k}" for k in range(dams + 1)
        ]

    def edges(self, site, state):
        """(next site, next state, weight, whether the fish has just fallen back)."""
        k, v, memory = 0 if site == "R" else int(site[1]), self.values, MEMORY[state]
        if site in self.arrays[k][:-1]:
            top = self.arrays[k][-1]
            return [(top, state, v[f"phi{memory}_{site}_{top}"], False)]
        from_tributary, from_dam = CHANGES.get(self.model, ({}, {}))
        ends = []
        if site[0] != "T" and self.tributaries[k]:
            ends.append((self.tributaries[k], state))
        goes_on = k + 1 < len(self.arrays) and not (site[0] == "T" and self.model in "24")
        if goes_on:
            change = from_tributary if site[0] == "T" else from_dam
            ends.append((self.arrays[k + 1][0], change.get(state, state)))
        if not (goes_on and self.model[0] in "456" and state in "0T"):
            return [(end, new, v[f"phi{memory}_{site}_{end}"], False) for end, new in ends]
        if site == "R":
            return [(end, new, v[f"Phi_R_{end}"], False) for end, new in ends] + [
                (end, "F", v[f"PhiF_R_{end}"], True) for end, _ in ends
            ]
        f = v[f"f{memory}_{site}"]
        return [
            (end, new, (1 - f) * v[f"phi{memory}_{site}_{end}"], False) for end, new in ends
        ] + [(end, "F", f * v[f"phiF{memory}_{site}_{end}"], True) for end, _ in ends]

    def detection(self, site):
        is_lambda = site == self.arrays[-1][-1] and not self.tributaries[-1]
        return 1 if site[0] == "T" or is_lambda else self.values[f"p_{site}"]

    def histories(self):
        found = defaultdict(float)

        def leave(site, state, history, chance, unseen_since_falling):
            edges = self.edges(site, state)
            if unseen_since_falling and site == self.arrays[int(site[1])][-1]:
                edges = []
            found[history] += chance * (1 - sum(edge[2] for edge in edges))
            for end, new, weight, fell in edges:
                p = self.detection(end)
                if p < 1:
                    leave(
                        end, new, history, chance * weight * (1 - p), fell or unseen_since_falling
                    )
                seen, kept = f"{history} {end}{'' if new in '0T' else ':F'}", chance * weight * p
                if self.model == "6" and end == self.arrays[int(end[1])][0]:
                    found[f"{seen} {end}_C"] += kept * self.values[f"delta_{end}"]
                    kept *= 1 - self.values[f"delta_{end}"]
                leave(end, new, seen, kept, False)

        leave("R", "0", "R", 1.0, False)
        return dict(found)

    def measures(self):
        """S_sys and mu_R, as sums over paths."""

        def total(site, state):
            if site == self.arrays[-1][-1]:
                return np.array([1.0, 0.0])
            edges = self.edges(site, state)
            stays = (1 - sum(edge[2] for edge in edges)) * (site[0] == "T")
            return sum((w * total(end, new) for end, new, w, _ in edges), np.array([0, stays]))

        survival, accounted = total("R", "0")
        return {"S_sys": survival, "mu_R": 1 - survival - accounted}
