"""Arithmetic on columns: the only computation that a formula can ask for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest

SITE = "site"

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "I": np.positive,
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


@dataclass(frozen=True)
class Expression:
    """A column, a constant, or a function or operator applied to further expressions."""

    operation: str  # "column", "constant", "negative", or a key of FUNCTIONS or OPERATORS
    text: str
    value: str | float = ""
    operands: tuple[Expression, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        if self.operation == "column":
            return (str(self.value),)
        return tuple(dict.fromkeys(name for part in self.operands for name in part.variables))


@dataclass(frozen=True)
class Covariate:
    """An expression as it stands in a term, which knows where to point when it fails."""

    expression: Expression
    text: str
    place: Place
    as_factor: bool = False
    reference: str | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return self.expression.variables

    @property
    def is_site(self) -> bool:
        return self.expression.operation == "column" and self.expression.value == SITE

    def is_factor(self, frame: pd.DataFrame) -> bool:
        if self.as_factor or self.is_site:
            return True
        if self.expression.operation != "column":
            return False
        return not pd.api.types.is_numeric_dtype(self._column(frame, self.variables[0]))

    def numbers(self, frame: pd.DataFrame) -> np.ndarray:
        """A finite number for each row."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._evaluate(self.expression, frame), len(frame))
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            where = listing(f"{v} = {level_name(frame[v].iloc[bad[0]])}" for v in self.variables)
            raise InputError(
                f"The term '{self.text}' has no finite value where {where or 'it is used'}.",
                "Correct the value, or shift the covariate, as in log(x + 1).",
                self.place,
            )
        return values

    def names(self, frame: pd.DataFrame) -> np.ndarray:
        """The name of each row's level."""
        if self.expression.operation == "column":
            codes, found = pd.factorize(self._column(frame, self.variables[0]))
        else:
            codes, found = pd.factorize(self.numbers(frame))
        return np.array([level_name(value) for value in found], dtype=object)[codes]

    def levels(self, frame: pd.DataFrame) -> tuple[str, ...]:
        """Levels with the reference first: sites as they come, the rest sorted as R sorts them."""
        found = list(dict.fromkeys(self.names(frame)))
        column = frame[self.variables[0]] if self.expression.operation == "column" else None
        if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
            found = [name for name in map(level_name, column.cat.categories) if name in found]
        elif column is None or column.dtype.kind in "iuf":
            found.sort(key=float)
        elif not self.is_site:
            found.sort(key=lambda name: (name.casefold(), name))
        if self.reference is None:
            return tuple(found)
        if self.reference not in found:
            raise InputError(
                f"The term '{self.text}' has no level '{self.reference}'.",
                suggest(self.reference, found),
                self.place,
            )
        return (self.reference, *(name for name in found if name != self.reference))

    def _evaluate(self, expression: Expression, frame: pd.DataFrame) -> np.ndarray:
        operation, operands = expression.operation, expression.operands
        if operation == "constant":
            return np.asarray(expression.value, dtype=float)
        if operation == "column":
            return self._numeric_column(frame, str(expression.value))
        if operation in ("==", "!=") and (level := _quoted_level(operands)) is not None:
            column = self._column(frame, expression.variables[0])
            return OPERATORS[operation](column.map(level_name).to_numpy(object), level) * 1.0
        values = [self._evaluate(operand, frame) for operand in operands]
        if operation == "negative":
            return -values[0]
        return (FUNCTIONS | OPERATORS)[operation](*values) * 1.0

    def _numeric_column(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        column = self._column(frame, name)
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(dtype=float)
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if numbers.isna().any():
            raise InputError(
                f"The term '{self.text}' needs numbers, but '{name}' holds "
                f"'{column[numbers.isna()].iloc[0]}'.",
                "Correct the value, or use the column by itself, as a factor.",
                self.place,
            )
        return numbers.to_numpy(dtype=float)

    def _column(self, frame: pd.DataFrame, name: str) -> pd.Series:
        if name not in frame.columns:
            raise InputError(
                f"The term '{self.text}' uses '{name}', which is not a column of the data.",
                suggest(name, map(str, frame.columns)) or "Add the column, or drop the term.",
                self.place,
            )
        if frame[name].isna().any():
            raise InputError(
                f"The term '{self.text}' uses '{name}', which has missing values.",
                "Fill them in, or take those rows out of the data.",
                self.place,
            )
        return frame[name]


def _quoted_level(operands: tuple[Expression, ...]) -> str | None:
    for operand in operands:
        if operand.operation == "constant" and isinstance(operand.value, str):
            return operand.value
    return None


def level_name(value: object) -> str:
    """A value as text, with 2019.0 as 2019."""
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.15g}"
    return str(value)
