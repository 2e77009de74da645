"""The sections that are a route model's own."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from branchstan.base.wording import counted
from branchstan.families.routes.family import RouteFamily
from branchstan.families.routes.model.description import describe_likelihood
from branchstan.families.routes.report.effects import effects
from branchstan.families.routes.report.routes import diagram, shares
from branchstan.families.routes.report.survival import survival
from branchstan.families.routes.travel import travel_times
from branchstan.fit.analysis import Analysis
from branchstan.report import page
from branchstan.report.blocks import summary_table
from branchstan.report.estimates import summary_of
from branchstan.report.figures import intervals
from branchstan.report.findings import Findings, Presentation
from branchstan.report.numbers import number
from branchstan.report.sections.record import listed_text

# The sites that may be drawn in all, over the diagrams of all groups.
_SITES_IN_DIAGRAMS, _MOST_DIAGRAMS = 150, 4
# A design too large to read at a glance is shown first by its busiest sites.
_LARGE, _BUSIEST = 60, 30
_TWO_WAY = (
    "Animals may turn back. What one does next depends only on the site that it is at, not on how "
    "it got there. S is the chance of moving on from a visit alive, so 1 - S includes staying for "
    "good. Records in a row at one site are one visit."
)


def shown(figure: Figure | None, caption: str = "") -> page.Block | None:
    return None if figure is None else page.figure(figure, caption)


def routes_taken(findings: Findings) -> page.Section:
    analysis = findings.analysis
    groups, size = findings.family.spec.classes.groups, len(findings.family.spec.design.sites)
    most = _BUSIEST if size > _LARGE else None
    drawn = groups[: max(1, min(_MOST_DIAGRAMS, _SITES_IN_DIAGRAMS // (most or size)))]
    blocks: list[page.Block | None] = []
    for group in drawn:
        blocks.append(
            page.heading(f"{findings.family.spec.options.by}: {group}") if group else None
        )
        blocks.append(page.figure(diagram(analysis, group=group, most=most)))
    if len(drawn) < len(groups):
        rest = counted(len(groups) - len(drawn), "more group")
        blocks.append(page.paragraph(f"Not drawn: {rest}. See the tables below.", muted=True))
    if most:
        title = "The whole design" + (f", for {groups[0]}" if groups[0] else "")
        blocks += [page.heading(title), page.figure(diagram(analysis))]
    blocks += [
        page.heading(
            "How far they got" if analysis.family.spec.layout.loops else "Along each route"
        ),
        page.figure(survival(analysis)),
    ]
    shares_known = [not v.withheld for v in analysis.verdicts if v.key.kind == "psi"]
    if shares_known and not any(shares_known):
        text = "Every route share is confounded with detection at a last site; see All estimates."
        blocks += [page.heading("Route shares"), page.paragraph(text)]
    elif drawn_shares := shares(analysis):
        caption = (
            "Of the animals that survive the reach below a fork, the share on each route. It is "
            "the share that chose the route only if all are equally safe up to their first site."
        )
        blocks += [page.heading("Route shares"), page.figure(drawn_shares, caption)]
    return page.section("Routes and survival", *blocks)


def covariate_effects(findings: Findings) -> page.Section:
    analysis = findings.analysis
    if not findings.family.spec.regressions:
        return page.section("Effects")
    summary = summary_of(analysis)
    rows = summary[summary["kind"].isin(["intercept", "coefficient", "sd"])].drop(columns="note")
    meaning = (
        "An intercept is the log odds where every covariate is 0 or at its first level. "
        "A coefficient is the change in log odds for one unit of its covariate, or against the "
        "first level of a factor. For a spline it is only the straight part. An sd measures how "
        "much a spline bends, or how much levels differ."
    )
    return page.section(
        "Effects",
        shown(effects(analysis)),
        summary_table(rows),
        page.paragraph(meaning, muted=True),
    )


def travel(findings: Findings) -> page.Section:
    table = findings.tables.get("travel_times")
    if table is None or table.empty:
        return page.section("Travel times")
    titles = {
        "from": "From", "to": "To", "group": "Group", "animals": "Animals", "median": "Median",
        "q25": "25%", "q75": "75%", "harmonic_mean": "Harmonic mean", "harmonic_se": "Its SE",
        "mean": "Mean", "min": "Least", "max": "Most",
    }  # fmt: skip
    frame = table[[name for name in titles if name != "group" or table["group"].any()]]
    days = dict.fromkeys(list(titles.values())[4:], lambda value: number(value, 2))
    return page.section(
        "Travel times",
        shown(
            intervals.travel_times(findings.analysis, table=table),
            "As observed, for the animals seen at both ends. Slow animals that died on the way, "
            "or outlived their tags, are not among them.",
        ),
        page.details(
            "Days over each reach, and from release",
            page.table(frame.rename(columns=titles), formats=days, rest="travel_times.csv"),
        ),
    )


def _tables(analysis: Analysis[RouteFamily]) -> dict[str, pd.DataFrame]:
    found = analysis.family.routes
    return {} if found is None or found.times is None else {"travel_times": travel_times(found)}


def _model(findings: Findings) -> list[page.Block]:
    likelihood = listed_text(describe_likelihood(findings.family.spec), "Model.likelihood()")
    return [
        page.paragraph(
            "A release-recapture model on the design's graph. It assumes that animals act "
            "independently, that tags stay on and work, and that being detected at one site does "
            "not change an animal's chances at the next"
            + (", except as its formulas say." if findings.family.spec.layout.variables else ".")
        ),
        *([page.paragraph(_TWO_WAY)] if findings.family.design.two_way else []),
        page.details("The likelihood", likelihood),
    ]


PRESENTATION = Presentation(
    "Survival and routing of tagged animals",
    (routes_taken, covariate_effects, travel),
    tables=_tables,
    model=_model,
    figures={
        "diagram": (diagram, "a design"),
        "survival": (survival, "a route"),
        "shares": (shares, "a fork"),
        "effects": (effects, "a covariate under `effects`"),
    },
)
