"""Running the replicates of a plan, and summing them up."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.base.output import sha256_of
from branchstan.base.progress import Progress
from branchstan.base.version import __version__
from branchstan.engines.sampler import check_method, check_settings, choose_seed
from branchstan.engines.settings import SamplerSettings
from branchstan.families.routes.model.quantities import RouteRows
from branchstan.fit.rows import FIXED
from branchstan.planning.answers import outlooks
from branchstan.planning.checkpoint import Checkpoint, recorded_identity
from branchstan.planning.replicates import FIELDS, Replicator, with_animals
from branchstan.planning.runner import map_tasks
from branchstan.planning.scenario import Scenario, whole_number

METHODS = ("mle", "nuts")
MAX_REPLICATES = 1_000_000
PLAN_COLUMNS = (
    *("name", "animals", "truth", "mean", "sd", "coverage", "failed"),
    *("group", "status", "boundary", "mean_se", "expected_se"),
)
# Enough to keep a worker busy for a fraction of a second between messages.
_MLE_CHUNK = 5


@dataclass(frozen=True, eq=False)
class Replicates:
    """``results`` is (sizes, replicates, fields, rows); ``troubles`` is (sizes, replicates)."""

    sizes: tuple[int, ...]
    seed: int
    sampler: SamplerSettings | None
    results: np.ndarray
    troubles: np.ndarray

    @property
    def count(self) -> int:
        return int(self.results.shape[1])

    @property
    def method(self) -> str:
        return "nuts" if self.sampler else "mle"


def run_replicates(
    scenario: Scenario,
    sizes: Sequence[int],
    count: int,
    method: str,
    seed: int | None,
    sampler: SamplerSettings,
    checkpoint: Path | None,
    progress: Progress | None,
    **placement: Any,
) -> Replicates:
    check_method(method, METHODS)
    count = whole_number("replicates", count, 1, MAX_REPLICATES)
    if seed is None and checkpoint:
        seed = (recorded_identity(checkpoint) or {}).get("seed")
    check_settings(sampler)
    spec = scenario.spec
    replicator = Replicator(
        spec.design.text,
        scenario.cohort,
        spec.options,
        scenario.truth.fitted,
        choose_seed(seed),
        sampler if method == "nuts" else None,
    )
    found = map_tasks(
        replicator,
        [[animals, replicate] for replicate in range(count) for animals in sizes],
        checkpoint=Checkpoint(checkpoint, _identity(scenario, replicator)) if checkpoint else None,
        progress=progress,
        chunk=1 if replicator.sampler else _MLE_CHUNK,
        **placement,
    )
    results = np.array([item["table"] for item in found], float)
    results = results.reshape(count, len(sizes), len(FIELDS), -1).swapaxes(0, 1)
    troubles = np.array([item["trouble"] for item in found], object).reshape(count, -1).T
    return Replicates(tuple(sizes), replicator.seed, replicator.sampler, results, troubles)


def _identity(scenario: Scenario, replicator: Replicator) -> dict[str, Any]:
    """Not the sizes or the number of replicates: a run may be extended with more of either."""
    spec, allotment = scenario.spec, scenario.allotment

    def digest(*parts: object) -> str:
        return sha256_of(repr(parts).encode())

    def rounded(values: np.ndarray) -> list[float]:
        return list((values.round(10) + 0.0).ravel().tolist())

    sampler = replicator.sampler and dataclasses.asdict(replicator.sampler)
    return {
        "design": digest(spec.design.text),
        "truth": digest(rounded(replicator.theta)),
        "division of the animals": digest(
            allotment.nodes, rounded(allotment.shares), spec.classes.frame.to_dict("list")
        ),
        "grouping": [spec.options.by, sorted(spec.options.shared)],
        "method": sampler and [sampler, digest(spec.priors)],
        "seed": replicator.seed,
        "version of branchstan": __version__,
    }


def plan_table(scenario: Scenario, replicates: Replicates) -> pd.DataFrame:
    """Everything but `failed` and `boundary` is over the studies that gave an estimate.

    An MLE on a boundary has no interval, so it covers the truth only by being the truth.
    """
    rows, verdicts = scenario.reported
    expected = outlooks(scenario, rows, verdicts)
    is_fixed = np.array([verdict.status == FIXED for verdict in verdicts], bool)
    tables = []
    for animals, results in zip(replicates.sizes, replicates.results, strict=True):
        spec = with_animals(scenario.spec, scenario.allotment, animals)
        truth = scenario.true_values(RouteRows(spec, rows.quantities, coefficients=True), verdicts)
        estimate, error, low, high, boundary = (pd.DataFrame(x) for x in results.swapaxes(0, 1))
        # Rounding must not decide whether an interval that ends at the truth holds it.
        margin = 1e-9 * np.maximum(np.abs(truth), 1e-3)
        low, high = low.fillna(estimate), high.fillna(estimate)
        covered = ((low <= truth + margin) & (high >= truth - margin)).astype(float)
        coverage = covered.where(estimate.notna()).mean()
        columns = {
            "name": [key.name for key in rows.keys],
            "animals": animals,
            "truth": truth,
            "mean": estimate.mean(),
            "sd": estimate.std().where(lambda sd: ~(sd < 1e-13), 0.0),
            "coverage": coverage.where(~is_fixed & ~np.isnan(truth)),
            "failed": estimate.isna().mean(),
            "group": [key.group for key in rows.keys],
            "status": [item.status for item in expected],
            "boundary": (boundary == 1).mean() if replicates.sampler is None else np.nan,
            "mean_se": error.mean().where(~is_fixed),
            "expected_se": [item.se(animals) for item in expected],
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return table[list(PLAN_COLUMNS)]


def replicate_table(scenario: Scenario, replicates: Replicates, names: list[str]) -> pd.DataFrame:
    keys = scenario.reported[0].keys
    known = dict.fromkeys(key.name for key in keys)
    for name in names:
        if name not in known:
            raise InputError(f"The plan has no row '{name}'.", suggest(name, known))
    chosen = [row for name in names for row, key in enumerate(keys) if key.name == name]
    results = replicates.results[..., chosen].transpose(3, 0, 1, 2)
    row, size, replicate = np.indices(results.shape[:3]).reshape(3, -1)
    labels = {
        "name": np.array([keys[at].name for at in chosen], object)[row],
        "group": np.array([keys[at].group for at in chosen], object)[row],
        "animals": np.array(replicates.sizes)[size],
        "replicate": replicate,
    }
    figures = pd.DataFrame(results.reshape(-1, len(FIELDS)), columns=list(FIELDS))
    return pd.DataFrame(labels).join(figures.drop(columns="boundary"))


def plan_warnings(scenario: Scenario, replicates: Replicates, table: pd.DataFrame) -> Iterator[str]:
    for animals, troubles in zip(replicates.sizes, replicates.troubles, strict=True):
        for trouble, times in Counter(filter(None, troubles)).items():
            yield f"In {times:,} of {replicates.count:,} studies of {animals:,} animals, {trouble}."
    headline = table[table["name"].isin(scenario.headline)]
    # Coverage is flagged only where the replicates are enough to tell it from 95%.
    estimated = (replicates.count * (1 - headline["failed"])).clip(lower=1)
    poor = headline["coverage"] < (0.95 - 3 * np.sqrt(0.95 * 0.05 / estimated)).clip(upper=0.92)
    findings = (
        (
            headline["failed"].between(0.05, 1, inclusive="left"),
            "failed",
            "Some studies give no estimate, and the mean, sd and coverage describe only the rest",
        ),
        (headline["failed"] == 1, "failed", "No study gives an estimate"),
        (poor, "coverage", "The 95% interval holds the truth too seldom"),
    )
    for found, column, opening in findings:
        cases = [
            f"{row['name']}{f' ({row.group})' if row.group else ''} with {row.animals:,} animals"
            + (f" ({row[column]:.0%})" if row[column] < 1 else "")
            for _, row in headline[found].iterrows()
        ]
        if cases:
            yield f"{opening}: {listing(cases)}."
    if any(scenario.spec.priors[i].moments()[1] for i in scenario.spec.constants.values()):
        yield (
            "Constants are simulated at their means. Intervals allow for their uncertainty, but "
            "the sd does not, so coverage is overstated for rows that use them."
        )
