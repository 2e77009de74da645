"""Any quantity at new covariate values: for given animals, or averaged over the tagged ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.fit.analysis import Analysis


def predict(
    analysis: Analysis, new: pd.DataFrame | Mapping[str, Any], names: Sequence[str], average: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The summary's columns beside those of ``new``, and warnings of extrapolation."""
    analysis.family.require("predict")
    cases = new if isinstance(new, pd.DataFrame) else _cases(new)
    rows, warnings = analysis.family.predicted(cases, names, average)
    table = analysis.table(rows).drop(columns="group")
    given = cases.iloc[np.tile(np.arange(len(cases)), len(names))].reset_index(drop=True)
    given.columns = [f"{name}_" if name in table else name for name in given]
    return pd.concat([table[["name"]], given, table.iloc[:, 1:]], axis=1), warnings


def _cases(covariates: Mapping[str, Any]) -> pd.DataFrame:
    given = {name: np.array(values, object, ndmin=1) for name, values in covariates.items()}
    if len({len(values) for values in given.values()} - {1}) > 1:
        mend = "Give each one value, or one for every case."
        raise InputError("The covariates differ in length.", mend)
    columns = np.broadcast_arrays(*given.values())
    return pd.DataFrame(dict(zip(given, columns, strict=True))).infer_objects()
