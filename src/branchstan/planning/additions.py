"""Which further line of receivers would do most for a metric."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import listing
from branchstan.design.network import Network
from branchstan.design.sites import Line, Site
from branchstan.design.study import Design
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.walk.expansion import Walked
from branchstan.fit.rows import BOUNDARY, CONFOUNDED, ESTIMABLE, FIXED
from branchstan.planning.answers import Outlook, outlooks
from branchstan.planning.information import Information, expected_information
from branchstan.planning.scenario import Names, Scenario, fraction
from branchstan.planning.truth import tidy
from branchstan.planning.unidentified import with_detections

NONE, SECOND_LINE, SITE_BELOW = "none", "second line", "site below"
# No design can use this name, since a comma separates names.
_NEW = ",new"


@dataclass(frozen=True)
class _Addition:
    """``values`` names the new values of the layout, in lists that share a parameter."""

    place: str
    kind: str
    sites: dict[str, Site]
    values: list[list[str]]
    chance: float


def added_lines(
    scenario: Scenario, animals: int, names: Names, detection: float, survival: float
) -> pd.DataFrame:
    """A row for the design as it is, and one for each addition, best first within each group."""
    detection, survival = fraction("detection", detection), fraction("survival", survival)
    if scenario.spec.layout.walk:
        Walked.require("additions")
    rows, verdicts = scenario.rows_named(names)
    now = outlooks(scenario, rows, verdicts)
    records = [
        (row, "", NONE, item.status, item.truth, item.se(animals), item.note)
        for row, item in enumerate(now)
    ]
    for addition in _additions(scenario.spec.design, detection, survival):
        theta, separated, assumed = _truth_for(scenario, addition, detection)
        information = _information(scenario, addition, theta)
        n_new = len(information.matrix) - len(theta)
        gradients = np.pad(scenario.gradients(rows, theta), ((0, 0), (0, n_new)))
        as_fitted = np.append(scenario.free | separated, np.ones(n_new, bool))
        nothing_held = as_fitted | np.isin(np.arange(len(as_fitted)), scenario.spec.absorbed)
        whole, partial = (
            information.inverse(free).variances(gradients) for free in (nothing_held, as_fitted)
        )
        values, outside = rows(theta[:, None])[:, 0], scenario.outside_variances(gradients)
        for row, before in enumerate(now):
            status, variance = _status(before, whole[row], partial[row], verdicts[row].withheld)
            se = math.sqrt(variance / animals + outside[row])
            note = "" if math.isnan(se) or tidy(values[row]) == before.truth else assumed
            if before.status != ESTIMABLE and status == ESTIMABLE:
                note = f"It becomes estimable. {note}".strip()
            truth = before.truth if math.isnan(se) else tidy(values[row])
            records.append((row, addition.place, addition.kind, status, truth, se, note))
    columns = ["row", "site", "addition", "status", "truth", "se", "note"]
    return _ranked(pd.DataFrame(records, columns=columns), now, animals)


def worth_showing(table: pd.DataFrame) -> pd.DataFrame:
    """The design as it is, and the additions that make a visible difference."""
    helps = table["se"].notna() & ~(table["change"].abs() < 0.0005)
    return table[helps | (table["addition"] == NONE)]


def _status(before: Outlook, whole: float, partial: float, withheld: bool) -> tuple[str, float]:
    """``partial`` is the variance with the other last detections held at 1, as a fit holds them."""
    if before.status in (FIXED, BOUNDARY):
        return before.status, math.nan
    if not math.isnan(whole):
        return ESTIMABLE, whole
    return before.status, partial if before.status == CONFOUNDED and not withheld else math.nan


def _ranked(table: pd.DataFrame, now: list[Outlook], animals: int) -> pd.DataFrame:
    """Making the metric estimable comes before any gain in the precision of a stand-in for it."""
    before = [now[row] for row in table["row"]]
    alike = table["status"] == [item.status for item in before]
    change = (table["se"] / [item.se(animals) for item in before] - 1).where(alike).round(9) + 0.0
    table.insert(len(table.columns) - 1, "change", change)
    table.insert(0, "group", [item.key.group for item in before])
    table.insert(0, "name", [item.key.name for item in before])
    order = table.assign(unsound=table["status"] != ESTIMABLE, size=table["se"].map(tidy))
    order = order.sort_values(["row", "unsound", "size"], kind="stable").index
    return table.loc[order].drop(columns="row").reset_index(drop=True)


def _additions(design: Design, detection: float, survival: float) -> Iterator[_Addition]:
    """A receiver serves every state of its place. Some sites can have no further line."""
    places: dict[str, list[Site]] = {}
    for site in design.sites.values():
        if site.lines:
            places.setdefault(site.physical, []).append(site)
    stood_for = {site.stands_for for site in design.sites.values()}
    for place, copies in places.items():
        if any(site.stands_for or site.name in stood_for for site in copies):
            continue
        if not any(s.outcomes or s.detection_from or (s.loop and s.is_array) for s in copies):
            doubled = {
                site.name: dataclasses.replace(
                    site, lines=(Line(site.name + _NEW, place + _NEW), *site.lines)
                )
                for site in copies
            }
            values = [[f"p[{name}{_NEW}]" for name in doubled]]
            yield _Addition(place, SECOND_LINE, {**design.sites, **doubled}, values, detection)
        if last := [site for site in copies if not site.arms and not site.known_fate]:
            sites = dict(design.sites)
            for site in last:
                below = site.name + _NEW
                sites[site.name] = dataclasses.replace(site, arms=(below,))
                sites[below] = Site(below, below, "", (), (Line(below, below, 1.0),))
            values = [[f"S[{site.name}]"] for site in last]
            yield _Addition(place, SITE_BELOW, sites, values, survival * detection)


def _truth_for(
    scenario: Scenario, addition: _Addition, detection: float
) -> tuple[np.ndarray, np.ndarray, str]:
    """The truth with this place's lambda split, the detections so freed, and what was assumed."""
    spec, truth = scenario.spec, scenario.truth
    separated = np.zeros(len(spec.parameters), bool)
    for position in spec.absorbed:
        sites = {spec.layout.values[j].site for j, _ in spec.parameters[position].uses}
        separated[position] = any(spec.design.sites[s].physical == addition.place for s in sites)
    positions = np.flatnonzero(separated).tolist()
    unstated = dict.fromkeys(spec.parameters[i].name for i in positions if truth.unstated[i])
    # A lambda above the guessed detection shows that the guess is too low.
    for guess in (*(1 - (1 - detection) / 2**step for step in range(6)), 1.0):
        wanted = {i: guess if truth.unstated[i] else truth.theta[i] for i in positions}
        theta = with_detections(spec, truth.fitted, wanted)
        if theta is not None:
            note = f"The truth has no {listing(unstated)}, so {guess:.3g} is assumed."
            return theta, separated, note if unstated else ""
    return truth.fitted, separated, ""


def _information(scenario: Scenario, addition: _Addition, theta: np.ndarray) -> Information:
    """Over the old parameters and then the new, of which each group has its own unless shared."""
    spec = scenario.spec
    network = Network(addition.sites, {})
    layout = Layout(dataclasses.replace(spec.design, sites=addition.sites, network=network))
    shared = "detection" in (*spec.options.shared, *spec.design.shared)
    group = spec.classes.group * (not shared or addition.kind == SITE_BELOW)
    width = int(group.max()) + 1
    old = {value.name: j for j, value in enumerate(spec.layout.values)}
    source = [old.get(value.name, old["1"]) for value in layout.values]

    def values(points: np.ndarray) -> np.ndarray:
        table = spec.values(points[: len(theta)])[source]
        for k, names in enumerate(addition.values):
            table[[layout.value_at[name] for name in names]] = points[
                len(theta) + k * width + group
            ]
        return table

    extended = np.append(theta, np.full(width * len(addition.values), addition.chance))
    released = scenario.allotment.by_node(scenario.allotment.shares)
    return expected_information(layout, values, extended, released)
