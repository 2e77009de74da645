"""Every route from a start to an end, with its share and its survival."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from branchstan.base.errors import InputError, Place, listing
from branchstan.design.expressions import Chain, Expression, Journey, Number, Row
from branchstan.design.study import Design
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import DOUBTFUL, PROBABILITY, Combined, Quantity, Rows

MOST_ROUTES = 200
_PLACE = Place("the table of routes")
_MEASURES = ("share", "survival", "share_of_arrivals")


@dataclass(frozen=True)
class _Route:
    sites: tuple[str, ...]
    choices: tuple[Expression, ...] = ()
    survivals: tuple[Expression, ...] = ()


def route_table(
    analysis: Analysis, to: str | None = None, start: str | None = None
) -> pd.DataFrame:
    """from, to, route, measure and the summary's columns. By default, from each release point."""
    analysis.family.require("design")
    design = analysis.family.design
    assert design is not None
    if design.two_way or any(site.stands_for for site in design.sites.values()):
        problem = "Where animals can turn back, the routes cannot be listed."
        raise InputError(problem, "Use reach(A, B) for the journeys that matter.")
    starts = design.releases if start is None else [_one_site(design, start)]
    ends = None if to is None else design.resolver.copies(design.resolver.site_name(to, _PLACE))
    journeys = [(first, ends or usual_end(analysis, first)) for first in starts]
    tables = [
        _table(analysis, first, routes)
        for first, last in journeys
        if (routes := list(itertools.islice(_routes(design, first, last), MOST_ROUTES + 1)))
    ]
    if not tables and to is None:
        raise InputError("There is no site that every route passes.", "Name the end (--to).")
    if not tables:
        raise InputError(f"No path leads from {listing(starts)} to {to}.", "Name a site below it.")
    return pd.concat(tables, ignore_index=True)


def usual_routes(analysis: Analysis, most: int = 24) -> pd.DataFrame | None:
    """For the report: None unless there is a choice of routes, and few enough to read."""
    design = analysis.family.design
    if design is None or design.two_way or any(s.stands_for for s in design.sites.values()):
        return None
    found = {
        start: list(itertools.islice(_routes(design, start, usual_end(analysis, start)), most + 1))
        for start in design.releases
    }
    forked = {start: routes for start, routes in found.items() if len(routes) > 1}
    if not 0 < sum(map(len, forked.values())) <= most:
        return None
    return pd.concat([_table(analysis, *item) for item in forked.items()], ignore_index=True)


def usual_end(analysis: Analysis, start: str) -> tuple[str, ...]:
    """The last place that all routes pass, to which survival can be estimated if any can.

    A route that ends at a site of known fate, such as a tributary, need not pass it.
    """
    design = analysis.family.design
    assert design is not None
    passed: dict[str, set[str] | None] = {}
    for name, site in reversed(list(design.sites.items())):
        onward = [found for below in _onward(design, name) if (found := passed[below]) is not None]
        is_exit = not onward and (site.known_fate or bool(site.arms))
        passed[name] = None if is_exit else {site.physical} | set.intersection(*onward or [set()])
    common = (passed[start] or set()) - {design.sites[start].physical}
    places = list(dict.fromkeys(s.physical for s in design.sites.values() if s.physical in common))
    if not places:
        return ()
    below = design.resolver.below(start)
    ends = [tuple(c for c in design.resolver.copies(place) if c in below) for place in places[-3:]]
    rows = analysis.family.rows_of(
        [Quantity("reach", "reach", Journey("reach", start, e)) for e in ends]
    )
    width, verdicts = len(analysis.family.groups), analysis.assess(rows)
    known = [
        ends[k // width] for k, verdict in enumerate(verdicts) if verdict.status not in DOUBTFUL
    ]
    return (known or ends)[-1]


def _one_site(design: Design, name: str) -> str:
    copies = design.resolver.copies(design.resolver.site_name(name, _PLACE))
    if len(copies) > 1:
        raise InputError(f"'{name}' has several states.", f"Name one, as {copies[0]}.")
    return copies[0]


def _onward(design: Design, name: str) -> list[str]:
    site = design.sites[name]
    return [*site.arms, *(outcome.name for outcome in site.outcomes if outcome.diverts)]


def _routes(design: Design, start: str, ends: Sequence[str]) -> Iterator[_Route]:
    leading = set(ends)
    for name in reversed(list(design.sites)):
        leading |= {name} if leading.intersection(_onward(design, name)) else set()
    waiting = [_Route((start,))] if start in leading and start not in ends else []
    while waiting:
        if (route := waiting.pop()).sites[-1] in ends:
            yield route
        else:
            waiting += [r for r in _steps(design, route) if r.sites[-1] in leading][::-1]


def _steps(design: Design, route: _Route) -> Iterator[_Route]:
    """As in `reach`, removals are ignored, and an animal that sets off is not diverted at once."""
    site, diverted = design.sites[route.sites[-1]], list[_Route]()
    in_hand: list[Expression] = [Row("p", (site.name,))]
    shares: list[Expression] = []
    for outcome in (o for o in site.outcomes if o.diverts and len(route.sites) > 1):
        rate = Row("rate", (outcome.name,))
        shares.append(_product([*in_hand, rate]))
        in_hand.append(Chain((Number(1.0), rate), ("-",)))
        sites = (*route.sites, outcome.name)
        diverted.append(replace(route, sites=sites, choices=(*route.choices, shares[-1])))
    stays = [Chain((Number(1.0), *shares), ("-",) * len(shares))] if shares else []
    for arm in site.arms:
        share = [Row("psi", (site.name, arm))] * (len(site.arms) > 1)
        survivals = (*route.survivals, Row("S", (site.name,)))
        yield _Route((*route.sites, arm), (*route.choices, *stays, *share), survivals)
    yield from diverted


def _product(factors: Sequence[Expression]) -> Expression:
    return Chain((Number(1.0), *factors), ("*",) * len(factors))


def _table(analysis: Analysis, start: str, routes: Sequence[_Route]) -> pd.DataFrame:
    if len(routes) > MOST_ROUTES:
        problem = f"There are more than {MOST_ROUTES} routes from {start}."
        raise InputError(problem, "Choose an end nearer to it, or a start further down.")
    design, family = analysis.family.design, analysis.family
    assert design is not None
    arriving = Journey("reach", start, tuple(dict.fromkeys(route.sites[-1] for route in routes)))
    quantities = [
        Quantity(f"{measure} {k}", "route", expression)
        for k, route in enumerate(routes)
        for measure, expression in zip(_MEASURES, _measures(route, arriving), strict=True)
    ]
    table = analysis.table(_as_probabilities(family.rows_of(quantities)))
    end = design.sites[routes[0].sites[-1]].physical
    labels = [
        (start, end, " -> ".join(route.sites), measure)
        for route in routes
        for measure in _MEASURES
        for _ in family.groups
    ]
    frame = pd.DataFrame(labels, columns=["from", "to", "route", "measure"])
    return frame.join(table.drop(columns="name"))


def _measures(route: _Route, arriving: Journey) -> tuple[Expression, ...]:
    both = _product([*route.choices, *route.survivals])
    return _product(route.choices), _product(route.survivals), Chain((both, arriving), ("/",))


def _as_probabilities(rows: Rows) -> Rows:
    own = [[row] for row in range(len(rows.keys))]
    return Combined(rows, rows.keys, lambda values: values, [PROBABILITY] * len(own), own)
