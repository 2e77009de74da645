"""The one estimate that a figure shows: the posterior's, or failing that the MLE."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, suggest
from branchstan.design.metrics import Metric
from branchstan.fit.analysis import Analysis
from branchstan.fit.intervals import scales
from branchstan.fit.rows import DOUBTFUL, Rows, status_table
from branchstan.report.blocks import bracketed
from branchstan.report.numbers import interval, number

SHOWN = ("centre", "low", "high")
_MOST_DRAWS = 1000


def what_is_shown(analysis: Analysis) -> str:
    return "posterior mean" if analysis.posterior else "MLE"


def summary_of(analysis: Analysis) -> pd.DataFrame:
    """The summary with `kind` and `note`, and with `centre`, `low` and `high`."""
    statuses = status_table(analysis.verdicts)
    return with_centre(analysis, analysis.summary.assign(**statuses[["kind", "note"]]))


def with_centre(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    columns = ("mean", "q2.5", "q97.5") if analysis.posterior else ("mle", "mle_low", "mle_high")
    return table.assign(**{new: table[old] for new, old in zip(SHOWN, columns, strict=True)})


def estimates_of(analysis: Analysis, rows: Rows, *, thin: bool = False) -> pd.DataFrame:
    """name, group, status, centre, low and high for new rows, without their diagnostics."""
    verdicts = analysis.assess(rows)
    if posterior := analysis.posterior:
        draws = rows(posterior.thinned(_MOST_DRAWS) if thin else posterior.theta)
        draws[[verdict.withheld for verdict in verdicts]] = np.nan
        values = [draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)]
    else:
        limits = analysis.limits(rows, verdicts)
        values = [np.array([verdict.mle for verdict in verdicts]), *limits.T]
    return status_table(verdicts).assign(**dict(zip(SHOWN, values, strict=True)))


def probability_names(analysis: Analysis) -> set[str]:
    """The summary's rows that belong on an axis from 0 to 1."""
    pairs = zip(analysis.rows.keys, scales(analysis.rows)[1], strict=True)
    return {key.name for key, is_probability in pairs if is_probability}


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """With `label`, the name and any group, and `text`, the estimate and its interval."""
    names = zip(table["name"], table["group"], strict=True)
    texts = [
        number(centre) + (f" ({interval(low, high)})" if low < high else "")
        for centre, low, high in table[list(SHOWN)].to_numpy(float)
    ]
    return table.assign(
        label=[f"{name} · {group}" if group else name for name, group in names],
        text=bracketed(texts, table["status"].isin(DOUBTFUL)),
    )


def named_rows(analysis: Analysis, names: str | Iterable[str]) -> pd.DataFrame:
    """Rows as from ``summary_of``, in the order asked for. A name may be a new metric."""
    names, summary = (
        list(dict.fromkeys([names] if isinstance(names, str) else names)),
        summary_of(analysis),
    )
    if not names:
        raise InputError("There are no names to plot.", "Give at least one.")
    known = set(summary["name"])
    new = [analysis.table(analysis.rows_named([name])) for name in names if name not in known]
    table = pd.concat([summary, *(with_centre(analysis, rows) for rows in new)], ignore_index=True)
    rank = table["name"].map({name: rank for rank, name in enumerate(names)}).dropna()
    return table.loc[rank.sort_values(kind="stable").index].reset_index(drop=True)


def group_index(analysis: Analysis, group: object) -> int:
    """The first group when none is named."""
    groups = analysis.family.groups
    if group is not None and str(group) not in groups:
        mend = suggest(str(group), groups) if groups[0] else "This fit has no groups."
        raise InputError(f"There is no group '{group}'.", mend)
    return 0 if group is None else groups.index(str(group))


def headline_names(analysis: Analysis) -> list[str]:
    """The metrics, even those with no number; or failing them the family's own headline."""
    return list(dict.fromkeys([*analysis.headline, *metrics_of(analysis)]))


def metrics_of(analysis: Analysis) -> Mapping[str, Metric]:
    return analysis.family.design.metrics if analysis.family.design else {}
