"""Records that fit several nodes keep a name that says no more than they do."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.data.routes.routes import Routes
from branchstan.data.routes.strict import located
from branchstan.data.routes.tracing import Tracer
from branchstan.data.tables.labels import object_array
from branchstan.design.paths import Names
from branchstan.design.study import Design
from branchstan.design.unrecorded import record_name, state_names


def with_states_at_release(design: Design, routes: Routes) -> Routes:
    """A column named as a kind of state gives that state at release, where it is not blank."""
    if routes.animals is None or not routes.unsettled:
        return routes
    names, columns = state_names(design), Names(map(str, routes.covariates.columns))
    histories = routes.animals["history"].tolist()
    for kind, own in names.sets.items():
        if (column := columns.find(kind)) is None or kind in names.never:
            continue
        known = Names(own.values)
        named: dict[tuple[str, str], str] = {}
        for row, cell in enumerate(routes.covariates[column].tolist()):
            text = "" if pd.isna(cell) else f"{cell:g}" if isinstance(cell, float) else str(cell)
            if text in ("", *own.unknown):
                continue
            if (value := known.find(text)) is None:
                raise InputError(
                    f"The column '{column}' holds '{text}', which is not a value of that state.",
                    f"{suggest(text, own.values)} If it means not known, add `unknown: {text}` "
                    "to the state.",
                    Place(routes.source),
                )
            release, *later = histories[row]
            if (release, value) not in named:
                named[release, value] = _narrowed(design, release, kind, value, routes.source)
            histories[row] = (named[release, value], *later)
    # The state at release may settle the later records too.
    tracer, settled = Tracer(design, sums=True), {}
    for history in set(histories) - set(routes.animals["history"]):
        with located(
            Place(routes.source), f"History '{' '.join(history)}', with its state at release"
        ):
            settled[history] = tracer.follow(history)
    found = object_array(settled.get(history, history) for history in histories)
    return replace(routes, animals=routes.animals.assign(history=found))


def _narrowed(design: Design, release: str, kind: str, value: str, source: str) -> str:
    names = state_names(design)
    place, said = names.split(release)
    copies = [names.split(copy)[1] for copy in names.copies[place]]
    fitting = [parts for parts in copies if {**said, kind: value}.items() <= parts.items()]
    if not any(kind in parts for parts in copies):
        raise InputError(
            f"The column '{kind}' gives a state at release, but {place} has no such states.",
            f"Write {place}:{{{kind}}} in the paths, or rename the column.",
            Place(source),
        )
    if not fitting or said.get(kind, value) != value:
        problem = f"An animal has {kind} '{value}', but its records put it at {release}."
        raise InputError(problem, "Correct one or the other.", Place(source))
    return record_name(place, fitting[0], set(fitting[0]) - {*said, kind})


def unsettled_warning(design: Design, routes: Routes) -> tuple[str, ...]:
    """Says what is assumed where the design did not say that a state may go unrecorded."""
    names = state_names(design)
    if not (kinds := names.left_off(routes.unsettled)):
        return ()
    assert routes.animals is not None
    vague = {name for name in routes.unsettled if names.left_off([name])}
    animals = routes.animals.loc[
        ~routes.animals["history"].map(vague.isdisjoint).astype(bool), "count"
    ].sum()
    return (
        f"The {listing(sorted(kinds))} of {animals:,} of the animals is not settled "
        "by their records, so each possibility is summed over. That assumes that whether a state "
        "is recorded does not depend on the state; if it may, give it `recorded: sometimes`.",
    )
