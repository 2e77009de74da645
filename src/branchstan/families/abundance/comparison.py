"""Comparing models of the same counts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.families.abundance import checks
from branchstan.families.abundance.structure import TrapModel
from branchstan.fit.analysis import Analysis
from branchstan.fit.loo import MAX_PARETO_K, loo


def compare_by_dic(fits: Mapping[str, Analysis[Any]]) -> pd.DataFrame:
    if not fits:
        raise InputError("There are no fits to compare.", "Give a mapping of names to fits.")
    require_same_counts({name: fit.family.structure for name, fit in fits.items()})
    rows, pointwise = [], []
    for name, fit in fits.items():
        structure, variables = fit.family.structure, fit.family.drawn(fit.posterior)
        dic, effective = checks.dic(structure, variables)
        elpd = pareto_k = np.array([np.nan])
        if not structure.lagged:
            elpd, pareto_k = loo(fit).animals[["elpd", "pareto_k"]].to_numpy().T
        pointwise.append(elpd)
        unreliable = np.nan if structure.lagged else np.sum(pareto_k > MAX_PARETO_K)
        total = variables["U"].sum(axis=(2, 3))
        rows.append((name, total.mean(), total.std(ddof=1), dic, effective, unreliable))
    table = pd.DataFrame(rows, columns=["model", "U_total", "U_total_sd", "dic", "p_d", "high_k"])
    scores = np.array(pointwise)
    behind = scores - scores[np.argmax(scores.sum(axis=1))]
    table.insert(5, "dic_diff", table["dic"] - table["dic"].min())
    table.insert(6, "elpd", scores.sum(axis=1))
    table.insert(7, "elpd_diff", behind.sum(axis=1))
    table.insert(8, "elpd_diff_se", np.sqrt(scores.shape[1]) * behind.std(axis=1))
    return table.sort_values("dic", ignore_index=True)


def require_same_counts(models: Mapping[str, TrapModel]) -> None:
    (first, one), *others = models.items()
    for name, other in others:
        if not np.array_equal(one.catches, other.catches, equal_nan=True):
            what = "catches"
        elif trial_counts(one) != trial_counts(other) or one.lagged != other.lagged:
            what = "trials"
        else:
            continue
        raise InputError(
            f"'{first}' and '{name}' were fitted to different {what}, so their scores cannot "
            "be compared.",
            "Use the same file, strata, ignored counts and effort rule, and travel in both or "
            "in neither.",
        )


def trial_counts(structure: TrapModel) -> list[tuple[int, float, list[float]]]:
    trials = structure.trials
    return [
        (int(j), float(n), np.trim_zeros(m, "b").tolist())
        for j, n, m in zip(trials.stratum, trials.released, trials.recaptured, strict=True)
    ]
