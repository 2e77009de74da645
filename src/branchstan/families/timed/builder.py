"""From a design and its formulas to the structure of a timed model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from branchstan.design.effects import Effect
from branchstan.design.sites import Site
from branchstan.families.timed.covariates import Covariates
from branchstan.families.timed.intercepts import SPREAD_PRIOR, TRAVEL_SD, Intercepts
from branchstan.families.timed.predictors import (
    MakeIntercept,
    PlacedFormula,
    Predictors,
    Target,
    nothing_free,
)
from branchstan.families.timed.settings import (
    Edge,
    ReachFormula,
    Timing,
    has_free_hazard,
    lines_named,
    reach_name,
)
from branchstan.families.timed.structure import Rate, Reach, Receiver, TimedGraph
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.formulas import parse_formula
from branchstan.terms.linear import Linear
from branchstan.terms.priors import SLOPE_SD


class Builder:
    def __init__(
        self, timing: Timing, covariates: Covariates, coefficients: Coefficients, prior: str
    ) -> None:
        self.timing, self.covariates, self.coefficients = timing, covariates, coefficients
        self.design = covariates.design
        self.intercepts = Intercepts(self.design, coefficients, prior)
        self.predictors = Predictors(covariates, coefficients, self.intercepts, SLOPE_SD[prior])
        self.warnings: list[str] = []

    def structure(self) -> TimedGraph:
        sites, settings = self.design.sites, self.timing.reaches
        absorbed = {name for name, site in sites.items() if self._is_absorbed(site)}
        travel, hazard, survival = self._travel(), self._hazards(), self._survivals(absorbed)
        routes = self._routes()
        reaches = {}
        for edge, reach in settings.items():
            name, at_start = reach_name(edge), sites[edge[0]].survival
            on_entry: Rate = at_start if isinstance(at_start, float) else 1.0
            spread = f"travel_spread[{name}]"
            reaches[edge] = Reach(
                edge,
                reach.distribution,
                travel[name],
                self.intercepts.positive(
                    f"spread {reach.travel}" if reach.travel else spread,
                    [spread, "travel_spread"],
                    *SPREAD_PRIOR,
                ),
                on_entry if has_free_hazard(reach) else survival.get(edge[0], on_entry),
                hazard[name] if isinstance(reach.hazard, str) else reach.hazard,
                routes.get(edge),
            )
        receivers, outcomes = self._receivers(absorbed), self._outcomes()
        self.intercepts.refuse_unused()
        return TimedGraph(self.design, reaches, receivers, outcomes, tuple(self.predictors.effects))

    def _log_days(self, targets: Sequence[Target]) -> float:
        """A first guess at the journey, from the user's prior or else from the data."""
        typical = {reach_name(e): days for e, days in self.covariates.grid.typical_days.items()}
        logs = []
        for target in targets:
            found = self.intercepts.stated([f"travel_median[{target.level}]", "travel_median"])
            is_stated = found and found[0].family == "lognormal"
            logs.append(
                found[0].numbers[0] if found and is_stated else np.log(typical[target.level])
            )
        return float(np.mean(logs))

    def _travel(self) -> dict[str, Linear]:
        targets = [
            Target(f"travel_median[{reach_name(edge)}]", reach_name(edge), edge[0], reach.travel)
            for edge, reach in self.timing.reaches.items()
        ]
        for item in self.timing.travel:
            by_reach = "site" in item.formula.variables or item.formula.offsets
            if len(item.edges) > 1 and not by_reach:
                self.warnings.append(
                    f"The travel formula '{item.formula.text}' gives its {len(item.edges)} reaches "
                    "one intercept. Add `site +` to give each its own travel time."
                )

        def make(key: str, sharing: Sequence[Target]) -> int:
            names = [*_names(sharing), "travel_median"]
            return self.intercepts.positive(key, names, self._log_days(sharing), TRAVEL_SD)

        return self.predictors.linears("travel", targets, _on_reaches(self.timing.travel), make)

    def _hazards(self) -> dict[str, Linear]:
        targets = [
            Target(f"hazard[{reach_name(edge)}]", reach_name(edge), edge[0], reach.hazard)
            for edge, reach in self.timing.reaches.items()
            if isinstance(reach.hazard, str)
        ]

        by_site: dict[str, dict[int, float]] = defaultdict(dict)

        def make(key: str, sharing: Sequence[Target]) -> int:
            names = [*_names(sharing), "hazard"]
            site = self.design.sites[sharing[0].site]
            log_days = self._log_days(sharing)
            index = self.intercepts.hazard(key, names, site, log_days)
            by_site[site.name][index] = log_days
            return index

        linears = self.predictors.linears("hazard", targets, _on_reaches(self.timing.hazard), make)
        self.coefficients.rivals += by_site.values()
        return linears

    def _survivals(self, absorbed: set[str]) -> dict[str, Linear]:
        sites = self.design.sites
        targets = [
            Target(f"S[{name}]", name, name, str(site.survival or ""))
            for name, site in sites.items()
            if not isinstance(site.survival, float)
            and not all(has_free_hazard(self.timing.reaches[name, arm]) for arm in site.arms)
        ]

        def make(key: str, sharing: Sequence[Target]) -> int:
            if set(arms := sites[sharing[0].site].arms) <= absorbed:
                names = [f"lambda[{sharing[0].site}->{arms[0]}]"] if len(arms) == 1 else []
                return self.intercepts.probability(key, names)
            names = [*_names(sharing), "survival"]
            return self.intercepts.survival(key, names, sites[sharing[0].site])

        return self.predictors.linears("survival", targets, self._on_sites("survival"), make)

    def _receivers(self, absorbed: set[str]) -> dict[str, tuple[Receiver, ...]]:
        sites = self.design.sites
        targets = [
            Target(f"p[{line.name}]", line.name, name, str(line.detection or ""))
            for name, site in sites.items()
            for line in site.lines
            if not isinstance(line.detection, float) and name not in absorbed
        ]

        def make(key: str, sharing: Sequence[Target]) -> int:
            return self.intercepts.detection(key, [*_names(sharing), "detection"])

        free = self.predictors.linears("detection", targets, self._on_sites("detection"), make)
        return {
            name: tuple(
                Receiver(line.name, line.detection)
                if isinstance(line.detection, float)
                else Receiver(line.name, free.get(line.name, 1.0), name in absorbed)
                for line in site.lines
            )
            for name, site in sites.items()
            if site.lines
        }

    def _outcomes(self) -> dict[str, Rate]:
        rates: dict[str, Rate] = {}
        for outcome in (o for site in self.design.sites.values() for o in site.outcomes):
            if isinstance(outcome.rate, float):
                rates[outcome.name] = outcome.rate
                continue
            row, tie = f"rate[{outcome.name}]", str(outcome.rate or "")
            index = self.intercepts.probability(tie or row, [row, tie, "outcomes"])
            rates[outcome.name] = Linear.constant(index, self.predictors.n_days)
        return rates

    def _routes(self) -> dict[Edge, Rate]:
        routes: dict[Edge, Rate] = {}
        forks: dict[str, dict[str, list[str]]] = defaultdict(dict)
        for name, site in self.design.sites.items():
            routes |= {(name, arm): share for arm, share in site.fixed_routes.items()}
            if len(free := [arm for arm in site.arms if arm not in site.fixed_routes]) > 1:
                forks[site.routing or f"psi[{name}]"][name] = free
        formulas = self._on_sites("routing")
        for item in formulas:
            if not any(name in item.levels for tied in forks.values() for name in tied):
                raise nothing_free("routing", item.formula)
        for key, tied in forks.items():
            first = next(iter(tied))
            labels = [reach_name((first, arm)) for arm in tied[first]]
            members = self.intercepts.routes(key, [key, f"psi[{first}]", "routing"], labels)
            for position, index in enumerate(members, start=1):
                targets = [Target(key, name, name) for name in tied]
                applied = [
                    replace(item, label=labels[position])
                    for item in formulas
                    if set(item.levels) & set(tied)
                ]
                found = self.predictors.linears("routing", targets, applied, _always(index))
                routes |= {(name, tied[name][position]): found[name] for name in tied}
        return routes

    def _is_absorbed(self, site: Site) -> bool:
        """Whether a last site's detection can only be estimated together with survival into it."""
        if site.arms or len(site.lines) != 1 or site.lines[0].detection is not None:
            return False
        if any(site.lines[0].name in item.levels for item in self._on_sites("detection")):
            return False
        above = [self.design.sites[start] for start, end in self.design.edges if end == site.name]
        shared = [item for item in self._on_sites("survival") if not item.formula.has_site]
        rows = [f"p[{site.lines[0].name}]", "detection", *(f"S[{s.name}]" for s in above)]
        rows += [f"psi[{s.name}->{arm}]" for s in above for arm in s.arms]
        return not (
            self.intercepts.stated(rows)
            or any(outcome.diverts for outcome in site.outcomes)
            or any(s.survival is not None or s.routing or s.fixed_routes for s in above)
            or any(s.name in item.levels for s in above for item in shared)
            or any(self.timing.reaches[s.name, a].hazard is not None for s in above for a in s.arms)
        )

    def _on_sites(self, kind: str) -> list[PlacedFormula]:
        def levels(effect: Effect) -> list[str]:
            names = effect.sites or tuple(self.design.sites)
            if kind == "detection":
                return [line for name in names for line in lines_named(name, self.design)]
            return [copy for name in names for copy in self.design.resolver.copies(name)]

        return [
            PlacedFormula(parse_formula(effect.formula, effect.place), levels(effect), effect.label)
            for effect in self.design.effects
            if effect.kind == kind
        ]


def _on_reaches(formulas: Sequence[ReachFormula]) -> list[PlacedFormula]:
    return [
        PlacedFormula(f.formula, [reach_name(edge) for edge in f.edges], f.label) for f in formulas
    ]


def _names(sharing: Sequence[Target]) -> list[str]:
    return [*(target.row for target in sharing), sharing[0].tie]


def _always(index: int) -> MakeIntercept:
    return lambda key, sharing: index
