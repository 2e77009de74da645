"""The rows of a timed summary, and their values: over the tagged animals, or by day of entry."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.design.expressions import Expression, Given, Journey, Name, Row, walk
from branchstan.design.metrics import Tie
from branchstan.design.study import Design
from branchstan.families.routes.model.evaluator import Evaluator
from branchstan.families.timed.lags import quantile
from branchstan.families.timed.projection import Projection
from branchstan.families.timed.structure import Reach, TimedGraph
from branchstan.fit.rows import POSITIVE, PROBABILITY, REAL, Quantity, Range

# Takes values and the animals that meet them, both (draws, rows).
Average = Callable[[np.ndarray, np.ndarray], np.ndarray]


def design_quantities(structure: TimedGraph) -> list[Quantity]:
    """In the order of an untimed summary, with the rows of time after them."""
    design, reaches = structure.design, structure.reaches
    sites = design.sites
    rows = [
        *(Row("S", (name,)) for name, site in sites.items() if site.arms),
        *(Row("psi", edge) for edge in reaches if len(sites[edge[0]].arms) > 1),
        *(Row("phi", edge) for edge in reaches),
        *(Row("lambda", edge) for edge in reaches if len(sites[edge[1]].lines) == 1),
        *(
            Row("p", (name,))
            for site, lines in structure.receivers.items()
            for name in dict.fromkeys([site, *(line.name for line in lines)])
        ),
        *(Row("rate", (name,)) for name in structure.outcomes),
    ]
    if len(design.releases) == 1:
        names = dict.fromkeys(
            name for site in sites.values() for name in (site.physical, site.name)
        )
        rows += [Row("reach", (name,)) for name in names if name != design.releases[0]]
    timed = [
        *(Row("travel_median", edge) for edge in reaches),
        *(Row("travel_spread", edge) for edge in reaches),
        *(Row("hazard", edge) for edge, reach in reaches.items() if reach.hazard is not None),
    ]
    for metric in design.metrics.values():
        require_timed_metric(metric.expression, design, metric.place)
    return [
        *(Quantity(name, "metric", metric.expression) for name, metric in design.metrics.items()),
        *(Quantity(str(row), row.kind, row) for row in (*rows, *timed)),
    ]


def require_timed_metric(expression: Expression, design: Design, place: Place) -> None:
    for part in walk(expression):
        if isinstance(part, Given):
            problem = "A timed model cannot work out what-if metrics (`given`)."
            raise InputError(problem, "Remove the metric, or fit without `timing`.", place)
        if isinstance(part, Tie) and _tied(design, part.name) is None:
            raise InputError(
                f"A timed model's metric cannot use '{part.name}'.",
                "Use exact constants, and names that tie a survival, detection or outcome.",
                place,
            )


def _tied(design: Design, name: str) -> Row | float | None:
    if name in design.constants:
        stated = design.constants[name]
        return stated.numbers[0] if stated.family == "exact" else None
    for site in design.sites.values():
        rows = [(site.survival, Row("S", (site.name,)))]
        rows += [(line.detection, Row("p", (line.name,))) for line in site.lines]
        rows += [(outcome.rate, Row("rate", (outcome.name,))) for outcome in site.outcomes]
        for setting, row in rows:
            if setting == name:
                return row
    return None


def over_animals(value: np.ndarray, animals: np.ndarray) -> np.ndarray:
    # Where no animal can come, every day counts alike.
    weights = animals + 1e-200
    return (value * weights).sum(axis=1) / weights.sum(axis=1)


class TimedEvaluator(Evaluator):
    """Arithmetic is the untimed model's; rows and journeys come from a projection."""

    def __init__(self, projection: Projection, average: Average = over_animals) -> None:
        self.projection, self.average, self.design = (
            projection,
            average,
            projection.structure.design,
        )
        self.arriving, self.leaving = projection.traffic
        first = next(iter(self.leaving.values()))
        self._one = average(np.ones_like(first), first)
        self._known: dict[str, np.ndarray] = {}

    def __call__(self, expression: Expression) -> np.ndarray:
        match expression:
            case Row(kind="travel_median" | "travel_spread" | "hazard", sites=(start, end)):
                return self._timed(expression.kind, self.projection.structure.reaches[start, end])
            case Row():
                return self._of_sites(expression)
            case Journey(function=function, start=start, ends=ends):
                return self.average(
                    self.projection.journey(function, start, ends), self.leaving[start]
                )
            case Tie(name=name):
                tied = _tied(self.design, name)
                return self(tied) if isinstance(tied, Row) else (tied or 0.0) * self._one
            case Name(name=name):
                if name not in self._known:
                    self._known[name] = self(self.design.metrics[name].expression)
                return self._known[name]
        with np.errstate(all="ignore"):
            return super().__call__(expression)

    def _of_sites(self, row: Row) -> np.ndarray:
        projection, first, edge = self.projection, row.sites[0], (row.sites[0], row.sites[-1])
        if row.kind == "reach":
            return self._reach(first)
        if row.kind in ("p", "rate"):
            node = self.design.network.nodes.get(first)
            site = node.site if node else first
            value = projection.recorded[first] if node else projection.detection(site)
            return self.average(value, self.arriving[site])
        if row.kind == "S":
            value = projection.survival(first)
        elif row.kind == "lambda":
            value = projection.carried_back(edge, projection.detection(edge[1]))
        else:
            value = projection.phi[edge] if row.kind == "phi" else projection.route[edge]
        return self.average(value, self.leaving[first])

    def _reach(self, place: str) -> np.ndarray:
        start, ends = self.design.releases[0], self.design.resolver.copies(place)
        if len(ends) > 1 or self.average is not over_animals:
            return self(Journey("reach", start, ends))
        return self._from_release[ends[0]].sum(axis=1)

    @cached_property
    def _from_release(self) -> dict[str, np.ndarray]:
        start, released = self.design.releases[0], self.projection.released
        if list(released) == [start]:
            return {site: n / released[start].sum() for site, n in self.arriving.items()}
        animals = released.get(start, sum(released.values(), np.zeros(1)))
        return self.projection.forward({start: animals / animals.sum()})[0]

    def _timed(self, kind: str, reach: Reach) -> np.ndarray:
        """At the average covariates of the animals that enter the reach."""
        projection, spread = self.projection, self.projection.spread(reach)
        entering = self.leaving[reach.edge[0]] * projection.route[reach.edge]
        if kind == "travel_spread":
            return self.average(spread + 0 * entering, entering)
        if kind == "hazard" and not reach.hazard:
            return 0 * self._one
        if kind == "hazard":
            return np.exp(self.average(np.log(projection.hazard(reach)), entering))
        log_median = reach.travel(projection.values) + np.log(
            quantile(reach.family, 0.0, spread, 0.5)
        )
        return np.exp(self.average(projection.by_row(log_median), entering))


def range_of(expression: Expression) -> Range:
    if isinstance(expression, Row) and expression.kind.startswith(("travel", "hazard")):
        return POSITIVE
    return PROBABILITY if isinstance(expression, Row | Journey) else REAL
