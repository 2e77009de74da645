"""Raw detections to journeys, each from the release that `fit` will find for it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import NOWHERE, InputError
from branchstan.data.drafting.arrays import Pace
from branchstan.data.drafting.journeys import Journeys, Move, one_spelling
from branchstan.data.formats.codes import match_tags
from branchstan.data.formats.records import Detections
from branchstan.data.formats.site_maps import NOT_DEPLOYED
from branchstan.data.routes.places import window_bound
from branchstan.data.routes.releases import flag
from branchstan.data.routes.run_lengths import changes
from branchstan.data.tables.dates import NO_TIME, SECOND

RELEASE = "Release"
_LATEST = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Sightings:
    journeys: Journeys
    # The journeys of the animals that were never taken out.
    left_in: Journeys
    pace: Pace
    # The sites at which animals were released, which the design must hold.
    releases: list[str]
    # The name of the release point, where the files name none.
    stand_in: str | None
    # From its release to where an animal was taken out; the design must allow that.
    removals: set[Move]
    # From each name in the files to the site.
    spelling: dict[str, str]


def find_sightings(records: Detections, start: str | None, end: str | None) -> Sightings:
    first = window_bound("start", start, records, NOWHERE) if start else NO_TIME
    last = window_bound("end", end, records, NOWHERE) if end else _LATEST
    spelling = one_spelling(_names(records))
    taken = {site.casefold() for site in spelling.values()}
    choices = (RELEASE + "_" * i for i in itertools.count())
    stand_in = next(name for name in choices if name.casefold() not in taken)
    sites = pd.Index([*dict.fromkeys(spelling.values()), stand_in], dtype=object)
    numbers = {name: sites.get_loc(site) for name, site in spelling.items()}
    hits = _hits(records, numbers, first, last)
    releases = _releases(records, hits, numbers, len(sites) - 1)
    releases = releases[releases["time"].between(first, last) | (releases["time"] == NO_TIME)]
    if releases.empty:
        mend = "Check --start and --end, and that the tag codes are alike in all the files."
        raise InputError("No released animal is to be found here.", mend, records.place())
    rows = _in_order(hits, releases, records.release_slack)
    names = sites.to_numpy()
    sure = releases.loc[releases["sure"], "site"].value_counts()
    removed = rows[rows["removed"]]
    origins = names[releases.loc[removed["animal"], "site"]]
    journeys = _journeys(rows, names)
    return Sightings(
        journeys,
        _journeys(rows[~rows["animal"].isin(removed["animal"])], names)
        if len(removed)
        else journeys,
        _pace(rows, names),
        list(names[sure.index]),
        stand_in if len(sites) - 1 in sure.index else None,
        set(zip(origins, names[removed["site"]], strict=True)),
        spelling,
    )


def _place_columns(records: Detections) -> list[str]:
    """Where a marked animal was let go counts before where it was marked."""
    return [*(name for name in records.name_columns if name.startswith("release_site")), "site"]


def _names(records: Detections) -> list[str]:
    listed = records.tags.rows["site"].unique() if records.tags else []
    heard = (records.hits[column].cat.categories for column in reversed(_place_columns(records)))
    names = [*itertools.chain(*heard), *(site for site in listed if site != "NA")]
    return [name for name in names if name and not name.endswith(NOT_DEPLOYED)]


def _sites(records: Detections, numbers: dict[str, int], in_window: np.ndarray) -> np.ndarray:
    """The number of each hit's site, or -1."""
    sites, *let_go = (
        np.array([*(numbers.get(name, -1) for name in labels.categories), -1])[labels.codes]
        for labels in (records.hits[column].array for column in reversed(_place_columns(records)))
    )
    names = {number: name for name, number in numbers.items()}
    released = np.full(len(sites), -1)
    for column in let_go:
        released = np.where(column >= 0, column, released)
    pairs = pd.DataFrame({"site": sites, "released": released})[(released >= 0) & in_window]
    for site, places in pairs[pairs["site"] >= 0].groupby("site")["released"]:
        # PTAGIS has codes for the parts of a dam, such as ABCFBY for the forebay of ABC.
        parts = [place for place in places.unique() if names[place].startswith(names[site])]
        if len(parts) == 1:
            released[(sites == site) & (released == parts[0])] = site
    return np.where(released >= 0, released, sites)


def _hits(records: Detections, numbers: dict[str, int], first: int, last: int) -> pd.DataFrame:
    """From `first` to `last`: animal, site and time as numbers, and some flags."""
    source = records.hits
    times = source["time"].to_numpy().view(np.int64)
    in_window = (times >= first) & (times <= last)
    sites = _sites(records, numbers, in_window)
    tags = source["tag"].array
    animals = np.arange(len(tags.categories))
    if records.tags:
        animals = match_tags(list(tags.categories), records.tags)
    animals = np.where(tags.categories.isin(list(records.excluded)), -1, animals)[tags.codes]
    hits = {"animal": animals, "site": sites, "time": times}
    hits |= {name: flag(source, name) for name in ("handled", "removed", "only_heard")}
    # A carcass lies where it drifted, and a survey that finds one is no receiver.
    unused = flag(source, "rejected") | flag(source, "dead")
    return pd.DataFrame(hits)[in_window & (animals >= 0) & (sites >= 0) & ~unused]


def _releases(
    records: Detections, hits: pd.DataFrame, numbers: dict[str, int], stand_in: int
) -> pd.DataFrame:
    """For each animal: site, time, and whether it is `sure` that animals are released there."""
    if records.tags is None:
        own = _own_releases(records, hits)
        if own.empty:
            rows = {"site": stand_in, "time": NO_TIME, "sure": True}
            return pd.DataFrame(rows, hits["animal"].unique())
        return own
    listed = records.tags.rows
    sites = np.array([numbers.get(site, -1) for site in listed["site"]], np.int64)
    times = listed["time"].to_numpy().view(np.int64)
    releases = pd.DataFrame({"site": sites, "time": times, "sure": True})
    if (sites < 0).any():
        unplaced = releases.index[sites < 0]
        own = _own_releases(records, hits)
        own = own[own["sure"]]
        # Unless every tag begins there, what looks like a release is only the first receiver.
        if unplaced.isin(own.index).all() or (hits["handled"].any() and not own.empty):
            known = unplaced.intersection(own.index)
            releases.loc[known, ["site", "time"]] = own.loc[known, ["site", "time"]]
        placed = releases.loc[releases["site"] >= 0, "site"]
        releases["site"] = releases["site"].replace(-1, placed.mode().get(0, stand_in))
    return releases


def _own_releases(records: Detections, hits: pd.DataFrame) -> pd.DataFrame:
    """Each animal's first record at a release point, as far as the detections show those."""
    handled = hits[hits["handled"]]
    if records.releases == "absent":
        return _earliest(handled).assign(sure=True)
    if len(handled):
        return _earliest(handled[handled["site"].isin(_handling_points(handled))]).assign(sure=True)
    hits = hits[~hits["only_heard"]]
    firsts = _earliest(hits)
    at_points = _earliest(hits[hits["site"].isin(_starting_points(hits, firsts))])
    others = firsts.drop(at_points.index)
    return pd.concat([at_points.assign(sure=True), others.assign(sure=False)])


def _earliest(hits: pd.DataFrame) -> pd.DataFrame:
    soonest = hits[hits["time"] == hits.groupby("animal")["time"].transform("min")]
    # Of records at one moment, that at the site where most animals begin.
    common = soonest["site"].map(soonest["site"].value_counts()).to_numpy()
    soonest = soonest.iloc[np.argsort(-common, kind="stable")].drop_duplicates("animal")
    return soonest.set_index("animal")[["site", "time"]]


def _handling_points(handled: pd.DataFrame) -> list[int]:
    """A tag's life may hold several handlings. The study's are the fewest that cover the tags."""
    left = handled.drop_duplicates(["animal", "site"])
    points: list[int] = []
    while len(left):
        tags = left["site"].value_counts()
        if points and tags.iloc[0] < 2:
            break
        points.append(tags.index[0])
        left = left[~left["animal"].isin(left.loc[left["site"] == points[-1], "animal"])]
    return points


def _starting_points(hits: pd.DataFrame, firsts: pd.DataFrame) -> list[int]:
    """Sites at which most of their tags begin, and more than one, unless no site has more."""
    starts = firsts["site"].value_counts()
    tags = hits.drop_duplicates(["animal", "site"])["site"].value_counts()[starts.index]
    usual = (starts >= 0.8 * tags) & (starts >= min(2, starts.max()))
    return list(dict.fromkeys([*starts.index[:1], *starts.index[usual]]))


def _in_order(hits: pd.DataFrame, releases: pd.DataFrame, slack: float) -> pd.DataFrame:
    """Each animal's release, then its hits from then on."""
    hits = hits[hits["animal"].isin(releases.index)]
    since = releases["time"].reindex(hits["animal"]).to_numpy()
    hits = hits[hits["time"].to_numpy() + int(slack * 3600 * SECOND) >= since]
    # Hits at one moment go in the order in which the sites are usually reached.
    elapsed = hits["time"] - hits.groupby("animal")["time"].transform("min")
    usual = elapsed.groupby(hits["site"]).transform("mean")
    hits = hits.iloc[np.lexsort((usual, hits["time"], hits["animal"]))]
    starts = releases.rename_axis("animal").reset_index().assign(removed=False)
    columns = ["animal", "site", "time", "removed"]
    rows = pd.concat([starts[columns], hits[columns]]).sort_values("animal", kind="stable")
    rows = rows[rows.groupby("animal")["removed"].cumsum() <= rows["removed"]]
    return rows.reset_index(drop=True).assign(new=lambda r: ~r.duplicated(["animal", "site"]))


def _journeys(rows: pd.DataFrame, names: np.ndarray) -> Journeys:
    """Of all the coming and going, only first arrivals and the visits just before them matter."""
    rows = rows[rows["new"] | rows["new"].shift(-1, fill_value=False)]
    bounds = [*np.flatnonzero(changes(rows["animal"].to_numpy())).tolist(), len(rows)]
    visits = names[rows["site"]].tolist()
    return Journeys((visits[start:end], 1) for start, end in itertools.pairwise(bounds))


def _pace(rows: pd.DataFrame, names: np.ndarray) -> Pace:
    animals, sites, times = (rows[name].to_numpy() for name in ("animal", "site", "time"))
    steps = np.flatnonzero(rows["new"].to_numpy() & ~changes(animals))
    steps = steps[times[steps - 1] != NO_TIME]
    gaps = np.abs(times[steps] - times[steps - 1])
    if len(np.unique(gaps)) < 2:
        return Pace()  # Such times give the order and no more.
    # Two records of one day, in a file of dates alone, may be a day apart.
    tick = np.gcd.reduce(gaps)
    ends = np.sort([sites[steps - 1], sites[steps]], axis=0)
    seconds = pd.Series(np.maximum(gaps, tick) / SECOND)
    usual = seconds.groupby([ends[0], ends[1]]).median()
    reach = seconds.groupby(animals[steps]).max().median()
    if (times == NO_TIME).any():
        # With no release times, a study of one array shows no reach at all.
        reach = max(reach, 3600)
    return Pace({frozenset(names[list(pair)]): gap for pair, gap in usual.items()}, reach)
