"""A fitted season: its tables, checks, plots and files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from branchstan.base import arviz_bridge, output
from branchstan.base.diagnostics import Diagnostics, diagnose
from branchstan.base.errors import InputError, suggest
from branchstan.base.sampling import Draws
from branchstan.families.abundance import posterior, quantities
from branchstan.families.abundance.cautions import cautions
from branchstan.families.abundance.checks import Check, dic, predictive_checks
from branchstan.families.abundance.closed_form import petersen, pooling_test
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.strata import Selection
from branchstan.families.abundance.structure import Structure
from branchstan.results.table import posterior_columns, run_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAMILY = "abundance"


class Fit:
    """The posterior of one season. Made by ``Model.sample`` or ``load``."""

    def __init__(
        self,
        structure: Structure,
        draws: Draws,
        totals: Mapping[str, tuple[str, ...]],
        stan_files: Mapping[str, str],
    ) -> None:
        self._structure = structure
        self._draws = draws
        self._totals = totals
        self._stan_files = stan_files

    def __repr__(self) -> str:
        low, median, high = np.quantile(self.total(), [0.025, 0.5, 0.975])
        return f"<Abundance: median {median:,.0f} unmarked fish, 95% {low:,.0f} to {high:,.0f}>"

    @property
    def season(self) -> Season:
        return self._structure.season

    @property
    def notes(self) -> tuple[str, ...]:
        """How the draws were made, if not in the usual way."""
        return self._draws.notes

    @cached_property
    def diagnostics(self) -> Diagnostics:
        variables, season = self._draws.variables, self.season
        watched = {row.name: row.draws for row in quantities.parameters(self._structure, variables)}
        watched["U_total"] = self.total()
        for j, label in enumerate(season.strata.labels):
            watched[f"p[{label}]"] = variables["logit_p"][..., j]
            for k in np.flatnonzero(season.present[:, j]):
                name = quantities.indexed("U", label, season.components[k].name)
                watched[name] = variables["log_U"][..., k, j]
        return diagnose(self._draws, {k: v for k, v in watched.items() if v is not None})

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What needs care: in the sampling, in the data, and in the result."""
        found = cautions(self._structure, self._draws.variables, self._checks)
        return (*self.diagnostics.problems, *self._structure.warnings, *found)

    def summary(self) -> pd.DataFrame:
        """The rows of summary.csv. Petersen estimates stand in the ``mle`` columns."""
        return self._summary.copy()

    def total(self, strata: Selection = "..", *, component: str = "") -> np.ndarray:
        """(chain, draw) unmarked fish over some strata, such as ``"40..46"``; by default all."""
        passage = quantities.passage_of(self.season, self._draws.variables, component)
        return passage[..., self.season.strata.select(strata)].sum(axis=-1)

    def timing(
        self, percents: Iterable[float] = quantities.DECILES, *, component: str = ""
    ) -> pd.DataFrame:
        """When each percentage of the run had passed, on the scale of the strata's labels."""
        percents, strata = list(percents), self.season.strata
        if not percents or not all(0 <= percent <= 100 for percent in percents):
            raise InputError("Run timing needs percentages.", "Give numbers from 0 to 100.")
        passage = quantities.passage_of(self.season, self._draws.variables, component)
        times = np.stack([posterior.passage_time(passage, q / 100) for q in percents], axis=-1)
        table = posterior_columns(strata.start + strata.step * times)
        table.insert(0, "percent", percents)
        if strata.year is not None:
            table["date"] = [str(strata.date_of(t)) if t == t else "" for t in table["q50"]]
        return table

    def petersen(self, *, by_stratum: bool = False) -> pd.DataFrame:
        """The closed-form estimates for the same data."""
        availability = self._structure.choices.availability
        return petersen(self.season, by_stratum=by_stratum, availability=availability)

    def checks(self) -> pd.DataFrame:
        """Bayesian p-values. One near 0 or 1 signals misfit; the others prove little."""
        return pd.DataFrame(
            {
                "data": check.data,
                "measure": check.measure,
                "observed": check.observed.mean(),
                "simulated": check.simulated.mean(),
                "p_value": check.p_value,
            }
            for check in self._checks
        )

    def plot(self, kind: str = "run") -> Figure:
        """A matplotlib figure: "run", "timing", "catchability" or "checks"."""
        from branchstan.families.abundance import figures

        if kind == "checks":
            return figures.checks(self._checks)
        if kind not in figures.OF_DRAWS:
            mend = suggest(kind, [*figures.OF_DRAWS, "checks"])
            raise InputError(f"There is no plot '{kind}'.", mend)
        return figures.OF_DRAWS[kind](self._structure, self._draws.variables)

    def to_arviz(self) -> Any:
        """An ``InferenceData`` on ArviZ 0.23, or a ``DataTree`` on 1.x."""
        return arviz_bridge.to_inference_data(*self._arviz_parts())

    def save(
        self, folder: str | os.PathLike[str], *, comparison: pd.DataFrame | None = None
    ) -> None:
        """Write the results, with a table from ``compare`` if given. ``load`` reads them back."""
        from branchstan.families.abundance.page import report_page

        record = self._record()
        tables = {
            "summary.csv": self._summary,
            "petersen.csv": self.petersen(),
            "strata.csv": self.petersen(by_stratum=True),
            "checks.csv": self.checks(),
            **({} if comparison is None else {"comparison.csv": comparison}),
        }
        variables, code = self._draws.variables, self._stan_files["model.stan"]
        page = report_page(self, self._structure, variables, code, record, comparison)
        with output.staged_directory(folder) as staged:
            for name, table in tables.items():
                output.write_csv(table, staged / name)
            for name, text in {**self._stan_files, "report.html": page}.items():
                output.write_atomically(staged / name, text)
            arviz_bridge.write_netcdf(staged / "posterior.nc", *self._arviz_parts())
            output.write_json(self.season.to_record(), staged / "season.json")
            output.write_json(record, staged / "run.json")

    @cached_property
    def _summary(self) -> pd.DataFrame:
        seed = self._draws.settings.seed
        return quantities.summarise(self._structure, self._draws.variables, self._totals, seed)

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        seed = self._draws.settings.seed
        return predictive_checks(self._structure, self._draws.variables, seed)

    def _record(self) -> dict[str, Any]:
        season = self.season
        score, effective = dic(self._structure, self._draws.variables)
        return run_record(
            self._draws,
            self.diagnostics,
            inputs=season.hashes,
            warnings=self.warnings,
            family=FAMILY,
            animals=int(season.released.sum() + np.nansum(season.catches)),
            strata=len(season.strata),
            n_parameters=self._structure.n_parameters,
            log_likelihood=None,
            dic=score,
            effective_parameters=effective,
            pooling_test=asdict(pooling_test(season)),
            model=asdict(self._structure.choices),
            totals=self._totals,
        )

    def _arviz_parts(self) -> tuple[Any, ...]:
        season, variables = self.season, self._draws.variables
        labels = season.strata.labels
        derived = {"U_total": self.total(), "p": expit(variables["logit_p"])}
        groups = {"posterior": {**derived, **variables}, "sample_stats": self._draws.stats}
        coords = {
            "stratum": list(labels),
            "component": [component.name or "all" for component in season.components],
            "release": [labels[j] for j in self._structure.trials.stratum],
            "covariate": list(self._structure.regression.labels),
        }
        return groups, coords, {"p": ["stratum"], **posterior.DIMS}, {"family": FAMILY}
