"""A design and its data, ready to be checked and fitted."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from branchstan.api.fit import Fit
from branchstan.api.priors import python_priors
from branchstan.base.errors import BranchstanWarning, InputError, listing
from branchstan.base.output import staged_directory
from branchstan.base.progress import reporting
from branchstan.base.sampling import Program, Progress, SamplerSettings
from branchstan.data.formats.reading import read_data
from branchstan.data.formats.records import Records
from branchstan.data.routes.assignment import assign_routes
from branchstan.data.routes.routes import Routes
from branchstan.data.routes.rules import RouteRules
from branchstan.design.reader import read_design
from branchstan.design.study import Design
from branchstan.engines.sampler import check_method, check_settings, choose_seed
from branchstan.families.routes.codegen.program import write_program
from branchstan.families.routes.codegen.render import write_stan_files
from branchstan.families.routes.inference.mle import maximise
from branchstan.families.routes.inference.nuts import default_tuning, sample_posterior
from branchstan.families.routes.model.cautions import cautions
from branchstan.families.routes.model.description import (
    describe_likelihood,
    describe_priors,
    prior_table,
)
from branchstan.families.routes.model.estimability import (
    Structure,
    analyse_structure,
    with_every_cell,
)
from branchstan.families.routes.model.estimate import Estimate
from branchstan.families.routes.model.likelihood import require_possible
from branchstan.families.routes.model.quantities import Rows
from branchstan.families.routes.model.spec import Options, build_spec
from branchstan.families.routes.model.status import Verdict
from branchstan.results.analysis import Analysis, Posterior, reported_rows, status_table
from branchstan.results.influence import prior_draws
from branchstan.results.storage import write_check

FilePath = str | os.PathLike[str]


class Model:
    """A study's design with its data.

    Args:
        design: A ``Design``, the path of its file, or a networkx graph.
        data: From ``read_data`` or ``assign_routes``, or a path or DataFrame. Without data, the
            design can still be checked.
        prior: The default for survival, "pooled" or "flat".
        priors: Priors as under `priors` in a design file, over which they take precedence.
            A value may also be an earlier ``Fit``.
        by: A column of the data; each of its values gets parameters of its own.
        shared: Parameters common to all groups: classes ("detection"), ties or rows ("S[A]").
        rules: How raw detections become routes.
    """

    def __init__(
        self,
        design: Design | FilePath | nx.DiGraph,
        data: Records | Routes | pd.DataFrame | FilePath | None = None,
        *,
        prior: str = "pooled",
        priors: Mapping[str, Any] | None = None,
        by: str | None = None,
        shared: Sequence[str] = (),
        rules: RouteRules | None = None,
    ) -> None:
        self.design = design if isinstance(design, Design) else read_design(design)
        self.routes = None if data is None else as_routes(self.design, data, rules)
        if shared and not by:
            raise InputError("Parameters are shared between groups.", "Name them with `by` (--by).")
        stated, earlier = python_priors(self.design, priors or {})
        names = (shared,) if isinstance(shared, str) else tuple(shared)
        self._spec = build_spec(
            self.design, self.routes, Options(prior, by, names, stated, earlier)
        )
        require_possible(self._spec)

    @cached_property
    def _structure(self) -> Structure:
        return analyse_structure(self._spec)

    @cached_property
    def _program(self) -> Program:
        return write_program(self._spec if self.routes else with_every_cell(self._spec))

    @cached_property
    def _quick_estimate(self) -> Estimate | None:
        return maximise(self._spec, starts=1) if self.routes else None

    @cached_property
    def _checked(self) -> tuple[Rows, list[Verdict]]:
        return reported_rows(self._spec, self._structure, self._quick_estimate)

    def _require_data(self) -> Routes:
        if self.routes is None:
            raise InputError("This model has no data.", "Give them as Model(design, data).")
        return self.routes

    def check(self) -> pd.DataFrame:
        """name, group, kind, status and note for every quantity, without sampling."""
        return status_table(self._checked[1])

    def save_check(self, folder: FilePath) -> None:
        """Write the statuses, with the counts and the quality table if there are data.

        A fit that is already in the folder keeps its files; these go to its subfolder `check`.
        """
        write_check(self._spec, self.check(), self.n_parameters, self.warnings, Path(folder))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know of the design, the data and the metrics before using any estimate."""
        return tuple(dict.fromkeys(cautions(self._spec, self._checked[1])))

    @property
    def n_parameters(self) -> int:
        """How many numbers the design, and the data if there are any, can identify."""
        estimate = self._quick_estimate
        return estimate.n_parameters if estimate else self._structure.rank

    def counts(self) -> pd.DataFrame:
        """group, from, to, count: where the animals leaving each site were next recorded."""
        classes = self._spec.classes
        counts = self._require_data().counts(classes.group[classes.of_row])
        counts.insert(0, "group", [classes.groups[group] for group in counts.pop("class")])
        return counts

    def priors(self) -> pd.DataFrame:
        """Every parameter's prior, and whether it was stated or is the default."""
        return prior_table(self._spec)

    def prior_draws(self, draws: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Prior-predictive draws, with a column for each metric and parameter."""
        rows, verdicts = self._checked
        values = prior_draws(rows, verdicts, draws, choose_seed(seed))
        shown = [not verdict.withheld for verdict in verdicts]
        return pd.DataFrame(values.T, columns=[str(key) for key in rows.keys]).loc[:, shown]

    def likelihood(self) -> str:
        """The likelihood as text, with this design's recursion written out."""
        return describe_likelihood(self._spec)

    def stan_code(self) -> str:
        """The Stan program. It holds what the counts need; without data, what any counts might."""
        return self._program.code

    def stan_data(self) -> dict[str, Any]:
        self._require_data()
        return dict(self._program.data)

    def write_stan(self, folder: FilePath) -> None:
        """Write model.stan and data.json, which run by themselves in any Stan."""
        self._require_data()
        program = self._program
        with staged_directory(folder) as staging:
            write_stan_files(program, staging)

    def sample(self, **options: Any) -> Fit:
        """The posterior by NUTS. Takes the options of ``fit``."""
        return self.fit(method="nuts", **options)

    def mle(self, *, unbounded: bool = False) -> Fit:
        """Maximum likelihood. With ``unbounded``, survival may exceed 1."""
        return self.fit(method="mle", unbounded=unbounded)

    def fit(
        self,
        *,
        method: str = "both",
        seed: int | None = None,
        engine: str = "stanli",
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        target_accept: float | None = None,
        unbounded: bool = False,
        progress: Progress | bool = True,
    ) -> Fit:
        """The posterior and the maximum-likelihood estimate, or as ``method`` says.

        Warm-up is 500 iterations, or 1,000 with random effects or splines. ``progress`` shows a bar
        in a terminal; a function is called with (done, total) instead.
        """
        self._require_data()
        check_method(method, unbounded=unbounded)
        spec, posterior = self._spec, None
        if method != "mle":
            usual_warmup, accept = default_tuning(spec)
            warmup = usual_warmup if warmup is None else warmup
            accept = accept if target_accept is None else target_accept
            settings = SamplerSettings(choose_seed(seed), engine, chains, warmup, draws, accept)
            check_settings(settings)
            with reporting(progress) as callback:
                posterior = Posterior(*sample_posterior(spec, self._program, settings, callback))
        estimate = maximise(spec, unbounded)
        analysis = Analysis(spec, self._structure, estimate, method != "nuts", posterior)
        for sentence in analysis.warnings:
            warnings.warn(sentence, BranchstanWarning, stacklevel=2)
        return Fit(analysis)

    def __str__(self) -> str:
        data = f"{self.routes.n_animals:,} animals" if self.routes else "no data"
        sites, groups = len(self.design.sites), self._spec.classes.groups
        lines = [
            f"{self.design.name}: {sites} sites, {data}, {self.n_parameters} estimable parameters",
            *([f"Groups by {self._spec.options.by}: {listing(groups, 12)}"] if groups[0] else []),
            "Priors",
            *(f"  {line}" for line in describe_priors(self._spec)),
            "Status",
        ]
        for status, names in self.check().groupby("status", sort=False)["name"]:
            lines.append(f"  {status}: {listing(dict.fromkeys(names), 10)}")
        return "\n".join([*lines, *(f"Warning: {sentence}" for sentence in self.warnings)])

    def __repr__(self) -> str:
        return f"<Model of {self.design.name!r}>"


def as_routes(
    design: Design, data: Records | Routes | pd.DataFrame | FilePath, rules: RouteRules | None
) -> Routes:
    if not isinstance(data, Routes):
        routes = assign_routes(
            design, data if isinstance(data, Records) else read_data(data), rules
        )
    elif set(data.network.nodes) <= set(design.network.nodes) and rules is None:
        routes = dataclasses.replace(data, network=design.network)
    else:
        problem = "These routes were assigned under another design or other rules."
        raise InputError(problem, "Give the records from read_data instead.")
    if not routes.n_animals:
        raise InputError(f"{routes.source or 'The data'} holds no animals.", "Check the counts.")
    return routes
