"""Expressions for whole groups of animals that differ in their covariates."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from branchstan.design.expressions import Call, Chain, Expression, Given, Journey, Name, Row
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.layout import Layout
from branchstan.fit.arithmetic import combine
from branchstan.terms.classes import Classes

# Where none of a group would get, all its animals count by this little weight.
_TRACE = 1e-12


class GroupEvaluator:
    """Averages each row or journey over the animals expected at its start, then does arithmetic.

    So survivals still multiply along a route, and a ratio is a ratio of numbers of animals.
    """

    def __init__(self, layout: Layout, classes: Classes, each: Evaluator) -> None:
        self._layout, self._classes, self._each = layout, classes, each
        self._animals = np.where(classes.weights == 0, 1e-100, classes.weights)[:, None]
        self._known: dict[Expression, np.ndarray] = {}
        self._what_ifs: dict[object, GroupEvaluator] = {}

    def __call__(self, expression: Expression) -> np.ndarray:
        """(groups, batch)."""
        if expression not in self._known:
            self._known[expression] = self._evaluate(expression)
        return self._known[expression]

    def _evaluate(self, expression: Expression) -> np.ndarray:
        match expression:
            case Chain() | Call():
                return combine(expression, self)
            case Row(kind="S_unit", sites=(site,)):
                layout = self._layout
                length = layout.lengths.get(int(layout.survival[layout.exit(site)]), 1)
                return self(Row("S", (site,))) ** (1 / length)
            case Given(body=body, settings=settings):
                if settings not in self._what_ifs:
                    each = self._each.under(expression)
                    self._what_ifs[settings] = GroupEvaluator(self._layout, self._classes, each)
                return self._what_ifs[settings](body)
            case Name(name=name) if type(expression) is Name:
                return self(self._layout.design.metrics[name].expression)
        value = self._each(expression)
        weight = self._present(expression) + _TRACE * self._animals
        return (self._members @ (weight * value)) / (self._members @ weight)

    def _present(self, expression: Expression) -> np.ndarray | float:
        """How many of each class the quantity concerns."""
        layout, (arriving, leaving) = self._layout, self._flow
        if isinstance(expression, Journey):
            return leaving.get(layout.exit(expression.start), 0.0)
        if not isinstance(expression, Row):
            return 0.0
        name = expression.sites[0]
        match expression.kind:
            case "reach":
                return leaving.get(layout.exit(layout.design.releases[0]), 0.0)
            case "p" if len(expression.sites) == 2:
                return leaving.get(layout.exit(name), 0.0) * self._each(
                    Row("phi", expression.sites)
                )
            case "p":
                is_site = name in layout.design.sites
                return arriving.get(layout.entrance(name) if is_site else layout.index[name], 0.0)
            case "rate":
                node = layout.values[layout.value_at[str(expression)]].node
                return arriving.get(node, 0.0) * self._each(Row("p", (layout.names[node],)))
            case "psi":
                alive = self._each(Row("S", (name,)))
                is_death = expression.sites[1] in layout.design.sites[name].deaths
                return leaving.get(layout.exit(name), 0.0) * (1 - alive if is_death else alive)
        return leaving.get(layout.exit(name), 0.0)

    @cached_property
    def _flow(self) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
        origins = self._classes.origins.items()
        return self._each.flow({node: share[:, None] * self._animals for node, share in origins})

    @cached_property
    def _members(self) -> np.ndarray:
        return (self._classes.group == np.arange(len(self._classes.groups))[:, None]).astype(float)
