"""A date far from all the others of a study, as a slip in its year puts it."""

from __future__ import annotations

import numpy as np

from branchstan.base.errors import InputError
from branchstan.data.formats.records import Detections
from branchstan.data.routes.early import release_place
from branchstan.data.routes.releases import Releases
from branchstan.data.tables.dates import DAY, NO_TIME
from branchstan.data.tables.doubts import stray_date
from branchstan.data.tables.plausible import STRAY_DAYS, stray_times
from branchstan.design.study import Design

# Beyond any animal that stayed over a winter.
_SURELY_WRONG = 500 * DAY


def question_strays(
    design: Design, records: Detections, releases: Releases, rows: np.ndarray, names: np.ndarray
) -> list[str]:
    """A warning, or for a model of travel times an error. `rows` marks the hits to look at."""
    all_times, released = records.hits["time"].to_numpy().view(np.int64), releases.times
    known = np.flatnonzero(released != NO_TIME)
    ends = [
        part(times)
        for times in (all_times, released[known])
        if len(times)
        for part in (np.min, np.max)
    ]
    if records.scale != "dates" or not ends or max(ends) - min(ends) < STRAY_DAYS * DAY:
        return []
    hits = np.flatnonzero(rows)
    times = np.append(all_times[hits], released[known])
    animals = np.append(releases.owners[hits], known)
    found = stray_times(times, animals)
    if len(heard := found[found < len(hits)]):
        # A site that is only ever passed so late, as by returning adults, has no slip.
        usual = np.bincount(np.delete(names[hits], heard), minlength=names.max() + 1) > 0
        found = np.append(found[found >= len(hits)], heard[usual[names[hits[heard]]]])
    if not len(found):
        return []
    animal = animals[found[0]]
    if found[0] < len(hits):
        place = records.place_of(hits[found[0]])
    else:
        place = release_place(records, releases, animal)
    problem = f"Tag {releases.tags[animal]}: {stray_date(times, found)}"
    timing = design.section("timing")
    far = np.abs(np.delete(times, found) - times[found[0]]).min() > _SURELY_WRONG
    if far and timing is not None and "end" not in (timing.plain() or ()):
        mend = "Correct the year. If it is right, end the study earlier with --end."
        raise InputError(problem, mend, place)
    return [f"{place}: {problem} Check the year."]
