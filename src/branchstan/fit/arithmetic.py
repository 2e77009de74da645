"""Metrics as arithmetic on other numbers, and the range that such arithmetic can reach."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from branchstan.base.errors import InputError, Place, suggest
from branchstan.design.expressions import (
    Call,
    Chain,
    Expression,
    Given,
    Journey,
    Name,
    Number,
    Reported,
    parse_expression,
    walk,
)
from branchstan.fit.rows import REAL, Combined, Range, RowKey, Rows
from branchstan.terms.classes import stated_level

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    # Any random effects are integrated out around the whole call, in population.py.
    "population": np.asarray,
    "log": np.log,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "logit": lambda x: np.log(x / (1 - x)),
    "inv_logit": lambda x: 1 / (1 + np.exp(-x)),
}


def combine(expression: Chain | Call, evaluate: Callable[[Expression], np.ndarray]) -> np.ndarray:
    """The arithmetic of an expression, on whatever ``evaluate`` makes of its parts."""
    if isinstance(expression, Call) and expression.group:
        mend = "Use the expression inside it, which gives a row for each group."
        raise InputError("A metric with `of` cannot be worked out here.", mend)
    if isinstance(expression, Call):
        return _FUNCTIONS[expression.function](evaluate(expression.argument))
    total = evaluate(expression.operands[0])
    for symbol, operand in zip(expression.operators, expression.operands[1:], strict=True):
        total = _OPERATORS[symbol](total, evaluate(operand))
    return total


def is_population(part: Expression) -> bool:
    return isinstance(part, Call) and part.function == "population"


def group_named(name: str, groups: Sequence[str], place: Place) -> str:
    """A group as the data spell it."""
    if not groups[0]:
        mend = "Name the column that holds it with `by` (--by COLUMN)."
        raise InputError(
            f"A metric names the group '{name}', but there are no groups.", mend, place
        )
    alike = [group for group in groups if group.casefold() == name.casefold()]
    if found := stated_level(name, groups) or (alike[0] if len(alike) == 1 else None):
        return found
    raise InputError(f"There is no group '{name}'.", suggest(name, groups), place)


def range_of(expression: Expression, of_part: Callable[[Expression], Range]) -> Range:
    """One step of interval arithmetic. ``of_part`` gives the range of each operand."""
    if isinstance(expression, Number):
        return expression.value, expression.value
    if not isinstance(expression, Chain | Call):
        return of_part(expression)
    if isinstance(expression, Call) and expression.group:
        return of_part(expression.argument)
    with np.errstate(all="ignore"):
        if isinstance(expression, Call):
            ends = _FUNCTIONS[expression.function](np.array(of_part(expression.argument)))
            return REAL if np.isnan(ends).any() else (float(ends[0]), float(ends[1]))
        total = of_part(expression.operands[0])
        for symbol, operand in zip(expression.operators, expression.operands[1:], strict=True):
            total = _joined(total, symbol, of_part(operand))
    return total


def _joined(left: Range, symbol: str, right: Range) -> Range:
    if (symbol == "/" and right[0] < 0 <= right[1]) or (symbol == "^" and left[0] < 0):
        return REAL
    corners = _OPERATORS[symbol](np.array(left)[:, None], np.array(right))
    # A corner such as 0 / 0 lies between the others.
    corners = corners[~np.isnan(corners)]
    ends = (float(corners.min()), float(corners.max())) if corners.size else REAL
    varies = left[0] < left[1] and right[0] < right[1]
    # The limits of a difference are plain ones, however far it could go.
    return REAL if varies and symbol in "+-" and ends[0] < 0 else ends


def rows_or_metrics(rows: Rows, names: Sequence[str], groups: Sequence[str]) -> Rows:
    """For a family without a design: each name is one of ``rows``, or arithmetic on them."""
    position = {(key.name, key.group): row for row, key in enumerate(rows.keys)}
    known, place = {name for name, _ in position}, Place("the metric")
    if known.issuperset(names):
        return rows.only([r for name in names for (own, _), r in position.items() if own == name])

    def row_of(part: Expression, group: str) -> int:
        name = part.name if isinstance(part, Name | Reported) else str(part)
        if isinstance(part, Journey | Given):
            mend = "Use arithmetic on the rows of the summary."
            raise InputError("reach, ends and given need a design of sites and paths.", mend)
        if name not in known:
            raise InputError(f"The summary has no row '{name}'.", suggest(name, known))
        return position.get((name, group), position.get((name, ""), -1))

    def value(part: Expression, group: str, values: np.ndarray) -> np.ndarray:
        if isinstance(part, Call) and part.group:
            return value(part.argument, group_named(part.group, groups, place), values)
        if isinstance(part, Chain | Call):
            return combine(part, lambda inner: value(inner, group, values))
        if isinstance(part, Number):
            return np.full(values.shape[1], part.value)
        return values[row_of(part, group)]

    def used(part: Expression, group: str) -> list[tuple[Expression, str]]:
        if isinstance(part, Call):
            return used(
                part.argument, group_named(part.group, groups, place) if part.group else group
            )
        if isinstance(part, Chain):
            return [found for inner in part.operands for found in used(inner, group)]
        return [] if isinstance(part, Number) else [(part, group)]

    def within(part: Expression) -> Range:
        if isinstance(part, Chain | Call | Number):
            return range_of(part, within)
        return rows.ranges[row_of(part, groups[0])]

    parsed = {n: Reported(n) if n in known else parse_expression(n, place) for n in names}
    if any(map(is_population, (part for each in parsed.values() for part in walk(each)))):
        raise InputError(
            "population needs a design of sites and paths.", "Use the intercept and sd."
        )
    keys = [
        RowKey(name, group, "metric")
        for name in names
        for group in (groups if not all([g for _, g in used(parsed[name], "")] or [""]) else [""])
    ]
    wanted = [(parsed[key.name], key.group) for key in keys]
    return Combined(
        rows,
        keys,
        lambda values: np.array([value(*each, values) for each in wanted]),
        [within(expression) for expression, _ in wanted],
        [[row_of(*part) for part in used(*each)] for each in wanted],
    )
