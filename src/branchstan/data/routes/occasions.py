"""Which node of a design a character of a capture history stands for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.records import Occasions
from branchstan.data.routes.live_dead import (
    FOUND,
    captures_in_pairs,
    found_below,
    has_deaths,
    is_in_pairs,
    is_known_fate,
    occasion_places,
)
from branchstan.data.routes.tracing import Options, Tracer
from branchstan.design.unrecorded import state_names

UNSEEN = "0."


def site_name(occasion: int, letter: str, has_states: bool) -> str:
    """The name that a drafted design gives to an occasion, counted from 1, and a state."""
    if not has_states:
        return str(occasion)
    return f"{occasion}{letter}" if letter.isalpha() else f"{occasion}_{letter}"


def has_states(records: Occasions) -> bool:
    return not set("".join(records.rows["history"].unique())) <= set("01.")


def follower(tracer: Tracer, records: Occasions) -> Callable[[str], tuple[str, ...]]:
    """A function from a history to its nodes."""
    design, states = tracer.design, has_states(records)
    in_pairs, places = is_in_pairs(design, records), occasion_places(design) or []
    n_occasions = len(records.rows["history"].iloc[0]) // (1 + in_pairs)
    unknown = {code for own in state_names(design).sets.values() for code in own.unknown}
    # Where the design is a line of occasions, these letters name only the occasion.
    plain = {"1", "L", *unknown} if has_deaths(design) or not states else unknown
    plain -= {value for own in state_names(design).sets.values() for value in own.values if states}
    places = (
        places
        if (in_pairs or len(places) == n_occasions)
        and (state_names(design).sets or has_deaths(design))
        else []
    )
    known_fate = in_pairs and is_known_fate(design)
    if states and not (records.legend or places):
        _refuse_stray_characters(tracer, records, n_occasions)
    in_line = None if states else _single_line(tracer, n_occasions)
    numbered = _numbered_names(tracer)
    if not (states or in_line or in_pairs or records.legend) and tracer.options(
        str(n_occasions + 1)
    ):
        raise InputError(
            f"The histories have {n_occasions} occasions, but the design has more.",
            "Check that no leading zeros were lost, or take the extra occasions out of the design.",
            records.place(records.rows["line"].iloc[0]),
        )

    def options(occasion: int, letter: str, release: bool) -> Options:
        if named := tracer.options(records.legend.get((occasion, letter), ""), release=release):
            return named
        if letter == FOUND or (
            letter == "D" and places and has_deaths(design) and not numbered[occasion, "d"]
        ):
            return found_below(tracer, places, occasion - (letter != FOUND))
        if places and (letter in plain or not numbered[occasion, letter.casefold()]):
            place = places[occasion - 1]
            if found := tracer.options(
                place if letter in plain else f"{place}:{letter}", release=release
            ):
                return found
        if in_line:
            return (in_line[occasion - 1],)
        name = site_name(occasion, letter, states)
        spellings = [name, *numbered[occasion, letter.casefold()]]
        if found := tracer.options(name, release=release):
            return found
        if len(spellings) == 2:
            return tracer.require(spellings[1], release=release)
        mend = f"Name a site {name}, or give one `codes: [{name}]`. `branchstan init` drafts such "
        mend += "a design from this file."
        if not states:
            mend += f" A single line of {n_occasions} sites, release included, also fits."
        doubt = f" (it could be {listing(spellings[1:])})" if spellings[1:] else ""
        problem = f"No site stands for '{letter}' at occasion {occasion}{doubt}."
        raise InputError(problem, mend)

    def follow(history: str) -> tuple[str, ...]:
        seen = [(i, letter) for i, letter in enumerate(history, 1) if letter not in UNSEEN]
        seen = captures_in_pairs(history, known_fate, len(places)) if in_pairs else seen
        return tracer.follow_options([options(*cell, cell == seen[0]) for cell in seen])

    return follow


def _refuse_stray_characters(tracer: Tracer, records: Occasions, n_occasions: int) -> None:
    """One slip among histories of 0 and 1 would make states of all, and fault the good ones."""
    rows = records.rows[records.rows["count"] > 0]
    odd = rows["history"].astype(object).map(lambda text: bool(text.strip("01."))).to_numpy(bool)
    has_state_one = any(letter == "1" for _, letter in _numbered_names(tracer))
    is_plain = _single_line(tracer, n_occasions) or tracer.options("1", release=True)
    if odd.any() and 2 * odd.sum() <= len(rows) and is_plain and not has_state_one:
        text, line = rows[odd][["history", "line"]].iloc[0]
        position = len(text) - len(text.lstrip("01."))
        raise InputError(
            f"'{text}' has a stray '{text[position]}' at occasion {position + 1}, where other "
            "histories hold only 0 and 1.",
            "Correct it. For an animal taken out of the study, write 1 and a negative count; for "
            "states, draft a design with `branchstan init`.",
            records.place(line),
        )


def _single_line(tracer: Tracer, n_occasions: int) -> list[str] | None:
    """The nodes of a design that is one chain, with a node for each occasion."""
    nodes = [name for name, node in tracer.nodes.items() if node.kind != "removal"]
    following = [(name,) for name in nodes[1:]] + [()]
    is_chain = [tracer.network.below[name] for name in nodes] == following
    return nodes if is_chain and len(nodes) == n_occasions else None


def _numbered_names(tracer: Tracer) -> dict[tuple[int, str], list[str]]:
    """Names such as A3, 3:A and t3:A, by occasion and state."""
    found = defaultdict(list)
    for name in tracer.network.data_names:
        if match := re.fullmatch(r"([a-z])[_:.]?([0-9]{1,4})", name.casefold()):
            found[int(match[2]), match[1]].append(name)
        elif match := re.fullmatch(r"[a-z_]*([0-9]{1,4})(?:[_:.](\w)|([a-z]))", name.casefold()):
            found[int(match[1]), match[2] or match[3]].append(name)
    return found
