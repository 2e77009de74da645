"""The account of every tag that route assignment altered or left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

QUALITY_COLUMNS = ("tag", "reason", "detail")

OUTSIDE_DESIGN = "site outside the design"
OUTSIDE_WINDOW = "outside the study window"
BEFORE_RELEASE = "before release"
KEPT_EARLY = "kept though before the stated release"
LONE = "lone detection"
REJECTED = "not kept in PITcleanr"
TURNED_BACK = "turned back"
TWO_ROUTES = "on exclusive routes"
AFTER_REMOVAL = "seen after removal"
AGAINST_OUTCOME = "at odds with its diversion"
DECIDED = "decided by the user"
RELEASED_AT_SITE = "first record taken as release"
NOT_LISTED = "left out: not in the tag list"
NO_RELEASE = "left out: no release"
RELEASED_OUTSIDE = "left out: released outside the window"
EXCLUDED = "left out: invalid tag"
DROPPED = "left out: by the user's decision"


class Ledger:
    """Gathers the quality table and the warnings."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._parts: list[pd.DataFrame] = []

    def note(self, tags: Sequence[str] | np.ndarray, reason: object, detail: object = "") -> None:
        """`reason` and `detail` are one text, or one for each tag."""
        if len(tags):
            columns = zip(QUALITY_COLUMNS, (tags, reason, detail), strict=True)
            self._parts.append(pd.DataFrame(dict(columns), dtype=object))

    def note_records(self, hits: pd.DataFrame, rows: np.ndarray, reason: str) -> None:
        """List the tags of some dropped hits, with how many each lost at which sites."""
        tags, sites = hits["tag"].array, hits["site"].array
        n_sites = len(sites.categories)
        pairs = tags.codes[rows].astype(np.int64) * n_sites + sites.codes[rows]
        pairs, counts = np.unique(pairs, return_counts=True)
        owners, starts = np.unique(pairs // n_sites, return_index=True)
        names = sites.categories.to_numpy(object)[pairs % n_sites]
        parts = [f"{name} ({count:,})" for name, count in zip(names, counts.tolist(), strict=True)]
        bounds = zip(starts.tolist(), [*starts[1:].tolist(), len(parts)], strict=False)
        details = ["records at " + ", ".join(sorted(parts[start:end])) for start, end in bounds]
        self.note(tags.categories.to_numpy(object)[owners], reason, details)

    def table(self) -> pd.DataFrame:
        if not self._parts:
            return pd.DataFrame(columns=QUALITY_COLUMNS)
        table = pd.concat(self._parts).sort_values("tag", kind="stable", ignore_index=True)
        return table.infer_objects()
