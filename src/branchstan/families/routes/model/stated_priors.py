"""The priors that the user states, matched to parameters and turned into distributions."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping

import numpy as np

from branchstan.base.errors import InputError
from branchstan.design.distributions import Stated
from branchstan.families.routes.model.layout import CLASSES, Layout
from branchstan.families.routes.model.parameters import Allocation, Fork, Parameter
from branchstan.terms.priors import EarlierFits, Prior, positive_prior, probability_prior


@dataclasses.dataclass(frozen=True)
class StatedPriors:
    by_parameter: Mapping[int, Prior]
    # Values whose prior says something of them apart from lambda.
    informed: frozenset[int]
    # Parameters that have their prior only as members of a class.
    by_class: frozenset[int]


def match_priors(
    layout: Layout,
    allocation: Allocation,
    stated: Mapping[str, Stated],
    earlier: EarlierFits,
    with_slopes: Collection[int],
) -> StatedPriors:
    """Priors for a class first, then those for one parameter over them."""
    priors: dict[int, Prior] = {}
    informed: dict[int, bool] = {}
    keys: dict[int, str] = {}
    for key in sorted(stated, key=lambda key: key not in CLASSES):
        matcher = _Matcher(layout, allocation, key, stated[key], earlier)
        matcher.require_unambiguous(with_slopes)
        found = matcher.priors()
        if not found and stated[key].family == "fit":
            mend = "Give both fits the same sites and groups, or name single rows."
            raise matcher.error("finds no usable row of that kind in the earlier fit.", mend)
        if not found and key not in CLASSES:
            raise matcher.error("is for a parameter that is fixed.", "Remove one or the other.")
        for position, prior in found.items():
            if keys.get(position, "survival") not in CLASSES:
                mend = "State one prior for a tie, and one dirichlet for a fork."
                raise matcher.error(f"is on the same parameter as that of {keys[position]}.", mend)
            priors[position], keys[position] = prior, key
            if key not in ("survival", "routing") and not key.startswith("lambda["):
                says_something = prior.family != "beta" or (prior.a, prior.b) != (1, 1)
                informed |= {j: says_something for j, _ in allocation.parameters[position].uses}
    by_class = frozenset(position for position, key in keys.items() if key in CLASSES)
    return StatedPriors(priors, frozenset(j for j in informed if informed[j]), by_class)


def require_lambdas(layout: Layout, stated: Mapping[str, Stated], lambdas: Collection[int]) -> None:
    for key in (key for key in stated if key.startswith("lambda[")):
        if layout.select(key, stated[key].place)[0] not in lambdas:
            raise InputError(
                f"{key} is not a parameter here: the model has its survival and detection apart.",
                "Put priors on those instead.",
                stated[key].place,
            )


class _Matcher:
    def __init__(
        self, layout: Layout, allocation: Allocation, key: str, stated: Stated, earlier: EarlierFits
    ) -> None:
        self._layout, self._allocation = layout, allocation
        self._key, self._stated, self._earlier = key, stated, earlier
        self._selected = set(layout.select(key, stated.place))

    def error(self, problem: str, mend: str) -> InputError:
        return InputError(f"The prior of {self._key} {problem}", mend, self._stated.place)

    def require_unambiguous(self, with_slopes: Collection[int]) -> None:
        """Refuse a prior on a row that is not the parameter which would receive it."""
        layout, key = self._layout, self._key
        values = [layout.values[j] for j in sorted(self._selected)]
        if self._stated.family == "fit":
            if not self._selected.isdisjoint(with_slopes):
                raise self.error(
                    "is to come from an earlier fit, whose rows are averages; under a formula it "
                    "would fall on the value at average covariates.",
                    "State it directly, from that fit's prediction at the average.",
                )
        elif key.startswith("p[") and len({value.owner for value in values}) > 1:
            raise self.error("is for an array.", f"Give each line its own, as {values[0].name}.")
        if key.startswith(("S[", "phi[")) and not self._selected.isdisjoint(layout.lengths):
            mend = f"State it for S_unit[{values[0].site}]."
            raise self.error("is for a whole reach, but survival is stated per unit.", mend)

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
            if value in self._layout.lengths:
                name = name.replace("S[", "S_unit[", 1)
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
                + (f" for group {group}." if group else " for all animals together."),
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
            if fork.mass < 1:
                raise self.error("is at a fork with fixed shares.", "Use a dirichlet for the rest.")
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
