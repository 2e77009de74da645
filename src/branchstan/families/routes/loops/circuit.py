"""Arithmetic that is recorded once, and then run as a few vector statements in NumPy or in Stan."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError
from branchstan.families.routes.loops.elimination import escaping
from branchstan.families.routes.model.values import Scatter

# The entries that are always 0, 1 and -1. The inputs follow, and then the steps.
NOTHING, CERTAIN, MINUS, FIRST_INPUT = range(4)
_MOST_STEPS = 1_000_000


class Recorder:
    """An arithmetic whose numbers are the positions of entries."""

    def __init__(self, n_inputs: int) -> None:
        self._first = FIRST_INPUT + n_inputs
        # (is a series, total, left, right): left / (1 - right), or total + left * right.
        self._steps: list[tuple[bool, int, int, int]] = []
        self._depths = [0] * self._first

    def add_product(self, total: int | None, left: int, right: int) -> int:
        if total is None and right == CERTAIN:
            return left
        return self._record(False, total or NOTHING, left, right)

    def repeated(self, chance: int, again: int | None) -> int:
        return chance if again is None else self._record(True, NOTHING, chance, again)

    def complement(self, chance: int | None) -> int:
        return CERTAIN if chance is None else self._record(False, CERTAIN, chance, MINUS)

    def _record(self, is_series: bool, total: int, left: int, right: int) -> int:
        if len(self._steps) >= _MOST_STEPS:
            raise InputError(
                f"Summing over the loops of this design takes more than {_MOST_STEPS:,} steps.",
                "Pool receivers into sites with `codes`, or draw fewer edges both ways.",
            )
        depths = self._depths
        self._steps.append((is_series, total, left, right))
        depths.append(1 + max(depths[total], depths[left], depths[right]))
        return len(depths) - 1

    def circuit(self, outputs: Sequence[int]) -> Circuit:
        """Just the steps that these entries need, with like steps of one depth as a layer."""
        first, needed = self._first, set(outputs)
        for entry in reversed(range(first, len(self._depths))):
            if entry in needed:
                needed.update(self._steps[entry - first][1:])

        def layer_of(entry: int) -> tuple[int, bool]:
            return self._depths[entry], self._steps[entry - first][0]

        kept = sorted((e for e in sorted(needed) if e >= first), key=layer_of)
        position = np.arange(len(self._depths))
        position[kept] = first + np.arange(len(kept))
        layers = []
        for (_, is_series), members in itertools.groupby(kept, key=layer_of):
            entries = list(members)
            operands = np.array([self._steps[entry - first][1:] for entry in entries]).T
            layers.append(Layer(is_series, int(position[entries[0]]), position[operands]))
        return Circuit(first - FIRST_INPUT, layers, position[list(outputs)], first + len(kept))


@dataclass(frozen=True, eq=False)
class Layer:
    """``operands`` is (3, entries): the total, left and right of the entries from ``first`` on."""

    is_series: bool
    first: int
    operands: np.ndarray

    @property
    def entries(self) -> slice:
        return slice(self.first, self.first + self.operands.shape[1])

    @cached_property
    def to_operands(self) -> tuple[np.ndarray, Scatter]:
        distinct, which = np.unique(self.operands.ravel(), return_inverse=True)
        return distinct, Scatter(which.reshape(self.operands.shape), len(distinct))


@dataclass(frozen=True, eq=False)
class Circuit:
    """``wanted`` are the positions of its results among its ``size`` entries."""

    n_inputs: int
    layers: list[Layer]
    wanted: np.ndarray
    size: int

    def solve(self, inputs: np.ndarray) -> np.ndarray:
        """Every entry, from (inputs, classes, batch)."""
        x = np.empty((self.size, *inputs.shape[1:]), inputs.dtype)
        x[NOTHING], x[CERTAIN], x[MINUS] = 0, 1, -1
        x[FIRST_INPUT : FIRST_INPUT + self.n_inputs] = inputs
        for layer in self.layers:
            total, left, right = x[layer.operands]
            x[layer.entries] = left / escaping(right) if layer.is_series else total + left * right
        return x

    def on_weights(self, inputs: np.ndarray, x: np.ndarray, seed: np.ndarray) -> np.ndarray:
        """The gradient on the inputs, given that on the results."""
        on = self._to_entries(seed)
        for layer in reversed(self.layers):
            own, (left, right) = on[layer.entries], x[layer.operands[1:]]
            if layer.is_series:
                share = own / escaping(right)
                parts = [np.zeros_like(own), share, share * x[layer.entries]]
            else:
                parts = [own, own * right, own * left]
            operands, scatter = layer.to_operands
            on[operands] += scatter(np.stack(parts))
        return on[FIRST_INPUT : FIRST_INPUT + self.n_inputs]

    @cached_property
    def _to_entries(self) -> Scatter:
        return Scatter(self.wanted, self.size)
