"""The Bayesian P-spline model of one season."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from branchstan.base.errors import BranchstanWarning, InputError
from branchstan.base.progress import reporting
from branchstan.base.sampling import Program, Progress, SamplerSettings
from branchstan.engines.sampler import choose_seed, sample_with_retry
from branchstan.families.abundance import posterior
from branchstan.families.abundance.fit import Fit
from branchstan.families.abundance.program import make_program
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.strata import Selection
from branchstan.families.abundance.structure import Choices, make_structure
from branchstan.families.abundance.trials import default_travel
from branchstan.families.routes.codegen.render import stan_json

# Stan's 0.8 is nearly as quick, but steps into the wall that a catch of zero sets on passage.
TARGET_ACCEPT = 0.9


class Model:
    """Passage that follows a smooth curve, and catchability that varies about a regression.

    ``jump_after``: strata after which the run may jump. ``catchability``: a formula of the
    table's other columns. ``sampled_share``: the column of the river's share that the trap
    sampled, to be calibrated by the trials. ``travel``: "none", "nonparametric" or "lognormal".
    ``availability``: (reached the trap, tagged) from a study of fall-back. ``effort_rule``:
    "thin" or "expand". ``prior``: "weak" or "btspas". ``totals``: named sets of strata to sum.
    """

    def __init__(
        self,
        season: Season,
        *,
        jump_after: Selection = (),
        catchability: str | None = None,
        sampled_share: str | None = None,
        travel: str | None = None,
        availability: tuple[int, int] | None = None,
        effort_rule: str = "thin",
        smooth: bool = True,
        prior: str = "weak",
        totals: Mapping[str, Selection] | None = None,
    ) -> None:
        if not isinstance(season, Season):
            raise InputError("A model needs a Season.", "Pass the table to read_season first.")
        self.season = season
        choices = Choices(
            jump_after=self._labels(jump_after),
            catchability=catchability,
            sampled_share=sampled_share,
            travel=travel or default_travel(season),
            availability=availability,
            effort_rule=effort_rule,
            smooth=smooth,
            prior=prior,
        )
        self._structure = make_structure(season, choices)
        self._totals = {name: self._labels(strata) for name, strata in (totals or {}).items()}

    def __repr__(self) -> str:
        return "\n".join(self._structure.describe())

    def stan_code(self) -> str:
        return self._program.code

    def stan_data(self) -> dict[str, Any]:
        return dict(self._program.data)

    def sample(
        self,
        *,
        seed: int | None = None,
        engine: str = "stanli",
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 1000,
        progress: Progress | bool = True,
    ) -> Fit:
        """Draw from the posterior, and once more with safer settings if the draws are poor.

        ``progress`` shows a bar in a terminal; a function is called with (done, total) instead.
        """
        settings = SamplerSettings(choose_seed(seed), engine, chains, warmup, draws, TARGET_ACCEPT)
        with reporting(progress) as callback:
            raw = sample_with_retry(self._program, settings, callback)
        variables = posterior.recover(self._structure, raw.variables, settings.seed)
        files = {"model.stan": self._program.code, "data.json": stan_json(self._program.data)}
        fit = Fit(self._structure, replace(raw, variables=variables), self._totals, files)
        for sentence in fit.warnings:
            warnings.warn(sentence, BranchstanWarning, stacklevel=2)
        return fit

    @cached_property
    def _program(self) -> Program:
        return make_program(self._structure)

    def _labels(self, selection: Selection) -> tuple[str, ...]:
        strata = self.season.strata
        return tuple(strata.labels[j] for j in np.flatnonzero(strata.select(selection)))
