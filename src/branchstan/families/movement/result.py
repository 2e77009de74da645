"""The fit of a movement model."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.base.output import read_own_csv, write_csv
from branchstan.base.wording import counted
from branchstan.families.continuous.estimation import Estimates
from branchstan.families.continuous.result import Result, read_estimates
from branchstan.families.continuous.rows import Row
from branchstan.families.movement.model import MovementModel, MovementOptions

FAMILY = "movement"
_READINGS_FILE = "fitted_readings.csv"
_ABOUT_ROWS = (
    "A rate is the moves made per unit of time spent in the first state; the unit is that of the "
    "readings, or the day for dates. `stay` is the mean length of a visit, and `share` the part of "
    "its time that an animal spends there in the long run."
)


class MovementFit(Result):
    """Rates of moving between states. Made by `fit_movement`."""

    def __init__(self, model: MovementModel, estimates: Estimates) -> None:
        super().__init__(model, estimates)
        self._model = model

    def transitions(self, time: float) -> pd.DataFrame:
        """The chance of being in each state this long after being in each, by any moves."""
        import networkx as nx
        from scipy.linalg import expm

        if not 0 < time < np.inf:
            raise InputError(f"A time cannot be {time}.", "Give a number above 0.")
        model, graph = self._model, nx.DiGraph(self._model.moves)
        states, groups = model.states, model.classes.groups
        pairs = [
            (i, j)
            for i, a in enumerate(states)
            for j, b in enumerate(states)
            if a in graph and graph.out_degree(a) and b in {a, *nx.descendants(graph, a)}
        ]
        rows = [
            Row(f"P[{states[i]}->{states[j]}]", "probability", group=g)
            for g in groups
            for i, j in pairs
        ]

        def chances(values: np.ndarray) -> np.ndarray:
            matrices = (expm(time * model.generator(values, g)) for g in range(len(groups)))
            return np.column_stack([matrix[:, i, j] for matrix in matrices for i, j in pairs])

        return self._findings.table(rows, chances)[0]

    def _write_own_files(self, folder: Path) -> None:
        write_csv(self._model.readings, folder / _READINGS_FILE)

    def _report(self) -> str:
        from branchstan.families.continuous.report import whole_page

        model, summary = self._model, self._estimates.summary
        facts = [counted(len(model.readings), "reading"), counted(len(model.states), "state")]
        headline = summary[summary["name"].str.startswith("stay[")].head(8)
        return whole_page(
            self._estimates,
            model.coefficients,
            "Movement between states",
            facts,
            headline,
            (),
            _ABOUT_ROWS,
        )


def load_movement(folder: Path, record: Mapping[str, Any]) -> MovementFit:
    options = MovementOptions(**record["movement"] | {"moves": tuple(record["movement"]["moves"])})
    model = MovementModel(read_own_csv(folder / _READINGS_FILE, text=("tag", "state")), options)
    return MovementFit(model, read_estimates(folder, record, model))
