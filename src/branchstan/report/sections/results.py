"""What the study found: the headline, the routes, groups, effects, and every estimate."""

from __future__ import annotations

import re

import pandas as pd
from matplotlib.figure import Figure

from branchstan.base.wording import counted
from branchstan.design.metrics import Metric
from branchstan.families.routes.model.estimability import ESTIMABLE
from branchstan.report import page, parts, style
from branchstan.report.estimates import (
    headline_names,
    named_rows,
    summary_of,
    what_is_shown,
    with_centre,
)
from branchstan.report.figures import effects, intervals, routes, survival
from branchstan.report.findings import Findings
from branchstan.report.numbers import chance, interval, number
from branchstan.report.sections.checks import at_a_glance

_MOST_CARDS = 12
# The sites that may be drawn in all, over the diagrams of all groups.
_SITES_IN_DIAGRAMS, _MOST_DIAGRAMS = 150, 4
# A design too large to read at a glance is shown first by its busiest sites.
_LARGE, _BUSIEST = 60, 30
_OPEN_ROWS = 30
_KINDS = {
    ("metric",): ("Metrics", "As defined in the design."),
    ("S", "S_unit"): ("Survival", "S[A] is survival from A to the next sites, by any route."),
    ("psi",): ("Route shares", "psi[A->B] is the share of A's survivors that took the route to B."),
    ("lambda",): (
        "Survival and detection together",
        "lambda[A->B] is the chance of reaching B from A and being detected there.",
    ),
    ("p",): ("Detection", "p[A] is the chance that an animal passing A is detected."),
    ("rate",): ("Outcomes", "rate[X] is the share given X, of the detected animals still in hand."),
    ("parameter",): ("Named parameters", ""),
    ("phi",): ("Transitions", "phi[A->B] is the chance of taking the route to B and surviving it."),
    ("reach",): (
        "Arrival from the release",
        "reach[B] is the chance of arriving at B, seen or not.",
    ),
    ("random",): ("Random effects", "Each level's departure from the rest, on the logit scale."),
}


def shown(figure: Figure | None, caption: str = "") -> page.Block | None:
    return None if figure is None else page.figure(figure, caption)


def key_results(findings: Findings) -> page.Section:
    analysis = findings.analysis
    metrics, names = analysis.spec.design.metrics, headline_names(analysis)
    blocks = [page.paragraph("The data give no estimate of survival or routing.")]
    if names:
        rows = named_rows(analysis, names)
        rows["about"] = [_in_words(metrics.get(name)) for name in rows["name"]]
        kind = "credible" if analysis.posterior else "confidence"
        lead = f"Each number is the {what_is_shown(analysis)}, with its 95% {kind} interval."
        if not metrics:
            lead += " The design names no metrics, so these are its survivals and route shares."
        if len(rows) <= _MOST_CARDS:
            body = parts.summary_cards(rows)
        elif metrics and len(rows) == len(names):
            body = parts.summary_cards(rows.iloc[:8])
            lead += f" These are the first 8 of {len(rows):,} metrics; see All estimates."
        else:
            body = page.figure(intervals.estimates_of_rows(analysis, rows, 24))
        blocks = [page.paragraph(lead, muted=True), body]
    return page.section(
        "Key results", *blocks, parts.warnings_box(analysis.warnings), at_a_glance(findings)
    )


def _in_words(metric: Metric | None) -> str:
    if metric is None:
        return ""
    found = re.fullmatch(r"reach\(([^(),]+), *\[?([^()\[\]]+)\]?\)", metric.text.strip())
    if found is None:
        return style.plain(metric.text, 120)
    return f"The chance of reaching {style.plain(found[2].replace(',', ' or'), 80)} from {found[1]}"


def routes_taken(findings: Findings) -> page.Section:
    analysis = findings.analysis
    groups, size = analysis.spec.classes.groups, len(analysis.spec.design.sites)
    most = _BUSIEST if size > _LARGE else None
    drawn = groups[: max(1, min(_MOST_DIAGRAMS, _SITES_IN_DIAGRAMS // (most or size)))]
    blocks: list[page.Block | None] = []
    for group in drawn:
        blocks.append(page.heading(f"{analysis.spec.options.by}: {group}") if group else None)
        blocks.append(page.figure(routes.diagram(analysis, group=group, most=most)))
    if len(drawn) < len(groups):
        rest = counted(len(groups) - len(drawn), "more group")
        blocks.append(page.paragraph(f"Not drawn: {rest}. See the tables below.", muted=True))
    if most:
        title = "The whole design" + (f", for {groups[0]}" if groups[0] else "")
        blocks += [page.heading(title), page.figure(routes.diagram(analysis))]
    blocks += [
        page.heading("Along each route"),
        page.figure(survival.survival(analysis)),
    ]
    shares_known = [not v.withheld for v in analysis.verdicts if v.key.kind == "psi"]
    if shares_known and not any(shares_known):
        text = "Every route share is confounded with detection at a last site; see All estimates."
        blocks += [page.heading("Route shares"), page.paragraph(text)]
    elif shares := routes.shares(analysis):
        caption = (
            "Of the animals that survive the reach below a fork, the share on each route. It is "
            "the share that chose the route only if all are equally safe up to their first site."
        )
        blocks += [page.heading("Route shares"), page.figure(shares, caption)]
    return page.section("Routes and survival", *blocks)


def groups_compared(findings: Findings) -> page.Section:
    analysis, table = findings.analysis, findings.contrasts
    if table is None:
        count = len(analysis.spec.classes.groups)
        text = (
            f"{count} groups make too many pairs to list. In Python, fit.contrast gives any pair."
        )
        return page.section(
            "Groups", page.paragraph(text) if count > 2 and analysis.headline else None
        )
    table = with_centre(analysis, table)
    difference, ratio = (table[table["contrast"] == kind] for kind in ("difference", "ratio"))
    doubtful = difference["status"].isin(parts.DOUBTFUL).to_numpy()
    numbers = {}
    for title, rows in (("Difference", difference), ("Ratio", ratio)):
        unsure = rows["status"].isin(parts.DOUBTFUL)
        numbers[title] = parts.bracketed(map(number, rows["centre"]), unsure)
        limits = map(interval, rows["low"], rows["high"])
        numbers[f"{title}, 95% interval"] = parts.bracketed(limits, unsure)
    numbers["Chance that the first is higher"] = parts.bracketed(
        map(chance, ratio["p_above"]), doubtful
    )
    # Without the random effects, as maximum likelihood is, the test would be too eager.
    if not (analysis.posterior and analysis.spec.of_kind("sd").any()):
        numbers["Z test, P"] = parts.bracketed(map(chance, ratio["p_value"]), doubtful)
    numbers = {title: texts for title, texts in numbers.items() if any(texts)}
    frame = parts.titled(difference, "name", "first", "second", "status").assign(**numbers)
    caption = "The first group less, or over, the second."
    caption += " The Z test is of the log of the ratio of the MLEs." * ("Z test, P" in numbers)
    return page.section(
        "Groups",
        page.paragraph(f"Differences between the values of {analysis.spec.options.by}."),
        page.figure(intervals.contrasts_of(analysis, findings.contrasts)),
        page.table(frame, numeric=numbers, muted=doubtful, caption=caption, rest="contrasts.csv"),
    )


def covariate_effects(findings: Findings) -> page.Section:
    analysis = findings.analysis
    if not analysis.spec.regressions:
        return page.section("Effects")
    summary = summary_of(analysis)
    rows = summary[summary["kind"].isin(["coefficient", "sd"])].drop(columns="note")
    if not analysis.posterior:
        rows = rows[rows["kind"] != "sd"]
    meaning = (
        "A coefficient is the change in log odds for one unit of its covariate, or against the "
        "first level of a factor. For a spline it is only the straight part. An sd measures how "
        "much a spline bends, or how much levels differ."
    )
    return page.section(
        "Effects",
        shown(effects.effects(analysis)),
        parts.summary_table(rows),
        page.paragraph(meaning, muted=True),
    )


def travel(findings: Findings) -> page.Section:
    table = findings.travel_times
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


def all_estimates(findings: Findings) -> page.Section:
    analysis, blocks = findings.analysis, []
    summary = summary_of(analysis)
    for kinds, (title, meaning) in _KINDS.items():
        rows = summary[summary["kind"].isin(kinds)]
        if rows.empty or (kinds == ("random",) and not analysis.posterior):
            continue
        inner = [
            page.paragraph(meaning, muted=True),
            parts.summary_table(rows.drop(columns="note")),
        ]
        is_long = len(rows) > _OPEN_ROWS and kinds[0] != "metric"
        if is_long or kinds[0] in ("phi", "reach", "random"):
            blocks.append(page.details(f"{title} ({counted(len(rows), 'row')})", *inner))
        else:
            blocks += [page.heading(title), *inner]
    return page.section(
        "All estimates",
        *blocks,
        page.heading("What each status means"),
        parts.status_key(summary["status"]),
        _reasons(summary),
    )


def _reasons(summary: pd.DataFrame) -> page.Block:
    rows = summary[(summary["status"] != ESTIMABLE) & (summary["note"] != "")]
    return page.details(
        f"Why, and what would help ({counted(len(rows), 'row')})",
        page.table(
            parts.titled(rows, "name", "group", "status", "note"), most=200, rest="status.csv"
        ),
    )
