"""Differences and ratios of any quantity between groups."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from branchstan.base.errors import InputError, suggest
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import (
    BOUNDARY,
    ESTIMABLE,
    POSITIVE,
    REAL,
    Combined,
    RowKey,
)


def contrasts(
    analysis: Analysis, names: Sequence[str], pair: tuple[str, str] | None = None
) -> pd.DataFrame:
    """A row for the difference and one for the ratio, for ``pair`` or else every pair of groups.

    `p_above` and `p_below` are the posterior chances that the first group is higher, and lower.
    `z` is the log of the ratio over its standard error, which allows for shared parameters.
    """
    groups = analysis.family.groups
    if len(groups) < 2:
        raise InputError("A contrast needs two groups or more.", "Fit with `by` (--by COLUMN).")
    for name in pair or ():
        if name not in groups:
            raise InputError(f"There is no group '{name}'.", suggest(name, groups))
    pairs = [pair] if pair else list(itertools.combinations(groups, 2))
    rows = analysis.rows_named(names)
    position = {(key.name, key.group): row for row, key in enumerate(rows.keys)}
    for name in (name for name in names if (name, groups[0]) not in position):
        raise InputError(f"{name} is common to all groups.", "Contrast a row that each group has.")
    chosen = list(itertools.product(names, pairs))
    first, second = ([position[name, two[side]] for name, two in chosen] for side in (0, 1))
    keys = [RowKey(name, f"{a} against {b}", "metric") for name, (a, b) in chosen]
    uses = list(zip(first, second, strict=True))
    ranges = [POSITIVE if rows.ranges[row][0] >= 0 else REAL for row in first]
    difference = Combined(rows, keys, lambda x: x[first] - x[second], [REAL] * len(keys), uses)
    ratio = Combined(rows, keys, lambda x: x[first] / x[second], ranges, uses)
    tables = {"difference": analysis.table(difference), "ratio": analysis.table(ratio)}
    verdicts = analysis.assess(rows)
    sides = [(verdicts[a], verdicts[b]) for a, b in uses]
    withheld = [a.withheld or b.withheld for a, b in sides]
    # A boundary estimate has no standard error, and taking it as 0 would make any gap significant.
    at_limit = np.array([BOUNDARY in (a.status, b.status) for a, b in sides])
    for table in tables.values():
        table.loc[at_limit & (table["status"] == ESTIMABLE), "status"] = BOUNDARY
        table.loc[at_limit, ["mle_se", "mle_low", "mle_high"]] = np.nan
        table.loc[withheld, "mean":] = np.nan

    tests = pd.DataFrame(np.nan, tables["ratio"].index, ["p_above", "p_below", "z", "p_value"])
    if analysis.posterior:
        draws = difference(analysis.posterior.theta)
        signs = np.array([(draws > 0).mean(axis=1), (draws < 0).mean(axis=1)]).T
        tests[["p_above", "p_below"]] = np.where(tables["difference"][["sd"]] > 0, signs, np.nan)
    estimate, error = tables["ratio"]["mle"], tables["ratio"]["mle_se"]
    tests["z"] = np.log(estimate.where(estimate > 0)) / (error / estimate)
    tests["p_value"] = 2 * ndtr(-tests["z"].abs())
    labels = pd.DataFrame([two for _, two in chosen], columns=["first", "second"])
    stacked = pd.concat(
        pd.concat([t[["name"]], labels.assign(contrast=kind), t.iloc[:, 2:], tests], axis=1)
        for kind, t in tables.items()
    )
    return stacked.sort_index(kind="stable").reset_index(drop=True)
