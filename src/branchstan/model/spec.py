"""The statistical model of one study: its parameters, their priors, and its counts."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from branchstan.base.errors import InputError, Place, suggest
from branchstan.data.routes import Routes
from branchstan.design.distributions import Stated
from branchstan.design.settings import ByColumn
from branchstan.design.study import Design
from branchstan.model import priors as defaults
from branchstan.model.classes import Classes, classify, declared_levels, gather_covariates
from branchstan.model.counts import Counts, tabulate
from branchstan.model.lambdas import absorbed_detections
from branchstan.model.layout import Layout
from branchstan.model.parameters import Allocation, Parameter, allocate
from branchstan.model.priors import UNIFORM, Prior
from branchstan.model.regression import (
    Applied,
    Regression,
    RegressionBuilder,
    apply_formulas,
    site_variables,
)
from branchstan.model.stated_priors import (
    EarlierFits,
    StatedPriors,
    constant_prior,
    dirichlet_priors,
    match_priors,
    real_prior,
)
from branchstan.model.values import ValueMap


@dataclass(frozen=True)
class Options:
    """What is chosen outside the design file."""

    prior: str = "pooled"
    by: str | None = None
    shared: tuple[str, ...] = ()
    priors: Mapping[str, Stated] = field(default_factory=dict)
    earlier: EarlierFits = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """Everything that both likelihoods, in NumPy and in Stan, are built from.

    ``theta``, wherever it appears, is (parameters, batch) on the parameters' natural scales.
    """

    design: Design
    routes: Routes | None
    options: Options
    layout: Layout
    classes: Classes
    allocation: Allocation
    parameters: tuple[Parameter, ...]
    priors: tuple[Prior, ...]
    # The detection parameters held at 1 inside a lambda.
    absorbed: tuple[int, ...]
    regressions: tuple[Regression, ...]
    # The power to which each value is raised: a reach's length, where survival is per unit.
    exponents: Mapping[int, float]
    counts: Counts

    @cached_property
    def values(self) -> ValueMap:
        return self.values_for(self.classes)

    def values_for(self, classes: Classes) -> ValueMap:
        return ValueMap(
            self.allocation, len(self.parameters), self.regressions, self.exponents, classes
        )

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.array([parameter.kind for parameter in self.parameters], str)

    def of_kind(self, *kinds: str) -> np.ndarray:
        return np.isin(self.kinds, kinds)

    @cached_property
    def constants(self) -> dict[str, int]:
        return {p.name: i for i, p in enumerate(self.parameters) if p.kind == "constant"}

    def with_counts(self, counts: Counts) -> Spec:
        """The same model for other counts of the same classes, such as simulated ones."""
        spec = dataclasses.replace(self, counts=counts, routes=None)
        spec.__dict__["values"] = self.values
        return spec


def build_spec(design: Design, routes: Routes | None, options: Options) -> Spec:
    """Without ``routes``, formulas tie what they pool but have no slopes."""
    if options.prior not in defaults.DEFAULTS:
        mend = suggest(options.prior, defaults.DEFAULTS)
        raise InputError(f"There is no prior '{options.prior}'.", mend)
    layout = Layout(design)
    applied = apply_formulas(layout)
    by = options.by if routes else None
    classes = _classes(layout, routes, applied, by)
    allocation = allocate(layout, classes, by, *_pooling(layout, applied, options))
    stated = {**design.priors, **options.priors}
    for_slopes = {key: stated.pop(key) for key in list(stated) if _names_a_slope(key)}
    matched = match_priors(layout, allocation, stated, options.earlier)
    absorbed = absorbed_detections(layout, allocation, matched.informed)
    parameters = list(allocation.parameters)
    held = {j for position in absorbed for j, _ in parameters[position].uses}
    builder = RegressionBuilder(layout, allocation, classes, parameters)
    regressions = builder.build(applied, held) if routes else []
    parameters += [Parameter(name, "constant") for name in design.constants]
    lambdas = _pure_lambdas(layout, held)
    priors = _default_priors(layout, allocation, parameters, options.prior, lambdas, matched)
    priors |= dict.fromkeys(absorbed, Prior("exact", 1.0))
    priors |= _slope_priors(for_slopes, regressions) if routes else {}
    return Spec(
        design,
        routes,
        options,
        layout,
        classes,
        allocation,
        tuple(parameters),
        tuple(priors[position] for position in range(len(parameters))),
        tuple(absorbed),
        tuple(regressions),
        _exponents(layout, lambdas),
        tabulate(layout, routes, classes),
    )


def _classes(
    layout: Layout, routes: Routes | None, applied: list[Applied], by: str | None
) -> Classes:
    keyed = [value.setting for value in layout.values if isinstance(value.setting, ByColumn)]
    wanted = {by: Place("--by")} if by else {}
    wanted |= {setting.column: setting.place for setting in keyed}
    selecting = list(wanted)
    if routes is None:
        frame = declared_levels(keyed)
        return classify(frame, np.ones(len(frame)), selecting, None)
    of_sites = site_variables(layout)
    for item in applied:
        for name in item.formula.variables:
            if name not in of_sites:
                wanted[name] = item.effect.place
            elif name != "site" and name in routes.covariates:
                problem = f"'{name}' is a covariate of both the sites and the animals."
                raise InputError(problem, "Rename one of them.", item.effect.place)
    frame = gather_covariates(routes, wanted, layout.design.groups)
    return classify(frame, np.asarray(routes.weights, float), selecting, by)


def _pooling(
    layout: Layout, applied: list[Applied], options: Options
) -> tuple[set[int], dict[int, str]]:
    """The values shared between groups, and the common intercepts of formulas without `site`."""
    keys = {**layout.design.shared, **dict.fromkeys(options.shared, Place("--share"))}
    shared = {j for key, place in keys.items() for j in layout.select(key, place)}
    owners = {}
    for item in applied:
        if options.by in item.formula.variables:
            shared.update(item.values)
        if item.effect.kind != "routing" and not item.formula.has_site:
            label = f"[{item.effect.label}]" if item.effect.label else ""
            owners |= dict.fromkeys(item.values, f"{item.effect.kind}:intercept{label}")
    return shared, owners


def _pure_lambdas(layout: Layout, held: set[int]) -> set[int]:
    """The survival values of sites whose every next site is a lambda."""
    return {
        int(layout.survival[node])
        for node, edges in enumerate(layout.edges_from)
        if edges and held.issuperset(layout.detection[layout.target[edges]].tolist())
    }


def _exponents(layout: Layout, lambdas: set[int]) -> dict[int, float]:
    exposure, sites = layout.design.exposure, layout.design.sites
    return {
        j: float(sites[value.site].covariates[exposure.covariate]) / exposure.unit
        for j, value in enumerate(layout.values)
        if exposure
        and value.kind == "S"
        and j not in lambdas
        and not isinstance(value.setting, float)
    }


def _default_priors(
    layout: Layout,
    allocation: Allocation,
    parameters: list[Parameter],
    default: str,
    lambdas: set[int],
    matched: StatedPriors,
) -> dict[int, Prior]:
    """A prior for every parameter. Appends each pool's centre to ``parameters``."""
    by_kind = {
        "ratio": Prior("lognormal", 0.0, 1.0),
        "slope": Prior("normal", 0.0, defaults.SLOPE_SD[default]),
        "z": Prior("normal", 0.0, 1.0),
        "sd": Prior("half_normal", 0.0, 1.0),
    }
    priors = {i: by_kind.get(parameter.kind, UNIFORM) for i, parameter in enumerate(parameters)}
    for fork in allocation.forks:
        priors |= dirichlet_priors(fork, [1.0] * len(fork.routes))
    priors |= matched.by_parameter
    centres: dict[str, int] = {}
    for i, parameter in enumerate(list(parameters)):
        if parameter.kind == "constant":
            priors[i] = constant_prior(layout.design.constants[parameter.name], parameter.name)
        if parameter.kind != "S":
            continue
        site = layout.design.sites[layout.values[parameter.uses[0][0]].site]
        if parameter.uses[0][0] in lambdas:
            priors[i] = UNIFORM if i in matched.by_class else priors[i]
        elif default == "pooled" and not site.known_fate and i not in matched.by_parameter:
            if site.pool not in centres:
                centres[site.pool] = len(parameters)
                parameters.append(Parameter(f"mu[{site.pool}]" if site.pool else "mu", "mu"))
                priors[centres[site.pool]] = Prior("normal", 0.0, defaults.POOLED_CENTRE_SD)
            priors[i] = Prior("pooled", 0.0, defaults.POOLED_SPREAD, centres[site.pool])
    return priors


def _names_a_slope(key: str) -> bool:
    return key.startswith(("survival:", "detection:", "routing:", "lambda:"))


def _slope_priors(stated: Mapping[str, Stated], regressions: list[Regression]) -> dict[int, Prior]:
    """Priors given on a covariate's own scale, moved to the standardised one."""
    slopes = {
        regression.name(label, equation): (int(positions[column]), scales[:, column], column)
        for regression in regressions
        for item in regression.slopes
        if item.term.kind == "fixed"
        for scales in [item.term.own_scale(np.eye(len(item.term.labels)))]
        for equation, positions in enumerate(item.coefficients)
        for column, label in enumerate(item.term.labels)
    }
    priors = {}
    for key, distribution in stated.items():
        if key not in slopes:
            problem = f"There is no coefficient '{key}'."
            raise InputError(problem, suggest(key, slopes), distribution.place)
        position, scales, column = slopes[key]
        if np.abs(np.delete(scales, column)).sum() > 1e-12 * abs(scales[column]):
            raise InputError(
                f"'{key}' is part of an interaction or polynomial, so it has no prior of its own.",
                "State a prior only for the highest-order term, or for a lone slope.",
                distribution.place,
            )
        own = real_prior(distribution, key)
        scale = float(scales[column])
        priors[position] = Prior("normal", own.a / scale, own.b / abs(scale), stated=True)
    return priors
