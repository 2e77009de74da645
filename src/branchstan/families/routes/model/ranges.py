"""The least and the most that a metric can be, which set the scale of its limits.

Interval arithmetic gives the range. It is too wide for a sum over routes, or for one journey over
a shorter one, so such a part is tried at the corners of the parameters' space as well.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

import numpy as np

from branchstan.design.expressions import (
    TIMED_KINDS,
    Chain,
    Expression,
    Given,
    Journey,
    Name,
    Reported,
    Row,
)
from branchstan.design.metrics import Tie, parts_of_metric
from branchstan.design.study import Design
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.parameters import PROBABILITIES
from branchstan.families.routes.model.spec import Spec, build_spec
from branchstan.families.routes.options import Options
from branchstan.fit.arithmetic import range_of
from branchstan.fit.rows import POSITIVE, PROBABILITY, REAL, Range
from branchstan.terms.priors import Prior, constant_prior

_CORNERS, _NEARLY = 240, 1e-6


class MetricRanges:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._known: dict[Expression, Range] = {}

    def __call__(self, expression: Expression) -> Range:
        if expression not in self._known:
            self._known[expression] = self._range(expression)
        return self._known[expression]

    def _range(self, expression: Expression) -> Range:
        design = self._spec.design
        match expression:
            case Reported(name=name):
                return POSITIVE if ":sd(" in name or name.startswith("tag_life:") else REAL
            case Row(kind=kind) if kind in TIMED_KINDS:
                return POSITIVE
            case Journey(function="visits" | "crossings"):
                return POSITIVE
            case Row() | Journey():
                return PROBABILITY
            case Tie(name=name) if name in design.constants:
                return _plausible(constant_prior(design.constants[name], name))
            case Tie(name=name):
                return POSITIVE if design.parameters.get(name) == "ratio" else PROBABILITY
            case Name(name=name):
                return self(design.metrics[name].expression)
            case Given(body=body):
                return self(body)
        found = range_of(expression, self)
        parts = expression.operands if isinstance(expression, Chain) else ()
        varying = [within for within in map(self, parts) if within[0] < within[1]]
        is_tight = len(varying) < 2 or (found[0] >= 0 and found[1] <= 1)
        if is_tight or beyond_the_graph(design, expression):
            return found
        with np.errstate(all="ignore"):
            values = self._at_corners(expression)
        if (values < -1e-12).any() or any(within[0] < 0 for within in varying):
            return found
        is_share = all(within[1] <= 1 for within in varying) and not (values > 1 + 1e-9).any()
        return PROBABILITY if is_share else found if found[0] >= 0 else POSITIVE

    @cached_property
    def _at_corners(self) -> Evaluator:
        """From every survival at 1, where a long journey is at its most, to none of them."""
        spec, rng = self._spec, np.random.default_rng(0)
        theta = np.repeat(interior_point(spec)[:, None], _CORNERS, axis=1)
        chances = spec.of_kind(*PROBABILITIES)
        theta[chances] = rng.beta(0.4, 0.25, (chances.sum(), _CORNERS)).clip(_NEARLY, 1 - _NEARLY)
        lost = np.append(np.zeros(_CORNERS // 4), np.geomspace(1e-3, 1, _CORNERS - _CORNERS // 4))
        theta[spec.of_kind("S")[:, None] & (rng.random(theta.shape) >= lost)] = 1
        theta[spec.of_kind("ratio")] = rng.lognormal(0, 1, (spec.of_kind("ratio").sum(), _CORNERS))
        strata = np.unique(spec.classes.stratum, return_index=True)[1]
        values = spec.values.unshifted(theta)[spec.values.base_index[:, strata]]
        return Evaluator(spec.layout, values, {n: theta[i] for n, i in spec.constants.items()})


def beyond_the_graph(design: Design, expression: Expression) -> list[Reported | Row]:
    """The coefficients, and the rows of time, that a metric uses."""
    return [
        part
        for part in parts_of_metric(expression, design.metrics)
        if isinstance(part, Reported) or (isinstance(part, Row) and part.kind in TIMED_KINDS)
    ]


def design_ranges(design: Design) -> MetricRanges:
    """For a model of this design in any family."""
    bare = dataclasses.replace(design, effects=(), priors={}, shared={})
    return MetricRanges(build_spec(bare, None, Options()))


def _plausible(prior: Prior) -> Range:
    """An uncertain constant lies within four sds of its mean, as near as matters."""
    if prior.family == "beta":
        return PROBABILITY
    low, high = prior.a - 4 * prior.b, prior.a + 4 * prior.b
    return (math.exp(low), math.exp(high)) if prior.family == "lognormal" else (low, high)
