"""Intercepts with their priors: one for each tie, each shared formula, or else each parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from branchstan.base.errors import InputError, suggest
from branchstan.design.distributions import Stated
from branchstan.design.sites import Site
from branchstan.design.study import Design
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.priors import (
    APART_CHANCE,
    UNIFORM,
    Prior,
    pool_name,
    positive_prior,
    probability_prior,
    route_weights,
)

# Logs of a reach's median time (about a first guess) and of its spread.
TRAVEL_SD = 1.0
SPREAD_PRIOR = (-0.5, 0.5)
# Without pooling: about a tenth of the animals die in a typical journey.
HAZARD_PRIOR = (np.log(0.1), 1.5)


class Intercepts:
    """`names` are the keys of the design's `priors` that could apply, the most specific first."""

    def __init__(self, design: Design, coefficients: Coefficients, prior: str) -> None:
        self._coefficients, self._default = coefficients, prior
        self._stated = {_tidy(key): stated for key, stated in design.priors.items()}
        self._offered: set[str] = set()
        self._made: dict[str, list[int]] = {}

    def stated(self, names: Iterable[str]) -> tuple[Stated, str] | None:
        keys = [_tidy(name) for name in names if name]
        self._offered.update(keys)
        return next(((self._stated[key], key) for key in keys if key in self._stated), None)

    def probability(self, key: str, names: Sequence[str]) -> int:
        def make() -> int:
            found = self.stated(names)
            return self._on_logit(key, probability_prior(*found) if found else UNIFORM)

        return self._once(f"logit {key}", make)

    def survival(self, key: str, names: Sequence[str], site: Site) -> int:
        if self.stated(names) or self._default != "pooled" or site.known_fate:
            return self.probability(key, names)
        return self._in_pool(f"logit {key}", pool_name("S", site.pool), APART_CHANCE)

    def detection(self, key: str, names: Sequence[str]) -> int:
        if self.stated(names) or self._default != "pooled":
            return self.probability(key, names)
        return self._in_pool(f"logit {key}", pool_name("p"))

    def positive(self, key: str, names: Sequence[str], mean: float, sd: float) -> int:
        def make() -> int:
            found = self.stated(names)
            prior = positive_prior(*found) if found else Prior("lognormal", mean, sd)
            return self._coefficients.normal(f"log {key}", prior.a, prior.b, start=mean)

        return self._once(f"log {key}", make)

    def hazard(self, key: str, names: Sequence[str], site: Site, log_days: float) -> int:
        """Hazard times a typical journey is about the odds of dying, and is pooled as those are."""
        if self.stated(names) or self._default != "pooled":
            return self.positive(key, names, HAZARD_PRIOR[0] - log_days, HAZARD_PRIOR[1])
        return self._in_pool(f"log {key}", pool_name("S", site.pool), APART_CHANCE, -1, -log_days)

    def routes(self, key: str, names: Sequence[str], arms: Sequence[str]) -> list[int]:
        """Log odds of each free arm after the first."""
        if key not in self._made:
            weights = route_weights(self._default, len(arms))
            by_arm = [self.stated([f"psi[{arm}]"]) for arm in arms] if len(arms) == 2 else []
            if any(by_arm):
                prior = probability_prior(*next(filter(None, by_arm)))
                weights = [prior.a, prior.b] if by_arm[0] else [prior.b, prior.a]
                self._require(prior.family == "beta", next(filter(None, by_arm)), "beta(a, b)")
            elif found := self.stated(names):
                numbers = found[0].numbers
                fits = found[0].family == "dirichlet" and len(numbers) in (1, len(arms))
                self._require(fits, found, f"dirichlet({', '.join('1' * len(arms))})")
                weights = list(numbers) * (len(arms) // len(numbers))
            labels = [f"log odds of {arm} against {arms[0]}" for arm in arms[1:]]
            self._made[key] = self._coefficients.shares(labels, weights)
        return self._made[key]

    def refuse_unused(self) -> None:
        for key, stated in self._stated.items():
            if key not in self._offered and key not in ("survival", "detection", "routing"):
                raise InputError(
                    f"The prior of {key} is not for a free parameter of this timed model.",
                    suggest(key, sorted(self._offered)),
                    stated.place,
                )

    def _on_logit(self, key: str, prior: Prior) -> int:
        if prior.family == "beta":
            return self._coefficients.probability(f"logit {key}", prior.a, prior.b)
        return self._coefficients.normal(f"logit {key}", prior.a, prior.b)

    def _in_pool(self, name: str, pool: str, *form: float) -> int:
        return self._once(name, lambda: self._coefficients.pooled(name, pool, *form))

    def _once(self, key: str, make: Callable[[], int]) -> int:
        if key not in self._made:
            self._made[key] = [make()]
        return self._made[key][0]

    @staticmethod
    def _require(fits: bool, found: tuple[Stated, str], form: str) -> None:
        if not fits:
            problem = f"A timed model cannot take this prior for {found[1]}."
            raise InputError(problem, f"Write {form}.", found[0].place)


def _tidy(key: str) -> str:
    return "->".join(part.strip() for part in key.split("->"))
