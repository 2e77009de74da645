"""A design from histories or counts, whose every move it must allow."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import networkx as nx

from branchstan.base.errors import InputError
from branchstan.data.drafting.arrays import MOST_LINES, ArrayFinder, Pace
from branchstan.data.drafting.draft import Draft
from branchstan.data.drafting.journeys import Journeys, Move, one_spelling, threaded
from branchstan.data.drafting.kilometres import Kilometres
from branchstan.data.drafting.river import forbidden_moves
from branchstan.data.drafting.survey import Survey, moves_listed
from branchstan.data.formats.records import REMOVED, Counts, Histories, Occasions, Records

_OUTCOME = re.compile(r"(.+)_(?:[TCR]|(?i:removed|censored|sampled|transported|barged))")


def from_histories(records: Histories) -> Draft:
    return from_named_histories(records, {t: _names(t) for t in records.rows["history"].unique()})


def _names(history: str) -> list[str]:
    """Names may hold spaces where something else parts them."""
    for separator in ("->|,", ";|>"):
        if len(parts := re.split(separator, history)) > 1:
            return [name.strip() for name in parts if name.strip()]
    return history.split()


def from_named_histories(records: Histories | Occasions, names: Mapping[str, list[str]]) -> Draft:
    """`names` gives the sites of each history."""
    rows = records.rows[records.rows["count"] > 0]
    rows = rows.groupby(["history", "removed"], sort=False).agg({"count": "sum", "line": "first"})
    spelling = one_spelling(itertools.chain(*names.values()))
    paths = []
    lines: dict[Move, int] = {}
    for (history, removed), count, line in rows.itertuples():
        path = [spelling[name] for name in names[history]]
        if twice := [site for site, n in Counter(path).items() if n > 1]:
            raise InputError(
                f"The history '{history[:80]}' names {twice[0]} twice.",
                "Keep the one passage that counts, or give timed detections, so that a route rule "
                "can choose. If names hold spaces, put commas between the sites.",
                records.place(line),
            )
        paths.append(([*path, REMOVED] if removed else path, count))
        for move in itertools.pairwise(path):
            lines.setdefault(move, line)
    return _from_journeys(records, Journeys(paths), lines)


def from_counts(records: Counts) -> Draft:
    rows = records.rows[records.rows["count"] > 0]
    # R writes an empty cell as NA.
    endings = {""} | ({"NA"} - set(rows["from"]))
    spelling = one_spelling([*rows["from"], *(end for end in rows["to"] if end not in endings)])
    moves: Counter[Move] = Counter()
    lines: dict[Move, int] = {}
    for start, end, count, line in rows[["from", "to", "count", "line"]].itertuples(index=False):
        moves[move := (spelling[start], spelling.get(end, ""))] += count
        lines.setdefault(move, line)
    order = nx.DiGraph(list(moves))
    _refuse_loops(records, order, moves, lines)
    order.remove_nodes_from([""])
    return _from_journeys(records, threaded(moves, order), lines)


def _from_journeys(records: Records, by_line: Journeys, lines: Mapping[Move, int]) -> Draft:
    """A journey may end at REMOVED."""
    outcomes = _outcomes(by_line)
    taken = set(by_line.tags)
    parts = list(_cut_at({*outcomes, REMOVED}, by_line))
    by_line = Journeys((path, n) for path, n, _ in parts)
    left_in = Journeys((path, n) for path, n, is_last in parts if is_last)
    finder = ArrayFinder(by_line, Pace(), Kilometres())
    groups = [g for g in finder.groups(apart=set(outcomes.values())) if len(g) <= MOST_LINES]
    survey = Survey(by_line, left_in, finder, groups, taken, Kilometres())
    journeys = survey.journeys
    steps = {(survey.site_of(start), survey.site_of(end)): n for (start, end), n in lines.items()}
    _refuse_loops(records, nx.DiGraph(list(journeys.moves)), journeys.moves, steps)
    starts = [site for site, n in journeys.starts.most_common() if n == journeys.tags[site]]
    river = survey.river(starts)
    rare = river.admit(forbidden_moves(river.graph, journeys.moves))
    draft = survey.draft(records.source, river, [s for s in starts if s not in outcomes])
    survey.join_lone_releases(draft, starts)
    if rare:
        draft.notes.append(
            "These paths may be the work of strays, but the design must allow every move of the "
            f"file: {moves_listed({move: journeys.moves[move] for move in rare})}."
        )
    for outcome, site in outcomes.items():
        draft.sites.setdefault(site, {}).setdefault("outcomes", []).append(outcome)
    return draft


def _outcomes(journeys: Journeys) -> dict[str, str]:
    """Names such as LGR_T that only ever follow their own site, each with that site."""
    moves, tags = journeys.moves, journeys.tags
    named = {name: match[1] for name in tags if (match := _OUTCOME.fullmatch(name))}
    return {
        name: site
        for name, site in named.items()
        if moves[site, name] == tags[name] and journeys.starts[site] < tags[site]
    }


def _cut_at(
    outcomes: Collection[str], journeys: Journeys
) -> Iterator[tuple[Sequence[str], int, bool]]:
    """The parts of each journey, with its count and whether the animal was left in the river.

    An outcome ends a part. One that animals are seen after, as transport, starts another.
    """
    diversions = {start for start, end in journeys.moves if end != REMOVED}
    for path, n in journeys.paths.items():
        cuts = [step for step, name in enumerate(path) if name in outcomes]
        for start, end in itertools.pairwise([0, *cuts, len(path)]):
            if path[start] not in outcomes or path[start] in diversions:
                yield path[start:end], n, end == len(path)


def _refuse_loops(
    records: Records, graph: nx.DiGraph, moves: Mapping[Move, int], lines: Mapping[Move, int]
) -> None:
    """Blame the rarest move of any that lie on a loop."""
    part = {
        site: i for i, sites in enumerate(nx.strongly_connected_components(graph)) for site in sites
    }
    if looping := [move for move in graph.edges if part[move[0]] == part[move[1]]]:
        start, end = min(looping, key=moves.__getitem__)
        raise InputError(
            f"This goes from {start} to {end}, but other rows lead from {end} to {start}, and a "
            "design has no loops.",
            "Keep each animal's one passage that counts, in the order of the river; or give timed "
            "detections, so that a route rule can choose.",
            records.place(lines[start, end]),
        )
