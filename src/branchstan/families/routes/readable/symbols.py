"""Stan expressions that do arithmetic, so that code written for numbers can write formulas."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2}


@dataclass(frozen=True, eq=False)
class Symbol:
    """A name, a number, or an operator or function with its ``operands``.

    ``size`` names the length of a vector, and is empty for a real.
    """

    head: str
    operands: tuple[Symbol, ...] = ()
    size: str = ""
    number: float | None = field(default=None, kw_only=True)
    # Equal for equal expressions, and short however many routes they sum over.
    key: str = field(init=False)

    def __post_init__(self) -> None:
        parts = [self.head, self.size, *(operand.key for operand in self.operands)]
        object.__setattr__(self, "key", hashlib.sha256("|".join(parts).encode()).hexdigest())

    def text(self, names: Mapping[str, str] | None = None, index: str = "") -> str:
        """Parts in ``names`` go by name. With an ``index``, each vector gives that entry."""
        names = names or {}
        if not self.operands:
            return f"{self.head}[{index}]" if index and self.size else self.head
        parts = [names.get(part.key) or part.text(names, index) for part in self.operands]
        if self.head not in _BINDING:
            return f"{self.head}({', '.join(parts)})"
        for side, part in enumerate(self.operands):
            # Regrouping a product of vectors would change which of its operators need a dot.
            is_ordered = self.head in "-/" or (self.head == "*" and bool(part.size) and not index)
            needed = _BINDING[self.head] + (side == 1 and is_ordered)
            if part.key not in names and part.operands and _BINDING.get(part.head, 3) < needed:
                parts[side] = f"({parts[side]})"
        left, right = self.operands
        by_entry = right.size and (self.head == "/" or (self.head == "*" and left.size))
        return f"{parts[0]} {'.' if by_entry and not index else ''}{self.head} {parts[1]}"

    def __add__(self, other: Symbol | float) -> Symbol:
        return _operate(self, "+", symbol(other))

    def __radd__(self, other: float) -> Symbol:
        return symbol(other) + self

    def __sub__(self, other: Symbol | float) -> Symbol:
        return _operate(self, "-", symbol(other))

    def __rsub__(self, other: float) -> Symbol:
        return symbol(other) - self

    def __mul__(self, other: Symbol | float) -> Symbol:
        return _operate(self, "*", symbol(other))

    def __rmul__(self, other: float) -> Symbol:
        return symbol(other) * self

    def __truediv__(self, other: Symbol | float) -> Symbol:
        return _operate(self, "/", symbol(other))

    def __rtruediv__(self, other: float) -> Symbol:
        return symbol(other) / self

    def __pow__(self, other: Symbol | float) -> Symbol:
        return self if symbol(other).number == 1 else call("pow", self, symbol(other))

    # NumPy calls these on the entries of an array of objects.

    def exp(self) -> Symbol:
        return call("exp", self)

    def log(self) -> Symbol:
        return call("log", self)

    def log10(self) -> Symbol:
        return call("log10", self)

    def sqrt(self) -> Symbol:
        return call("sqrt", self)


def symbol(value: Symbol | float) -> Symbol:
    if isinstance(value, Symbol):
        return value
    return Symbol(literal(value), number=float(value))


def literal(value: float) -> str:
    if np.isfinite(value):
        return repr(float(f"{value:.15g}")).removesuffix(".0" if abs(value) < 1e9 else "")
    sign = "positive" if value > 0 else "negative"
    return "not_a_number()" if np.isnan(value) else f"{sign}_infinity()"


def call(function: str, *operands: Symbol) -> Symbol:
    """A function that acts on each entry of a vector."""
    return Symbol(function, operands, max(operand.size for operand in operands))


def _operate(left: Symbol, operator: str, right: Symbol) -> Symbol:
    """Numbers are folded, so Stan never divides one integer by another."""
    if left.number is not None and right.number is not None:
        with np.errstate(all="ignore"):
            return symbol(_ARITHMETIC[operator](left.number, right.number))
    if operator == "*" and 0 in (left.number, right.number):
        return symbol(0)
    neutral = 0 if operator in "+-" else 1
    if right.number == neutral:
        return left
    if left.number == neutral and operator in "+*":
        return right
    return Symbol(operator, (left, right), max(left.size, right.size))
