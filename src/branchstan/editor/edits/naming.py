"""Names for new sites and lines, and which names a user may give."""

from __future__ import annotations

import itertools
import re
import string

from branchstan.base.errors import InputError
from branchstan.editor.chains import ARROW
from branchstan.editor.drawing import Drawing

_LONGEST_NAME = 100
_SPLITS_A_PATH = re.compile(rf"{ARROW.pattern}|,|→|<-|=>| - |^- | -$|[{{}}`]")


def checked_name(drawing: Drawing, typed: str, replacing: str = "") -> str:
    """A name that paths and metrics can hold, and that nothing else has."""
    name = " ".join(typed.split())
    if not name or len(name) > _LONGEST_NAME or not name.isprintable():
        raise InputError(f"A name needs from 1 to {_LONGEST_NAME} visible characters.")
    if found := _SPLITS_A_PATH.search(name):
        raise InputError(f"A name cannot hold '{found[0]}'.", "Choose another.")
    if drawing.states.split(name)[1]:
        raise InputError(f"'{name}' ends in a state.", "Give the name of the place alone.")
    if name.casefold() in _taken(drawing) - {replacing.casefold()}:
        raise InputError(f"'{name}' is already a name in this design.", "Choose another.")
    return name


def new_name(drawing: Drawing, kind: str, after: str = "") -> str:
    """A2 follows A1, and a second route from A1 starts a new letter, as on a river map."""
    taken = _taken(drawing)
    numbered = re.fullmatch(r"([A-Z])(\d{1,6})", after) if after not in drawing.junctions else None
    if kind in ("release", "junction"):
        letter, first = kind[0].upper(), 2 if kind == "release" and "r" in taken else 1
        if kind == "release" and not taken & {"r", "r1"}:
            return "R"
    elif after and drawing.graph.out_degree(after):
        used = {name[0] for name in taken if re.fullmatch(r"[a-z]\d*", name)} | {"r", "j"}
        letter, first = next((x for x in string.ascii_lowercase if x not in used), "s").upper(), 1
    elif numbered and numbered[1] != "R":
        letter, first = numbered[1], int(numbered[2])
    else:
        letter, first = "A", 1
    names = (f"{letter}{number}" for number in itertools.count(first))
    return next(name for name in names if name.casefold() not in taken)


def new_lines(drawing: Drawing, site: str, count: int) -> list[str]:
    """Ga and Gb for the array G."""
    taken = _taken(drawing)
    endings = itertools.chain(string.ascii_lowercase, (f"_{n}" for n in itertools.count(1)))
    names = (site + ending for ending in endings)
    return list(itertools.islice((name for name in names if name.casefold() not in taken), count))


def _taken(drawing: Drawing) -> set[str]:
    return {name.casefold() for name in drawing.names.names}
