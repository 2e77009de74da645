"""Metrics that name groups, as in `of(upper, S[R]) / of(lower, S[R])`.

A family works out each part in every group, and the parts are put together here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.design.expressions import Call, Chain, Expression, Given, Name, Number
from branchstan.design.metrics import names_a_group
from branchstan.design.study import Design
from branchstan.fit.arithmetic import combine, group_named, is_population, range_of
from branchstan.fit.rows import Combined, Range, RowKey, Rows

RowsOf = Callable[[Sequence[Expression]], Rows]


def across_groups(design: Design | None, names: Iterable[str]) -> dict[str, Expression]:
    """Those of the names that use `of`, with their expressions."""
    found = {}
    for name in names if design else ():
        assert design is not None
        inner = name.removeprefix("population(").removesuffix(")")
        if name in design.metrics:
            found[name] = design.metrics[name].expression
        elif inner in design.metrics and name == f"population({inner})":
            found[name] = Call("population", Name(inner))
        elif "of" in name or any(metric in name for metric in design.metrics):
            # A name that is no expression is a row of the summary, or is refused elsewhere.
            with suppress(InputError):
                found[name] = design.resolver.parse(name, Place("the metric"))
    return {n: e for n, e in found.items() if design and names_a_group(e, design.metrics)}


def require_groups(design: Design, groups: Sequence[str]) -> None:
    """Before a long fit, refuse a metric that names a group which the data lack."""
    for name, expression in across_groups(design, design.metrics).items():
        list(_Parts(design, groups, design.metrics[name].place)(expression, groups[0]))


def rows_across_groups(
    design: Design, groups: Sequence[str], expressions: Mapping[str, Expression], rows_of: RowsOf
) -> Rows:
    """One row for a metric whose every part names its group, and else a row for each group."""
    parts = _Parts(design, groups, Place("the metric"))
    wanted = [
        (name, expression, group)
        for name, expression in expressions.items()
        for group in (groups if any(not g for _, g in parts(expression, "")) else [""])
    ]
    used = [list(parts(expression, group)) for _, expression, group in wanted]
    distinct = list(dict.fromkeys(part for own in used for part, _ in own)) or [Number(1.0)]
    source = rows_of(distinct)

    def row_of(part: Expression, group: str) -> int:
        return distinct.index(part) * len(groups) + groups.index(group)

    def value(expression: Expression, group: str, values: np.ndarray) -> np.ndarray:
        part, own = parts.opened(expression, group)
        if isinstance(part, Number):
            return np.full(values.shape[1], part.value)
        if isinstance(part, Chain | Call) and parts.names_a_group(part):
            return combine(part, lambda inner: value(inner, own, values))
        return values[row_of(part, own)]

    def within(expression: Expression) -> Range:
        part, group = parts.opened(expression, groups[0])
        is_arithmetic = isinstance(part, Number) or parts.names_a_group(part)
        return range_of(part, within) if is_arithmetic else source.ranges[row_of(part, group)]

    return Combined(
        source,
        [RowKey(name, group, "metric") for name, _, group in wanted],
        lambda values: np.array([value(e, group, values) for _, e, group in wanted]),
        [within(expression) for _, expression, _ in wanted],
        [[row_of(*part) for part in own] for own in used],
    )


class _Parts:
    """Splits an expression into the largest parts that name no group."""

    def __init__(self, design: Design, groups: Sequence[str], place: Place) -> None:
        self._metrics, self._groups, self._place = design.metrics, groups, place

    def __call__(self, expression: Expression, group: str) -> Iterator[tuple[Expression, str]]:
        """Each part but the numbers, with the group in which it is wanted."""
        part, group = self.opened(expression, group)
        if isinstance(part, Chain | Call) and self.names_a_group(part):
            for inner in part.operands if isinstance(part, Chain) else [part.argument]:
                yield from self(inner, group)
        elif not isinstance(part, Number):
            yield part, group

    def names_a_group(self, expression: Expression) -> bool:
        return names_a_group(expression, self._metrics)

    def opened(self, part: Expression, group: str) -> tuple[Expression, str]:
        """A part that names no group, or else plain arithmetic; and the group that then holds."""
        while self.names_a_group(part):
            if isinstance(part, Name):
                part = self._metrics[part.name].expression
            elif isinstance(part, Call) and part.group:
                group = group_named(part.group, self._groups, self._place)
                part = part.argument
            elif isinstance(part, Given) or is_population(part):
                part = self._moved_inside(part)
            else:
                break
        return part, group

    def _moved_inside(self, outer: Expression) -> Expression:
        """A what-if, or `population`, applies to each part of what it holds."""
        assert isinstance(outer, Given | Call)
        if isinstance(outer, Given) and any(self.names_a_group(v) for _, v in outer.settings):
            mend = "Work that value out first, and give it as a number."
            raise InputError("A what-if setting cannot use `of`.", mend, self._place)

        def moved(part: Expression) -> Expression:
            if isinstance(part, Number):
                return part
            if not self.names_a_group(part):
                return (
                    Given(part, outer.settings)
                    if isinstance(outer, Given)
                    else Call(outer.function, part)
                )
            if isinstance(part, Name):
                return moved(self._metrics[part.name].expression)
            if isinstance(part, Chain):
                return Chain(tuple(map(moved, part.operands)), part.operators)
            if isinstance(part, Call) and not is_population(part):
                return replace(part, argument=moved(part.argument))
            return moved(self._moved_inside(part))

        return moved(outer.body if isinstance(outer, Given) else outer.argument)
