"""report.html for a timed branching model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from branchstan.families.routes.travel import travel_times
from branchstan.families.timed.by_day import by_day, tag_life_curve
from branchstan.families.timed.checks import travel_check
from branchstan.families.timed.model import TimedModel
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import DOUBTFUL
from branchstan.report import page, style
from branchstan.report.curves import MOST_PANELS, centre, dated_curves, draw_curve, panel_grid
from branchstan.report.findings import Findings, Presentation

_ABOUT_ROWS = (
    "Survival, routing and detection are averaged over the tagged animals, on the days on which "
    "they came, and are free of tag failure and outages. Travel times are in days and hazards are "
    "per day, at the average covariates of the animals entering the reach."
)
_CURVES = (
    ("Survival", ("S",), "Chance", "Survival to the next sites, by day of leaving a site."),
    ("Routes", ("psi",), "Share", "Route use, by day of leaving the fork."),
    (
        "Travel time",
        ("survivor_median",),
        "Days",
        "The median travel time of survivors, by day of entering the reach.",
    ),
    ("Hazard", ("hazard",), "Per day", "The risk of death on each day in the reach."),
    (
        "Detection",
        ("p",),
        "Chance",
        "Detection while the receiver is listening, by day of arrival.",
    ),
)


def the_study(findings: Findings) -> page.Section:
    return page.section("The study", _diagram(findings.family.model, findings.analysis.summary))


def daily_estimates(findings: Findings) -> page.Section:
    return page.section("By day", *_daily_figures(findings.family.model, findings.tables["by_day"]))


def travel(findings: Findings) -> page.Section:
    family, timing = findings.family, findings.family.findings(None)["timing"]
    bins = family.model.grid.bins_a_day
    lags = pd.DataFrame(
        {
            "Reach": list(timing["lag_bins"]),
            "Longest lag, days": [(n - 1) / bins for n in timing["lag_bins"].values()],
            "Chance lost beyond it": [f"{x:.1e}" for x in timing["lost_beyond_lag"].values()],
        }
    )
    observed = findings.tables["travel_times"].drop(columns=["group", "q25", "q75"])
    return page.section(
        "Travel times",
        _fit_figure(travel_check(family.model, family.mode)),
        page.table(observed, caption="Days taken by the animals seen at both ends."),
        page.details("Longest lags", page.table(lags, numeric=["Chance lost beyond it"])),
    )


def tag_life(findings: Findings) -> page.Section:
    model, curve = findings.family.model, findings.tables.get("tag_life_curve")
    return page.section("Tag life", *(() if curve is None else _tag_blocks(model, curve)))


def _tables(analysis: Analysis[Any]) -> dict[str, pd.DataFrame]:
    model = analysis.family.model
    tables = {"by_day": by_day(model, analysis), "travel_times": travel_times(model.routes)}
    return tables | ({"tag_life_curve": tag_life_curve(model, analysis)} if model.tags else {})


def _facts(analysis: Analysis[Any]) -> list[str]:
    timing = analysis.family.findings(None)["timing"]
    return [f"{timing['first_day']} to {timing['last_day']}", f"steps of {timing['step']}"]


def _diagram(model: TimedModel, summary: pd.DataFrame) -> page.Block:
    from branchstan.report.diagram import Mark, draw_design

    known = summary[~summary["status"].isin(DOUBTFUL)].set_index("name")
    value = known["mean"].fillna(known["mle"]).to_dict()
    sites = {s: Mark(f"p {value[f'p[{s}]']:.2f}") for s in model.design.sites if f"p[{s}]" in value}
    edges = {}
    for edge, reach in model.structure.reaches.items():
        phi, days = (value.get(f"{kind}[{reach.name}]") for kind in ("phi", "travel_median"))
        texts = ["?" if phi is None else f"{phi:.2f}", "?" if days is None else f"{days:.2g} d"]
        edges[edge] = Mark(", ".join(texts), doubtful=phi is None)
    caption = "On each reach: the chance of taking it and surviving, and the median travel time."
    return page.figure(draw_design(model.design, sites, edges), caption)


def _daily_figures(model: TimedModel, table: pd.DataFrame) -> list[page.Block]:
    """Only curves that vary are drawn."""
    curves = {
        str(name): curve
        for name, curve in table.groupby("name", sort=False)
        if np.ptp(values := centre(curve)) > 1e-6 * values.abs().max()
    }
    whole = {n: c for n, c in curves.items() if n in model.design.metrics or n.startswith("reach[")}
    groups = [("The whole journey", whole, "Value", "Metrics and arrival, by day of setting off.")]
    for title, kinds, label, caption in _CURVES:
        chosen = {n: c for n, c in curves.items() if n.split("[")[0] in kinds and n not in whole}
        named = {
            n.replace("survivor_median[", "")[:-1] if label == "Days" else n: c
            for n, c in chosen.items()
        }
        groups.append((title, named, label, caption))
    blocks = []
    for title, chosen, label, caption in groups:
        if chosen:
            dotted = any(curve["extrapolated"].any() for curve in chosen.values())
            caption += " Dotted where it leans on days after the daily series ends." * dotted
            blocks += [page.heading(title), dated_curves(chosen, label, caption)]
    return blocks


@style.styled()
def _fit_figure(check: pd.DataFrame) -> page.Block:
    reaches = list(check.groupby("reach", sort=False))[:MOST_PANELS]
    if not reaches:
        return page.Block()
    figure, panels = panel_grid(len(reaches))
    for axes, (name, rows) in zip(panels, reaches, strict=True):
        width = rows["days"].iloc[1]
        shown = rows[rows["observed"][::-1].cumsum()[::-1] > 0.01 * rows["observed"].sum()]
        edges = np.append(shown["days"], shown["days"].iloc[-1] + width) - width / 2
        axes.stairs(shown["observed"], edges, fill=True, color=style.PRIOR)
        axes.plot(shown["days"], shown["expected"], color=style.POSTERIOR, marker=".", linewidth=1)
        axes.set(title=style.plain(name, 30), xlabel="Days")
    for axes in panels[::3]:
        axes.set_ylabel("Animals")
    caption = (
        "Observed travel times (grey) and those the model expects (blue), among animals seen at "
        "both ends. A poor match calls for the other distribution, or a covariate."
    )
    return page.figure(figure, caption)


@style.styled()
def _tag_blocks(model: TimedModel, curve: pd.DataFrame) -> list[page.Block]:
    tags = model.tags
    assert tags is not None
    figure, (axes,) = style.panels(width=7.0)
    entries = [
        (draw_curve(axes, curve["age"], curve, style.POSTERIOR), tags.name.replace("_", "-"))
    ]
    if tags.tests:
        ages, working = tags.tests.kaplan_meier()
        steps = axes.step([0, *ages], [1, *working], where="post", color=style.INK, linewidth=0.9)
        entries.append((steps[0], "test tags"))
    counts, edges = np.histogram(tags.ages, bins=40, range=(0, curve["age"].max()))
    heard = axes.stairs(0.4 * counts / counts.max(), edges, fill=True, color=style.PRIOR)
    axes.set(xlabel="Days since activation", ylabel="Tags still working", ylim=(0, 1.03))
    style.legend(axes, [*entries, (heard, "ages when last heard")])
    caption = "Tag failure matters as far as the grey ages run under the falling curve."
    blocks = [page.figure(figure, caption)]
    if tags.comparison is not None:
        blocks.append(page.table(tags.comparison, caption="Each curve on the test tags alone."))
    return blocks


PRESENTATION = Presentation(
    "Survival, routing and travel time",
    (the_study, daily_estimates, travel, tag_life),
    about_rows=_ABOUT_ROWS,
    facts=_facts,
    tables=_tables,
)
