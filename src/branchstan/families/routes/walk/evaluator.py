"""Rows on the user's own sites, from a walk whose states are copies of them."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from branchstan.design.expressions import Given
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.values import Scatter
from branchstan.families.routes.walk.graph import GONE, NONE, Step, Walk
from branchstan.families.routes.walk.sums import factor_indices

Flow = tuple[dict[int, np.ndarray], dict[int, np.ndarray]]
# Where none of a class would get, each history that is possible there counts by this little.
_TRACE = 1e-40


class _Arrivals:
    """The steps into the states of one node, at one stage, as arrays."""

    def __init__(self, steps: list[Step], n_values: int) -> None:
        self.source = np.array([step.source for step in steps])
        self.edge = np.array([step.edge for step in steps])
        self.node = np.array([step.node for step in steps])
        self.moving = factor_indices((step.moving for step in steps), n_values)
        self.recording = factor_indices((step.recording for step in steps), n_values)
        self.targets, which = np.unique([step.target for step in steps], return_inverse=True)
        self.add = Scatter(which, len(self.targets))


class _Plan:
    """What is worked out once for a walk."""

    def __init__(self, layout: Layout, walk: Walk) -> None:
        n_values = len(layout.values)
        level, levels = [0] * len(walk.leaving), defaultdict(list)
        onward = [step for step in walk.steps if step.target != GONE]
        for step in onward:
            level[step.target] = max(level[step.target], level[step.source] + 1)
        for step in onward:
            levels[level[step.target]].append(step)
        self.levels = [_Arrivals(levels[k], n_values) for k in sorted(levels)]
        self.states_at: dict[int, list[int]] = defaultdict(list)
        for state, node in enumerate(walk.leaving):
            self.states_at[node].append(state)
        self.states_at.pop(NONE, None)
        # A trial is a state in which a copy is put to the test, once the factors before it hold.
        original = {copy: j for j, copies in walk.copies.items() for copy in copies}
        trials = {
            (original[j], j, step.source, factors[:k])
            for step in walk.steps
            for factors in [step.moving + step.recording]
            for k, (j, _) in enumerate(factors)
            if j in original
        }
        if trials:
            originals, copies, states, before = zip(*sorted(trials), strict=True)
            self.copies, self.states = np.array(copies), np.array(states)
            self.before = factor_indices(before, n_values)
            self.averaged, which = np.unique(originals, return_inverse=True)
            self.add = Scatter(which, len(self.averaged))
        self.has_trials = bool(trials)
        self.removals = [
            rate
            for outcome, rate in itertools.chain(*layout.outcomes.values())
            if not layout.edges_from[outcome]
        ]


_PLANS: WeakKeyDictionary[Walk, _Plan] = WeakKeyDictionary()


class WalkEvaluator(Evaluator):
    """A site's value is its average over the histories of the animals expected there.

    A journey follows those animals on, each with its own history.
    """

    def __init__(
        self,
        layout: Layout,
        values: np.ndarray,
        constants: Mapping[str, np.ndarray],
        origins: Mapping[int, np.ndarray],
        set_edges: Mapping[int, np.ndarray] | None = None,
        set_values: frozenset[int] = frozenset(),
    ) -> None:
        assert layout.walk
        self._walk, self._origins, self._by_history = layout.walk, origins, values
        if layout.walk not in _PLANS:
            _PLANS[layout.walk] = _Plan(layout, layout.walk)
        self._plan = plan = _PLANS[layout.walk]
        self._set_edges, self._factors = set_edges or {}, np.concatenate([values, 1 - values])
        ignored = np.array([rate for rate in plan.removals if rate not in set_values], int)
        self._factors[ignored], self._factors[ignored + len(values)] = 0, 1
        if plan.has_trials:
            tested = (self._factors[plan.before] + _TRACE).prod(axis=1) * self._present[plan.states]
            values = values.copy()
            values[plan.averaged] = plan.add(tested * values[plan.copies]) / plan.add(tested)
        super().__init__(layout, values, constants, set_edges, set_values)

    @cached_property
    def _present(self) -> np.ndarray:
        """The share of each class that is ever in each state."""
        shares = {node: share[:, None] for node, share in self._origins.items()}
        return self._spread(self._at_roots(shares), frozenset())[0] + _TRACE

    def _nobody(self) -> np.ndarray:
        return np.zeros((len(self._walk.leaving), *self._factors.shape[1:]), self._factors.dtype)

    def _at_roots(self, released: Mapping[int, np.ndarray]) -> np.ndarray:
        animals = self._nobody()
        for node, number in released.items():
            animals[self._walk.roots[node]] += number
        return animals

    def _spread(
        self, animals: np.ndarray, stops: frozenset[int], counting: bool = False
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Carries the animals down the walk; if ``counting``, with the arrivals at each node."""
        arriving: dict[int, np.ndarray] = {}
        for steps in self._plan.levels:
            moving = self._factors[steps.moving].prod(axis=1)
            for edge, weight in self._set_edges.items():
                moving[steps.edge == edge] = weight
            moved = animals[steps.source] * moving * self._factors[steps.recording].prod(axis=1)
            for node in set(steps.node.tolist()) - {NONE} if counting else ():
                arriving[node] = arriving.get(node, 0) + moved[steps.node == node].sum(axis=0)
            if stops:
                moved[np.isin(steps.node, list(stops))] = 0
            animals[steps.targets] += steps.add(moved)
        return animals, arriving

    def _followed(self, animals: np.ndarray, stops: frozenset[int]) -> Flow:
        animals, arriving = self._spread(animals, stops, counting=True)
        return arriving, {n: animals[at].sum(axis=0) for n, at in self._plan.states_at.items()}

    def flow(self, released: Mapping[int, np.ndarray], stops: frozenset[int] = frozenset()) -> Flow:
        return self._followed(self._at_roots(released), stops)

    def _flow(self, start: int, stops: frozenset[int]) -> Flow:
        if (start, stops) not in self._flows:
            animals, states = self._nobody(), self._plan.states_at[start]
            animals[states] = self._present[states] / self._present[states].sum(axis=0)
            self._flows[start, stops] = self._followed(animals, stops)
        return self._flows[start, stops]

    def _ending(self, start: int, node: int) -> np.ndarray:
        """Of the animals that leave ``start``, those that leave ``node`` and do not survive."""
        layout, states = self._layout, self._plan.states_at[start]
        if not self._is_ordinary(node) or int(layout.survival[node]) not in self._walk.copies:
            return super()._ending(start, node)
        animals = self._nobody()
        animals[states] = self._present[states] / self._present[states].sum(axis=0)
        animals, leaving = self._spread(animals, frozenset())[0], self._plan.states_at[node]
        first_steps = {step.source: step for step in reversed(self._walk.steps)}
        survivals = [first_steps[state].moving[0][0] for state in leaving]
        return (animals[leaving] * (1 - self._by_history[survivals])).sum(axis=0)

    def _what_if(self, given: Given) -> Evaluator:
        """A value that is set is the same whatever the history."""
        plain, copies = super()._what_if(given), self._walk.copies
        values, changed = self._by_history.copy(), plain._set_values
        for j in changed:
            values[list(copies.get(j, [j]))] = plain._values[j]
        for routes in (r for r in self._layout.forks.values() if not changed.isdisjoint(r)):
            if others := [j for j in routes if j not in changed]:
                left = 1 - plain._values[[j for j in routes if j in changed]].sum(axis=0)
                width = max(len(copies.get(j, [j])) for j in others)
                index = np.array([copies.get(j, [j] * width) for j in others])
                share = values[index] / values[index].sum(axis=0) if len(others) > 1 else 1
                values[index] = left * share
        settled = (plain._set_edges, changed)
        return WalkEvaluator(self._layout, values, plain._constants, self._origins, *settled)


def evaluator_for(
    layout: Layout,
    values: np.ndarray,
    constants: Mapping[str, np.ndarray],
    origins: Mapping[int, np.ndarray],
) -> Evaluator:
    if layout.walk:
        return WalkEvaluator(layout, values, constants, origins)
    return Evaluator(layout, values, constants)
