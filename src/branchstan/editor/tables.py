"""Tables and estimates, written out for the page as the report writes them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from branchstan.report.numbers import interval, number

MOST_ROWS = 500


def table_view(frame: pd.DataFrame) -> dict[str, Any]:
    """The first rows as text. Columns with nothing in them are left out."""
    cells = {str(name): _texts(column) for name, column in frame.iloc[:MOST_ROWS].items()}
    shown = {name: texts for name, texts in cells.items() if any(texts)}
    return {
        "columns": list(shown),
        "numeric": [frame[name].dtype.kind in "fiu" for name in shown],
        "rows": list(zip(*shown.values(), strict=True)),
        "total": len(frame),
    }


def estimate_rows(summary: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows of a summary with `kind` and `note`. "value" is the posterior mean, or else the MLE."""
    rows = []
    for row in summary.to_dict("records"):
        posterior = number(row["mean"]), interval(row["q2.5"], row["q97.5"])
        mle = number(row["mle"]), interval(row["mle_low"], row["mle_high"])
        value, limits = posterior if posterior[0] else mle
        rows.append(
            {key: row[key] for key in ("name", "group", "kind", "status", "note")}
            | {
                "value": value,
                "interval": "" if limits == f"{value} to {value}" else limits,
                "mle": mle[0] if posterior[0] else "",
            }
        )
    return rows


def _texts(column: pd.Series) -> list[str]:
    write = {"f": number, "i": "{:,}".format, "u": "{:,}".format}.get(column.dtype.kind, str)
    return ["" if pd.isna(value) else write(value) for value in column.tolist()]
