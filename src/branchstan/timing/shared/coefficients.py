"""Every unknown of a model as one unbounded vector, with its prior.

A vector of *values* holds the coefficients and then the log sd of each penalised term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from branchstan.model.priors import POOLED_CENTRE_SD, POOLED_SPREAD


@dataclass(frozen=True)
class Penalty:
    """Coefficients that share one normal distribution, whose sd is half-normal(0, 1)."""

    name: str
    members: np.ndarray


@dataclass
class Coefficients:
    """Filled in while a model is built. Each method adds coefficients and returns their places."""

    names: list[str] = field(default_factory=list)
    start: list[float] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    # Log hazards, in groups whose sum the data may know far better than its parts.
    rivals: list[list[int]] = field(default_factory=list)
    _normal: dict[int, tuple[float, float]] = field(default_factory=dict)
    _pooled: dict[int, tuple[float, float]] = field(default_factory=dict)
    _shares: list[tuple[list[int], np.ndarray]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def value_names(self) -> list[str]:
        return [*self.names, *(f"log sd of {penalty.name}" for penalty in self.penalties)]

    def normal(self, name: str, mean: float, sd: float, start: float | None = None) -> int:
        index = self._add(name, mean if start is None else start)
        self._normal[index] = (mean, sd)
        return index

    def probability(self, name: str, a: float = 1, b: float = 1) -> int:
        """The logit of a probability with a Beta(a, b) prior."""
        return self.shares([name], [b, a])[0]

    def shares(self, names: Sequence[str], concentration: Sequence[float]) -> list[int]:
        """Log odds of Dirichlet shares against the first, which has no coefficient."""
        starts = np.log(concentration[1:]) - np.log(concentration[0])
        members = [self._add(name, start) for name, start in zip(names, starts, strict=True)]
        self._shares.append((members, np.array(concentration, dtype=float)))
        return members

    def pooled(self, name: str, sign: float = 1, shift: float = 0) -> int:
        """A coefficient for which ``sign * coefficient + shift`` is one reach's logit survival."""
        index = self._add(name, (2 - shift) / sign)
        self._pooled[index] = (sign, shift)
        return index

    def penalised(self, name: str, labels: Sequence[str]) -> np.ndarray:
        members = np.array([self._add(label, 0) for label in labels])
        self.penalties.append(Penalty(name, members))
        return members

    def _add(self, name: str, start: float) -> int:
        self.names.append(name)
        self.start.append(float(start))
        return len(self.names) - 1

    def log_prior(self, coefficient: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Value, gradient and curvature of the prior on the unpenalised coefficients."""
        mean, curvature = self._gaussian()
        gradient = curvature @ (mean - coefficient)
        value = float(gradient @ (coefficient - mean)) / 2
        for members, concentration in self._shares:
            logits = np.append(0, coefficient[members])
            log_shares = logits - np.logaddexp.reduce(logits)
            shares, total = np.exp(log_shares[1:]), concentration.sum()
            value += concentration @ log_shares
            gradient[members] += concentration[1:] - total * shares
            curvature[np.ix_(members, members)] += total * (
                np.diag(shares) - np.outer(shares, shares)
            )
        return value, gradient, curvature

    def penalty_precision(self, log_sds: np.ndarray) -> np.ndarray:
        precision = np.zeros(len(self))
        for penalty, log_sd in zip(self.penalties, log_sds, strict=True):
            precision[penalty.members] = np.exp(-2 * log_sd)
        return precision

    def draw_prior(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """(size, values) draws."""
        drawn = np.zeros((size, len(self) + len(self.penalties)))
        for index, (mean, sd) in self._normal.items():
            drawn[:, index] = rng.normal(mean, sd, size)
        typical = rng.normal(0, POOLED_CENTRE_SD, size)
        for index, (sign, shift) in self._pooled.items():
            drawn[:, index] = (rng.normal(typical, POOLED_SPREAD) - shift) / sign
        for members, concentration in self._shares:
            logs = np.log(rng.dirichlet(concentration, size))
            drawn[:, members] = logs[:, 1:] - logs[:, :1]
        for position, penalty in enumerate(self.penalties, start=len(self)):
            sds = np.abs(rng.normal(size=(size, 1)))
            drawn[:, penalty.members] = sds * rng.normal(size=(size, len(penalty.members)))
            drawn[:, position] = np.log(sds[:, 0])
        return drawn

    def _gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        mean, precision = np.zeros(len(self)), np.zeros((len(self), len(self)))
        for index, (centre, sd) in self._normal.items():
            mean[index], precision[index, index] = centre, sd**-2
        if members := list(self._pooled):
            sign, shift = np.array(list(self._pooled.values())).T
            covariance = POOLED_SPREAD**2 * np.eye(len(members)) + POOLED_CENTRE_SD**2
            mean[members] = -shift / sign
            precision[np.ix_(members, members)] = np.linalg.inv(covariance) * np.outer(sign, sign)
        return mean, precision

    def stan_data(self) -> dict[str, Any]:
        """The priors, for stan_templates/timing/priors.stan. Kinds not in use are left out."""
        data: dict[str, Any] = {}
        if self._normal:
            means, sds = np.array(list(self._normal.values()), dtype=float).T
            data |= {"normal_at": _from_one(self._normal), "normal_mean": means, "normal_sd": sds}
        if self._pooled:
            signs, shifts = np.array(list(self._pooled.values()), dtype=float).T
            data |= {"pooled_at": _from_one(self._pooled), "pooled_sign": signs}
            data |= {"pooled_shift": shifts, "pooled_spread": POOLED_SPREAD}
            data |= {"pooled_mean_sd": POOLED_CENTRE_SD}
        if pairs := {members[0]: prior for members, prior in self._shares if len(members) == 1}:
            b, a = np.array(list(pairs.values())).T
            data |= {"beta_at": _from_one(pairs), "beta_a": a, "beta_b": b}
        for number, (members, concentration) in enumerate(self.forks, start=1):
            data[f"dirichlet_at_{number}"] = _from_one(members)
            data[f"dirichlet_alpha_{number}"] = concentration
        if self.penalties:
            sizes = [len(penalty.members) for penalty in self.penalties]
            data["penalised_at"] = np.concatenate([p.members for p in self.penalties]) + 1
            data["penalised_by"] = np.repeat(np.arange(len(sizes)), sizes) + 1
        return data

    @property
    def forks(self) -> list[tuple[list[int], np.ndarray]]:
        """The Dirichlet priors on three or more shares."""
        return [prior for prior in self._shares if len(prior[0]) > 1]


def _from_one(indices: Any) -> np.ndarray:
    return np.array(list(indices), dtype=int) + 1
