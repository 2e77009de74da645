"""Movement between states, as a model family."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
from scipy import linalg

from branchstan.base.errors import InputError
from branchstan.base.output import read_own_csv, write_csv
from branchstan.data.tables.sheets import Source
from branchstan.families.continuous.priors import PriorDraws
from branchstan.families.continuous.program import StanLikelihood
from branchstan.families.continuous.rows import DeclaredRows, declare
from branchstan.families.movement import observations, prediction
from branchstan.families.movement.model import MovementModel, MovementOptions
from branchstan.fit.observations import Pointwise, Replicates
from branchstan.fit.rows import PROBABILITY, Rows, Verdict

_READINGS_FILE = "fitted_readings.csv"


class MovementFamily(PriorDraws):
    name, noun = "movement", "A movement model"
    supports = frozenset(
        {"mle", "c_hat", "profile", "predict", "loo", "goodness_of_fit", "prior_draws", "by"}
    )

    def __init__(self, readings: Source, options: MovementOptions) -> None:
        if options.step is not None and not 0 < options.step < np.inf:
            raise InputError(f"A step cannot be {options.step}.", "Give a number above 0.")
        self.model = model = MovementModel(readings, options)
        self.coefficients, self.parameter_labels = (
            model.coefficients,
            model.coefficients.value_names,
        )
        self.title, self.hashes = PurePath(model.table.name).stem, model.table.hashes
        self.account = model.table.account
        self.n_animals = int(model.readings["tag"].nunique())
        self.by, self.groups = options.by, model.classes.groups

    def likelihood(self) -> StanLikelihood:
        return self.model.likelihood()

    def all_rows(self) -> Rows:
        return DeclaredRows(self.model.rows, self.model.quantities)

    def transitions(self, time: float) -> Rows:
        if not 0 < time < np.inf:
            raise InputError(f"A time cannot be {time}.", "Give a number above 0.")
        model, graph = self.model, nx.DiGraph(self.model.moves)
        states, groups = model.states, model.classes.groups
        pairs = [
            (i, j)
            for i, a in enumerate(states)
            for j, b in enumerate(states)
            if a in graph and graph.out_degree(a) and b in {a, *nx.descendants(graph, a)}
        ]
        rows = [
            declare(f"P[{states[i]}->{states[j]}]", PROBABILITY, group=g)
            for g in groups
            for i, j in pairs
        ]

        def chances(values: np.ndarray) -> np.ndarray:
            matrices = (linalg.expm(time * model.generator(values, g)) for g in range(len(groups)))
            return np.column_stack([matrix[:, i, j] for matrix in matrices for i, j in pairs])

        return DeclaredRows(rows, chances)

    def headline(self, verdicts: Sequence[Verdict]) -> list[str]:
        return list(dict.fromkeys(v.key.name for v in verdicts if v.key.kind == "stay"))

    def data_cautions(self) -> Iterable[str]:
        return self.model.table.notes

    def formulas(self) -> list[str]:
        return [f"log rate[{a}->{b}] ~ {self.model.formula.text}" for a, b in self.model.moves]

    def usual_predictions(self, headline: list[str]) -> list[str]:
        return list(self.model.ranges)

    def observed(self) -> object:
        return self.model.readings[["tag", "time", "state"]].to_numpy().tolist()

    def sample_size(self) -> float:
        return float(self.model.steps["count"].sum())

    def predicted(
        self, new: pd.DataFrame, names: Sequence[str], average: bool
    ) -> tuple[Rows, list[str]]:
        return prediction.prediction_rows(self.model, new, names, average)

    def pointwise(self) -> Pointwise:
        return observations.animal_likelihoods(self.model)

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicates:
        return observations.next_readings(self.model, theta, rng)

    @property
    def replicate_cost(self) -> int:
        return observations.cost(self.model)

    def write_inputs(self, folder: Path) -> dict[str, Any]:
        write_csv(self.model.readings, folder / _READINGS_FILE)
        return {"movement": asdict(self.model.options)}

    @classmethod
    def read(cls, folder: Path, record: Mapping[str, Any]) -> Self:
        options = record["movement"] | {"moves": tuple(record["movement"]["moves"])}
        readings = read_own_csv(folder / _READINGS_FILE, text=("tag", "state"))
        return cls(readings, MovementOptions(**options))
