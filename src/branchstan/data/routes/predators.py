"""Filters for tags that are no longer in a live study animal: eaten, shed or in a carcass.

A flagged history is cut and not censored, so the animal counts as dead after its last kept record.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.base.wording import counted
from branchstan.data.formats.records import Detections
from branchstan.data.routes import quality
from branchstan.data.routes.cleaning import CleanHits
from branchstan.data.routes.filter_settings import (
    LIMITS,
    PredatorFilter,
    ShedFilter,
    read_predators,
    read_shed,
)
from branchstan.data.routes.places import moment
from branchstan.data.routes.quality import Ledger, flag
from branchstan.data.routes.rules import RouteRules
from branchstan.data.routes.stays import HOUR, Stays, downstream_km, recorded_km
from branchstan.data.routes.tracing import Tracer
from branchstan.data.routes.virtual import ReleaseRules
from branchstan.design.entries import Entry


class Cut(NamedTuple):
    animal: int
    # The first hit to go, as a position in the stays' rows.
    position: int
    detail: str


def cut_histories(
    tracer: Tracer, records: Detections, clean: CleanHits, rules: RouteRules, ledger: Ledger
) -> CleanHits:
    if predators := read_predators(_entry(rules.predators), tracer.design):
        clean = _cut_predators(tracer, records, clean, predators, ledger)
    if shed := read_shed(_entry(rules.shed)):
        clean = _cut_shed(tracer, records, clean, shed, ledger)
    return ReleaseRules(tracer).on_hits(clean, ledger)


def _entry(given: Mapping[str, Any] | Entry | None) -> Entry:
    return given if isinstance(given, Entry) else Entry.of(given or {}, Place("the route rules"))


def _cut_predators(
    tracer: Tracer, records: Detections, clean: CleanHits, rule: PredatorFilter, ledger: Ledger
) -> CleanHits:
    stays, cuts = Stays(tracer, clean), list[Cut]()
    km: dict[str, float] = {}
    if rule.upstream_km or {"km_per_hour", "lengths_per_second"} & set(rule.scored):
        recorded = recorded_km(tracer, records, clean, rule.km, rule.place) if rule.km else {}
        km, sites = downstream_km(tracer.design, recorded, rule.place), tracer.design.sites.values()
        if lacking := [site.physical for site in sites if site.lines and site.name not in km]:
            ledger.warnings.append(
                f"The predator filter has no `km` for {listing(dict.fromkeys(lacking))}, so it "
                "cannot judge the distance or speed of a move to or from there."
            )
    if rule.upstream_km:
        cuts += _gone_upstream(stays, km, rule)
    if rule.scored:
        cuts += _scored(stays, km, rule)
    if rule.eaten:
        cuts += _reported(stays, records, clean, rule)
    return _apply(records, clean, stays, cuts, quality.IN_PREDATOR, ledger)


def _cut_shed(
    tracer: Tracer, records: Detections, clean: CleanHits, rule: ShedFilter, ledger: Ledger
) -> CleanHits:
    stays = Stays(tracer, clean, rule.silence)
    days, names = (stays.left - stays.arrived) / HOUR / 24, stays.site_names(physical=True)
    cuts = [
        Cut(
            stays.animal[k],
            stays.first_hit[k] + rule.keep_arrival,
            f"{days[k]:.3g} days at {names[k]}",
        )
        for k in np.flatnonzero(days > rule.days)
    ]
    return _apply(records, clean, stays, cuts, quality.SHED, ledger)


def _gone_upstream(stays: Stays, km: Mapping[str, float], rule: PredatorFilter) -> Iterator[Cut]:
    """Hause's rule: everything goes that follows the last record at the lowest point."""
    (above, lowest), names = stays.returns(km), stays.site_names(physical=True)
    flagged = np.flatnonzero(above > (rule.upstream_km or 0) + 1e-9)
    for k in flagged[np.unique(stays.animal[flagged], return_index=True)[1]]:
        animal, last = stays.animal[k], lowest[k]
        following = last + 1 if last >= 0 else np.searchsorted(stays.animal, animal)
        start = names[last] if last >= 0 else "its release"
        detail = f"went {above[k]:.3g} km upstream, from {start} to {names[k]}"
        yield Cut(animal, stays.first_hit[following], detail)


def _scored(stays: Stays, km: Mapping[str, float], rule: PredatorFilter) -> Iterator[Cut]:
    """Buchanan's rule: a point for each limit that a visit breaks."""
    codes, sites = pd.factorize(stays.site_names())
    values, broken = {name: stays.measure(name, km, rule.place) for name in rule.scored}, {}
    for name, measured in values.items():
        limits = [{**rule.limits, **rule.at.get(site, {})}.get(name, np.inf) for site in sites]
        broken[name] = measured > np.array(limits)[codes]
    names = stays.site_names(physical=True)
    for k in np.flatnonzero(np.sum(list(broken.values()), axis=0) >= rule.score):
        reasons = (LIMITS[name].format(values[name][k]) for name in values if broken[name][k])
        yield Cut(stays.animal[k], stays.first_hit[k], f"at {names[k]}: {', '.join(reasons)}")


def _reported(
    stays: Stays, records: Detections, clean: CleanHits, rule: PredatorFilter
) -> Iterator[Cut]:
    covariates = clean.releases.covariates
    columns = {str(name).casefold(): name for name in covariates}
    if (column := columns.get(str(rule.eaten).casefold())) is None:
        mend = suggest(str(rule.eaten), columns) or "Add it to the file given with --tags."
        raise InputError(f"The animals have no column '{rule.eaten}'.", mend, rule.place)
    animals, times = clean.animals[stays.rows], clean.times[stays.rows]
    for animal, value in enumerate(covariates[column]):
        if pd.notna(value) and str(value).strip():
            start, stop = np.searchsorted(animals, [animal, animal + 1])
            position = start + np.searchsorted(
                times[start:stop], moment(value, records, rule.place)
            )
            if position < stop:
                yield Cut(animal, int(position), f"the tag reported it at {value}")


def _apply(
    records: Detections,
    clean: CleanHits,
    stays: Stays,
    cuts: list[Cut],
    reason: str,
    ledger: Ledger,
) -> CleanHits:
    """Each animal's earliest cut counts, unless it was in hand and alive afterwards."""
    rows, size = stays.rows, len(clean.releases.tags)
    hits = records.hits
    in_hand = (flag(hits, "handled") | flag(hits, "removed")) & ~flag(hits, "dead")
    alive_until, handled = np.full(size, -1), np.flatnonzero(in_hand[rows])
    alive_until[clean.animals[rows[handled]]] = handled
    earliest: dict[int, Cut] = {}
    for cut in sorted(cuts):
        if cut.position > alive_until[cut.animal]:
            earliest.setdefault(cut.animal, cut)
    start = np.full(size, len(rows))
    start[list(earliest)] = [cut.position for cut in earliest.values()]
    gone = np.zeros(len(clean.live), bool)
    gone[rows] = np.arange(len(rows)) >= start[clean.animals[rows]]
    ledger.settle(gone, reason)
    tags = clean.releases.tags
    ledger.note(tags[list(earliest)], reason, [cut.detail for cut in earliest.values()])
    if spared := sorted({cut.animal for cut in cuts} - set(earliest)):
        ledger.warnings.append(
            f"{counted(len(spared), 'tag')} flagged as {reason} had a later recapture or removal, "
            f"and were not cut: {listing(tags[spared])}. If the tag was found without its live "
            "fish, delete that record."
        )
    return replace(clean, live=ledger.live)
