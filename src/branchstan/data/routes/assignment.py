"""Records of any layout, and a design, to routes."""

from __future__ import annotations

import re
from dataclasses import replace

from branchstan.base.errors import listing
from branchstan.data.formats.mark import MarkFile
from branchstan.data.formats.records import (
    Detections,
    Histories,
    Records,
)
from branchstan.data.routes.raw import route_detections
from branchstan.data.routes.returns import two_way_advice
from branchstan.data.routes.routes import Routes, routes_of
from branchstan.data.routes.rules import RouteRules, mark_columns, rules_for
from branchstan.data.routes.strict import Found, route_strictly
from branchstan.data.routes.tracing import Tracer
from branchstan.data.routes.unsettled import unsettled_warning, with_states_at_release
from branchstan.data.routes.virtual import ReleaseRules
from branchstan.design.study import Design

__all__ = ["RouteRules", "assign_routes"]


def assign_routes(design: Design, records: Records, rules: RouteRules | None = None) -> Routes:
    """Each animal's route through the design.

    Histories and counts must fit the design as they stand. Raw detections are cleaned by `rules`
    and the design's `data` section, and every tag that this alters is in the quality table.
    """
    tracer, all_rules = Tracer(design, sums=True), rules_for(design, rules)
    if isinstance(records, MarkFile):
        records = records.occasions(*mark_columns(design))
    if isinstance(records, Detections):
        found = route_detections(tracer, records, all_rules)
        turned = found["quality"], found["forbidden_moves"], len(found["animals"])
        found["warnings"] = (*found["warnings"], *two_way_advice(design, *turned))
    else:
        found = _route_as_given(tracer, records)
        filters = [name for name in ("predators", "shed") if getattr(all_rules, name)]
        if idle := dict.fromkeys([*(rules.given if rules else ()), *filters]):
            found["warnings"] = (
                *found.get("warnings", ()),
                f"Route rules ({listing(idle)}) apply to raw detections, and did nothing "
                f"to {records.source}, which holds {records.format}.",
            )
    routes = with_states_at_release(design, routes_of(records, design, **found))
    if assumed := unsettled_warning(design, routes):
        routes = replace(routes, warnings=(*routes.warnings, *assumed))
    words = _words_of_formulas(design)
    routes.account.require_usable([*words, *_columns_by_site(design, routes, words)])
    return routes


def _route_as_given(tracer: Tracer, records: Records) -> Found:
    if not isinstance(records, Histories) or not (rules := ReleaseRules(tracer)):
        return route_strictly(tracer, records)
    kept, changes = rules.on_histories(records)
    return route_strictly(tracer, kept) | {"quality": changes}


def _columns_by_site(design: Design, routes: Routes, words: list[str]) -> list[str]:
    """Such as flow.A or flow1, where a formula reads `flow`."""
    columns = [str(name) for name in routes.covariates]
    if not (stems := "|".join(map(re.escape, set(words) - set(columns)))):
        return []
    places = {
        name
        for node in design.network.nodes.values()
        for name in (node.name, node.site, node.physical)
    }
    found = (re.fullmatch(f"(?:{stems})[._]?(.+)", column) for column in columns)
    return [match[0] for match in found if match and (match[1] in places or match[1].isdigit())]


def _words_of_formulas(design: Design) -> list[str]:
    timing = design.section("timing")
    texts = [effect.formula for effect in design.effects] + [str(timing and timing.plain())]
    quoted = re.findall("`(.+?)`", " ".join(texts))
    return [*quoted, *re.findall(r"[\w.]+", " ".join(texts))]
