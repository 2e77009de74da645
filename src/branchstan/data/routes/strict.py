"""Histories and counts, which must fit the design just as they stand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing
from branchstan.data.formats import layouts
from branchstan.data.formats.layouts import animal_rows
from branchstan.data.formats.records import (
    REMOVED,
    Counts,
    Histories,
    Occasions,
    Records,
    SiteColumns,
)
from branchstan.data.routes.live_dead import as_spells, is_in_pairs, is_known_fate
from branchstan.data.routes.occasions import follower
from branchstan.data.routes.returns import require_order
from branchstan.data.routes.tracing import Tracer
from branchstan.data.routes.typos import likely_meant
from branchstan.data.tables.account import LEFT_OUT, USED, Account
from branchstan.data.tables.covariates import take_covariates
from branchstan.data.tables.doubts import refuse_totals
from branchstan.data.tables.labels import object_array

# Fields of Routes.
Found = dict[str, Any]


@contextmanager
def located(place: Place, subject: str = "") -> Iterator[None]:
    """Give an error from the design's side the line, and the animal, that caused it."""
    try:
        yield
    except InputError as error:
        if str(error.place):
            raise
        problem = f"{subject}: {error.problem}" if subject else error.problem
        raise InputError(problem, error.mend, place) from None


def route_strictly(tracer: Tracer, records: Records) -> Found:
    if isinstance(records, Histories):
        return route_histories(tracer, records, lambda text: tracer.follow(tracer.split(text)))
    if isinstance(records, Occasions | SiteColumns):
        require_order(tracer.design, records.place())
    if isinstance(records, Occasions):
        if is_in_pairs(tracer.design, records) and is_known_fate(tracer.design):
            spells, warnings = as_spells(records)
            found = route_histories(tracer, spells, follower(tracer, spells))
            return found | {"warnings": warnings}
        return route_histories(tracer, records, follower(tracer, records))
    if isinstance(records, Counts):
        return route_counts(Tracer(tracer.design), records)
    if isinstance(records, SiteColumns):
        return route_site_columns(tracer, records)
    problem = f"A {type(records).__name__} was given where data were expected."
    raise InputError(problem, "Read the file or DataFrame with read_data first.")


def route_histories(
    tracer: Tracer, records: Histories | Occasions, follow: Callable[[str], tuple[str, ...]]
) -> Found:
    """`follow` turns the text of one history into nodes."""
    present = records.rows["count"].to_numpy() > 0
    rows = records.rows[present].reset_index(drop=True)
    codes, texts = pd.factorize(rows["history"].to_numpy())
    codes, endings = pd.factorize(2 * codes + rows["removed"].to_numpy(bool))
    first_rows = np.unique(codes, return_index=True)[1]
    lines, tags = rows["line"].to_numpy(), rows["tag"].to_numpy()
    finished = []
    for ending, row in zip(endings, first_rows, strict=True):
        text = texts[ending // 2]
        subject = f"Tag {tags[row]}" if tags[row] else f"History '{_shortened(text)}'"
        with located(records.place(lines[row]), subject):
            finished.append(tracer.finish(follow(text), bool(ending % 2)))
    animals = rows[["tag", "history", "count", "removed"]].assign(
        history=object_array(path for path, _ in finished)[codes],
        removed=np.array([removed for _, removed in finished], bool)[codes],
    )
    return {
        "animals": animals,
        "covariates": records.covariates[present].reset_index(drop=True),
        "account": _without_zero_counts(records, "histories", present),
    }


def _without_zero_counts(records: Records, holds: str, present: np.ndarray) -> Account:
    fates = {
        (USED, "animals"): int(present.sum()),
        (LEFT_OUT, "a count of 0"): int((~present).sum()),
    }
    return records.account.settled(holds, dict.fromkeys(records.short_names.values(), fates))


def _shortened(text: str) -> str:
    return text if len(text) <= 80 else text[:77] + "..."


def route_site_columns(tracer: Tracer, records: SiteColumns) -> Found:
    """A column of 0 and 1 for each site. A lone release point needs none."""
    table, nodes = replace(records.table, holds="histories"), tracer.nodes
    refuse_totals(table, "an animal")
    named = {column: tracer.options(column) for column in table.columns}
    columns = sorted((c for c in named if named[c]), key=lambda c: tracer.index[named[c][0]])
    covered = {node for column in columns for node in named[column]}
    for name, node in nodes.items():
        unseen = node.kind != "receiver" or node.detection == 0 or node.recorded_as
        if name not in covered and not unseen:
            match = likely_meant(name, (column for column in named if not named[column]), True)
            mend = f"Is it '{match}'? Rename that column." if match else "Add one, of 0 and 1."
            raise InputError(f"There is no column for the site {name}.", mend, table.place())
    seen = np.column_stack([table.flags(column) for column in columns])
    releases = tracer.design.releases
    start = [releases[0]] if len(releases) == 1 and releases[0] not in covered else []
    distinct, codes = np.unique(seen, axis=0, return_inverse=True)
    names = [[*start, *(columns[i] for i in np.flatnonzero(row))] for row in distinct]
    texts = np.array([" ".join(history) for history in names], dtype=object)
    table, rows = animal_rows(table.using_all(columns, "site"), texts[codes.ravel()], {})
    table, covariates = take_covariates(table)
    unread = tuple(item for item in records.account.items if item.file != table.short_name)
    about = layouts.about(table, records.format)
    about["account"] = Account.combine(about["account"], Account(unread))
    histories = Histories(**about, rows=rows, covariates=covariates)
    lookup = dict(zip(texts, names, strict=True))
    found = route_histories(tracer, histories, lambda text: tracer.follow(lookup[text]))
    return found | {"warnings": [note for note in table.notes if note not in records.warnings]}


def route_counts(tracer: Tracer, records: Counts) -> Found:
    present = records.rows["count"].to_numpy() > 0
    pairs = {}
    for start, end, count, line in records.rows.itertuples(index=False):
        if (start, end) not in pairs:
            with located(records.place(line)):
                if count:
                    pairs[start, end] = _move(tracer, start, end)
                else:  # An m-array lists cells that cannot occur, as zeros.
                    for name in {start, end} - {"", "NA", REMOVED}:
                        tracer.require(name, release=True)
    rows, covariates = records.rows[present], records.covariates[present]
    group = np.zeros(len(rows), int)
    if len(covariates.columns):
        grouped = covariates.groupby(list(covariates.columns), sort=False, dropna=False)
        group = grouped.ngroup().to_numpy()
    ends = [pairs[pair] for pair in zip(rows["from"], rows["to"], strict=True)]
    moves = pd.DataFrame(ends, columns=["from", "to"]).assign(
        row=group, count=rows["count"].to_numpy(), line=rows["line"].to_numpy()
    )
    moves, warnings = _balanced(tracer, moves, records)
    first_rows = np.unique(group, return_index=True)[1]
    return {
        "animals": None,
        "covariates": covariates.iloc[first_rows].reset_index(drop=True),
        "moves": moves[["row", "from", "to", "count"]],
        "warnings": warnings,
        "account": _without_zero_counts(records, "counts", present),
    }


def _move(tracer: Tracer, start: str, end: str) -> tuple[str, str]:
    starts = tracer.require(start, release=True)
    if end == "NA" and not tracer.options(end, release=True):
        end = ""  # R writes an empty cell so.
    if end not in ("", REMOVED):
        ends = tracer.require(end)
        if tracer.lines_in_order([starts, ends]) != [starts, ends]:
            raise tracer.forbidden(starts[0], ends[0])
        source, target = tracer.follow_options([starts, ends])
        return source, target
    source = tracer.choose(starts, starts)
    if end == REMOVED:
        return source, tracer.removal_at(source) or REMOVED
    tracer.require_may_vanish(source)
    return source, ""


def _balanced(
    tracer: Tracer, moves: pd.DataFrame, records: Counts
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Whatever arrives at a node must leave it; at a last site, that may go without saying."""
    moves = moves[[tracer.nodes[name].kind != "removal" for name in moves["from"]]]
    sums = {"count": "sum", "line": "last"}
    leaving = moves.groupby(["row", "from"]).agg(sums).rename_axis(["row", "node"])
    arriving = moves.groupby(["row", "to"]).agg(sums).rename_axis(["row", "node"])
    flows = arriving.join(leaving.add_suffix("_out"), how="outer").fillna(0).astype(np.int64)
    implied = []
    released: dict[str, int] = {}
    for (row, name), n_in, line_in, n_out, line_out in flows.itertuples():
        node = tracer.nodes.get(name)
        if node is None or node.kind in ("release", "removal") or n_in == n_out:
            continue
        if n_out > n_in:
            released[name] = released.get(name, 0) + n_out - n_in
        elif not tracer.network.below[name]:
            implied.append({"row": row, "from": name, "to": "", "count": n_in - n_out})
        else:
            raise InputError(
                f"The counts do not balance at {name}: {n_in:,} animals arrive, but the rows "
                f"from it account for {n_out:,}.",
                f"Correct the counts, or add '{name},,{n_in - n_out}' for those not seen again.",
                records.place(line_out or line_in),
            )
    if implied:
        moves = pd.concat([moves, pd.DataFrame(implied)])
    warnings = []
    if released:
        warnings.append(
            f"In {records.source} more animals leave than arrive at "
            f"{listing(f'{name} ({n:,})' for name, n in released.items())}. They count as "
            "released there; if none were, the counts do not balance."
        )
    return moves.reset_index(drop=True), tuple(warnings)
