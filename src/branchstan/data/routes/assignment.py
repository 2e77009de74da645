"""Records of any layout, and a design, to routes."""

from __future__ import annotations

from dataclasses import replace

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.mark import MarkFile
from branchstan.data.formats.records import (
    Counts,
    Detections,
    Histories,
    Occasions,
    Records,
    SiteColumns,
)
from branchstan.data.routes.occasions import follower
from branchstan.data.routes.raw import route_detections
from branchstan.data.routes.routes import Routes
from branchstan.data.routes.rules import RouteRules, mark_columns, rules_for
from branchstan.data.routes.strict import route_counts, route_histories, route_site_columns
from branchstan.data.routes.tracing import Tracer
from branchstan.design.study import Design

__all__ = ["RouteRules", "assign_routes"]


def assign_routes(design: Design, records: Records, rules: RouteRules | None = None) -> Routes:
    """Each animal's route through the design.

    Histories and counts must fit the design as they stand. Raw detections are cleaned by `rules`
    and the design's `data` section, and every tag that this alters is in the quality table.
    """
    tracer, all_rules = Tracer(design), rules_for(design, rules)
    if isinstance(records, MarkFile):
        records = records.occasions(*mark_columns(design))
    if isinstance(records, Detections):
        routes = route_detections(tracer, records, all_rules)
    else:
        routes = _route_strictly(tracer, records)
        if rules and rules.given:
            unused = (
                f"Route rules ({listing(rules.given)}) apply to raw detections, and did nothing "
                f"to {records.source}, which holds {records.format}."
            )
            routes = replace(routes, warnings=(*routes.warnings, unused))
    if not routes.n_animals:
        raise InputError("The data hold no animals.", "Check the counts.", records.place())
    return replace(
        routes,
        source=records.source,
        hashes={**records.hashes, **routes.hashes},
        warnings=records.warnings + routes.warnings,
    )


def _route_strictly(tracer: Tracer, records: Records) -> Routes:
    if isinstance(records, Histories):
        return route_histories(tracer, records, lambda text: tracer.follow(tracer.split(text)))
    if isinstance(records, Occasions):
        return route_histories(tracer, records, follower(tracer, records))
    if isinstance(records, Counts):
        return route_counts(tracer, records)
    if isinstance(records, SiteColumns):
        return route_site_columns(tracer, records)
    problem = f"A {type(records).__name__} was given where data were expected."
    raise InputError(problem, "Read the file or DataFrame with read_data first.")
