"""Abundance and run timing from trap-efficiency trials, as a model family."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from branchstan.base.output import saved_bytes, write_json
from branchstan.engines.settings import Draws, Program
from branchstan.families.abundance import observations, prediction
from branchstan.families.abundance.cautions import cautions
from branchstan.families.abundance.checks import Check, dic, predictive_checks
from branchstan.families.abundance.closed_form import pooling_test
from branchstan.families.abundance.comparison import trial_counts
from branchstan.families.abundance.posterior import DIMS, Variables, recover, variable_shapes
from branchstan.families.abundance.program import make_program
from branchstan.families.abundance.quantities import (
    DrawnRow,
    indexed,
    parameters,
    predicted_names,
    predictions,
    range_of,
    summary_rows,
    verdict_of,
)
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.structure import Choices, make_structure
from branchstan.fit.arithmetic import rows_or_metrics
from branchstan.fit.estimates import Posterior
from branchstan.fit.family import Family, Labelled
from branchstan.fit.observations import Pointwise, Replicates
from branchstan.fit.rows import ESTIMABLE, Combined, Rows, Verdict

# Stan's 0.8 is nearly as quick, but steps into the wall that a catch of zero sets on passage.
TARGET_ACCEPT = 0.9


class AbundanceFamily(Family):
    """theta holds each variable in turn, flattened; some are counts drawn given the rest."""

    name, noun = "abundance", "An abundance model"
    supports: ClassVar[frozenset[str]] = frozenset({"predict", "loo", "goodness_of_fit"})
    has_long_tails = True

    def __init__(
        self, season: Season, choices: Choices, totals: Mapping[str, Sequence[str]]
    ) -> None:
        self.season, self.totals = season, totals
        self.structure = make_structure(season, choices)
        self.title, self.hashes = "Abundance and run timing", season.hashes
        self.account = season.account
        self.n_animals = int(season.released.sum() + np.nansum(season.catches))
        predicted = {"predicted": (len(predicted_names(self.structure)),)}
        self._shapes = variable_shapes(self.structure) | predicted
        self.parameter_labels = [
            f"{name}{list(index)}"
            for name, shape in self._shapes.items()
            for index in np.ndindex(shape)
        ]

    def variables(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """(chain, draw, ...) arrays from (chain, draw, parameter)."""
        sizes = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(draws, sizes[:-1], axis=2), strict=True)
        return {name: part.reshape(draws.shape[:2] + shape) for (name, shape), part in parts}

    def drawn(self, posterior: Posterior | None) -> dict[str, np.ndarray]:
        assert posterior is not None
        return self.variables(posterior.by_chain(posterior.theta))

    def packed(self, variables: Variables, seed: int) -> np.ndarray:
        """(chain, draw, parameter), with the predicted counts added."""
        every = {**variables, "predicted": predictions(self.structure, variables, seed)}
        lead, shapes = variables["beta0"].shape, self._shapes.items()
        return np.dstack([every[name].reshape(*lead, math.prod(shape)) for name, shape in shapes])

    def program(self) -> Program:
        return make_program(self.structure)

    def tuning(self) -> tuple[int, float]:
        return 1000, TARGET_ACCEPT

    def to_theta(self, run: Draws) -> np.ndarray:
        seed = run.settings.seed
        return Posterior.joined(self.packed(recover(self.structure, run.variables, seed), seed))

    def watched(self, posterior: Posterior) -> dict[str, np.ndarray]:
        variables, season = self.drawn(posterior), self.season
        watched = {row.name: row.draws for row in parameters(self.structure, variables)}
        watched["U_total"] = variables["U"].sum(axis=(2, 3))
        for j, label in enumerate(season.strata.labels):
            watched[f"p[{label}]"] = variables["logit_p"][..., j]
            for k in np.flatnonzero(season.present[:, j]):
                name = indexed("U", label, season.components[k].name)
                watched[name] = variables["log_U"][..., k, j]
        return {name: draws for name, draws in watched.items() if draws is not None}

    def _drawn_rows(self, theta: np.ndarray) -> list[DrawnRow]:
        return summary_rows(self.structure, self.variables(theta.T[None]), self.totals)

    @cached_property
    def _verdicts(self) -> list[Verdict]:
        return list(map(verdict_of, self._drawn_rows(np.ones((len(self.parameter_labels), 1)))))

    def reported(self, optimum: None) -> tuple[Rows, list[Verdict]]:
        def evaluate(theta: np.ndarray) -> np.ndarray:
            none = np.full((1, theta.shape[1]), np.nan)
            return np.vstack(
                [none if r.draws is None else r.draws for r in self._drawn_rows(theta)]
            )

        keys = [verdict.key for verdict in self._verdicts]
        return Rows(keys, evaluate, list(map(range_of, keys))), self._verdicts

    def assess(self, rows: Rows, optimum: None) -> list[Verdict]:
        if isinstance(rows, Combined):
            return rows.inherited(self.assess(rows.source, None))
        known = {verdict.key: verdict for verdict in self._verdicts}
        return [known.get(key, Verdict(key, ESTIMABLE)) for key in rows.keys]

    def rows_named(self, names: Sequence[str]) -> Rows:
        return rows_or_metrics(self.reported(None)[0], names, self.groups)

    def headline(self, verdicts: Sequence[Verdict]) -> list[str]:
        return [v.key.name for v in verdicts if v.key.kind in ("U_total", "total")]

    def checks(self, posterior: Posterior | None) -> tuple[Check, ...]:
        assert posterior is not None
        return predictive_checks(self.structure, self.drawn(posterior), posterior.run.settings.seed)

    def cautions(
        self, verdicts: Sequence[Verdict], optimum: None, posterior: Posterior | None
    ) -> Iterator[str]:
        yield from self.structure.warnings
        if posterior:
            yield from cautions(self.structure, self.drawn(posterior), self.checks(posterior))

    def priors(self) -> pd.DataFrame:
        structure = self.structure
        smooth, slopes = structure.choices.smooth, bool(structure.regression.labels)
        pairs = [
            line.split(" ~ ") for line in structure.priors.describe(smooth=smooth, slopes=slopes)
        ]
        rows = [(name, "", prior, False) for name, prior in pairs]
        return pd.DataFrame(rows, columns=["parameter", "group", "prior", "stated"])

    def n_parameters(self) -> int:
        return self.structure.n_parameters

    def labelled(self, posterior: Posterior, rows: Rows, draws: np.ndarray) -> Labelled:
        season, variables, labels = self.season, self.drawn(posterior), self.season.strata.labels
        del variables["predicted"]
        derived = {"U_total": variables["U"].sum(axis=(2, 3)), "p": expit(variables["logit_p"])}
        coords = {
            "stratum": list(labels),
            "component": [component.name or "all" for component in season.components],
            "release": [labels[j] for j in self.structure.trials.stratum],
            "covariate": list(self.structure.regression.labels),
        }
        return Labelled(derived | variables, {"p": ["stratum"], **DIMS}, coords)

    def observed(self) -> object:
        structure = self.structure
        catches = np.nan_to_num(structure.catches, nan=-1).tolist()
        return catches, trial_counts(structure), structure.lagged

    def _joined(self, theta: np.ndarray) -> Variables:
        """(draw, ...) arrays."""
        return {name: array[0] for name, array in self.variables(theta.T[None]).items()}

    def formulas(self) -> list[str]:
        choices = self.structure.choices
        share = choices.sampled_share and f"offset(logit({choices.sampled_share}))"
        terms = filter(None, [choices.catchability, share, "(1 | stratum)"])
        return [f"logit p ~ {' + '.join(terms)}"]

    def usual_predictions(self, headline: list[str]) -> list[str]:
        return [prediction.CATCHABILITY]

    def predicted(
        self, new: pd.DataFrame, names: Sequence[str], average: bool
    ) -> tuple[Rows, list[str]]:
        return prediction.prediction_rows(self.structure, self._joined, new, names, average)

    def pointwise(self) -> Pointwise:
        return observations.stratum_likelihoods(self.structure, self._joined)

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicates:
        return observations.simulated_counts(self.structure, self._joined(theta), rng)

    def findings(self, posterior: Posterior | None) -> dict[str, Any]:
        score, effective = dic(self.structure, self.drawn(posterior))
        return {
            "strata": len(self.season.strata),
            "n_parameters": self.structure.n_parameters,
            "dic": score,
            "effective_parameters": effective,
            "pooling_test": asdict(pooling_test(self.season)),
        }

    def write_inputs(self, folder: Path) -> dict[str, Any]:
        write_json(self.season.to_record(), folder / "season.json")
        return {"model": asdict(self.structure.choices), "totals": self.totals}

    @classmethod
    def read(cls, folder: Path, record: Mapping[str, Any]) -> Self:
        season = Season.from_record(json.loads(saved_bytes(folder / "season.json")))
        model: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in record["model"].items()}
        return cls(season, Choices(**model), record["totals"])
