"""What the data can tell apart, judged on the study with its calendar taken away.

Every covariate is put at its mean. What is left are the chances of each next detection and the
mean times between detections. A quantity outside the row space of their Jacobian is known, if at
all, only from the shape of a travel-time distribution or from the bend of a link function.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import networkx as nx
import numpy as np

from branchstan.design.expressions import Expression, Journey, Row, walk
from branchstan.families.timed.grid import Calendar
from branchstan.families.timed.lags import quantile
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.projection import Projection, Window
from branchstan.families.timed.quantities import TimedEvaluator
from branchstan.families.timed.settings import Edge
from branchstan.families.timed.structure import Rate, TimedGraph
from branchstan.fit.rows import (
    CONFOUNDED,
    DOUBTFUL,
    ESTIMABLE,
    FIXED,
    NO_DATA,
    Quantity,
    RowKey,
    Verdict,
)
from branchstan.terms.linear import Linear

_STEP = 1e-5
_NOISE = 1e-6
_NO_RECORD = "No animal was seen there or below; any number is the prior's."
_LAST_SITE = (
    "It is confounded with detection at a last site. They would be separated by a second line "
    "there, a site below, or a tie, fixed value or prior for that detection."
)
_ON_A_RIDGE = "It is confounded with other parameters. Tie or fix one of them, or add a receiver."


class _Timeless(Projection):
    @cached_property
    def days(self) -> dict[Edge, np.ndarray]:
        return {
            edge: quantile(reach.family, reach.travel(self.values), self.spread(reach), 0.5)
            for edge, reach in self.structure.reaches.items()
        }

    @cached_property
    def kernel(self) -> dict[Edge, np.ndarray]:
        return {
            edge: (self.on_entry(reach) / (1 + self.hazard(reach) * self.days[edge]))[..., None]
            for edge, reach in self.structure.reaches.items()
        }

    def next_detections(self) -> dict[str, dict[str, np.ndarray]]:
        """For each pair of sites: the chance of the next detection, and that times its delay."""
        found: dict[str, dict[str, np.ndarray]] = {}
        for site, arms in reversed(self.structure.arms.items()):
            found[site] = {}
            for edge in (reach.edge for reach in arms):
                p = self.detection(edge[1])
                onward = {end: (1 - p) * pair for end, pair in found[edge[1]].items()}
                for end, (chance, delay) in (onward | {edge[1]: np.array([p, 0 * p])}).items():
                    pair = self.phi[edge] * np.array([chance, delay + chance * self.days[edge]])
                    found[site][end] = found[site].get(end, 0) + pair
        return found


def judged_rows(model: TimedModel, quantities: Sequence[Quantity]) -> dict[Quantity, Verdict]:
    """Each quantity with its structural status."""
    structure, n_absorbed = _at_mean_covariates(model)
    coefficients = model.coefficients
    rng = np.random.default_rng(0)  # any generic point gives the same answer
    point = np.concatenate([coefficients.start, np.ones(n_absorbed)])
    point += rng.uniform(-0.4, 0.4, len(point))
    penalised = [index for penalty in coefficients.penalties for index in penalty.members]
    nudges = _STEP * np.delete(np.eye(len(point)), penalised, axis=0)
    calendar = Calendar(1, np.zeros(1, int), np.zeros(1, int), np.ones(1, int))
    windows = dict.fromkeys(structure.reaches, Window.of(calendar, 1))
    released = {site: rows.sum(keepdims=True) for site, rows in model.tallies.released.items()}
    values = np.vstack([point + nudges, point - nudges])
    projection = _Timeless(structure, calendar, windows, released, values)

    def gradients(columns: list[np.ndarray]) -> np.ndarray:
        up, down = np.split(np.column_stack(columns), 2)
        return np.nan_to_num(
            (up - down).T / (2 * _STEP * np.maximum(np.abs(up).mean(axis=0), 1e-6))[:, None]
        )

    visited = _visited(model)
    known = gradients(_observables(model, projection, visited))
    sizes, axes = np.linalg.svd(np.linalg.qr(known, mode="r"))[1:]
    ridges = axes[np.sum(sizes > _NOISE) :]
    evaluate = TimedEvaluator(projection)
    slopes = gradients([evaluate(_judged_by(quantity)) for quantity in quantities])
    rows = {}
    for quantity, slope in zip(quantities, slopes, strict=True):
        along = slope @ ridges.T @ ridges
        row = Verdict(RowKey(quantity.name, "", quantity.kind), ESTIMABLE)
        if np.linalg.norm(slope) < 1e-9:
            row = replace(row, status=FIXED)
        elif np.linalg.norm(along) > 10 * _NOISE * np.linalg.norm(slope):
            unseen = not _sites_of(quantity, model) <= visited
            blank = bool(n_absorbed) and np.abs(along[-n_absorbed:]).max() > 10 * _NOISE
            timing = not unseen and not blank and _timing_may_tell(quantity, model)
            status = NO_DATA if unseen else CONFOUNDED
            note = _NO_RECORD if unseen else _LAST_SITE if blank else _ON_A_RIDGE
            row = Verdict(row.key, status, note, withheld=bool(blank), rests_on_timing=timing)
        rows[quantity] = row
    return rows


def worth_reporting(rows: Mapping[Quantity, Verdict]) -> dict[Quantity, Verdict]:
    """A lambda is reported only where it is known and its factors are not."""
    unknown = {row.key.name for row in rows.values() if row.status in DOUBTFUL}
    return {
        quantity: row
        for quantity, row in rows.items()
        if not row.key.name.startswith("lambda[")
        or (row.key.name not in unknown and row.key.name.replace("lambda", "phi", 1) in unknown)
    }


def _judged_by(quantity: Quantity) -> Expression:
    """A reach's spread is known wherever its median is."""
    match quantity.expression:
        case Row(kind="travel_spread", sites=sites):
            return Row("travel_median", sites)
    return quantity.expression


def _timing_may_tell(quantity: Quantity, model: TimedModel) -> bool:
    """Only a hazard ties survival to time. Two unseen reaches in a row are never told apart."""
    with_hazard = any(reach.hazard for reach in model.structure.reaches.values())
    return with_hazard and not quantity.kind.startswith("travel")


def _at_mean_covariates(model: TimedModel) -> tuple[TimedGraph, int]:
    """The structure on one day, with a coefficient of its own for each absorbed detection."""
    structure, weights = model.structure, model.day_weights

    def mean(rate: Rate | None) -> Rate | None:
        return rate.averaged(weights) if isinstance(rate, Linear) else rate

    parts = ("travel", "survival", "hazard", "route")
    reaches = {
        edge: replace(reach, **{part: mean(getattr(reach, part)) for part in parts})  # type: ignore[arg-type]
        for edge, reach in structure.reaches.items()
    }
    absorbed = [line for lines in structure.receivers.values() for line in lines if line.absorbed]
    own = {line: Linear.constant(len(model.coefficients) + k, 1) for k, line in enumerate(absorbed)}
    receivers = {
        site: tuple(
            replace(line, detection=own.get(line) or mean(line.detection) or 0.0) for line in lines
        )
        for site, lines in structure.receivers.items()
    }
    outcomes = {name: mean(rate) or 0.0 for name, rate in structure.outcomes.items()}
    return replace(structure, reaches=reaches, receivers=receivers, outcomes=outcomes), len(
        absorbed
    )


def _visited(model: TimedModel) -> set[str]:
    """Sites that some animal is known to have passed, or could have on its way to being seen."""
    graph, tallies = nx.DiGraph(model.design.edges), model.tallies
    visited = {origin.site for origin in tallies.origins}
    for number, end in set(zip(tallies.segments["origin"], tallies.segments["site"], strict=True)):
        below = nx.descendants(graph, tallies.origins[number].site)
        visited |= below & nx.ancestors(graph, end) | {end}
    return visited


def _observables(model: TimedModel, projection: _Timeless, visited: set[str]) -> list[np.ndarray]:
    tallies, design = model.tallies, model.design
    starts = [tallies.origins[number].site for number in tallies.segments["origin"]]
    timed = set(zip(starts, tallies.segments["site"], strict=True))
    within_reach = visited | {end for start, end in design.edges if start in visited}
    pairs, columns = projection.next_detections(), []
    for start in {origin.site for origin in tallies.origins}:
        for end, (chance, delay) in pairs[start].items():
            if end in within_reach:
                columns.append(chance)
            if (start, end) in timed:
                columns.append(delay / np.maximum(chance, 1e-300))
    for name in set(tallies.segments["site"]):
        site = design.sites[name]
        heard = np.maximum(projection.detection(name), 1e-300)
        columns += [projection.recorded[line.name] / heard for line in site.lines]
        columns += [projection.recorded[outcome.name] for outcome in site.outcomes]
    return columns


def _sites_of(quantity: Quantity, model: TimedModel) -> set[str]:
    """The sites that a quantity is about, as far as it names them."""
    nodes, sites = model.design.network.nodes, set()
    for part in walk(quantity.expression):
        if isinstance(part, Row):
            names = (name for name in part.sites if name in nodes or name in model.design.sites)
            sites |= {name if name in model.design.sites else nodes[name].site for name in names}
        elif isinstance(part, Journey):
            sites.add(part.start)
    return sites
