"""Who was released, where and when."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, nearest
from branchstan.base.wording import counted
from branchstan.data.formats.layouts import covariates_of
from branchstan.data.formats.records import Detections, TagList
from branchstan.data.formats.tag_lists import match_tags
from branchstan.data.routes import quality
from branchstan.data.routes.places import UNKNOWN, Places
from branchstan.data.routes.quality import Ledger
from branchstan.data.routes.strict import located
from branchstan.data.routes.tracing import Tracer
from branchstan.data.tables.times import NO_TIME

_TAGS_MEND = (
    "List every released animal, detected or not, in a table of tag, site and time, and give it "
    "with --tags. If the file does list them all, each first at its release, say so with "
    "--releases-in-data."
)
_TOO_HIGH = "Animals never seen after release would be missing, and survival would be too high."


@dataclass(frozen=True)
class Releases:
    """Arrays with an entry for each animal."""

    tags: np.ndarray
    names: np.ndarray
    times: np.ndarray
    # The hit that is the release, or -1.
    hits: np.ndarray
    covariates: pd.DataFrame
    # For each tag in the detections, its animal or -1.
    animal_of: np.ndarray
    # Whose release time the detections contradict.
    doubted: np.ndarray | bool = False

    def only(self, kept: np.ndarray) -> Releases:
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return Releases(
            self.tags[kept],
            self.names[kept],
            self.times[kept],
            self.hits[kept],
            self.covariates[kept].reset_index(drop=True),
            renumbered[self.animal_of],
        )


def flag(hits: pd.DataFrame, name: str) -> np.ndarray:
    return hits[name].to_numpy() if name in hits else np.zeros(len(hits), bool)


class ReleaseFinder:
    """`names` numbers the place of each hit; `eligible` marks hits that could be a release."""

    def __init__(
        self,
        tracer: Tracer,
        records: Detections,
        places: Places,
        names: np.ndarray,
        eligible: np.ndarray,
        ledger: Ledger,
    ) -> None:
        self._tracer, self._records, self._places, self._ledger = tracer, records, places, ledger
        self._names, self._eligible = names, eligible & (names != UNKNOWN)
        self._codes = records.hits["tag"].array.codes
        self._detected = records.hits["tag"].cat.categories.to_numpy(object)
        self._times = records.hits["time"].to_numpy().view(np.int64)

    def find(self, vouched: bool) -> Releases:
        records = self._records
        found = self._listed(records.tags) if records.tags else self._from_hits(vouched)
        excluded = self._excluded(found.tags)
        self._ledger.note(list(records.excluded), quality.EXCLUDED, list(records.excluded.values()))
        return found.only(~excluded) if excluded.any() else found

    def _excluded(self, tags: np.ndarray) -> np.ndarray:
        if not self._records.excluded:
            return np.zeros(len(tags), bool)
        return pd.Index(tags, dtype=object).isin(list(self._records.excluded))

    def _from_hits(self, vouched: bool) -> Releases:
        records, ledger = self._records, self._ledger
        if records.releases == "absent" and not vouched:
            problem = f"This {records.format} file lists only animals that were detected. "
            raise InputError(problem + _TOO_HIGH, _TAGS_MEND, records.place())
        chosen = self._at_release_points(self._codes, len(self._detected))
        anywhere = records.releases == "first" or vouched
        own = self._spellings(chosen >= 0)
        unreleased = chosen[own] < 0
        elsewhere = self._eligible & (unreleased.any() and unreleased[self._codes])
        elsewhere &= anywhere | flag(records.hits, "marked")
        at_sites = self._earliest(elsewhere, self._codes, len(self._detected))
        if (chosen < 0).all() and not (vouched and elsewhere.any()):
            raise self._no_releases()
        late = np.flatnonzero(at_sites >= 0)
        sites = records.hits["site"].iloc[at_sites[late]].to_numpy(object)
        if len(late) and not vouched:
            ledger.note(self._detected[late], quality.RELEASED_AT_SITE, "released at " + sites)
            ledger.warnings.append(
                f"{records.place_of(at_sites[late[0]])}: {counted(len(late), 'tag')} "
                f"({listing(self._detected[late], 3)}) had no record at a release point, and "
                f"counted as released where first recorded ({listing(dict.fromkeys(sites))}). If "
                "they were released earlier, list the releases with --tags; if this is right, "
                "say so with --releases-in-data."
            )
        chosen = np.maximum(chosen, at_sites)
        released = chosen >= 0
        valid = ~self._excluded(self._detected)
        self._leave_out(~released[own] & valid, quality.NO_RELEASE, "with no release in the data")
        hits = chosen[released]
        return Releases(
            self._detected[released],
            self._names[hits],
            self._times[hits],
            hits,
            self._extra(hits),
            np.where(released, np.cumsum(released) - 1, -1)[own],
        )

    def _spellings(self, released: np.ndarray) -> np.ndarray:
        """Each tag's number, or for one with no release, that of itself in other letter case."""
        own = np.arange(len(released))
        if not released.all():
            folded = pd.Index([tag.casefold() for tag in self._detected], dtype=object)
            sure = own[released][~folded[released].duplicated(keep=False)]
            twins = np.append(sure, -1)[folded[sure].get_indexer(folded)]
            own = np.where(released | (twins < 0), own, twins)
        return own

    def _listed(self, tags: TagList) -> Releases:
        animal_of = match_tags(self._detected, tags)
        listed = tags.rows["tag"].to_numpy(object)
        if len(animal_of) and (animal_of < 0).all():
            raise InputError(
                f"No tag in this list ({listing(listed, 2)}) is among those detected in "
                f"{self._records.source} ({listing(self._detected, 2)}).",
                "Write the codes alike in both files, or choose the column with --column "
                "release_tag=NAME.",
                Place(tags.source),
            )
        self._leave_out(animal_of < 0, quality.NOT_LISTED, f"detected but not in {tags.source}")
        names = self._listed_names(tags)
        times = tags.rows["time"].to_numpy().view(np.int64).copy()
        hits = np.full(len(listed), -1)
        if (names == UNKNOWN).any() or (times == NO_TIME).any():
            own = self._at_release_points(animal_of[self._codes], len(listed))
            known = np.flatnonzero(own >= 0)
            names[known] = np.where(names[known] == UNKNOWN, self._names[own[known]], names[known])
            known = known[(times[known] == NO_TIME) & (names[known] == self._names[own[known]])]
            times[known], hits[known] = self._times[own[known]], own[known]
        if (names == UNKNOWN).any():
            points = self._release_points()
            if len(points) > 1:
                row = int(np.argmax(names == UNKNOWN))
                problem = f"The tag {listed[row]} has no release site, and the design has several."
                mend = f"Give one of {listing(points)} in a column `site`."
                raise InputError(problem, mend, tags.place(row))
            names[names == UNKNOWN] = self._places.number(points[0])
        covariates = tags.covariates
        if (hits >= 0).all():
            own_columns = self._extra(hits).drop(columns=covariates.columns, errors="ignore")
            covariates = pd.concat([covariates, own_columns], axis=1)
        return Releases(listed, names, times, hits, covariates, animal_of)

    def _listed_names(self, tags: TagList) -> np.ndarray:
        codes, sites = pd.factorize(tags.rows["site"].to_numpy(object))
        numbers = np.array([self._places.number(site) for site in sites])
        points, known = self._release_points(), self._tracer.network.data_names
        for code, site in enumerate(sites):
            if site not in ("", "NA") and numbers[code] == UNKNOWN:
                if len(sites) == len(points) == 1 and nearest(site, known, 0.7) in (None, *points):
                    numbers[code] = self._places.number(points[0])
                    self._ledger.warnings.append(
                        f"The release site '{site}' in {tags.source} is taken to be {points[0]}, "
                        "the design's only release point."
                    )
                    continue
                with located(tags.place(np.argmax(codes == code))):
                    self._tracer.require(site, release=True)
        return numbers[codes]

    def _release_points(self) -> list[str]:
        nodes = self._tracer.nodes
        return list(dict.fromkeys(nodes[name].physical for name in self._tracer.design.releases))

    def _at_release_points(self, owners: np.ndarray, n_owners: int) -> np.ndarray:
        """Each owner's first handling at a release point; failing that, its first record there."""
        there = self._eligible & (owners >= 0) & self._places.are_release_points().take(self._names)
        handled = self._earliest(there & flag(self._records.hits, "handled"), owners, n_owners)
        return np.where(handled >= 0, handled, self._earliest(there, owners, n_owners))

    def _earliest(self, among: np.ndarray, owners: np.ndarray, n_owners: int) -> np.ndarray:
        rows = np.flatnonzero(among)
        soonest = np.full(n_owners, np.iinfo(np.int64).max)
        np.minimum.at(soonest, owners[rows], self._times[rows])
        rows = rows[self._times[rows] == soonest[owners[rows]]]
        rows = rows[np.argsort(self._places.ranks()[self._names[rows]], kind="stable")]
        found, first = np.unique(owners[rows], return_index=True)
        chosen = np.full(n_owners, -1)
        chosen[found] = rows[first]
        return chosen

    def _extra(self, hits: np.ndarray) -> pd.DataFrame:
        if self._records.extra is None:
            return pd.DataFrame(index=pd.RangeIndex(len(hits)))
        covariates, warnings = covariates_of(self._records.extra.take(hits), ())
        self._ledger.warnings += warnings
        return covariates

    def _leave_out(self, tags: np.ndarray, reason: str, description: str) -> None:
        if tags.any():
            self._ledger.note_records(self._records.hits, tags[self._codes], reason)
            self._ledger.warnings.append(
                f"Left out {counted(int(tags.sum()), 'tag')} {description}: "
                f"{listing(self._detected[tags], 3)}."
            )

    def _no_releases(self) -> InputError:
        records, points = self._records, self._release_points()
        if not len(records.hits):
            return InputError("The table has no detections.", _TAGS_MEND, records.place())
        sites = records.hits["site"].cat.categories
        unknown = [site for site in sites[:1000] if self._places.number(site) == UNKNOWN]
        hint = ""
        if match := nearest(points[0], unknown, 0.6):
            hint = f"If '{match}' is the release, add it to the `codes` of {points[0]}. "
        within = " within the study window" if records.releases == "events" else ""
        return InputError(
            f"No tag has a record at a release point ({listing(points)}){within}, so the releases "
            f"cannot be established. {_TOO_HIGH}",
            hint + _TAGS_MEND,
            records.place_of(0),
        )
