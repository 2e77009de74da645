"""The mode, with a calendar long enough and rules fine enough for the fitted travel times."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np

from branchstan.data.tables.dates import DAY
from branchstan.families.continuous.laplace import Peak, Surface, posterior_mode
from branchstan.families.timed.chances import Cells, Chances
from branchstan.families.timed.grid import MOST_CELLS
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.program import ProgramWriter
from branchstan.families.timed.rules import FINE, Rule
from branchstan.families.timed.settings import Edge

# The sampler takes the first at which the log likelihood's error varies by less than `_GAP`. That
# moves no posterior mean by more than as many sds, which is about its Monte Carlo error.
_TOLERANCES, _GAP = (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4), 0.02
_POINTS, GAP_THAT_MATTERS = 24, 0.1
# The share of animals that may still be travelling at the end of the calendar.
_TAIL, _TAIL_FOR_COVARIATES = 3e-4, 2e-3


def settle(model: TimedModel) -> tuple[TimedModel, Surface, Peak]:
    """The first search is a rough one, made before anything is known of the travel times."""
    point = np.append(model.coefficients.start, np.full(len(model.coefficients.penalties), -1.0))
    start, rules = _possible(model, point), model.rules(point, 1e-2, least_range=2)
    surface = Surface(ProgramWriter(model, rules).likelihood())
    if not np.isfinite(surface(start[: len(model.coefficients)])[0]):
        surface = Surface(ProgramWriter(model, model.rules(start, FINE, 2)).likelihood())
    mode = posterior_mode(surface, start)
    for attempt in range(4):
        follow = min(days_to_follow(model, mode.values), affordable_days(model))
        if follow > model.grid.follow_days * (1.1 if attempt else 1):
            model = model.followed_for(follow)
        elif attempt and _covers(rules, model.rules(mode.values, 30 * FINE)):
            break
        rules = model.rules(mode.values, FINE)
        surface = Surface(ProgramWriter(model, rules).likelihood())
        mode = posterior_mode(surface, mode.values)
    return model, surface, mode


def days_to_follow(model: TimedModel, point: np.ndarray, *, covariates: bool = True) -> int:
    """From a run's last release: while some are still travelling, and something may yet change."""
    grid, reaches = model.grid, model.structure.reaches.values()
    longest = np.inf if any(r.travel.slow for r in reaches) else _journey_days(model, point, _TAIL)
    last_release = grid.projection.first_days + grid.projection.lengths - 1 - grid.follow_days
    changes = [stop // DAY + 1 for own in model.timing.outages.values() for _, stop in own]
    waits = np.subtract.outer([*changes, *[grid.last_day] * (grid.end is not None)], last_release)
    wanted = [0, *waits[waits <= longest]]
    if model.tags:
        ages = np.geomspace(1, 20_000, 500)
        curves = [model.tags.working(point[None], ages, k) for k in range(len(model.tags.lots))]
        lasting = ages[np.vstack(curves).max(axis=0) > _TAIL]
        wanted.append(min(longest, 1.1 * lasting.max(initial=0)))
    if covariates and (known := model.covariates.days_known_after(last_release)):
        wanted.append(min(_journey_days(model, point, _TAIL_FOR_COVARIATES), known, 366))
    if grid.end is not None:
        wanted = list(np.minimum(wanted, grid.last_day - last_release.min()))
    return int(np.ceil(max(wanted)))


def affordable_days(model: TimedModel) -> int:
    tracks, grid = model.tallies.tracks, model.grid
    spare = MOST_CELLS // (2 * len(model.structure.reaches)) - tracks.size
    return grid.follow_days + max(spare, 0) // (len(tracks.starts) * grid.bins_a_day)


def sampler_tolerance(model: TimedModel, mode: Peak) -> float:
    """The roughest rules that give the posterior of the fine ones."""
    rng, size = np.random.default_rng(0), len(model.coefficients)
    theta = np.repeat(mode.values[:, None], _POINTS, axis=1)
    theta[:size] += np.linalg.cholesky(mode.covariance) @ rng.normal(size=(size, _POINTS))
    fine = _of_endings(model, mode.values, FINE, theta)
    for tolerance in _TOLERANCES:
        if _spread(_of_endings(model, mode.values, tolerance, theta), fine) < _GAP:
            return tolerance
    return FINE


def sampler_rules(model: TimedModel, mode: np.ndarray, tolerance: float) -> dict[Edge, Rule]:
    return {edge: rule.thinned(tolerance) for edge, rule in model.rules(mode, tolerance).items()}


def likelihood_gap(
    model: TimedModel, mode: np.ndarray, tolerance: float, theta: np.ndarray
) -> float:
    """The sd, over some draws, of the error in the log likelihood that the sampler was given."""
    return _spread(*(_of_endings(model, mode, each, theta) for each in (tolerance, FINE)))


def _spread(rough: np.ndarray, fine: np.ndarray) -> float:
    kept = np.isfinite(fine)
    return float(np.std((rough - fine)[kept])) if np.isfinite(rough[kept]).all() else np.inf


def _of_endings(
    model: TimedModel, mode: np.ndarray, tolerance: float, theta: np.ndarray
) -> np.ndarray:
    count, cells = model.tallies.visits.count, Cells(model, sampler_rules(model, mode, tolerance))
    return np.concatenate(
        [
            sum((count[visits] @ logs for _, visits, logs in each.endings()), 0 * each.values[:, 0])
            for each in cells.at(theta)
        ]
    )


def _covers(rules: Mapping[Edge, Rule], needed: Mapping[Edge, Rule]) -> bool:
    return all(rule.covers(needed[edge]) for edge, rule in rules.items())


def _journey_days(model: TimedModel, point: np.ndarray, tail: float) -> float:
    """A long journey is mostly one long reach, with the others taking their usual time."""
    graph, studied, longest = nx.DiGraph(), model.grid.in_study, 0.0
    for edge, reach in model.structure.reaches.items():
        usual, slow = (reach.travel.quantile(point[None], q)[0, studied] for q in (0.6, 1 - tail))
        graph.add_edge(*edge, weight=np.quantile(usual, 0.9))
        longest = max(longest, np.quantile(slow - usual, 0.9))
    return float(longest + nx.dag_longest_path_length(graph))


def _possible(model: TimedModel, point: np.ndarray) -> np.ndarray:
    """The start, with travel times as much wider as the fastest and slowest animals need."""
    spreads = np.concatenate([r.travel.spread.columns for r in model.structure.reaches.values()])
    start, visits = point.copy(), model.tallies.visits
    for _ in range(6):
        chances = Chances(Cells(model, model.rules(start, FINE)), start[None])
        factors = [(what, chosen, logs[:, 0]) for what, chosen, logs in chances.factors()]
        if all((logs > -150).all() for _, _, logs in factors):
            return start
        start[spreads] += 0.3
    for what, chosen, logs in factors:
        chance = what.replace("{", "{{").replace("}", "}}")
        visits.refuse(
            np.isin(np.arange(len(visits.time)), chosen[~np.isfinite(logs)]),
            f"The model gives no chance to the {chance} of {{tags}}.",
            "Check the values that the design fixes, its outages and `longest_lag`, and the times.",
        )
    return point
