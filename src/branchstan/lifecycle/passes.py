"""Raw records to the sites that each fish passed, in order of time and with its repeats."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.cleaning import Cleaner, Visits
from branchstan.data.quality import Ledger
from branchstan.data.records import Detections, Histories, Records
from branchstan.data.releases import Releases, flag
from branchstan.data.rules import RouteRules
from branchstan.data.runs import changes
from branchstan.data.strict import located
from branchstan.data.times import NO_TIME, SECOND
from branchstan.data.tracing import Tracer
from branchstan.design.reader import parse_design
from branchstan.lifecycle.river import River, stages


@dataclass(frozen=True)
class Pass:
    """One visit, under its name in the data. A trap or a removal belongs to a ``site``."""

    name: str
    site: str
    trapped: bool = False
    removed: bool = False


@dataclass(frozen=True, eq=False)
class Fish:
    """``rows`` has tag and count, row for row with ``passes``, which leave out the release."""

    rows: pd.DataFrame
    covariates: pd.DataFrame
    passes: list[tuple[Pass, ...]]


def read_passes(
    records: Records, river: River, rules: RouteRules, visit_gap: float, ledger: Ledger
) -> Fish:
    known = _known_passes(river)
    # The readers want a design. One chain of every name also settles ties in time.
    tracer = Tracer(parse_design(f"paths: [{' -> '.join(known)}]", "the river"))
    if isinstance(records, Histories):
        return _from_histories(records, tracer, known, river.release)
    if not isinstance(records, Detections):
        raise InputError(
            f"This was read as {records.format}, which cannot show a fallback.",
            "Give detections (tag, site, time), or histories that list sites in order of time.",
            records.place(),
        )
    visits = _RepeatKeeper(tracer, records, rules, ledger, visit_gap).visits()
    by_code = [
        dataclasses.replace(known[found[0]], removed=True) if removed else known[found[0]]
        for found in visits.options
        for removed in (False, True)
    ]
    codes, tags = visits.codes.tolist(), visits.releases.tags
    journeys = [
        [by_code[code] for code in codes[start:end]]
        for start, end in itertools.pairwise(visits.bounds.tolist())
    ]
    strays = [
        tag for tag, seen in zip(tags, journeys, strict=True) if seen[0].name != river.release
    ]
    if strays:
        raise InputError(
            f"These models have one release, at {river.release}, and there is none for "
            f"{listing(strays)}.",
            "List every release with --tags, or leave those tags out.",
            records.place(),
        )
    rows = pd.DataFrame({"tag": tags, "count": 1})
    return Fish(rows, visits.releases.covariates, [_after_release(seen) for seen in journeys])


def _known_passes(river: River) -> dict[str, Pass]:
    passes = [Pass(river.release, river.release)]
    for stage in stages(river):
        for site in filter(None, [*stage.arrays, stage.tributary]):
            if site != river.release:
                passes.append(Pass(site, site))
                if site == stage.arrays[0]:
                    passes.append(Pass(f"{site}_trap", site, trapped=True))
                passes.append(Pass(f"{site}_C", site, removed=True))
    passes += [Pass(site, site) for site in river.missing]
    return {each.name: each for each in passes}


def _after_release(seen: Sequence[Pass]) -> tuple[Pass, ...]:
    return tuple(seen if seen[0].removed else seen[1:])


def _from_histories(
    records: Histories, tracer: Tracer, known: dict[str, Pass], release: str
) -> Fish:
    present = records.rows["count"].to_numpy() > 0
    rows = records.rows[present].reset_index(drop=True)
    passes = []
    for tag, text, removed, line in rows[["tag", "history", "removed", "line"]].to_numpy():
        with located(records.place(line), f"Tag {tag}" if tag else ""):
            names = tracer.split(text)
            if marked := [name for name in names if name.upper().endswith(":F")]:
                mend = "Give the records as they were seen, or fit this file as it is."
                raise InputError(f"'{marked[0]}' shows that this is already reduced.", mend)
            seen = [known[tracer.require(name)[0]] for name in names]
            if not seen or seen[0].name != release:
                raise InputError(f"'{text}' has no release.", f"Start it with {release}.")
        if removed:
            seen[-1] = dataclasses.replace(seen[-1], removed=True)
        passes.append(_after_release(seen))
    covariates = records.covariates[present].reset_index(drop=True)
    return Fish(rows[["tag", "count"]], covariates, passes)


class _RepeatKeeper(Cleaner):
    """The usual cleaning, but hits at one site are two visits where a long silence parts them."""

    def __init__(
        self, tracer: Tracer, records: Detections, rules: RouteRules, ledger: Ledger, hours: float
    ) -> None:
        super().__init__(tracer, records, rules, ledger)
        self._gap = hours * 3600 * SECOND

    def _collapsed(self, releases: Releases, animals: np.ndarray, options: np.ndarray) -> Visits:
        removed = flag(self._hits, "removed")
        rows = np.flatnonzero(self._live)
        ranks = 2 * self._places.option_ranks()[options[rows]] + removed[rows]
        rows = rows[np.lexsort((ranks, self._times[rows], animals[rows]))]
        times, codes = self._times[rows], 2 * options[rows] + removed[rows]
        starts = changes(animals[rows], codes)
        heard_until = times
        if "last" in self._hits:
            ends = np.maximum(times, self._hits["last"].to_numpy().view(np.int64)[rows])
            heard_until = pd.Series(ends).groupby(np.cumsum(starts)).cummax().to_numpy()
        starts[1:] |= times[1:] - heard_until[:-1] > self._gap
        released = 2 * self._places.dated(releases.names, releases.times, release=True)
        released += np.append(removed, False)[releases.hits]
        n_animals = len(releases.tags)
        firsts = np.searchsorted(animals[rows][starts], np.arange(n_animals + 1))
        return Visits(
            releases,
            self._places.options,
            firsts + np.arange(n_animals + 1),
            np.insert(codes[starts], firsts[:-1], released),
            np.insert(
                times[starts], firsts[:-1], np.where(releases.doubted, NO_TIME, releases.times)
            ),
        )
