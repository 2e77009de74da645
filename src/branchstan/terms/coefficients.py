"""Every unknown of a model as one unbounded vector, with its prior.

A vector of *values* holds the coefficients and then the log sd of each penalised term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from branchstan.terms.formulas.terms import Term
from branchstan.terms.priors import (
    APART_MEAN,
    APART_SD,
    POOLED_CENTRE_SD,
    POOLED_SPREAD,
    Prior,
    draw_pooled,
    pooled_parts,
)

_TYPICAL_LOGIT = 1.5


@dataclass(frozen=True)
class Penalty:
    """Coefficients that share one normal distribution, whose sd is half-normal(0, 1)."""

    name: str
    members: np.ndarray
    term: Term


@dataclass(frozen=True)
class _Pooled:
    """``sign * coefficient + shift`` is a logit, in the pool about the coefficient ``centre``."""

    centre: int
    apart_chance: float
    sign: float
    shift: float


@dataclass
class Coefficients:
    """Filled in while a model is built. Each method adds coefficients and returns their places."""

    names: list[str] = field(default_factory=list)
    start: list[float] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    # Log hazards, in groups whose sum the data may know far better than its parts; each with
    # the log days of a typical journey.
    rivals: list[dict[int, float]] = field(default_factory=list)
    # The degrees of freedom of Student's t, if random effects follow it in the posterior.
    heavy_tails: float | None = None
    _normal: dict[int, tuple[float, float]] = field(default_factory=dict)
    _pooled: dict[int, _Pooled] = field(default_factory=dict)
    _shares: list[tuple[list[int], np.ndarray]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def value_names(self) -> list[str]:
        return [*self.names, *(f"log sd of {penalty.name}" for penalty in self.penalties)]

    def _is_heavy(self, penalty: Penalty) -> bool:
        return bool(self.heavy_tails) and penalty.term.kind == "random"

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

    def pooled(
        self, name: str, pool: str, apart_chance: float = 0, sign: float = 1, shift: float = 0
    ) -> int:
        """A coefficient for which ``sign * coefficient + shift`` is a logit in the named pool."""
        if pool not in self.names:
            self.normal(pool, 0, POOLED_CENTRE_SD, start=_TYPICAL_LOGIT)
        index = self._add(name, (_TYPICAL_LOGIT - shift) / sign)
        self._pooled[index] = _Pooled(self.names.index(pool), apart_chance, sign, shift)
        return index

    def penalised(self, name: str, labels: Sequence[str], term: Term) -> np.ndarray:
        members = np.array([self._add(label, 0) for label in labels])
        self.penalties.append(Penalty(name, members, term))
        return members

    def _add(self, name: str, start: float) -> int:
        self.names.append(name)
        self.start.append(float(start))
        return len(self.names) - 1

    def log_prior(self, coefficient: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Value, gradient and curvature of the prior on the unpenalised coefficients."""
        value, gradient, curvature = self._log_pooled(coefficient)
        for index, (mean, sd) in self._normal.items():
            value -= ((coefficient[index] - mean) / sd) ** 2 / 2
            gradient[index] += (mean - coefficient[index]) / sd**2
            curvature[index, index] += sd**-2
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

    def log_belief(self, values: np.ndarray) -> np.ndarray:
        """The log prior of each draw, on the scales where it is stated, less that of penalties."""
        total = -np.exp(2 * values[:, len(self) :]).sum(axis=1) / 2
        for index, (mean, sd) in self._normal.items():
            total -= ((values[:, index] - mean) / sd) ** 2 / 2
        for index, prior in self._pooled.items():
            logits = prior.sign * values[:, index] + prior.shift
            total += np.logaddexp(
                *pooled_parts(logits, values[:, prior.centre], prior.apart_chance)
            )
        for members, concentration in self._shares:
            logits = np.pad(values[:, members], ((0, 0), (1, 0)))
            total += (logits - np.logaddexp.reduce(logits, 1, keepdims=True)) @ (concentration - 1)
        return total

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
        for index, prior in self._pooled.items():
            logits = draw_pooled(drawn[:, prior.centre], prior.apart_chance, rng)
            drawn[:, index] = (logits - prior.shift) / prior.sign
        for members, concentration in self._shares:
            logs = np.log(rng.dirichlet(concentration, size))
            drawn[:, members] = logs[:, 1:] - logs[:, :1]
        for position, penalty in enumerate(self.penalties, start=len(self)):
            sds = np.abs(rng.normal(size=(size, 1)))
            drawn[:, penalty.members] = sds * rng.normal(size=(size, len(penalty.members)))
            if self.heavy_tails and self._is_heavy(penalty):
                shape = (size, len(penalty.members))
                drawn[:, penalty.members] = sds * rng.standard_t(self.heavy_tails, shape)
            drawn[:, position] = np.log(sds[:, 0])
        return drawn

    def _log_pooled(self, coefficient: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The curvature is that of the mixture's parts, averaged, so that it is never negative."""
        value, gradient, curvature = 0.0, np.zeros(len(self)), np.zeros((len(self), len(self)))
        for index, prior in self._pooled.items():
            logit, centre = prior.sign * coefficient[index] + prior.shift, coefficient[prior.centre]
            parts = pooled_parts(logit, centre, prior.apart_chance)
            density = np.logaddexp(*parts)
            alike, apart = np.exp(np.array(parts) - density) / np.square([POOLED_SPREAD, APART_SD])
            both, toward = [index, prior.centre], np.array([prior.sign, -1])
            value += density
            gradient[both] -= alike * (logit - centre) * toward
            gradient[index] -= apart * (logit - APART_MEAN) * prior.sign
            curvature[np.ix_(both, both)] += alike * np.outer(toward, toward)
            curvature[index, index] += apart
        return value, gradient, curvature

    def described(self) -> dict[str, list[str]]:
        """Each prior in words, with the names of what it is on."""
        pairs = [(i, str(Prior("normal", *shape))) for i, shape in self._normal.items()]
        for index, pool in self._pooled.items():
            text = str(Prior("pooled", pool.apart_chance, POOLED_SPREAD))
            text = text.replace("centre", self.names[pool.centre])
            pairs.append((index, text + ", for a typical journey's survival" * (pool.sign < 0)))
        for members, weights in self._shares:
            family, shape = ("Dirichlet", weights) if members[1:] else ("Beta", weights[::-1])
            text = f"{family}({', '.join(f'{w:.4g}' for w in shape)}), on the natural scale"
            pairs += [(index, text) for index in members]
        found: dict[str, list[str]] = {}
        for index, text in sorted(pairs):
            found.setdefault(text, []).append(self.names[index])
        for penalty in self.penalties:
            found.setdefault("HalfNormal(1)", []).append(f"sd of {penalty.name}")
            if self._is_heavy(penalty):
                text = f"Student's t with {self.heavy_tails:g} degrees of freedom, scaled by the sd"
                found.setdefault(text, []).append(penalty.name)
        return found

    def stan_data(self) -> dict[str, Any]:
        """The priors, for stan_templates/timing/priors.stan. Kinds not in use are left out."""
        data: dict[str, Any] = {}
        if self._normal:
            means, sds = np.array(list(self._normal.values()), dtype=float).T
            data |= {"normal_at": _from_one(self._normal), "normal_mean": means, "normal_sd": sds}
        for kind, pooled in self._pooled_by_kind().items():
            centres, chances, signs, shifts = np.array([astuple(x) for x in pooled.values()]).T
            data |= {f"{kind}_at": _from_one(pooled), f"{kind}_centre_at": _from_one(centres)}
            data["pooled_spread"] = POOLED_SPREAD
            if kind == "reach":
                data |= {"reach_sign": signs, "reach_shift": shifts, "apart_chance": chances[0]}
                data |= {"apart_mean": APART_MEAN, "apart_sd": APART_SD}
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
            if (heavy := np.repeat([self._is_heavy(p) for p in self.penalties], sizes)).any():
                data |= {f"heavy_{part}": data[f"penalised_{part}"][heavy] for part in ("at", "by")}
                data["heavy_freedom"] = self.heavy_tails
        return data

    def _pooled_by_kind(self) -> dict[str, dict[int, _Pooled]]:
        """Only a reach may stand apart from its pool."""
        kinds: dict[str, dict[int, _Pooled]] = {}
        for index, prior in self._pooled.items():
            kinds.setdefault("reach" if prior.apart_chance else "receiver", {})[index] = prior
        return kinds

    @property
    def forks(self) -> list[tuple[list[int], np.ndarray]]:
        """The Dirichlet priors on three or more shares."""
        return [prior for prior in self._shares if len(prior[0]) > 1]


def _from_one(indices: Any) -> np.ndarray:
    return np.array(list(indices), dtype=int) + 1
