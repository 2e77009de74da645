"""Hazards and survival at new values of the covariates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.families.continuous.rows import DeclaredRows, declare
from branchstan.families.hazards.periods import Periods
from branchstan.families.hazards.settings import WHOLE_STUDY, YEAR
from branchstan.fit.rows import Rows
from branchstan.terms.cases import Cases, known_columns


def predictable(periods: Periods) -> list[str]:
    rows = (verdict.key for verdict, _ in periods.rows)
    return [key.kind for key in rows if key.name == f"{key.kind}[{WHOLE_STUDY}]"]


def _require_seasons(given: pd.Series, seasons: list[str]) -> None:
    for name in given[~given.isin(seasons)]:
        raise InputError(f"There is no season '{name}'.", f"Choose from {listing(seasons)}.")


def prediction_rows(
    periods: Periods, new: pd.DataFrame, names: Sequence[str], average: bool
) -> tuple[Rows, list[str]]:
    """As in the summary, survival is over `survival_over` days at the mean hazard."""
    model, known = periods.model, predictable(periods)
    kinds = [name.removesuffix(f"[{WHOLE_STUDY}]") for name in names]
    for kind in (kind for kind in kinds if kind not in known):
        raise InputError(f"'{kind}' cannot be predicted.", f"Choose from {listing(known)}.")
    used = {part: list(formula.variables) for part, formula in model.settings.hazards.items()}
    for part in (part for part in used if model.seasons_of(part)):
        used[part] = list(dict.fromkeys([*used[part], "season"]))
    given = known_columns(new, (name for own in used.values() for name in own))
    if set(kinds) <= {"true_survival", "death_hazard"}:
        used = {"death": used["death"]}
    weights, cases, linear = model.weights.ravel(), {}, {}
    for part, variables in used.items():
        effects, frame = model.effects[part], model.frames[part]
        if model.seasons_of(part) and "season" in given:
            _require_seasons(given["season"], list(model.settings.seasons))
        cases[part] = Cases.of(given, frame[variables], weights, effects.terms, average)
        linear[part] = model.predictor(part, cases[part].frame)

    def quantities(values: np.ndarray) -> np.ndarray:
        rates = {part: cases[part].mean(np.exp(linear[part](values))) for part in used}
        loss, over = np.sum(list(rates.values()), axis=0), model.settings.survival_over
        found = {f"{part}_hazard": YEAR * rate for part, rate in (rates | {"loss": loss}).items()}
        found["apparent_survival"] = np.exp(-over * loss)
        found["true_survival"] = np.exp(-over * rates["death"])
        return np.hstack([found[kind] for kind in kinds])

    overall = {verdict.key.name: (within, verdict.status) for verdict, within in periods.rows}
    declared = [
        declare(kind, *overall[f"{kind}[{WHOLE_STUDY}]"], str(case + 1))
        for kind in kinds
        for case in range(len(given))
    ]
    rows = DeclaredRows(declared, quantities)
    rows.cost = max(rows.cost, *(len(own.frame) for own in cases.values()))
    return rows, list(dict.fromkeys(text for own in cases.values() for text in own.warnings))
