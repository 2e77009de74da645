"""Raw records to the sites that each fish passed, in order of time and with its repeats."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.records import Detections, Histories, Records
from branchstan.data.routes.cleaning import clean_hits
from branchstan.data.routes.quality import Ledger
from branchstan.data.routes.rules import RouteRules
from branchstan.data.routes.strict import located
from branchstan.data.routes.tracing import Tracer
from branchstan.data.routes.visits import find_repeated_visits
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
    visits = find_repeated_visits(clean_hits(tracer, records, rules, ledger), visit_gap)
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
            "List every release with --tags.",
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
