"""The data of a timed model as counts, so that its cost does not follow the number of animals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from branchstan.data.tables.dates import DAY
from branchstan.design.study import Design
from branchstan.families.routes.visits import Visits
from branchstan.families.timed.grid import Calendar, Grid
from branchstan.families.timed.settings import Timing

# Release times are placed within a bin to a quarter of it, and activation times likewise.
_PARTS = 4


@dataclass(frozen=True)
class Origin:
    """Where animals set off: passing at any moment of a bin, or released at a known fraction."""

    site: str
    phase: float | None = None


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Tags activated on one day, and the panel of rows over which they are followed."""

    activated: np.ndarray
    panel: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    def age(self, cohort: np.ndarray, row: np.ndarray, calendar: Calendar) -> np.ndarray:
        """Days from activation to the middle of a row."""
        middle = calendar.start_time[row] + 0.5 / calendar.bins_a_day
        return np.maximum(np.round(middle - self.activated[cohort], 9), 1e-6)


@dataclass(frozen=True, eq=False)
class Tallies:
    """Rows are those of the observed calendar, and `origin` is a position in `origins`."""

    origins: tuple[Origin, ...]
    visits: Visits
    # For each visit. One that ends in removal has the origin -1.
    origin: np.ndarray
    row: np.ndarray
    cohort: np.ndarray
    # For each line and outcome: the visits that it recorded, and those that it did not.
    trials: Mapping[str, tuple[np.ndarray, np.ndarray]]
    # For each line, the share of each row in which it was listening.
    uptime: Mapping[str, np.ndarray]
    cohorts: Cohorts | None
    # For each site, the animals released there in each row of the projection.
    released: Mapping[str, np.ndarray]

    @cached_property
    def segments(self) -> pd.DataFrame:
        """origin, start, site, stop, count: left in one row, and next seen at a site in another."""
        return _summed(self._moves)

    @cached_property
    def departures(self) -> pd.DataFrame:
        """origin, row, cohort, count: known to have left."""
        return _summed(self._each[self.origin >= 0])

    @cached_property
    def endings(self) -> pd.DataFrame:
        """Those departures after which the animal was never seen again."""
        return _summed(self._each[self.visits.is_last & (self.origin >= 0)])

    @cached_property
    def known_to_work(self) -> np.ndarray:
        """For each visit: 1 for a tag that worked at removal, and -1 at release."""
        return 1 * (self.origin < 0) - self.visits.is_release

    @cached_property
    def working(self) -> pd.DataFrame:
        """row, cohort, count."""
        count = self.visits.count * self.known_to_work
        return _summed(self._each.drop(columns="origin").assign(count=count))

    @cached_property
    def recorded(self) -> dict[str, list[np.ndarray]]:
        """The trials, as counts by row."""
        n_rows, count = len(next(iter(self.uptime.values()))), self.visits.count
        return {
            name: [np.bincount(self.row[side], count[side], n_rows) for side in sides]
            for name, sides in self.trials.items()
        }

    @cached_property
    def by_origin(self) -> dict[Origin, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The visits that came next, each one's segment, and the visits that were the last."""
        moves, is_last, found = self._moves, self.visits.is_last, {}
        segment = moves.groupby(list(moves.columns[:-1])).ngroup()
        for number, origin in enumerate(self.origins):
            own = segment[moves["origin"] == number]
            endings = np.flatnonzero(is_last & (self.origin == number))
            found[origin] = own.index.to_numpy(), own.to_numpy(), endings
        return found

    @property
    def _each(self) -> pd.DataFrame:
        columns = {"origin": self.origin, "row": self.row, "cohort": self.cohort}
        return pd.DataFrame({**columns, "count": self.visits.count})

    @property
    def _moves(self) -> pd.DataFrame:
        visits, at = self.visits, np.flatnonzero(~self.visits.is_release)
        before = {"origin": self.origin[at - 1], "start": self.row[at - 1]}
        after = {"site": visits.site[at], "stop": self.row[at], "count": visits.count[at]}
        return pd.DataFrame(before | after, index=at)


def uptimes(design: Design, timing: Timing, grid: Grid) -> dict[str, np.ndarray]:
    calendar, found = grid.observed, {}
    begins = np.round(calendar.start_time * calendar.bins_a_day) * DAY / calendar.bins_a_day
    width = DAY / calendar.bins_a_day
    for line in (line.name for site in design.sites.values() for line in site.lines):
        down, reached = np.zeros(calendar.n_rows), -np.inf
        for start, stop in sorted([*timing.outages.get(line, ()), (grid.end, np.inf)]):
            overlap = np.minimum(stop, begins + width) - np.maximum(max(start, reached), begins)
            down, reached = down + np.maximum(overlap, 0) / width, max(reached, stop)
        found[line] = np.round(np.clip(1 - down, 0, 1), 6)
    return found


def tally(
    design: Design, timing: Timing, grid: Grid, visits: Visits, activated: np.ndarray | None
) -> Tallies:
    """`activated` is each animal's time of activation, where tag life is modelled."""
    run, count, first = grid.run_of_animal[visits.animal], visits.count, visits.is_release
    row = grid.observed.row(run, visits.time)
    origins, origin = _origins(visits, grid, row)
    cohorts, cohort = None, np.zeros(len(row), int)
    if activated is not None:
        cohorts, of_animal = _cohorts(grid, row[first], activated, count[first])
        cohort = of_animal[visits.animal]
    ahead = grid.projection.row(run, visits.time)
    return Tallies(
        origins,
        visits,
        origin,
        row,
        cohort,
        _trials(design, timing, visits),
        uptimes(design, timing, grid),
        cohorts,
        {
            site: np.bincount(
                ahead, count * (first & (visits.site == site)), grid.projection.n_rows
            )
            for site in dict.fromkeys(visits.site[first])
        },
    )


def _summed(frame: pd.DataFrame) -> pd.DataFrame:
    totals = frame.groupby(list(frame.columns[:-1]), as_index=False)["count"].sum()
    return totals[totals["count"] != 0].reset_index(drop=True)


def _origins(visits: Visits, grid: Grid, row: np.ndarray) -> tuple[tuple[Origin, ...], np.ndarray]:
    phase = visits.time * grid.bins_a_day % DAY / DAY
    part = np.full(len(row), -1)
    for site in () if grid.dates_only else set(visits.leaves_from[visits.is_release]):
        released = visits.is_release & (visits.leaves_from == site)
        if not _is_uniform(phase[released], row[released]):
            part[released] = phase[released] * _PARTS
    frame = pd.DataFrame({"site": visits.leaves_from, "part": part})
    origins: list[Origin] = []
    position = np.full(len(frame), -1)
    for (site, number), members in frame.groupby(["site", "part"]).indices.items():
        if site:
            position[members] = len(origins)
            mean = float(np.average(phase[members], weights=visits.count[members]))
            origins.append(Origin(site, mean if number >= 0 else None))
    return tuple(origins), position


def _is_uniform(phase: np.ndarray, row: np.ndarray) -> bool:
    """Whether releases are spread through each bin, rather than made in batches."""
    spread = pd.Series(phase).groupby(row).transform("var").fillna(0).mean()
    return bool(abs(phase.mean() - 0.5) < 0.02 and abs(12 * spread - 1) < 0.1)


def _cohorts(
    grid: Grid, release_row: np.ndarray, activated: np.ndarray, count: np.ndarray
) -> tuple[Cohorts, np.ndarray]:
    """Releases are taken a few days at a time, so that cost is linear in the season's length."""
    calendar, run = grid.observed, grid.run_of_animal
    follow = grid.follow_days * grid.bins_a_day
    lengths = calendar.stops - calendar.starts
    span = np.where(lengths > 1.6 * follow, max(follow // 3, 1), lengths)[run]
    frame = pd.DataFrame({"run": run, "block": (release_row - calendar.starts[run]) // span})
    panel = frame.groupby(["run", "block"]).ngroup().to_numpy()
    cohort = frame.assign(day=activated // DAY).groupby(["run", "block", "day"]).ngroup().to_numpy()
    rows = pd.Series(release_row).groupby(panel)
    starts, latest = rows.min().to_numpy(), rows.max().to_numpy()
    stops = np.minimum(latest + follow + 1, calendar.stop_of_row[starts])
    mean = np.bincount(cohort, count * (activated / DAY)) / np.bincount(cohort, count)
    fineness = _PARTS * grid.bins_a_day
    panel_of = pd.Series(panel).groupby(cohort).first().to_numpy()
    return Cohorts(np.round(mean * fineness) / fineness, panel_of, starts, stops), cohort


def _trials(
    design: Design, timing: Timing, visits: Visits
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    by_node = visits.records.groupby("node")["visit"].unique()
    arrived, recorded = ~visits.is_release, {}

    def hits(node: str) -> np.ndarray:
        found = np.zeros(len(arrived), bool)
        found[by_node.get(node, [])] = True
        return found & arrived

    def sides(seen: np.ndarray, could: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.flatnonzero(seen), np.flatnonzero(could & ~seen)

    for site in design.sites.values():
        in_hand = here = arrived & (visits.site == site.name)
        for outcome in site.outcomes:
            recorded[outcome.name] = sides(hits(outcome.name), in_hand)
            in_hand = in_hand & ~hits(outcome.name)
        # An animal taken out at one line of an array never came to the lines below it.
        passed = here & ~(in_hand & (visits.leaves_from == ""))
        for line in reversed(site.lines):
            seen = hits(line.name)
            recorded[line.name] = sides(seen, passed)
            passed = passed | seen
            for start, stop in timing.outages.get(line.name, ()):
                visits.refuse(
                    seen & (visits.time >= start) & (visits.time < stop),
                    "{tags}: detected at {site} during an outage.",
                    "Correct the dates under `outages`; a bare last date includes that whole day.",
                )
    return recorded
