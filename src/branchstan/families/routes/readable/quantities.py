"""The generated quantities: the summary's own arithmetic, done on symbols instead of numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from branchstan.design.expressions import (
    Call,
    Chain,
    Expression,
    Given,
    Journey,
    Name,
    Number,
    Row,
    walk,
)
from branchstan.families.routes.model.averages import GroupEvaluator
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.quantities import design_quantities
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.readable.page import Page, type_of
from branchstan.families.routes.readable.parameters import Parameters
from branchstan.families.routes.readable.symbols import Symbol, literal, symbol
from branchstan.fit.arithmetic import is_population
from branchstan.fit.rows import CONFOUNDED, Quantity, Verdict

_BLOCK = "generated quantities"
_LISTED = ("S", "psi", "p", "lambda", "rate")
Flow = tuple[dict[int, np.ndarray], dict[int, np.ndarray]]


def boxed(*symbols: Symbol) -> np.ndarray:
    """Symbols in the shape of the values of one class and one draw."""
    return np.array(symbols, object)[:, None, None]


class _ForClass(Evaluator):
    """``hints`` gathers what to call the chances of arriving at each site."""

    def __init__(self, hints: dict[str, str], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._hints, self._one = hints, boxed(symbol(1))[0]

    def _what_if(self, given: Given) -> Evaluator:
        made = super()._what_if(given)
        settings = (made._values, made._constants, made._set_edges, made._set_values)
        return _ForClass(self._hints, self._layout, *settings)

    def flow(self, released: Mapping[int, np.ndarray], stops: frozenset[int] = frozenset()) -> Flow:
        arriving, leaving = super().flow(released, stops)
        names, is_chance = self._layout.names, released[min(released)].item().number == 1
        start = f"reach {names[min(released)]}" if is_chance else "arriving"
        start += " what if" if self._set_edges or self._set_values else ""
        if stops:
            self.flow(released)
            start = f"first {start}"
        for node, chance in arriving.items():
            self._hints.setdefault(chance.item().key, f"{start} {names[node]}")
        return arriving, leaving


class _ForGroup(GroupEvaluator):
    def __init__(self, page: Page, spec: Spec, each: Evaluator) -> None:
        super().__init__(spec.layout, spec.classes, each)
        self._page, self._spec = page, spec

    def _evaluate(self, expression: Expression) -> np.ndarray:
        if isinstance(expression, Given):
            return _ForGroup(self._page, self._spec, self._each.under(expression))(expression.body)
        is_unit = isinstance(expression, Row) and expression.kind == "S_unit"
        if is_unit or type(expression) in (Chain, Call, Name):
            return super()._evaluate(expression)
        value, page, classes = self._each(expression).item(), self._page, self._classes
        if not value.size:
            return boxed(value)[0]
        page.functions.add("average")
        page.given("vector[C]", "animals", np.maximum(classes.weights, 1e-100), "in each class")
        # As in the summary, where none would get there all count by a trace.
        weight = np.asarray(self._present(expression)).item() + 1e-12 * Symbol("animals", size="C")
        if len(classes.groups) == 1:
            return boxed(Symbol("average", (value, weight)))[0]
        page.given("matrix[G, C]", "in_group", self._members, "1 where a class is in a group")
        return boxed(Symbol("average", (value, weight, Symbol("in_group")), "G"))[0]

    @cached_property
    def _flow(self) -> Flow:
        released = {}
        for node, share in self._classes.origins.items():
            animals = share * np.maximum(self._classes.weights, 1e-100)
            name = self._page.given("vector[C]", f"released_{node + 1}", animals, self._at(node))
            released[node] = boxed(Symbol(name, size="C"))[0]
        return self._each.flow(released)

    def _at(self, node: int) -> str:
        return f"at {self._layout.names[node]}"


def write_quantities(
    page: Page, spec: Spec, parameters: Parameters, verdicts: Sequence[Verdict]
) -> dict[str, str]:
    """Returns the variable that holds each row of the summary."""
    hints: dict[str, str] = {}
    each = _ForClass(hints, spec.layout, boxed(*parameters.values), _constants(page, spec))
    evaluate = each if parameters.are_groups else _ForGroup(page, spec, each)
    size = "G" if len(spec.classes.groups) > 1 else ""
    shown = {v.key.name for v in verdicts} - {v.key.name for v in verdicts if v.withheld}
    wanted = [q for q in design_quantities(spec) if q.kind in (*_LISTED, "metric")]
    written = [q for q in wanted if q.name in shown and _can_write(spec, q.expression)]
    values = {q.name: evaluate(q.expression).item() for q in written}
    places, results = _write_slopes(page, parameters), {}
    for kind in _LISTED:
        if names := [q.name for q in written if q.kind == kind]:
            order = ", ".join(name[len(kind) + 1 : -1] for name in names)
            page.line(_BLOCK, f"array[{len(names)}] {type_of(size)} {kind};", order)
            places |= {name: f"{kind}[{k}]" for k, name in enumerate(names, 1)}
            results[kind] = [values[name] for name in names]
    metrics = {q.name: page.name(q.name, "metric") for q in written if q.kind == "metric"}
    if metrics:
        page.line(_BLOCK, f"{type_of(size)} {', '.join(metrics.values())};", "the metrics")
    _write_limits(page, wanted, written, verdicts)
    results |= {variable: [values[name]] for name, variable in metrics.items()}
    if results:
        _Assignments(page, results, hints, size).write()
    return places | metrics


def _write_limits(
    page: Page, wanted: list[Quantity], written: list[Quantity], verdicts: Sequence[Verdict]
) -> None:
    names = {quantity.name for quantity in written}
    if absent := [q.name for q in wanted if q.name not in names and q.kind == "metric"]:
        page.line(_BLOCK, note=f"Not here, but in branchstan's summary: {', '.join(absent)}.")
    doubtful = (v.key.name for v in verdicts if v.status == CONFOUNDED and v.key.name in names)
    if listed := ", ".join(dict.fromkeys(doubtful)):
        page.line(_BLOCK, note=f"Confounded, so that no data could give them alone: {listed}.")


def _can_write(spec: Spec, expression: Expression) -> bool:
    """Rows of the graph, and arithmetic on them; not coefficients or population means."""
    return all(
        _can_write(spec, spec.design.metrics[part.name].expression)
        if type(part) is Name
        else isinstance(part, Name | Row | Number | Journey | Chain | Call | Given)
        and not is_population(part)
        for part in walk(expression)
    )


def _constants(page: Page, spec: Spec) -> dict[str, np.ndarray]:
    """Numbers from outside the study, which each draw takes afresh from their distributions."""
    constants = {}
    for name, position in spec.constants.items():
        prior = spec.priors[position]
        drawn = f"{prior.family}_rng({literal(prior.a)}, {literal(prior.b)})"
        value = symbol(prior.a) if prior.family == "exact" else Symbol(drawn)
        constants[name] = boxed(page.define(_BLOCK, page.name(name, "constant"), value))[0]
    return constants


def _write_slopes(page: Page, parameters: Parameters) -> dict[str, str]:
    places: dict[str, str] = {}
    for labels, beta, unscale in parameters.slopes:
        stem, size = beta.removeprefix("beta_"), len(labels)
        matrix = page.name(f"unscale {stem}")
        page.given(f"matrix[{size}, {size}]", matrix, unscale, "undoes the standardising")
        name, note = page.name(f"slope {stem}"), f"in the covariates' units: {', '.join(labels)}"
        page.line(_BLOCK, f"vector[{size}] {name} = {matrix} * {beta};", note)
        places |= {label: f"{name}[{k}]" for k, label in enumerate(labels, 1)}
    return places


class _Assignments:
    """Works out each result, giving a name to any long part that is needed more than once."""

    def __init__(
        self, page: Page, results: dict[str, list[Symbol]], hints: dict[str, str], size: str
    ) -> None:
        self._page, self._results, self._hints, self._size = page, results, hints, size
        self._names: dict[str, str] = {}
        self._uses: Counter[str] = Counter()
        self._parts: list[Symbol] = []
        for values in results.values():
            for value in values:
                self._count(value)

    def _count(self, value: Symbol) -> None:
        waiting = [(value, False)]
        while waiting:
            part, is_done = waiting.pop()
            if is_done:
                self._parts.append(part)
                continue
            self._uses[part.key] += 1
            if self._uses[part.key] == 1:
                waiting += [(part, True), *((inner, False) for inner in part.operands[::-1])]

    def write(self) -> None:
        page, names = self._page, self._names
        metrics = {v[0].key: name for name, v in self._results.items() if name not in _LISTED}
        page.line(_BLOCK, "{")
        for part in (part for part in self._parts if part.operands):
            text, hint = part.text(names), self._hints.get(part.key)
            is_shared = self._uses[part.key] > 1
            if part.key in metrics and part.size == self._size:
                names[part.key] = metrics[part.key]
                page.line(_BLOCK, f"{names[part.key]} = {text};", depth=1)
            elif len(text) > (20 if hint and is_shared else 60 if is_shared or hint else 400):
                names[part.key] = name = page.name(hint or "part")
                page.line(_BLOCK, f"{type_of(part.size)} {name} = {text};", depth=1)
        for variable, values in self._results.items():
            text = ", ".join(map(self._text, values))
            text = f"{{{text}}}" if variable in _LISTED else text
            if text != variable:
                page.line(_BLOCK, f"{variable} = {text};", depth=1)
        page.line(_BLOCK, "}")

    def _text(self, value: Symbol) -> str:
        text = self._names.get(value.key) or value.text(self._names)
        return f"rep_vector({text}, G)" if self._size and not value.size else text
