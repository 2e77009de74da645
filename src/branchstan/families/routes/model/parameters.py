"""The free parameters: which values are tied, fixed, or repeated for each group."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from branchstan.design.settings import ByColumn
from branchstan.families.routes.model.layout import Layout
from branchstan.terms.classes import Classes, require_levels, stated_level

PROBABILITIES = ("S", "psi", "p", "rate", "probability")


@dataclass(frozen=True)
class Parameter:
    """One coordinate of the model.

    Its kind is one of ``PROBABILITIES``, or ratio, slope, sd, z (a standardised random effect),
    mu (the centre of a pool) or constant. A psi parameter is a route's share of the
    animals not taken by the routes before it.
    """

    name: str
    kind: str
    group: str = ""
    # The (value, stratum) pairs that it sets.
    uses: list[tuple[int, int]] = field(default_factory=list, compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.group})" if self.group else self.name


@dataclass(frozen=True)
class Fork:
    """Free routes that share ``mass``; ``sticks`` has a parameter for each but the last."""

    routes: tuple[int, ...]
    sticks: tuple[int, ...]
    mass: float


@dataclass(frozen=True, eq=False)
class Allocation:
    """Where each value comes from, in each stratum.

    ``origin`` is (values, strata, 2): a source (``FREE``, ``FIXED`` or ``SHARE``) and a position
    among the parameters, the fixed numbers, or all forks' routes in turn.
    """

    parameters: tuple[Parameter, ...]
    fixed: np.ndarray
    forks: tuple[Fork, ...]
    origin: np.ndarray


FREE, FIXED, SHARE = range(3)


def allocate(
    layout: Layout,
    classes: Classes,
    by: str | None,
    shared: Collection[int],
    owners: Mapping[int, str],
) -> Allocation:
    """``shared`` values are alike in all groups; ``owners`` ties values that a formula pools."""
    return _Allocator(layout, classes, by, shared, owners).allocation()


class _Allocator:
    def __init__(
        self,
        layout: Layout,
        classes: Classes,
        by: str | None,
        shared: Collection[int],
        owners: Mapping[int, str],
    ) -> None:
        self._layout, self._classes, self._by, self._owners = layout, classes, by, owners
        self._parameters: list[Parameter] = []
        self._position: dict[tuple[str, str, str], int] = {}
        self._fixed: dict[float, int] = {}
        self._forks: dict[tuple[str, str], tuple[Fork, int]] = {}
        self._routes = 0
        self._origin = np.zeros((len(layout.values), len(classes.strata), 2), int)
        self._shared = {self._resolve(j, stratum)[0] for j in shared for stratum in classes.strata}

    def allocation(self) -> Allocation:
        for value in self._layout.values:
            if isinstance(value.setting, ByColumn):
                require_levels(value.setting, self._classes.strata, value.name)
        for s in range(len(self._classes.strata)):
            for j, value in enumerate(self._layout.values):
                if value.kind != "psi":
                    self._single(j, s)
            for routes in self._layout.forks.values():
                self._fork(routes, s)
        forks = tuple(fork for fork, _ in self._forks.values())
        return Allocation(tuple(self._parameters), np.array(list(self._fixed)), forks, self._origin)

    def _resolve(self, j: int, stratum: Mapping[str, str]) -> tuple[str | float, bool]:
        """A fixed number or a parameter's name, and whether that name already tells the group."""
        value = self._layout.values[j]
        setting = value.setting
        if not isinstance(setting, ByColumn):
            return self._owners.get(j, value.owner) if setting is None else setting, False
        level = stratum[setting.column]
        chosen = setting.levels.get(stated_level(level, setting.levels) or "")
        own = f"{value.owner} for {setting.column} {level}"
        return own if chosen is None else chosen, setting.column == self._by

    def _identify(self, j: int, s: int) -> tuple[str | float, str]:
        stratum = self._classes.strata[s]
        name, tells_group = self._resolve(j, stratum)
        return name, "" if not self._by or tells_group or name in self._shared else stratum[
            self._by
        ]

    def _fix(self, j: int, s: int, number: float) -> None:
        self._origin[j, s] = FIXED, self._fixed.setdefault(number, len(self._fixed))

    def _new(self, name: str, kind: str, group: str) -> int:
        self._parameters.append(Parameter(name, kind, group))
        return len(self._parameters) - 1

    def _single(self, j: int, s: int) -> None:
        name, group = self._identify(j, s)
        if isinstance(name, float):
            self._fix(j, s, name)
            return
        kind = self._layout.values[j].kind
        kind = str(self._layout.design.parameters[name]) if kind == "other" else kind
        if (name, kind, group) not in self._position:
            self._position[name, kind, group] = self._new(name, kind, group)
        position = self._position[name, kind, group]
        self._parameters[position].uses.append((j, s))
        self._origin[j, s] = FREE, position

    def _fork(self, routes: list[int], s: int) -> None:
        settings = {j: self._layout.values[j].setting for j in routes}
        fixed = {j: share for j, share in settings.items() if isinstance(share, float)}
        free = [j for j in routes if j not in fixed]
        mass = max(0.0, 1 - sum(fixed.values()))
        if len(free) == 1 or mass < 1e-9:
            fixed, free = fixed | dict.fromkeys(free, mass if len(free) == 1 else 0.0), []
        for j, share in fixed.items():
            self._fix(j, s, share)
        if not free:
            return
        name, group = self._identify(free[0], s)
        if (str(name), group) not in self._forks:
            sticks = [self._new(self._layout.values[j].name, "psi", group) for j in free[:-1]]
            self._forks[str(name), group] = Fork(tuple(free), tuple(sticks), mass), self._routes
            self._routes += len(free)
        fork, first = self._forks[str(name), group]
        for offset, j in enumerate(free):
            self._origin[j, s] = SHARE, first + offset
        for stick, j in zip(fork.sticks, free, strict=False):
            self._parameters[stick].uses.append((j, s))
