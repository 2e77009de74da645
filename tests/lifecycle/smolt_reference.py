"""The smolt-to-adult model by brute force, and its measures by Buchanan's (2005) formulas."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Smolts:
    """Juvenile dams J1, J2, ...; adult dams X, Y, Z; ages 1, 2, ... Arrays count from 0."""

    S: np.ndarray
    p: np.ndarray
    c: np.ndarray
    t: np.ndarray
    ocean: np.ndarray
    R: np.ndarray  # dam, age
    adult_S: np.ndarray  # reach, age; the last is lambda
    adult_p: np.ndarray  # all but the last dam, age
    adult_c: np.ndarray
    # By dam of transport, where its fish have adult survivals of their own.
    barged_S: dict = field(default_factory=dict)

    @classmethod
    def drawn(cls, seed, ocean=(0.05, 0.1)):
        uniform = np.random.default_rng(seed).uniform
        return cls(
            S=uniform(0.7, 0.9, 4),
            p=uniform(0.3, 0.6, 4),
            c=uniform(0.02, 0.1, 4),
            t=uniform(0.3, 0.6, 4) * [1, 0, 1, 0],
            ocean=uniform(*ocean, 2),
            R=uniform(0.8, 2, (4, 2)),
            adult_S=uniform(0.7, 0.9, (2, 2)),
            adult_p=uniform(0.5, 0.8, (2, 2)),
            adult_c=uniform(0.02, 0.1, (2, 2)) * [[1], [0]],
        )

    def tau(self, i):
        return self.S[i + 1 :].prod() * self.ocean * self.R[i]

    def histories(self):
        found = defaultdict(float)

        def to_sea(history, chance, returns, survival):
            found[history] += chance * (1 - returns.sum())
            for age, share in enumerate(returns):
                adult(0, age, history, chance * share, survival)

        def adult(i, age, history, chance, survival):
            site = f"a{'XYZ'[i]}{age + 1}"
            if i == len(survival):
                found[f"{history} {site}"] += chance
                return
            p, c = self.adult_p[i, age], self.adult_c[i, age]
            found[f"{history} {site} {site}_C"] += chance * p * c
            for seen, share in ((history, 1 - p), (f"{history} {site}", p * (1 - c))):
                found[seen] += chance * share * (1 - survival[i, age])
                adult(i + 1, age, seen, chance * share * survival[i, age], survival)

        def juvenile(i, history, chance):
            if i == len(self.S):
                to_sea(history, chance, self.ocean, self.adult_S)
                return
            found[history] += chance * (1 - self.S[i])
            chance, site = chance * self.S[i], f"J{i + 1}"
            juvenile(i + 1, history, chance * (1 - self.p[i]))
            chance, seen = chance * self.p[i], f"{history} {site}"
            found[f"{seen} {site}_C"] += chance * self.c[i]
            chance *= 1 - self.c[i]
            survival = self.barged_S.get(i, self.adult_S)
            to_sea(f"{seen} {site}_T", chance * self.t[i], self.tau(i), survival)
            juvenile(i + 1, seen, chance * (1 - self.t[i]))

        juvenile(0, "REL", 1.0)
        return {history: chance for history, chance in found.items() if chance > 0}

    def measures(self, t=None, barge=0.98):
        """For adult survivals that all fish share."""
        S, R, ocean, v = self.S, self.R, self.ocean, len(self.S)
        x = self.p * (self.t if t is None else t)
        z, dams = 1 - x, np.flatnonzero(self.t)

        def W(i):
            below = sum(x[k] * R[k] * z[i + 1 : k].prod() for k in range(i + 1, v))
            return below + z[i + 1 :].prod()

        y = np.array([x[i] * z[:i].prod() for i in range(v)])
        O_NT, Y = ocean.sum(), S.prod() * ocean * W(-1)
        isolated = R @ ocean / O_NT
        B = S.prod() * z.prod() + y @ S.cumprod()
        R_sys = ocean @ W(-1) / O_NT
        A = ocean * W(-1) / (O_NT * R_sys)
        found = {
            "S_J": S.prod(),
            "O_NT": O_NT,
            "Rsys": R_sys,
            "Rcond": y @ isolated / sum(y[i] / S[i + 1 : dams[-1] + 1].prod() for i in dams),
            "SAR_X": Y.sum(),
            "SAR_Y": Y @ self.adult_S[0],
            "SAR_Z": Y @ self.adult_S.prod(axis=0),
            "S_A": A @ self.adult_S.prod(axis=0),
            "S_A_to_Y": A @ self.adult_S[0],
        }
        for j in range(len(ocean)):
            found[f"A{j + 1}"], found[f"mu{j + 1}"] = A[j], Y[j] / (B - Y[:j].sum())
            for group, back in {"NT": ocean, **{f"T{i + 1}": self.tau(i) for i in dams}}.items():
                found[f"A{j + 1}_{group}"] = back[j] / back.sum()
                found[f"mu{j + 1}_{group}"] = back[j] / (1 - back[:j].sum())
            for i in dams:
                found[f"R{i + 1}{j + 1}"] = R[i, j]
                found[f"D{i + 1}{j + 1}"] = R[i, j] * S[i + 1 :].prod() / barge
        for i in dams:
            found[f"R{i + 1}"] = isolated[i]
            found[f"RC{i + 1}"] = isolated[i] * O_NT / (ocean * W(i)).sum()
            found[f"D{i + 1}"] = isolated[i] * S[i + 1 :].prod() / barge
            found[f"O_T{i + 1}"] = self.tau(i).sum()
            found[f"O_T{i + 1}_ocean"] = self.tau(i).sum() / barge
        return found
