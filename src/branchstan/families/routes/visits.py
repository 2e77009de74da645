"""Each animal's route as visits to sites, with an array's lines counted as one place and time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing
from branchstan.data.routes.routes import Routes
from branchstan.data.tables.dates import NO_TIME
from branchstan.data.tables.local_clock import on_local_clock


@dataclass(frozen=True, eq=False)
class Visits:
    """Arrays with an entry for each visit, by animal and then in order. Times are microseconds."""

    routes: Routes
    animal: np.ndarray
    site: np.ndarray
    time: np.ndarray
    # The site itself, the start of the route onto which the animal was diverted, or "" if removed.
    leaves_from: np.ndarray
    # A row for each line or outcome that recorded a visit: visit, node.
    records: pd.DataFrame

    @property
    def is_release(self) -> np.ndarray:
        return np.diff(self.animal, prepend=-1) != 0

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.animal, append=-1) != 0

    @property
    def count(self) -> np.ndarray:
        assert self.routes.animals is not None
        return self.routes.animals["count"].to_numpy()[self.animal]

    @property
    def release(self) -> np.ndarray:
        """For each visit, its animal's release."""
        return np.flatnonzero(self.is_release)[np.cumsum(self.is_release) - 1]

    def tags(self, chosen: np.ndarray) -> str:
        """The animals of these visits, for a message."""
        assert self.routes.animals is not None
        animals = np.unique(self.animal[chosen])
        tags = self.routes.animals["tag"].to_numpy()[animals]
        names = [tag or f"row {animal + 1}" for tag, animal in zip(tags, animals, strict=True)]
        return f"tag{'s' * (len(names) > 1)} {listing(names)}"

    def refuse(self, bad: np.ndarray, problem: str, mend: str) -> None:
        """`problem` may use {tags}, and {site} for the first bad visit's."""
        if bad.any():
            text = problem.format(tags=self.tags(bad), site=self.site[np.argmax(bad)])
            raise InputError(text[0].upper() + text[1:], mend, Place(self.routes.source))

    def keep(self, kept: np.ndarray) -> Visits:
        records = self.records[kept[self.records["visit"]]]
        records = records.assign(visit=(np.cumsum(kept) - 1)[records["visit"]])
        arrays = (self.animal, self.site, self.time, self.leaves_from)
        animal, site, time, leaves_from = (array[kept] for array in arrays)
        return Visits(self.routes, animal, site, time, leaves_from, records)


def read_visits(routes: Routes) -> Visits:
    if routes.times is None or routes.animals is None:
        raise InputError(
            "These data have no times of detection, which travel times need.",
            "Give detections as tag, site, time, or leave out the `timing` section.",
            Place(routes.source),
        )
    nodes = routes.network.nodes
    steps = routes.animals["history"].reset_index(drop=True).explode()
    if routes.unsettled:
        steps = steps.replace({name: routes.network.record(name).name for name in routes.unsettled})
    animal, node = steps.index.to_numpy(), steps.to_numpy(dtype=object)
    released = np.diff(animal, prepend=-1) != 0
    kind = steps.map({name: n.kind for name, n in nodes.items()}).to_numpy(dtype=object)
    site = steps.map({name: n.site for name, n in nodes.items()}).to_numpy(dtype=object)
    site = np.where(released & (kind == "diversion"), node, site)
    opens = released | (site != np.roll(site, 1))
    visit = np.cumsum(opens) - 1
    keys = [routes.times["animal"].to_numpy(), routes.times["node"].to_numpy(dtype=object)]
    known = routes.times["time"].set_axis(_passes(routes, *keys))
    known = known[~known.index.duplicated()]
    stamps = known.reindex(_passes(routes, animal, node)).groupby(visit).min()
    leaves_from = site[opens]
    leaves_from[visit[kind == "diversion"]] = node[kind == "diversion"]
    leaves_from[visit[kind == "removal"]] = ""
    visits = Visits(
        routes,
        animal[opens],
        site[opens],
        pd.DatetimeIndex(stamps).as_unit("us").asi8,
        leaves_from,
        pd.DataFrame({"visit": visit, "node": node}),
    )
    leaves_from[visits.is_last & routes.animals["removed"].to_numpy(bool)[visits.animal]] = ""
    return visits


def _passes(routes: Routes, animal: np.ndarray, node: np.ndarray) -> pd.MultiIndex:
    """On a loop, visits to a node are counted from the last, since a release may have no time."""
    if not routes.network.loops:
        return pd.MultiIndex.from_arrays([animal, node])
    later = pd.Series(animal).groupby([animal, node]).cumcount(ascending=False)
    return pd.MultiIndex.from_arrays([animal, node, later])


def timed_visits(routes: Routes, zone: str | None) -> tuple[Visits, list[str]]:
    """Visits that all have times, in order, and a warning about any that had to go."""
    visits = read_visits(routes)
    visits = replace(visits, time=on_local_clock(visits.time, zone))
    untimed = visits.time == NO_TIME
    visits.refuse(
        untimed & (visits.is_release | (visits.leaves_from != visits.site)),
        "{tags}: there is no time at {site}.",
        "A timed model needs the time of every release and removal.",
    )
    warnings = []
    if untimed.any():
        warnings.append(
            f"Times are out of order for {visits.tags(untimed)}: a site was heard only on another "
            "passage than the one kept, and that counts as a miss. If the animals did not turn "
            "back, check the receivers' clocks."
        )
        visits = visits.keep(~untimed)
    visits.refuse(
        ~visits.is_release & (np.diff(visits.time, prepend=0) < 0),
        "times are out of order for {tags}: the time at {site} is before that at the site above.",
        "Correct the release time, or the clock or time zone of a receiver.",
    )
    return visits, warnings
