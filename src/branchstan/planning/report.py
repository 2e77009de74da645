"""The report page of a plan."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from branchstan.base.wording import counted
from branchstan.planning.additions import worth_showing
from branchstan.planning.figure import MOST_PANELS
from branchstan.planning.scenario import Scenario
from branchstan.planning.simulation import Replicates
from branchstan.report import page
from branchstan.report.blocks import status_key, warnings_box
from branchstan.report.numbers import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "name": "Quantity",
    "sd": "SD",
    "se": "SE",
    "cv": "CV",
    "mean_se": "Mean SE",
    "expected_se": "Expected SE",
    "target_se": "Target SE",
    "se_no_failure": "SE if none fail",
    "boundary": "On a boundary",
    "change": "Change in SE",
}
_ANSWERS = {
    "animals_needed": (
        "Animals needed",
        "The total release at which the expected standard error falls to the target.",
    ),
    "standards": (
        "Standards",
        "The chance that the estimate will meet the design's standard, and the total release at "
        "which its expected standard error falls to the standard's limit.",
    ),
    "power": (
        "Power",
        "The chance that a two-sided test of the ratio between two groups finds the difference "
        "that the truth gives them, and the total release that would reach the target power.",
    ),
    "tag_failure": (
        "If tags fail",
        "What each estimate would come to if tag failure were ignored, and its standard error "
        "once that is corrected from the test tags. The other sections assume that no tag fails.",
    ),
    "added_lines": (
        "Where to add a line",
        "The expected standard error with one more line of receivers, best first. Additions that "
        "would make no difference are left out.",
    ),
}


def plan_report(
    scenario: Scenario,
    replicates: Replicates | None,
    tables: Mapping[str, pd.DataFrame],
    names: Sequence[str],
    figure: Figure | None,
    warnings: Sequence[str],
) -> str:
    design = scenario.spec.design
    main = "plan" if replicates else "precision"
    every = tables.get(main, pd.DataFrame(columns=["name", "status"]))
    is_headline = every["name"].isin(names)
    caption = f"The first {MOST_PANELS} quantities." if len(names) > MOST_PANELS else ""
    sections = [
        page.section(
            "Precision",
            warnings_box(warnings),
            page.figure(figure, caption) if figure else None,
            _table(every[is_headline], main),
            page.callout("How to read this", _guide(replicates)),
        ),
        *(
            page.section(title, page.paragraph(about), _table(tables[name], name))
            for name, (title, about) in _ANSWERS.items()
            if name in tables
        ),
        page.section(
            "Other quantities",
            page.details(counted((~is_headline).sum(), "row"), _table(every[~is_headline], main)),
            status_key(every["status"]) if (~is_headline).any() else None,
        ),
        page.section(
            "Assumptions",
            page.paragraph(
                "Every figure holds only if this truth does, animals act independently, and no tag "
                "fails. Real studies are usually less precise."
            ),
            _releases(scenario),
            page.details("The truth", _table(tables["planned_truth"], "planned_truth")),
            page.details("The design", page.code(design.text)),
        ),
    ]
    facts = ["From the expected information"]
    if replicates:
        method = "NUTS" if replicates.sampler else "maximum likelihood"
        studies = counted(replicates.count, "simulated study", "simulated studies")
        facts = [f"{studies} of each size", f"Fitted by {method}", f"Seed {replicates.seed}"]
    return page.render_page(design.name, sections, subtitle="Study plan", facts=facts)


def _guide(replicates: Replicates | None) -> list[str]:
    expected = (
        "The expected SE is that of maximum likelihood in a large study. Where few animals reach "
        "a site it can be far off, which only simulation shows."
    )
    if replicates is None:
        return [expected]
    count = replicates.count
    boundary = (
        "An estimate on a boundary, such as a survival of exactly 1, counts in the mean and SD. It "
        "has no interval, so it counts as missing the truth unless it equals it."
    )
    return [
        "Failed is the share of studies that could not estimate the quantity. The mean, SD and "
        "coverage of the 95% interval describe the others.",
        "Estimates are posterior means." if replicates.sampler else boundary,
        expected,
        f"With {count:,} studies, chance alone moves an SD by about "
        f"{1 / math.sqrt(2 * max(count - 1, 1)):.0%} of itself, and a coverage by about "
        f"{100 * math.sqrt(0.95 * 0.05 / count):.1f} points.",
    ]


def _percent(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.1%}"


def _whole(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}"


def _table(frame: pd.DataFrame, file: str) -> page.Block:
    """Without empty columns, and with the labels first."""
    frame = worth_showing(frame) if file == "added_lines" else frame
    filled = [name for name in frame if (frame[name].notna() & (frame[name] != "")).any()]
    labels = [name for name in ("name", "group", "site", "addition", "status") if name in filled]
    shares = ("coverage", "failed", "boundary", "power", "change", "cv")
    formats = {
        **dict.fromkeys(shares, _percent),
        **dict.fromkeys(("animals", "animals_needed"), _whole),
        **dict.fromkeys(("sd", "se", "mean_se", "expected_se", "target_se"), _error),
    }
    headings = {name: _HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in filled}
    return page.table(
        frame[[*labels, *(name for name in filled if name not in labels)]].rename(columns=headings),
        formats={headings[name]: write for name, write in formats.items() if name in headings},
        muted=frame["failed"] == 1 if "failed" in frame else None,
        rest=f"{file}.csv",
    )


def _error(value: Any) -> str:
    """Standard errors are compared with each other, so they get a further digit."""
    return number(value, 4)


def _releases(scenario: Scenario) -> page.Block:
    allotment, groups = scenario.allotment, scenario.spec.classes.groups
    rows = [
        (node, group, _percent(shares[allotment.group == position].sum()))
        for position, group in enumerate(groups)
        for node, shares in zip(allotment.nodes, allotment.shares, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["Released at", "Group", "Share of the animals"])
    frame = frame if groups[0] else frame.drop(columns="Group")
    return page.table(frame, numeric=["Share of the animals"]) if len(rows) > 1 else page.Block()
