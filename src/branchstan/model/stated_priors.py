"""The priors that the user states, matched to parameters and turned into distributions."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy.special import betaincinv, logit, ndtri

from branchstan.base.errors import InputError
from branchstan.design.distributions import Stated
from branchstan.model.layout import CLASSES, Layout
from branchstan.model.parameters import Allocation, Fork, Parameter
from branchstan.model.priors import UNIFORM, Prior

# For each earlier fit: for each row's name, its (mean, sd) in each group.
EarlierFits = Mapping[str, Mapping[str, Mapping[str, tuple[float, float]]]]


@dataclasses.dataclass(frozen=True)
class StatedPriors:
    by_parameter: Mapping[int, Prior]
    # Values whose prior says something of them apart from lambda.
    informed: frozenset[int]
    # Parameters that have their prior only as members of a class.
    by_class: frozenset[int]


def match_priors(
    layout: Layout, allocation: Allocation, stated: Mapping[str, Stated], earlier: EarlierFits
) -> StatedPriors:
    """Priors for a class first, then those for one parameter over them."""
    priors: dict[int, Prior] = {}
    informed: dict[int, bool] = {}
    by_class: set[int] = set()
    for key in sorted(stated, key=lambda key: key not in CLASSES):
        matcher = _Matcher(layout, allocation, key, stated[key], earlier)
        found = matcher.priors()
        if not found and key not in CLASSES:
            raise matcher.error("is for a parameter that is fixed.", "Remove one or the other.")
        priors |= found
        by_class = by_class | set(found) if key in CLASSES else by_class - set(found)
        for position, prior in found.items():
            parameter = allocation.parameters[position]
            on_its_own = parameter.kind == "p" or (parameter.kind == "S" and key != "survival")
            if on_its_own and not key.startswith("lambda["):
                informative = dataclasses.replace(prior, stated=False) != UNIFORM
                informed |= {j: informative for j, _ in parameter.uses}
    return StatedPriors(priors, frozenset(j for j in informed if informed[j]), frozenset(by_class))


class _Matcher:
    def __init__(
        self, layout: Layout, allocation: Allocation, key: str, stated: Stated, earlier: EarlierFits
    ) -> None:
        self._layout, self._allocation = layout, allocation
        self._key, self._stated, self._earlier = key, stated, earlier
        self._selected = set(layout.select(key, stated.place))

    def error(self, problem: str, mend: str) -> InputError:
        return InputError(f"The prior of {self._key} {problem}", mend, self._stated.place)

    def priors(self) -> dict[int, Prior]:
        found: dict[int, Prior] = {}
        for position, parameter in enumerate(self._allocation.parameters):
            chosen = [j for j, _ in parameter.uses if j in self._selected]
            if parameter.kind != "psi" and chosen and (prior := self._single(parameter, chosen[0])):
                found[position] = prior
        for fork in self._allocation.forks:
            found |= self._fork(fork)
        return {i: dataclasses.replace(prior, stated=True) for i, prior in found.items()}

    def _single(self, parameter: Parameter, value: int) -> Prior | None:
        stated = self._stated
        if stated.family == "fit":
            name = self._key if self._key.startswith("lambda[") else self._layout.values[value].name
            moments = self._from_fit(stated.row or name, parameter.group)
            if moments is None:
                return None
            stated = Stated("moments", moments, place=stated.place)
        if parameter.kind == "ratio":
            return positive_prior(stated, self._key)
        return probability_prior(stated, self._key)

    def _from_fit(self, row: str, group: str) -> tuple[float, float] | None:
        groups = self._earlier[self._stated.fit].get(row, {})
        moments = groups.get(group) or groups.get("")
        if moments is None and self._key not in CLASSES:
            raise self.error(
                f"is to come from {self._stated.fit}, which has no usable estimate of {row}"
                + (f" for group {group}." if group else "."),
                "Name an estimable row of that fit with `row:`, or state the prior directly.",
            )
        return None if moments is None else (moments[0], moments[1])

    def _fork(self, fork: Fork) -> dict[int, Prior]:
        first = self._allocation.parameters[fork.sticks[0]]
        origin = self._allocation.origin
        stratum = first.uses[0][1]
        chosen = {
            arm: j
            for j in self._selected
            for arm, route in enumerate(fork.routes)
            if self._layout.values[j].kind == "psi"
            and (origin[j, stratum] == origin[route, stratum]).all()
        }
        if not chosen:
            return {}
        if "->" not in self._key:
            weights = self._dirichlet([chosen[arm] for arm in sorted(chosen)], first.group)
        else:
            ((arm, value),) = chosen.items()
            prior = self._single(first, value)
            assert prior is not None
            if prior.family == "logit_normal" and len(fork.routes) == 2:
                return {fork.sticks[0]: dataclasses.replace(prior, a=-prior.a if arm else prior.a)}
            if prior.family != "beta":
                raise self.error("is at a fork of three or more routes.", "Use beta or dirichlet.")
            weights = [prior.b / (len(fork.routes) - 1)] * len(fork.routes)
            weights[arm] = prior.a
        return dirichlet_priors(fork, weights) if weights else {}

    def _dirichlet(self, routes: list[int], group: str) -> list[float]:
        stated = self._stated
        if stated.family == "fit":
            found = [self._from_fit(self._layout.values[j].name, group) for j in routes]
            if None in found:
                return []
            means, sds = np.array(found).T
            size = (means * (1 - means)).sum() / (sds**2).sum() - 1
            return list(means / means.sum() * size)
        if stated.family != "dirichlet" or len(stated.numbers) not in (1, len(routes)):
            raise self.error(
                f"is for a fork of {len(routes)} free routes.",
                f"Write dirichlet({', '.join('1' * len(routes))}), or name one route as psi[A->B].",
            )
        return list(stated.numbers) * (len(routes) // len(stated.numbers))


def dirichlet_priors(fork: Fork, weights: list[float]) -> dict[int, Prior]:
    """A Dirichlet is exactly independent Betas on each route's share of what is left."""
    return {
        stick: Prior("beta", float(weights[k]), float(sum(weights[k + 1 :])))
        for k, stick in enumerate(fork.sticks)
    }


def probability_prior(stated: Stated, key: str) -> Prior:
    if stated.family in ("beta", "logit_normal"):
        return Prior(stated.family, stated.numbers[0], stated.numbers[1])
    if stated.family == "moments":
        mean, sd = stated.numbers
        if 0 < mean < 1 and (size := mean * (1 - mean) / sd**2 - 1) > 0:
            return Prior("beta", mean * size, (1 - mean) * size)
    if stated.family == "interval":
        mean, low, high, level = stated.numbers
        if low > 0 and high < 1:
            sizes = np.geomspace(0.5, 1e8, 4000)
            tails = np.array([[(1 - level) / 2], [(1 + level) / 2]])
            ends = np.clip(betaincinv(mean * sizes, (1 - mean) * sizes, tails), 1e-12, 1 - 1e-12)
            size = sizes[np.argmin(((logit(ends) - logit([[low], [high]])) ** 2).sum(axis=0))]
            return Prior("beta", float(mean * size), float((1 - mean) * size))
    raise InputError(
        f"The prior of {key} does not suit a probability.",
        "Use beta, logit_normal, `k of n`, or a mean with an interval or sd that fits inside 0 "
        "and 1. To fix a value, set it under `sites`.",
        stated.place,
    )


def positive_prior(stated: Stated, key: str) -> Prior:
    if stated.family == "lognormal":
        return Prior("lognormal", stated.numbers[0], stated.numbers[1])
    if stated.family in ("moments", "interval") and min(stated.numbers) > 0:
        mean, *rest = stated.numbers
        if stated.family == "moments":
            sd = float(np.sqrt(np.log1p((rest[0] / mean) ** 2)))
        else:
            sd = float(np.log(rest[1] / rest[0]) / (2 * ndtri((1 + rest[2]) / 2)))
        return Prior("lognormal", float(np.log(mean)) - sd * sd / 2, sd)
    mend = "Use lognormal, or a positive mean with an interval or sd."
    raise InputError(f"The prior of {key} does not suit a ratio.", mend, stated.place)


def real_prior(stated: Stated, key: str) -> Prior:
    """For a slope or a constant, which may take any value."""
    if stated.family == "interval":
        mean, low, high, level = stated.numbers
        return Prior("normal", mean, float((high - low) / (2 * ndtri((1 + level) / 2))))
    if stated.family in ("moments", "normal"):
        return Prior("normal", stated.numbers[0], stated.numbers[1])
    mend = "Use normal(mean, sd), or a mean with an interval or sd."
    raise InputError(f"The prior of {key} does not suit a coefficient.", mend, stated.place)


def constant_prior(stated: Stated, name: str) -> Prior:
    if stated.family in ("exact", "beta", "lognormal"):
        return Prior(stated.family, *stated.numbers)  # type: ignore[arg-type]
    return real_prior(stated, name)
