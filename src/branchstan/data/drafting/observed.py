"""A design from raw detections, of which the route rules will settle the odd ones."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from branchstan.base.errors import listing
from branchstan.base.wording import counted
from branchstan.data.drafting.arrays import ArrayFinder, pit_arrays
from branchstan.data.drafting.draft import Draft
from branchstan.data.drafting.kilometres import read_kilometres
from branchstan.data.drafting.river import forbidden_moves
from branchstan.data.drafting.sightings import Sightings, find_sightings
from branchstan.data.drafting.survey import Survey, moves_listed
from branchstan.data.formats.records import Detections
from branchstan.data.tables.sheets import Source


def from_detections(
    records: Detections,
    window: tuple[str | None, str | None],
    tables: Iterable[Source],
    reading: Mapping[str, Any],
) -> Draft:
    """`tables` are the user's files, of which any may give river kilometres."""
    sightings = find_sightings(records, *window)
    by_line, releases = sightings.journeys, sightings.releases
    kilometres = read_kilometres(tables, sightings.spelling, reading)
    finder = ArrayFinder(by_line, sightings.pace, kilometres)
    is_pit = records.format in ("ptagis", "pitcleanr")
    receivers = [site for site in by_line.tags if site not in releases]
    groups = finder.groups(pit_arrays(receivers).values() if is_pit else (), releases)
    known = (records.hits[column].cat.categories for column in records.name_columns)
    taken = {*itertools.chain(*known), *by_line.tags}
    survey = Survey(by_line, sightings.left_in, finder, groups, taken, kilometres)
    starts = [survey.site_of(name) for name in releases]
    removals = {(survey.site_of(start), survey.site_of(end)) for start, end in sightings.removals}
    everywhere = survey.journeys
    needed = set(itertools.chain(*removals))
    river = survey.river(starts)
    while strays := [site for site in river.stray_sites() if site not in needed]:
        survey.leave_out(strays)
        river = survey.river(starts)
    ways_in = [move for move in survey.journeys.moves if river.graph.degree(move[1]) == 0]
    river.admit(move for move in ways_in if move[1] in needed)
    river.admit(removals)

    draft = survey.draft(records.source, river, starts)
    survey.join_lone_releases(draft, starts)
    draft.notes += _release_notes(sightings)
    if odd := forbidden_moves(draft.graph, survey.journeys.moves):
        draft.notes.append(
            f"Moves taken for straying or turning back, with their tags: {moves_listed(odd)}. "
            "Add any that is a real way."
        )
    absent = {site: n for site, n in everywhere.tags.most_common() if site not in draft.graph}
    if absent:
        shown = listing((f"{site} ({n:,})" for site, n in absent.items()), 20)
        draft.notes.append(
            "Sites left out, as one tag alone came to them or only those that strayed, with their "
            f"tags: {shown}. These animals stay in the study, without those records."
        )
    return draft


def _release_notes(sightings: Sightings) -> list[str]:
    if sightings.stand_in:
        return [f"The files name no release site, so `{sightings.stand_in}` stands for it."]
    starts = sightings.journeys.starts
    if late := sum(n for site, n in starts.items() if site not in sightings.releases):
        return [
            f"The first record of {counted(late, 'tag')} is not at {listing(sightings.releases)}. "
            "If the file lacks the releases, list them with --tags and draft again."
        ]
    return []
