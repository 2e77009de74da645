"""Who was released, where and when; and the records that could say so."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import listing
from branchstan.base.wording import counted
from branchstan.data.formats.records import Detections
from branchstan.data.routes import quality
from branchstan.data.routes.places import UNKNOWN, Places
from branchstan.data.routes.quality import Ledger, flag
from branchstan.data.routes.tracing import Tracer
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.dates import NO_TIME

__all__ = ["Evidence", "Releases", "flag"]


@dataclass(frozen=True)
class Releases:
    """Arrays with an entry for each animal."""

    tags: np.ndarray
    names: np.ndarray
    times: np.ndarray
    # The hit that is the release, or -1.
    hits: np.ndarray
    covariates: pd.DataFrame
    # The row of the tag list, or -1.
    rows: np.ndarray
    # For each hit, its animal or -1.
    owners: np.ndarray

    def only(self, kept: np.ndarray) -> Releases:
        if kept.all():
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)
        return Releases(
            self.tags[kept],
            self.names[kept],
            self.times[kept],
            self.hits[kept],
            self.covariates[kept].reset_index(drop=True),
            self.rows[kept],
            renumbered.take(self.owners),
        )


class Evidence:
    """Each hit as a release: an animal that was handled is released where and when it is let go."""

    def __init__(
        self,
        tracer: Tracer,
        records: Detections,
        places: Places,
        names: np.ndarray,
        in_window: np.ndarray,
        ledger: Ledger,
    ) -> None:
        self.tracer, self.records, self.places, self.ledger = tracer, records, places, ledger
        self.hits = hits = records.hits
        self.codes = hits["tag"].array.codes
        self.detected = hits["tag"].cat.categories.to_numpy(object)
        self.in_window = in_window
        self.names = places.where_let_go(names)
        self.times = hits["time"].to_numpy().view(np.int64)
        if "release_time" in hits:
            later = hits["release_time"].to_numpy().view(np.int64)
            self.times = np.where(later == NO_TIME, self.times, later)
        self.possible = ~flag(hits, "dead") & ~flag(hits, "only_heard")
        # A tag's whole life may hold several markings, of which the window picks the study's.
        if records.releases == "events":
            self.possible &= in_window | flag(hits, "release")

    @property
    def release_points(self) -> list[str]:
        nodes = self.tracer.nodes
        return list(dict.fromkeys(nodes[name].physical for name in self.tracer.design.releases))

    def rows_at_release_points(self) -> np.ndarray:
        rows = np.flatnonzero(self.places.are_release_points().take(self.names))
        return rows[self.possible[rows]]

    def at_release_points(self, owners: np.ndarray, n_owners: int) -> np.ndarray:
        """Each owner's first handling at a release point; failing that, its first record there."""
        rows = self.rows_at_release_points()
        rows = rows[owners[rows] >= 0]
        handled = self.earliest(rows[flag(self.hits, "handled")[rows]], owners, n_owners)
        others = self.earliest(rows[handled[owners[rows]] < 0], owners, n_owners)
        return np.maximum(handled, others)

    def earliest(self, rows: np.ndarray, owners: np.ndarray, n_owners: int) -> np.ndarray:
        soonest = np.full(n_owners, np.iinfo(np.int64).max)
        np.minimum.at(soonest, owners[rows], self.times[rows])
        rows = rows[self.times[rows] == soonest[owners[rows]]]
        rows = rows[np.argsort(self.places.ranks()[self.names[rows]], kind="stable")]
        found, first = np.unique(owners[rows], return_index=True)
        chosen = np.full(n_owners, -1)
        chosen[found] = rows[first]
        return chosen

    def only_point_for(self, site: str, source: str) -> int:
        """The design's lone release point, for a lone release site of another name; or UNKNOWN."""
        points = self.release_points
        if len(points) > 1 or self.tracer.likely_meant(site) not in (None, *points):
            return UNKNOWN
        self.ledger.warnings.append(
            f"The release site '{site}' in {source} is taken to be {points[0]}, the design's only "
            "release point."
        )
        return self.places.number(points[0])

    def covariates(self, hits: np.ndarray) -> pd.DataFrame:
        if self.records.extra is None:
            return pd.DataFrame(index=pd.RangeIndex(len(hits)))
        table, covariates = take_covariates(self.records.extra.take(hits))
        self.ledger.warnings += table.notes
        self.ledger.unusable |= table.unusable
        return covariates

    def leave_out(self, tags: np.ndarray, reason: str, description: str) -> None:
        """`tags` marks detected codes that are no animal of the study."""
        if tags.any():
            self.ledger.drop(tags[self.codes], reason)
            self.ledger.warnings.append(
                f"Left out {counted(int(tags.sum()), 'tag')} {description}: "
                f"{listing(self.detected[tags], 3)}."
            )

    def disowned(self) -> np.ndarray:
        """Leave out the detected codes that the file itself holds to be no animal's; mark them."""
        excluded = self.records.excluded
        marked = np.zeros(len(self.detected), bool)
        if excluded:
            marked = pd.Index(self.detected, dtype=object).isin(list(excluded))
            self.ledger.note(list(excluded), quality.EXCLUDED, list(excluded.values()))
            self.ledger.settle(marked[self.codes], quality.EXCLUDED)
        if "rejected" in self.hits and self.records.releases != "absent":
            rejected, n = flag(self.hits, "rejected"), len(marked)
            there = np.bincount(self.codes[self.rows_at_release_points()], minlength=n) > 0
            wholly = there & (np.bincount(self.codes[~rejected], minlength=n) == 0) & ~marked
            description = "whose every record, the release too, is marked as not to be kept"
            self.leave_out(wholly, quality.ALL_REJECTED, description)
            marked = marked | wholly
        return marked
