"""Which node of a design a character of a capture history stands for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable

from branchstan.base.errors import InputError, listing
from branchstan.data.formats.records import Occasions
from branchstan.data.routes.tracing import Options, Tracer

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
    states = has_states(records)
    n_occasions = len(records.rows["history"].iloc[0])
    if states and not records.legend:
        _refuse_stray_characters(tracer, records, n_occasions)
    in_line = None if states else _single_line(tracer, n_occasions)
    numbered = _numbered_names(tracer)
    if not (states or in_line or records.legend) and tracer.options(str(n_occasions + 1)):
        raise InputError(
            f"The histories have {n_occasions} occasions, but the design has more.",
            "Check that no leading zeros were lost, or take the extra occasions out of the design.",
            records.place(records.rows["line"].iloc[0]),
        )

    def options(occasion: int, letter: str, release: bool) -> Options:
        if named := tracer.options(records.legend.get((occasion, letter), ""), release=release):
            return named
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
