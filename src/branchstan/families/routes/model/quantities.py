"""The rows of the summary, and their values for any parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from branchstan.base.errors import Place
from branchstan.design.expressions import Chain, Expression, Name, Number, Row
from branchstan.design.metrics import Tie
from branchstan.families.routes.model.averages import GroupEvaluator
from branchstan.families.routes.model.classes import Classes
from branchstan.families.routes.model.derivatives import Batched, in_batches
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.spec import Spec
from branchstan.terms.formulas import Term


@dataclass(frozen=True)
class Quantity:
    """Something to report. ``kind`` is a row's prefix, `metric` or `parameter`."""

    name: str
    kind: str
    expression: Expression


@dataclass(frozen=True)
class RowKey:
    name: str
    group: str
    kind: str

    def __str__(self) -> str:
        return f"{self.name} ({self.group})" if self.group else self.name


def design_quantities(spec: Spec) -> list[Quantity]:
    """Metrics first, then the parameters by kind, from upstream to downstream.

    A lambda is listed for every edge into a one-line receiver; few of them are worth reporting.
    """
    design = spec.design
    sites = [site for site in design.sites.values() if not site.stands_for]
    edges = [(site, arm) for site in sites for arm in site.arms]
    receivers = [site for site in sites if site.lines]
    rows = [
        *(Row("S", (site.name,)) for site in sites if site.arms),
        *(Row("psi", (site.name, arm)) for site, arm in edges if len(site.arms) > 1),
        *(Row("phi", (site.name, arm)) for site, arm in edges),
        *(
            Row("lambda", (site.name, arm))
            for site, arm in edges
            if len(design.sites[arm].lines) == 1 and not design.sites[arm].stands_for
        ),
        *(
            Row("p", (name,))
            for site in receivers
            for name in dict.fromkeys([site.name, *(line.name for line in site.lines)])
        ),
        *(Row("rate", (outcome.name,)) for site in sites for outcome in site.outcomes),
    ]
    if len(design.releases) == 1:
        names = (name for site in sites for name in (site.physical, site.name))
        rows += [Row("reach", (n,)) for n in dict.fromkeys(names) if n != design.releases[0]]
    return [
        *(Quantity(name, "metric", Name(name)) for name in design.metrics),
        *(Quantity(str(row), row.kind, row) for row in rows),
        *_per_unit_survivals(spec),
        *(Quantity(n, "parameter", Tie(n)) for n in design.parameters if n not in design.metrics),
    ]


def _per_unit_survivals(spec: Spec) -> Iterator[Quantity]:
    for j, length in spec.exponents.items():
        site = spec.layout.values[j].site
        root = Chain((Row("S", (site,)), Number(1 / length)), ("^",))
        yield Quantity(f"S_unit[{site}]", "S_unit", root)


def quantity_named(spec: Spec, text: str) -> Quantity:
    """A row of the summary, or a new metric in the design's language."""
    for quantity in design_quantities(spec):
        if quantity.name == text:
            return quantity
    return Quantity(text, "metric", spec.design.resolver.parse(text, Place("the metric")))


class Rows:
    """Quantities in each group, averaged over its animals; then, if asked, the coefficients.

    With ``classes``, each of those is reported by itself instead.
    """

    def __init__(
        self,
        spec: Spec,
        quantities: Sequence[Quantity],
        coefficients: bool = False,
        classes: Classes | None = None,
    ) -> None:
        self.spec, self.quantities = spec, tuple(quantities)
        self._values = spec.values_for(classes) if classes else spec.values
        classes = classes or spec.classes
        self._averaged = None if np.array_equal(classes.group, np.arange(len(classes))) else classes
        self.keys = [RowKey(q.name, group, q.kind) for q in quantities for group in classes.groups]
        self._coefficients: list[tuple[Term, np.ndarray, int]] = []
        for regression in spec.regressions if coefficients else ():
            for slopes in (slopes for slopes in regression.slopes if slopes.term.kind != "offset"):
                for equation in range(len(regression.suffixes)):
                    sd = int(slopes.sds[equation]) if slopes.sds.size else -1
                    self._coefficients.append((slopes.term, slopes.coefficients[equation], sd))
                    self.keys += [
                        RowKey(regression.name(label, equation), "", kind)
                        for label, kind in _coefficient_labels(slopes.term)
                    ]
        # Python's overhead is paid for each quantity and batch, so batches are kept wide.
        self.cost = len(classes) * min(len(spec.layout.values) + len(quantities), 200)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """(rows, batch)."""
        return in_batches(self._evaluate, theta, self.cost)

    def only(self, name: str) -> Rows:
        chosen = [row for row, key in enumerate(self.keys) if key.name == name]
        return Combined(self, [self.keys[row] for row in chosen], lambda values: values[chosen])

    def _evaluate(self, theta: np.ndarray) -> np.ndarray:
        constants = {name: theta[position] for name, position in self.spec.constants.items()}
        parts = [theta[:0]]
        with np.errstate(all="ignore"):
            layout = self.spec.layout
            each = Evaluator(layout, self._values(theta), constants)
            evaluate = GroupEvaluator(layout, self._averaged, each) if self._averaged else each
            parts += [evaluate(quantity.expression) for quantity in self.quantities]
        for term, positions, sd in self._coefficients:
            if sd < 0:
                parts.append(term.own_scale(theta[positions].T).T)
                continue
            parts.append(term.own_scale(theta[sd : sd + 1]))
            if term.kind == "random":
                parts.append(term.own_scale(theta[positions] * theta[sd]))
        return np.concatenate(parts)


class Combined(Rows):
    """New rows that are functions of others, such as the difference between two groups."""

    def __init__(self, rows: Rows, keys: Sequence[RowKey], combine: Batched) -> None:
        self.spec, self.quantities, self.cost = rows.spec, (), rows.cost
        self.keys, self._rows, self._combine = list(keys), rows, combine

    def _evaluate(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._combine(self._rows(theta))


def _coefficient_labels(term: Term) -> list[tuple[str, str]]:
    if term.kind == "fixed":
        return [(label, "coefficient") for label in term.labels]
    levels = term.labels if term.kind == "random" else ()
    return [(f"sd({term.name})", "sd"), *((label, "random") for label in levels)]
