"""A Markov chain in continuous time, seen at any moments: its chances are a matrix exponential."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, suggest
from branchstan.data.tables.sheets import Source
from branchstan.families.continuous.program import StanLikelihood, linear_data
from branchstan.families.continuous.rows import Declared, coefficient_rows, declare
from branchstan.families.movement.readings import read_readings
from branchstan.fit.rows import POSITIVE, PROBABILITY, Range
from branchstan.terms.classes import classify
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import parse_formula
from branchstan.terms.linear import Effects, Linear

MOST_STATES = 30
MOST_EXPONENTIALS = 5_000
_RATE_SD = 1.5


@dataclass(frozen=True)
class MovementOptions:
    rates: str = "1"
    moves: tuple[str, ...] = ()
    by: str | None = None
    step: float | None = None


class MovementModel:
    """Each move has its own rate in each group, and its own slopes."""

    def __init__(self, source: Source, options: MovementOptions) -> None:
        self.options = options
        self.formula = parse_formula(options.rates, Place("the rates formula"))
        covariates = [*self.formula.variables, *filter(None, [options.by])]
        self.table, self.readings = read_readings(source, covariates)
        self.states = list(dict.fromkeys(sorted(self.readings["state"])))
        if not 2 <= len(self.states) <= MOST_STATES:
            problem = (
                f"The readings hold {len(self.states):,} states; a model takes 2 to {MOST_STATES}."
            )
            raise InputError(problem, "Check the state column.", self.table.place())
        self.moves = _moves(options.moves, self.states)
        self._count_steps()
        self.coefficients = Coefficients()
        self.effects: list[Effects] = []
        self._intercepts: list[np.ndarray] = []
        self.rates = [self._rate(move) for move in self.moves]

    def _count_steps(self) -> None:
        readings, step = self.readings, self.options.step
        starts = np.flatnonzero(readings["tag"].duplicated(keep="last"))
        if not starts.size:
            raise InputError(
                "No tag was read twice.", "Give a row for each reading.", self.table.place()
            )
        state = pd.Index(self.states, dtype=object).get_indexer(readings["state"])
        gaps = np.diff(readings["time"])[starts]
        gaps = (
            np.maximum(np.round(gaps / step), 1) * step
            if step
            else np.round(gaps, 6 - int(np.log10(np.median(gaps))))
        )
        covariates = readings.iloc[starts].drop(columns=["tag", "time", "state"])
        self.classes = classify(covariates.reset_index(drop=True), gaps, (), self.options.by)
        steps = pd.DataFrame(
            {
                "class": self.classes.of_row,
                "gap": gaps,
                "start": state[starts],
                "stop": state[starts + 1],
            }
        )
        graph = nx.DiGraph(self.moves)
        for row, (start, stop) in steps[["start", "stop"]].drop_duplicates().iterrows():
            names = self.states[start], self.states[stop]
            if start != stop and not (
                all(name in graph for name in names) and nx.has_path(graph, *names)
            ):
                problem = f"No allowed moves lead from {names[0]} to {names[1]}."
                raise InputError(
                    problem,
                    "Allow the move, or correct the reading.",
                    self.table.place(readings.index[starts[row] + 1]),
                )
        self.steps = steps.value_counts().sort_index().reset_index()
        self.kinds = self.steps[["class", "gap"]].drop_duplicates()
        self.each_step = steps.assign(
            kind=steps.groupby(["class", "gap"]).ngroup(), tag=readings["tag"].to_numpy()[starts]
        )
        if len(self.kinds) > MOST_EXPONENTIALS:
            raise InputError(
                f"There are {len(self.kinds):,} different pairs of a gap between readings and a "
                f"set of covariates; the most is {MOST_EXPONENTIALS:,}.",
                "Round the gaps with `step`, or round the covariates.",
                self.table.place(),
            )
        changes = np.sum(steps["start"] != steps["stop"])
        self._typical = np.log((changes + 1) / gaps.sum() * len(self.states) / len(self.moves))

    def _rate(self, move: tuple[str, str]) -> Linear:
        classes, name = self.classes, "->".join(move)
        labels = [f"log rate[{name}] {group}".strip() for group in classes.groups]
        intercepts = np.array(
            [self.coefficients.normal(x, self._typical, _RATE_SD) for x in labels]
        )
        effects = Effects.learn(
            self.formula, classes.frame, classes.weights, self.coefficients, "rate", f"[{name}]"
        )
        self.effects.append(effects)
        self._intercepts.append(intercepts)
        if effects.terms:
            centre = np.average(effects.offset(classes.frame), weights=classes.weights)
            effects.report_intercepts([""] * len(labels), intercepts, classes.groups, centre)
        return self.log_rate(len(self.effects) - 1, classes.frame, classes.group)

    def log_rate(self, move: int, frame: pd.DataFrame, group: np.ndarray) -> Linear:
        effects, classes = self.effects[move], self.classes
        centre = np.average(effects.offset(classes.frame), weights=classes.weights)
        return effects.linear(frame, self._intercepts[move][group], centre)

    @cached_property
    def incidence(self) -> np.ndarray:
        """(moves, states, states): the generator is the sum of these, each times its rate."""
        incidence = np.zeros((len(self.moves), len(self.states), len(self.states)))
        for number, (start, stop) in enumerate(map(self.states.index, move) for move in self.moves):
            incidence[number, start, [start, stop]] = -1, 1
        return incidence

    @cached_property
    def _is_connected(self) -> bool:
        graph = nx.DiGraph(self.moves)
        return len(graph) == len(self.states) and nx.is_strongly_connected(graph)

    @cached_property
    def _leavable(self) -> list[str]:
        return [state for state in self.states if any(move[0] == state for move in self.moves)]

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """Of each row that a group has."""
        rates = [f"rate[{a}->{b}]" for a, b in self.moves]
        stays = [f"stay[{state}]" for state in self._leavable]
        shares = [f"share[{state}]" for state in self.states if self._is_connected]
        return dict.fromkeys([*rates, *stays], POSITIVE) | dict.fromkeys(shares, PROBABILITY)

    @cached_property
    def rows(self) -> list[Declared]:
        rows = [
            declare(name, within, group=group)
            for group in self.classes.groups
            for name, within in self.ranges.items()
        ]
        return [*rows, *coefficient_rows(self.effects)]

    def generator(self, values: np.ndarray, group: int) -> np.ndarray:
        """(draws, states, states), at the group's average covariates."""
        weights = self.classes.weights * (self.classes.group == group)
        rates = np.exp(np.hstack([rate.averaged(weights)(values) for rate in self.rates]))
        return np.tensordot(rates, self.incidence, 1)

    def described(self, q: np.ndarray) -> list[np.ndarray]:
        """The rows of `ranges`, from generators along the last two axes."""
        place = self.states.index
        found = [q[..., place(a), place(b)] for a, b in self.moves]
        found += [-1 / q[..., place(state), place(state)] for state in self._leavable]
        if self._is_connected:
            # One balance equation gives way to the shares' sum.
            shares = np.linalg.inv(np.where(np.arange(len(self.states)), q, 1))[..., 0, :]
            found += list(np.moveaxis(shares, -1, 0))
        return found

    def quantities(self, values: np.ndarray) -> np.ndarray:
        groups = range(len(self.classes.groups))
        columns = [row for group in groups for row in self.described(self.generator(values, group))]
        return np.column_stack([*columns, *(c for e in self.effects for c in e.quantities(values))])

    def likelihood(self) -> StanLikelihood:
        size, steps = len(self.states), self.steps
        kind = steps.groupby(["class", "gap"]).ngroup().to_numpy()
        data = {
            "gap": self.kinds["gap"].to_numpy(dtype=float),
            "incidence": self.incidence.transpose(2, 1, 0).reshape(size**2, -1),
            "cell": (kind * size + steps["stop"].to_numpy()) * size + steps["start"].to_numpy() + 1,
            "readings": steps["count"].to_numpy(dtype=float),
        }
        for number, rate in enumerate(self.rates, start=1):
            data |= linear_data(f"rate_{number}", rate.take(self.kinds["class"].to_numpy()))
        context = {"moves": self.moves, "n_states": size, "n_kinds": len(self.kinds)}
        return StanLikelihood("movement.stan", self.coefficients, data, context)


def _moves(written: Sequence[str], states: list[str]) -> list[tuple[str, str]]:
    moves = []
    for text in written:
        ends = [name.strip() for name in text.replace("<->", "->").split("->")]
        for name in (name for name in ends if name not in states):
            raise InputError(f"The move '{text}' names no state '{name}'.", suggest(name, states))
        pairs = list(pairwise(ends))
        if not pairs or any(a == b for a, b in pairs) or 0 < text.count("<->") < len(pairs):
            raise InputError(f"'{text}' is not a move.", "Write a -> b, or a <-> b for both ways.")
        moves += pairs + [(b, a) for a, b in pairs if "<->" in text]
    return list(dict.fromkeys(moves)) or [(a, b) for a in states for b in states if a != b]
