"""A design from the order in which tags pass sites."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping

import networkx as nx
import numpy as np
import pandas as pd

from branchstan.base.errors import NOWHERE, listing
from branchstan.base.wording import counted
from branchstan.data.drafting.draft import Draft
from branchstan.data.formats.records import REMOVED, Counts, Detections, Histories
from branchstan.data.formats.site_maps import NOT_DEPLOYED
from branchstan.data.formats.tag_lists import match_tags
from branchstan.data.routes.places import window_bound
from branchstan.data.routes.releases import flag
from branchstan.data.tables.times import NO_TIME

RELEASE = "Release"
# A move is taken for straying unless it is made by this share of the tags at one of its ends.
_SHARE_OF_START, _SHARE_OF_END = 0.5, 0.1
# Two sites are in no fixed order once this share of the moves between them go the rarer way.
_EITHER_WAY_SHARE = 0.25

Moves = Mapping[tuple[str, str], int]


def from_histories(records: Histories) -> Draft:
    moves: Counter[tuple[str, str]] = Counter()
    for history, count in records.rows.groupby("history", sort=False)["count"].sum().items():
        for move in itertools.pairwise(str(history).split()):
            moves[move] += count
    return _from_moves(records.source, +moves, {})


def from_counts(records: Counts) -> Draft:
    rows = records.rows[~records.rows["to"].isin(["", REMOVED]) & (records.rows["count"] > 0)]
    moves = rows.groupby(["from", "to"], sort=False)["count"].sum().to_dict()
    return _from_moves(records.source, moves, {})


def from_detections(records: Detections, start: str | None, end: str | None) -> Draft:
    hits = _study_hits(records, start, end)
    arrivals = hits.sort_values(["animal", "time"], kind="stable").drop_duplicates(
        ["animal", "site"]
    )
    steps = arrivals.assign(following=arrivals.groupby("animal")["site"].shift(-1)).dropna()
    moves = steps.groupby(["site", "following"], observed=True).size().to_dict()
    draft = _from_moves(records.source, moves, arrivals["site"].value_counts().to_dict())
    if RELEASE in draft.graph and records.tags is None:
        draft.notes.append(f"The file has no releases: `{RELEASE}` stands in. Fit with --tags.")
    return draft


def _study_hits(records: Detections, start: str | None, end: str | None) -> pd.DataFrame:
    """animal, site and time, from each animal's release on."""
    source = records.hits
    hits = pd.DataFrame(
        {
            "animal": source["tag"].array.codes,
            "site": source["site"],
            "time": source["time"].to_numpy().view(np.int64),
            "handled": flag(source, "handled"),
        }
    )
    idle = [name for name in source["site"].cat.categories if name.endswith(NOT_DEPLOYED)]
    wanted = ~source["site"].isin(["", *idle]) & ~source["tag"].isin(list(records.excluded))
    if start:
        wanted &= hits["time"] >= window_bound("start", start, records, NOWHERE)
    if end:
        wanted &= hits["time"] <= window_bound("end", end, records, NOWHERE)
    hits = hits[wanted & ~flag(source, "rejected")]
    if records.tags:
        rows = match_tags(list(source["tag"].cat.categories), records.tags)
        hits = hits.assign(animal=rows[hits["animal"]])
        listed = records.tags.rows
        times = listed["time"].to_numpy().view(np.int64)
        releases = pd.DataFrame({"site": listed["site"].to_numpy(object), "time": times})
        if (releases["site"] == "").all() and records.releases != "absent":
            return hits[hits["animal"] >= 0]
        releases["site"] = releases["site"].replace("", RELEASE)
    elif hits["handled"].any():
        # A tag's whole life may hold several handlings; the study's is at the commonest site.
        handled = hits[hits["handled"]].sort_values("time", kind="stable")
        usual = handled["site"] == handled["site"].mode().iloc[0]
        releases = pd.concat([handled[usual], handled]).groupby("animal")[["site", "time"]].first()
    elif records.releases == "absent":
        releases = pd.DataFrame({"site": RELEASE, "time": NO_TIME}, hits["animal"].unique())
    else:
        return hits
    hits = hits[hits["animal"].isin(releases.index)]
    hits = hits[hits["time"].to_numpy() >= releases.loc[hits["animal"], "time"].to_numpy()]
    both = [releases.rename_axis("animal").reset_index(), hits.drop(columns="handled")]
    return pd.concat([part.astype({"site": object}) for part in both], ignore_index=True)


def _from_moves(source: str, moves: Moves, tags_at: Mapping[str, int]) -> Draft:
    """The commonest moves that make no cycle, less those that a missed detection explains.

    `tags_at` is empty for histories and counts, whose every move the design must allow.
    """
    graph, left_out, unordered = nx.DiGraph(), [], []
    graph.add_nodes_from(itertools.chain(*moves))
    for (start, end), n in sorted(moves.items(), key=lambda item: (-item[1], item[0])):
        back = moves.get((end, start), 0)
        at_start, at_end = tags_at.get(start, 0), tags_at.get(end, 0)
        either_way = min(n, back) >= max(2, _EITHER_WAY_SHARE * (n + back))
        if either_way:
            strays = n + back < _SHARE_OF_START * min(at_start, at_end)
        else:
            rare = n < _SHARE_OF_START * at_start and n < _SHARE_OF_END * at_end
            strays = rare or (n == 1 and at_end > 5)
        if (strays and graph.in_degree(end)) or nx.has_path(graph, end, start):
            left_out.append((start, end))
            continue
        graph.add_edge(start, end)
        if either_way:
            unordered.append(f"{start} and {end}")
    reduced = nx.transitive_reduction(graph)
    kept = nx.DiGraph()
    for start, end in graph.edges:
        if reduced.has_edge(start, end):
            kept.add_edge(start, end, note=counted(moves[start, end], "tag"))
    notes = [
        "The paths follow the order in which tags first reached sites. A tag that skips a site "
        "is taken to have been missed there: add the edge wherever there is a real way round."
    ]
    if unordered:
        notes.append(
            f"Passed in either order, so perhaps `lines` of one site: {listing(unordered)}."
        )
    if odd := [
        f"{u} -> {w} ({moves[u, w]:,})" for u, w in left_out if not nx.has_path(graph, u, w)
    ]:
        notes.append(f"Moves left out as rare or backward, with tags: {listing(odd, 12)}.")
    if unplaced := [site for site, n in tags_at.items() if n and site not in kept]:
        notes.append(f"Sites that no move places: {listing(unplaced, 12)}.")
    return Draft(source, kept, notes)
