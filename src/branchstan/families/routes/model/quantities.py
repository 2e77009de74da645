"""The rows of the summary, and their values for any parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from branchstan.base.errors import Place
from branchstan.design.expressions import Chain, Name, Number, Row
from branchstan.design.metrics import Tie
from branchstan.design.study import Design
from branchstan.families.routes.model.averages import GroupEvaluator
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.routes.model.spec import Spec
from branchstan.fit.rows import POSITIVE, PROBABILITY, REAL, Quantity, Range, RowKey, Rows, Verdict
from branchstan.terms.classes import Classes
from branchstan.terms.formulas import Term
from branchstan.terms.priors import draw_prior
from branchstan.terms.reporting import term_labels, term_values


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


class RouteRows(Rows):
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
        self._coefficients: list[tuple[Term, np.ndarray, np.ndarray]] = []
        for regression in spec.regressions if coefficients else ():
            for slopes in (slopes for slopes in regression.slopes if slopes.term.kind != "offset"):
                for equation in range(len(regression.suffixes)):
                    sd = slopes.sds[equation : equation + 1]
                    self._coefficients.append((slopes.term, slopes.coefficients[equation], sd))
                    self.keys += [
                        RowKey(regression.name(label, equation), "", kind)
                        for label, kind in term_labels(slopes.term)
                    ]
        self._evaluate = self._values_of
        # Python's overhead is paid for each quantity and batch, so batches are kept wide.
        self.cost = len(classes) * min(len(spec.layout.values) + len(quantities), 200)

    @cached_property
    def ranges(self) -> list[Range]:
        pairs = zip(*_probe(self), strict=True)
        return [PROBABILITY if b else POSITIVE if a else REAL for a, b in pairs]

    def _values_of(self, theta: np.ndarray) -> np.ndarray:
        constants = {name: theta[position] for name, position in self.spec.constants.items()}
        parts = [theta[:0]]
        with np.errstate(all="ignore"):
            layout = self.spec.layout
            each = Evaluator(layout, self._values(theta), constants)
            evaluate = GroupEvaluator(layout, self._averaged, each) if self._averaged else each
            parts += [evaluate(quantity.expression) for quantity in self.quantities]
        for term, positions, sd in self._coefficients:
            scaled = theta[positions] * (theta[sd] if sd.size else 1)
            parts.append(term_values(term, scaled, theta[sd]))
        return np.concatenate(parts)


def _probe(rows: RouteRows) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are never negative, and which of those never exceed 1."""
    spec = rows.spec
    known = np.array([key.kind in _ALWAYS_PROBABILITIES for key in rows.keys], bool)
    if known.all():
        return known, known
    rng = np.random.default_rng(0)
    theta = draw_prior(spec.priors, 200, rng)
    # Values crowded toward 0 and 1 show up a ratio or a difference that can leave the range.
    probabilities = np.flatnonzero(spec.of_kind("S", "psi", "p", "rate", "probability"))
    theta[probabilities] = rng.beta(0.4, 0.25, (len(probabilities), 200)).clip(1e-6, 1 - 1e-6)
    theta[list(spec.constants.values())] = np.array(
        [spec.priors[i].moments()[0] for i in spec.constants.values()]
    )[:, None]
    values = rows(theta)
    signed = np.array([key.kind == "coefficient" for key in rows.keys], bool)
    positive = known | (~signed & ~(values < -1e-12).any(axis=1))
    return positive, known | (positive & ~(values > 1 + 1e-9).any(axis=1))


_ALWAYS_PROBABILITIES = ("S", "psi", "phi", "lambda", "p", "rate", "reach", "S_unit")


def design_headline(design: Design, verdicts: Sequence[Verdict]) -> list[str]:
    """The metrics, or failing those the survivals and route shares."""
    kinds = ("metric",) if design.metrics else ("S", "psi", "lambda")
    shown = (verdict.key for verdict in verdicts if not verdict.withheld)
    return list(dict.fromkeys(key.name for key in shown if key.kind in kinds))
