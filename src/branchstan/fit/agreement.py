"""The posterior beside the maximum-likelihood estimate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.fit.rows import BOUNDARY, FIXED

_POSTERIOR = ["name", "group", "status", "mean", "sd", "q2.5", "q97.5"]
_MLE = ["name", "group", "mle", "mle_se", "mle_low", "mle_high"]


def agreement(posterior: pd.DataFrame, mle: pd.DataFrame) -> pd.DataFrame:
    """Rows that have both, with the gap in posterior sds; they disagree beyond one."""
    penalised = posterior["name"].str.contains(":sd(", regex=False).any()
    table = posterior[_POSTERIOR].merge(mle[_MLE], on=["name", "group"])
    if posterior["mean"].isna().all() or mle["mle"].isna().all():
        mend = "Fit with the method both, or compare a posterior with `model.mle()`."
        raise InputError("A comparison needs a posterior and a maximum-likelihood estimate.", mend)
    table = table[(table["status"] != FIXED) & table["mle"].notna() & (table["sd"] > 0)]
    gap = (table["mean"] - table["mle"]) / table["sd"]
    reason = np.select(
        [gap.abs() <= 1, table["status"] == BOUNDARY, table["mle"] > table["q97.5"].clip(lower=1)],
        ["", "the MLE is on a boundary, which a posterior mean never is", "the MLE is unbounded"],
        "the MLE takes each sd at its best value, where the posterior averages over it"
        if penalised
        else "the prior matters here",
    )
    return table.assign(gap=gap, disagree=gap.abs() > 1, reason=reason).reset_index(drop=True)
