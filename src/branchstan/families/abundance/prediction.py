"""Catchability at new values of the covariates."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from branchstan.base.errors import InputError
from branchstan.families.abundance.catchability import flow_offset
from branchstan.families.abundance.posterior import Variables
from branchstan.families.abundance.structure import TrapModel
from branchstan.fit.rows import PROBABILITY, RowKey, Rows
from branchstan.terms.cases import Cases, known_columns, typed_like

CATCHABILITY = "p"


def prediction_rows(
    structure: TrapModel,
    variables: Callable[[np.ndarray], Variables],
    new: pd.DataFrame,
    names: Sequence[str],
    average: bool,
) -> tuple[Rows, list[str]]:
    """At full effort, in a stratum whose own random effect is 0. An average is over the strata."""
    for name in (name for name in names if name != CATCHABILITY):
        raise InputError(f"'{name}' cannot be predicted.", "Only catchability, p, has covariates.")
    regression, share = structure.regression, structure.choices.sampled_share
    data, said = regression.frame.copy(), []
    given = known_columns(new, [*data, *filter(None, [share])])
    if share:
        logits = flow_offset(structure.season, share)
        data[share] = data.get(share, expit(logits))
        if share not in given and not average:
            given[share] = expit(logits.mean())
    cases = Cases.of(given, data, np.ones(len(data)), regression.terms, average)
    if share and share in given:
        shares, known = typed_like(given, data)[share], data[share]
        if not shares.between(0, 1, inclusive="neither").all():
            raise InputError(f"'{share}' is a share of the river.", "Keep it between 0 and 1.")
        if not shares.between(known.min() - 1e-9, known.max() + 1e-9).all():
            said = [f"{share} goes outside the data's range: the prediction is an extrapolation."]
    offset = logit(cases.frame[share].to_numpy(float)) if share else np.zeros(len(cases.frame))
    columns = [np.empty((len(offset), 0))]
    for term in regression.terms:
        if term.kind == "offset":
            offset = offset + term.matrix(cases.frame)[:, 0]
        else:
            columns.append(term.matrix(cases.frame))
    # The draws hold slopes on the covariates' own scales.
    matrix = np.hstack(columns) @ np.linalg.inv(regression.unscale)

    def evaluate(theta: np.ndarray) -> np.ndarray:
        draws = variables(theta)
        slopes = draws["beta"] @ matrix.T if "beta" in draws else 0
        p = expit(draws["beta0"][:, None] + offset - regression.offset_mean + slopes)
        return np.tile(cases.mean(p).T, (len(names), 1))

    keys = [RowKey(name, str(case + 1), name) for name in names for case in range(len(given))]
    return Rows(keys, evaluate, [PROBABILITY] * len(keys), len(offset)), [*cases.warnings, *said]
