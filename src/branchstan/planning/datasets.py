"""Simulated data: as counts for a quick fit, or as a table in any of the three layouts."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from branchstan.base import limits
from branchstan.base.errors import InputError, suggest
from branchstan.data.export import counts_table, histories_table
from branchstan.data.routes.routes import Routes, object_array
from branchstan.families.routes.model.counts import NEVER, Counts, count_moves
from branchstan.families.routes.model.simulate import simulate_histories
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.stretches import stretches_in
from branchstan.planning.cohort import Allotment

LAYOUTS = ("histories", "counts", "detections")
_FIRST_DAY = np.datetime64("2000-01-01T12:00:00")


def replicate_seeds(seed: int, animals: int, replicate: int) -> np.random.SeedSequence:
    """Each study has a stream of its own, whichever others are run, and wherever."""
    return np.random.SeedSequence(seed, spawn_key=(animals, replicate))


def draw_histories(
    spec: Spec, allotment: Allotment, theta: np.ndarray, animals: int, rng: np.random.Generator
) -> pd.DataFrame:
    values = spec.values(theta[:, None])[..., 0]
    return simulate_histories(spec.layout, values, allotment.by_node(allotment.whole(animals)), rng)


def count_histories(spec: Spec, histories: pd.DataFrame) -> Counts:
    layout, record = spec.layout, spec.design.network.record
    moves: dict[tuple[int, int | None], np.ndarray] = defaultdict(
        lambda: np.zeros(len(spec.classes))
    )
    columns = (histories[name].tolist() for name in ("class", "history", "count"))
    for member, history, count in zip(*columns, strict=True):
        ending = [] if record(history[-1]).kind == "removal" else [NEVER]
        for move in itertools.pairwise([*map(layout.node_of, history), *ending]):
            moves[move][member] += count
    counts = count_moves(layout, moves, len(spec.classes))
    if not layout.walk:
        return counts
    batches = histories.assign(removed=False)[["history", "removed", "class", "count"]]
    return replace(counts, stretches=stretches_in(layout, list(batches.itertuples(False, None))))


def as_table(spec: Spec, histories: pd.DataFrame, layout: str) -> pd.DataFrame:
    if layout not in LAYOUTS:
        raise InputError(f"There is no layout '{layout}'.", suggest(str(layout), LAYOUTS))
    histories = histories.sort_values(["class", "count"], ascending=[True, False], kind="stable")
    member = histories["class"].to_numpy()
    covariates = spec.classes.frame.iloc[member].reset_index(drop=True)
    animals = pd.DataFrame(
        {
            "tag": "",
            "history": object_array(histories["history"]),
            "count": histories["count"].to_numpy(),
            "removed": False,
        }
    )
    routes = Routes(network=spec.design.network, animals=animals, covariates=covariates)
    if layout == "histories":
        return histories_table(routes)
    if layout == "detections":
        return _detections(animals, covariates)
    if covariates.columns.empty:
        return counts_table(routes)
    counts = routes.counts(member)
    return counts.join(spec.classes.frame.iloc[counts.pop("class")].reset_index(drop=True))


def _detections(animals: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    """A tag's first row is its release. The times only give the order: one day to each record."""
    counts, lengths = animals["count"].to_numpy(), animals["history"].map(len).to_numpy()
    if counts @ lengths > limits.MAX_ROWS:
        problem = f"That would be {counts @ lengths:,} detections."
        raise InputError(problem, "Simulate fewer animals, or use the layout histories.")
    batch = np.repeat(np.arange(len(animals)), counts)
    animal = np.repeat(np.arange(len(batch)), lengths[batch])
    step = np.arange(len(animal)) - (np.cumsum(lengths[batch]) - lengths[batch])[animal]
    nodes = object_array(itertools.chain.from_iterable(animals["history"]))
    digits = len(str(len(batch)))
    tags = object_array(f"sim{number:0{digits}}" for number in range(1, len(batch) + 1))
    days = np.datetime_as_string(_FIRST_DAY + np.arange(lengths.max()) * np.timedelta64(1, "D"))
    table = {
        "tag": tags[animal],
        "site": nodes[(np.cumsum(lengths) - lengths)[batch[animal]] + step],
        "time": np.char.replace(days, "T", " ").astype(object)[step],
    }
    return pd.DataFrame(table).join(covariates.iloc[batch[animal]].reset_index(drop=True))
