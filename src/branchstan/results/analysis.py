"""A fitted model: the posterior, the maximum-likelihood estimate, and their tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from branchstan.base.diagnostics import Diagnostics, diagnose
from branchstan.base.errors import InputError, listing, suggest
from branchstan.base.sampling import Draws
from branchstan.families.routes.model.cautions import cautions
from branchstan.families.routes.model.estimability import Structure
from branchstan.families.routes.model.estimate import Estimate
from branchstan.families.routes.model.quantities import (
    Quantity,
    Rows,
    design_quantities,
    quantity_named,
)
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.model.status import Verdict, assess, worth_reporting
from branchstan.results.intervals import wald_intervals
from branchstan.results.table import SUMMARY_COLUMNS, posterior_columns


@dataclass(frozen=True, eq=False)
class Posterior:
    """``theta`` is (parameters, chains x draws); ``run`` holds the sampler's own record."""

    theta: np.ndarray
    run: Draws

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """(rows, chains x draws) as (chain, draw, rows)."""
        return values.T.reshape(*self.run.stats["lp"].shape, len(values))

    def thinned(self, most: int) -> np.ndarray:
        return self.theta[:, :: -(-self.theta.shape[1] // most)]


def reported_rows(
    spec: Spec, structure: Structure, estimate: Estimate | None
) -> tuple[Rows, list[Verdict]]:
    """The rows of the summary, with their statuses."""
    candidates = Rows(spec, design_quantities(spec), coefficients=True)
    verdicts = assess(candidates, structure, estimate)
    rows = Rows(spec, worth_reporting(candidates, verdicts), coefficients=True)
    by_key = {verdict.key: verdict for verdict in verdicts}
    return rows, [by_key[key] for key in rows.keys]


def status_table(verdicts: Sequence[Verdict]) -> pd.DataFrame:
    rows = [(v.key.name, v.key.group, v.key.kind, v.status, v.note) for v in verdicts]
    return pd.DataFrame(rows, columns=["name", "group", "kind", "status", "note"])


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """There is always an ``estimate``, since statuses need it; ``shows_mle`` reports it."""

    spec: Spec
    structure: Structure
    estimate: Estimate
    shows_mle: bool
    posterior: Posterior | None
    # Profile limits, by (name, group), that replace the default ones.
    profiles: Mapping[tuple[str, str], tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def _reported(self) -> tuple[Rows, list[Verdict]]:
        return reported_rows(self.spec, self.structure, self.estimate)

    @property
    def rows(self) -> Rows:
        return self._reported[0]

    @property
    def verdicts(self) -> list[Verdict]:
        return self._reported[1]

    @property
    def headline(self) -> list[Quantity]:
        """The metrics, or failing those the survivals and route shares."""
        kinds = ("metric",) if self.spec.design.metrics else ("S", "psi", "lambda")
        shown = {verdict.key.name for verdict in self.verdicts if not verdict.withheld}
        return [q for q in self.rows.quantities if q.kind in kinds and q.name in shown]

    @cached_property
    def row_draws(self) -> np.ndarray:
        """Posterior draws of the summary's rows: (rows, chains x draws), NaN where withheld."""
        return self.draws_of(self.rows, self.verdicts)

    @cached_property
    def summary(self) -> pd.DataFrame:
        draws = self.row_draws if self.posterior else None
        return self._table(self.rows, self.verdicts, draws)

    def require_posterior(self, purpose: str) -> Posterior:
        if self.posterior is None:
            problem = f"This fit has no posterior, which {purpose} needs."
            raise InputError(problem, "Fit it with the method nuts or both.")
        return self.posterior

    def draws_of(self, rows: Rows, verdicts: Sequence[Verdict]) -> np.ndarray:
        draws = rows(self.require_posterior("drawing").theta)
        draws[[verdict.withheld for verdict in verdicts]] = np.nan
        return draws

    def assess(self, rows: Rows) -> list[Verdict]:
        return assess(rows, self.structure, self.estimate)

    def rows_named(self, name: str) -> Rows:
        """One row for each group: a row of the summary, or a new metric."""
        coefficients = Rows(self.spec, [], coefficients=True)
        if any(key.name == name for key in coefficients.keys):
            return coefficients.only(name)
        if ":" in name.partition("[")[0].partition("(")[0] and name not in self.spec.design.metrics:
            mend = suggest(name, [key.name for key in coefficients.keys])
            raise InputError(f"There is no coefficient '{name}'.", mend)
        return Rows(self.spec, [quantity_named(self.spec, name)])

    def table(self, rows: Rows) -> pd.DataFrame:
        """The summary's columns for any rows."""
        verdicts = self.assess(rows)
        return self._table(
            rows, verdicts, self.draws_of(rows, verdicts) if self.posterior else None
        )

    def _table(
        self, rows: Rows, verdicts: Sequence[Verdict], draws: np.ndarray | None
    ) -> pd.DataFrame:
        table = status_table(verdicts)
        if self.posterior and draws is not None:
            table = table.join(posterior_columns(self.posterior.by_chain(draws)))
        if self.shows_mle:
            limits = wald_intervals(rows, verdicts, self.estimate.unbounded)
            for row, key in enumerate(rows.keys):
                limits[row] = self.profiles.get((key.name, key.group), limits[row])
            table["mle"] = [verdict.mle for verdict in verdicts]
            table["mle_se"] = [verdict.se for verdict in verdicts]
            table["mle_low"], table["mle_high"] = limits.T
        return table.reindex(columns=list(SUMMARY_COLUMNS))

    @cached_property
    def diagnostics(self) -> Diagnostics | None:
        if self.posterior is None:
            return None
        spec, draws = self.spec, self.posterior.by_chain(self.posterior.theta)
        sampled = np.flatnonzero(~spec.of_kind("constant"))
        return diagnose(
            self.posterior.run, {spec.parameters[i].label: draws[..., i] for i in sampled}
        )

    @property
    def aic(self) -> float:
        return 2 * self.estimate.n_parameters - 2 * self.estimate.log_likelihood

    @property
    def aicc(self) -> float:
        """The sample size is the number of releases and re-releases that could be seen again."""
        layout, k = self.spec.layout, self.estimate.n_parameters
        leaving = self.spec.counts.leaving(len(layout.names))
        size = float(leaving[np.unique(layout.source)].sum())
        return self.aic + 2 * k * (k + 1) / (size - k - 1) if size > k + 1 else np.nan

    def _unused_routes(self) -> list[str]:
        rows = (v for v in self.verdicts if v.key.kind == "phi" and v.by_convention and v.mle == 0)
        return [str(verdict.key).replace("phi[", "", 1).replace("]", "", 1) for verdict in rows]

    def _held_at_one(self) -> list[str]:
        estimate = self.estimate
        held = estimate.on_boundary & self.spec.of_kind("S", "p") & (estimate.theta == 1)
        return [self.spec.parameters[i].label for i in np.flatnonzero(held)]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found = list(cautions(self.spec, self.verdicts))
        if not self.estimate.converged:
            found.append(
                "The search for the maximum likelihood did not settle, so its estimates and the "
                "statuses may be off. Tie or fix parameters that the data say little about."
            )
        if not self.posterior and (held := self._held_at_one()):
            found.append(
                f"The MLE puts {listing(held)} at 1, and its standard errors take that as known, "
                "so those nearby are too small. The posterior and profile limits allow for it."
            )
        if self.shows_mle and (unused := self._unused_routes()):
            found.append(
                f"No animal was seen by way of {listing(unused)}. The MLE sets such a route to 0, "
                "so animals that took it unseen count as dead."
            )
        if self.shows_mle and self.spec.of_kind("sd").any():
            found.append(
                "The mle columns come from the model without its random effects and with its "
                "splines straight, so their standard errors are too small. Use the posterior."
            )
        has_parameters = not self.spec.of_kind("constant").all()
        return (*found, *(self.diagnostics.problems if self.diagnostics and has_parameters else ()))
