"""Raw detections to each animal's visits: released, filtered, sorted and collapsed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import NOWHERE, InputError, listing, suggest
from branchstan.data import quality
from branchstan.data.places import UNKNOWN, Places, window_bound
from branchstan.data.quality import Ledger, counted
from branchstan.data.records import Detections
from branchstan.data.releases import ReleaseFinder, Releases, flag
from branchstan.data.rules import RouteRules, data_section
from branchstan.data.site_maps import NOT_DEPLOYED
from branchstan.data.times import NO_TIME, SECOND
from branchstan.data.tracing import Options, Tracer

_LATEST = np.iinfo(np.int64).max
_WIDEST_OFFSET = 14 * 3600 * SECOND


@dataclass(frozen=True)
class Visits:
    """Runs of hits at one place, by animal and time. Each animal's first is its release."""

    releases: Releases
    options: list[Options]
    # Where each animal's visits begin, and last where they all end.
    bounds: np.ndarray
    # Twice the number of the visit's options, and one more for a removal.
    codes: np.ndarray
    times: np.ndarray
    hits: np.ndarray


class Cleaner:
    def __init__(self, tracer: Tracer, records: Detections, rules: RouteRules, ledger: Ledger):
        self._tracer, self._records, self._rules, self._ledger = tracer, records, rules, ledger
        self._hits = records.hits
        self._places = Places(tracer, records)
        self._names = self._places.of_hits()
        self._times = self._hits["time"].to_numpy().view(np.int64)
        self._live = np.ones(len(self._hits), bool)

    def visits(self) -> Visits:
        self._require_known_sites()
        start, end = self._window()
        in_window = (self._times >= start) & (self._times <= end)
        releases = self._releases(in_window, start, end)
        animals = releases.animal_of.astype(np.int32)[self._hits["tag"].array.codes]
        self._live &= animals >= 0
        self._live[releases.hits[releases.hits >= 0]] = False
        early = self._times < releases.times[animals]
        unknown = self._names == UNKNOWN
        self._check_zone(animals, releases, early & ~unknown)
        self._drop(flag(self._hits, "rejected"), quality.REJECTED)
        self._drop(early, quality.BEFORE_RELEASE)
        self._drop(~in_window, quality.OUTSIDE_WINDOW)
        self._places.report_unknown(unknown & self._live, self._ledger)
        self._drop(unknown, quality.OUTSIDE_DESIGN)
        # A release that is listed and also has a row, perhaps under the name of an array.
        self._live &= (self._times != releases.times[animals]) | (
            (self._names != releases.names[animals]) | flag(self._hits, "removed")
        )
        self._places.refuse_arrays(self._names, self._live)

        rows = np.flatnonzero(self._live)
        ranks = self._places.ranks()
        rows = rows[sorted_order(animals[rows], self._times[rows], ranks[self._names[rows]])]
        options = self._places.dated(self._names[rows], self._times[rows])
        for reason, find in (
            (quality.OUTSIDE_WINDOW, lambda *columns: columns[2] == UNKNOWN),
            (quality.LONE, self._lone),
            (quality.LONE, self._brief),
        ):
            if (bad := find(rows, animals[rows], options)).any():
                self._ledger.note_records(self._hits, rows[bad], reason)
                rows, options = rows[~bad], options[~bad]
        return self._collapsed(releases, rows, animals[rows], options)

    def _drop(self, bad: np.ndarray, reason: str) -> None:
        if (bad := bad & self._live).any():
            self._ledger.note_records(self._hits, bad, reason)
            self._live &= ~bad

    def _require_known_sites(self) -> None:
        if len(self._names) and (self._names == UNKNOWN).all():
            sites = self._hits["site"]
            raise InputError(
                f"None of the sites in the data ({listing(sites.unique())}) is in the design.",
                suggest(sites.iloc[0], self._tracer.network.data_names)
                + " List receivers under a site's `codes`, or give a --site-map.",
                self._records.place_of(0),
            )

    def _window(self) -> tuple[int, int]:
        bounds = {"start": NO_TIME, "end": _LATEST}
        section, place = data_section(self._tracer.design), NOWHERE
        for key in bounds:
            if (value := getattr(self._rules, key)) is not None:
                stated = key in section and section[key].value == value
                place = section[key].place if stated else NOWHERE
                bounds[key] = window_bound(key, value, self._records, place)
        if bounds["start"] > bounds["end"]:
            raise InputError("The study window ends before it starts.", "Swap the dates.", place)
        return bounds["start"], bounds["end"]

    def _releases(self, in_window: np.ndarray, start: int, end: int) -> Releases:
        records, ledger = self._records, self._ledger
        # A tag's whole life may hold several markings, of which the window picks the study's.
        eligible = in_window | (records.releases != "events")
        finder = ReleaseFinder(self._tracer, records, self._places, self._names, eligible, ledger)
        releases = finder.find(bool(self._rules.releases_in_data))
        outside = (releases.times != NO_TIME) & ((releases.times < start) | (releases.times > end))
        outside |= self._places.dated(releases.names, releases.times, release=True) == UNKNOWN
        if outside.all():
            problem = "No animal was released within the study window."
            raise InputError(problem, "Widen it, or check the dates.", records.place())
        if outside.any():
            ledger.note(releases.tags[outside], quality.RELEASED_OUTSIDE)
            ledger.warnings.append(
                f"Left out {counted(int(outside.sum()), 'animal')} released outside the study "
                f"window: {listing(releases.tags[outside], 3)}."
            )
        return releases.only(~outside)

    def _check_zone(self, animals: np.ndarray, releases: Releases, early: np.ndarray) -> None:
        """Where some times have no zone, go on only if no record is dropped on that account."""
        if not self._records.zone_in_doubt:
            return
        close = early & (self._times + _WIDEST_OFFSET >= releases.times[animals])
        sites = self._hits["site"].array
        idle = np.array([name.endswith(NOT_DEPLOYED) for name in sites.categories], bool)
        doubtful = self._live & (close | idle[sites.codes])
        mend = "Name the zone with --time-zone, as in Europe/Copenhagen, UTC-8 or UTC."
        if doubtful.any():
            raise InputError(
                "Some of the files give no time zone, and whether this detection came after its "
                "release, and while its receiver was deployed, may depend on it.",
                mend,
                self._records.place_of(np.argmax(doubtful)),
            )
        self._ledger.warnings.append(
            "Some of the files give no time zone, and were read as UTC like the others. If that "
            f"is wrong, so are the times since release. {mend}"
        )

    def _doubtable(self, rows: np.ndarray, options: np.ndarray) -> np.ndarray:
        """Handling and outcomes are written down by people, and are never false detections."""
        nodes = self._tracer.nodes
        heard = [
            bool(found) and nodes[found[0]].kind == "receiver" for found in self._places.options
        ]
        witnessed = flag(self._hits, "handled") | flag(self._hits, "removed")
        return np.array(heard, bool)[options] & ~witnessed[rows]

    def _lone(self, rows: np.ndarray, animals: np.ndarray, options: np.ndarray) -> np.ndarray:
        if self._rules.max_lag is None:
            return np.zeros(len(rows), bool)
        hits, times = self._hits, self._times[rows]
        order = np.argsort(
            animals.astype(np.int64) * len(self._places.options) + options, kind="stable"
        )
        ends = times
        if "last" in hits:
            ends = np.maximum(times, hits["last"].to_numpy().view(np.int64)[rows])
        gaps = times[order][1:] - ends[order][:-1]
        same = (np.diff(animals[order]) == 0) & (np.diff(options[order]) == 0)
        # A row that was exported twice is no second detection.
        fresh = np.append(True, ~same | (np.diff(times[order]) != 0))[: len(rows)]
        close = same & fresh[1:] & (gaps <= self._rules.max_lag * SECOND)
        supported = np.zeros(len(rows) + 1, bool)
        moment_of = np.cumsum(fresh) - 1
        supported[moment_of[1:][close]] = supported[moment_of[:-1][close]] = True
        lone = np.empty(len(rows), bool)
        lone[order] = ~supported[moment_of]
        if "n" in hits:
            lone &= hits["n"].to_numpy()[rows] < 2
        if "lag" in hits:
            lone = hits["lag"].to_numpy()[rows] > self._rules.max_lag
        return lone & self._doubtable(rows, options)

    def _brief(self, rows: np.ndarray, animals: np.ndarray, options: np.ndarray) -> np.ndarray:
        """Hits of stays with too few of them. The lines of an array count together."""
        if self._rules.min_hits is None:
            return np.zeros(len(rows), bool)
        places = [self._tracer.place(found[0]) if found else "" for found in self._places.options]
        sites = pd.factorize(np.array(places, dtype=object))[0][options]
        stays = np.cumsum(_changes(animals, sites)) - 1
        weights = self._hits["n"].to_numpy()[rows] if "n" in self._hits else np.ones(len(rows))
        totals = np.bincount(stays, weights * _changes(animals, options, self._times[rows]))
        return (totals[stays] < self._rules.min_hits) & self._doubtable(rows, options)

    def _collapsed(
        self, releases: Releases, rows: np.ndarray, animals: np.ndarray, options: np.ndarray
    ) -> Visits:
        codes = 2 * options + flag(self._hits, "removed")[rows]
        first = _changes(animals, codes)
        rows, animals, codes = rows[first], animals[first], codes[first]
        n_animals = len(releases.tags)
        starts = np.searchsorted(animals, np.arange(n_animals + 1))
        released = 2 * self._places.dated(releases.names, releases.times, release=True)
        released += np.append(flag(self._hits, "removed"), False)[releases.hits]
        return Visits(
            releases,
            self._places.options,
            starts + np.arange(n_animals + 1),
            np.insert(codes.astype(np.int32), starts[:-1], released),
            np.insert(self._times[rows], starts[:-1], releases.times),
            np.insert(rows, starts[:-1], releases.hits),
        )


def _changes(*columns: np.ndarray) -> np.ndarray:
    """Where a row differs from the one before it."""
    changed = np.zeros(len(columns[0]), bool)
    changed[:1] = True
    for column in columns:
        changed[1:] |= column[1:] != column[:-1]
    return changed


def sorted_order(animals: np.ndarray, times: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """By animal, time and rank. One combined key sorts several times faster than three."""
    if not len(times):
        return np.zeros(0, np.int64)
    ticks = times - times.min()
    ticks //= max(int(np.gcd.reduce(ticks)), 1)
    n_ticks, n_ranks = int(ticks.max()) + 1, int(ranks.max()) + 1
    if (int(animals.max()) + 1) * n_ticks * n_ranks > _LATEST:
        return np.lexsort((ranks, ticks, animals))
    return np.argsort((animals.astype(np.int64) * n_ticks + ticks) * n_ranks + ranks)
