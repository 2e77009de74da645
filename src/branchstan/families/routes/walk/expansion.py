"""Decides whether a study needs a walk, and fits one into its layout, formulas and counts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from branchstan.base.errors import NOWHERE, InputError, Place
from branchstan.data.routes.routes import Routes
from branchstan.design.study import Design
from branchstan.design.unrecorded import state_names
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.parameters import Allocation
from branchstan.families.routes.model.regression import Applied
from branchstan.families.routes.walk.builder import WalkBuilder
from branchstan.families.routes.walk.memory import HISTORY_VARIABLES, is_history
from branchstan.families.routes.walk.stretches import study_histories
from branchstan.families.routes.walk.unseen import Unseen, add_unseen
from branchstan.fit.family import FEATURES, Family
from branchstan.terms.formulas import parse_formula


class Walked(Family):
    """What a route model can do once it has a walk. Only its refusals are used."""

    noun = "A model with history variables, dead recoveries or unrecorded states"
    supports = frozenset(FEATURES) - {"weights", "stands_for", "two_way", "unbounded", "additions"}


def own_variables(design: Design, covariates: pd.DataFrame | None) -> frozenset[str]:
    """The history variables and kinds of state that the formulas read.

    A covariate of the same name takes precedence, unless it is a state that is sometimes blank.
    """
    candidates = {*HISTORY_VARIABLES, *state_names(design).sets}
    candidates |= {f"came_from.{kind}" for kind in state_names(design).sets}
    effects = [e for e in design.effects if any(name in e.formula for name in candidates)]
    used = {name for e in effects for name in parse_formula(e.formula, e.place).variables}
    taken = {name for site in design.sites.values() for name in site.covariates}
    taken |= {name for table in design.groups for row in table.levels.values() for name in row}
    for name, column in covariates.items() if covariates is not None else ():
        kind = next(
            (k for k in state_names(design).sets if k.casefold() == str(name).casefold()), ""
        )
        is_partial = (
            kind and (column.isna() | column.isin(state_names(design).sets[kind].unknown)).any()
        )
        taken |= set() if is_partial else {kind or str(name).casefold()}
    return frozenset(used & candidates - taken)


def walk_features(design: Design, routes: Routes | None) -> Iterator[tuple[str, Place]]:
    """The features, as a family names them, for which this study needs a walk."""
    if any(map(is_history, own_variables(design, routes and routes.covariates))):
        yield "history", design.effects[0].place
    yield from (("recoveries", site.place) for site in design.sites.values() if site.deaths)
    names, states = state_names(design), design.section("states")
    if states and (
        names.never or names.sometimes or (routes and routes.unsettled) or _names_mix(design)
    ):
        yield "unrecorded", states.place


def study_layout(design: Design, routes: Routes | None) -> tuple[Layout, Unseen | None]:
    """The layout with every value that has parameters of its own, and None if it needs no walk."""
    layout = Layout(design)
    layout.variables = own_variables(design, routes and routes.covariates)
    features = {feature for feature, _ in walk_features(design, routes)}
    if not features:
        return layout, None
    for site in design.sites.values():
        for feature in (name for name in ("weights", "stands_for") if getattr(site, name)):
            Walked.require(feature, site.place)
    if design.two_way:
        Walked.require("two_way", design.sections["two_way"].place)
    if routes and routes.animals is None and (features != {"recoveries"} or layout.outcomes):
        raise InputError(
            "This model needs each animal's whole history, and counts of moves do not hold it.",
            "Give histories or detections.",
            Place(routes.source),
        )
    releases = sorted(
        {history[0] for history, *_ in study_histories(routes)} - set(design.releases)
    )
    records = routes.unsettled if routes else ()
    names, starts = state_names(design), [*design.releases, *releases]
    mixed = names.never | names.sometimes | names.left_off(starts)
    if not mixed and _names_mix(design):
        mixed = {kind for start in starts for kind in names.split(start)[1]}
    shares = add_unseen(layout, starts, mixed)
    left_off = frozenset(names.left_off(records))
    return layout, Unseen(shares, frozenset(mixed), left_off, features == {"history"})


def _names_mix(design: Design) -> bool:
    keys = [*(effect.kind for effect in design.effects), *design.priors]
    ties = [s for site in design.sites.values() for s in (site.survival, site.routing)]
    return "mix" in keys and "mix" not in ties


def with_walk(
    layout: Layout, unseen: Unseen, applied: Sequence[Applied], allocation: Allocation
) -> tuple[list[Applied], Allocation]:
    """Gives the layout its walk. Returns the formulas and allocation, with the values' copies."""
    asked: dict[int, tuple[str, ...]] = {}
    place = NOWHERE
    for item in applied:
        if names := tuple(
            v for v in item.formula.variables if v in layout.variables and is_history(v)
        ):
            asked |= dict.fromkeys(item.values, names)
            place = item.effect.place
            if item.effect.kind == "mix":
                problem = f"An animal has no {names[0]} yet at its release."
                raise InputError(problem, "Take it out of the formula for the mix.", place)
    releases = {node for shares in unseen.releases for node in shares}
    layout.walk = walk = WalkBuilder(layout, unseen, asked).build(releases, place)
    source = [j if value.copy_of < 0 else value.copy_of for j, value in enumerate(layout.values)]
    layout.lengths |= {j: layout.lengths[k] for j, k in enumerate(source) if k in layout.lengths}
    expanded = [
        replace(item, values=tuple(k for j in item.values for k in walk.copies.get(j, [j])))
        for item in applied
    ]
    return expanded, replace(allocation, origin=allocation.origin[source])
