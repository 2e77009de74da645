"""Collects the statements and data that each part of a model adds to the Stan program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Line:
    """Code that branchstan wrote, and a note that may hold the user's text."""

    code: str = ""
    note: str = ""


@dataclass
class Writer:
    """Each method that declares data returns its name, for use in a statement."""

    # The log likelihood is divided by this.
    c_hat: float = 1.0
    data: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, None] = field(default_factory=dict)
    legends: dict[str, Sequence[str]] = field(default_factory=dict)
    blocks: dict[str, list[Line]] = field(
        default_factory=lambda: {
            name: [] for name in ("data", "parameters", "transformed parameters", "model")
        }
    )

    def indices(self, name: str, positions: Any, note: str = "") -> str:
        """Positions counted from 0, declared as Stan's indices from 1."""
        array = np.asarray(positions, int) + 1
        shape = ", ".join(map(str, array.shape))
        return self._declare(f"array[{shape}] int<lower=1>", name, array, note)

    def numbers(self, name: str, values: Any, note: str = "") -> str:
        array = np.asarray(values, float)
        shape = ", ".join(map(str, array.shape))
        return self._declare(
            f"{'vector' if array.ndim == 1 else 'matrix'}[{shape}]", name, array, note
        )

    def number(self, name: str, value: float, note: str = "") -> str:
        return name if name in self.data else self._declare("real", name, value, note)

    def _declare(self, kind: str, name: str, value: np.ndarray | float, note: str) -> str:
        assert name not in self.data, name
        self.data[name] = value
        self.blocks["data"].append(Line(f"{kind} {name};", note))
        return name

    def call(self, function: str, *arguments: object) -> str:
        """Pass names, not expressions: stanli would work one out again at each use."""
        self.functions[function] = None
        return f"{function}({', '.join(map(str, arguments))})"

    def heading(self, note: str, *blocks: str) -> None:
        for block in blocks:
            lines = self.blocks[block]
            lines += [Line(), Line(note=note)] if lines else [Line(note=note)]

    def statement(self, code: str, note: str = "") -> None:
        self.blocks["model"].append(Line(code, note))

    def vector(self, name: str, size: int, parts: Sequence[str], note: str = "") -> str:
        """Define a vector in the model block as ``parts`` end to end."""
        self.statement(f"vector[{size}] {name} = {joined(parts)};", note)
        return name


def joined(parts: Sequence[str]) -> str:
    if len(parts) == 1:
        return parts[0]
    middle = len(parts) // 2
    return f"append_row({joined(parts[:middle])}, {joined(parts[middle:])})"
