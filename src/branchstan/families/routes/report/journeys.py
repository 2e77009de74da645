"""How far the animals of a two-way design got, and where they ended."""

from __future__ import annotations

from matplotlib.figure import Figure

from branchstan.design.expressions import Journey
from branchstan.families.routes.family import RouteFamily
from branchstan.families.routes.model.quantities import RouteRows
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import Quantity
from branchstan.report.estimates import SHOWN, estimates_of, group_index, labelled
from branchstan.report.figures.intervals import main_series
from branchstan.report.forest import Series, forest

_MOST_ROWS = 48
_QUESTIONS = {"reach": "Ever reaches", "ends": "Ends at"}


def journeys(analysis: Analysis[RouteFamily], *, group: str | None = None) -> Figure:
    """From the busiest release, the chance of ever reaching each site and of ending on a loop."""
    spec = analysis.family.spec
    design, layout, origins = spec.design, spec.layout, spec.classes.origins
    starts = sorted(origins, key=lambda node: -float(origins[node] @ spec.classes.weights))
    names = (layout.names[node] for node in starts)
    sites = (n if n in design.sites else design.network.nodes[n].site for n in names)
    start = next((name for name in sites if design.sites[name].arms), design.releases[0])
    groups = spec.classes.groups
    chosen = groups if group is None else [groups[group_index(analysis, group)]]
    below = design.resolver.below(start)
    onward = [site for site in design.sites.values() if site.name in below and not site.stands_for]
    wanted = [("reach", site.name) for site in onward if site.name != start]
    wanted += [("ends", site.name) for site in onward if site.loop]
    quantities = [
        Quantity(f"{_QUESTIONS[function]} {end}", "reach", Journey(function, start, (end,)))
        for function, end in wanted[:_MOST_ROWS]
    ]
    table = estimates_of(analysis, RouteRows(spec, quantities), thin=len(spec.classes) > 50)
    table = labelled(table[table["group"].isin(chosen)].iloc[:_MOST_ROWS])
    notes = [f"For an animal that leaves {start}. To end at a site is to get to no other after it."]
    if len(table) < (total := len(wanted) * len(chosen)):
        notes.append(f"Showing the first {len(table)} of {total:,} rows.")
    series = Series(main_series(analysis).label, SHOWN)
    return forest(table.assign(band=table["name"].str[:4]), [series], notes=notes)
