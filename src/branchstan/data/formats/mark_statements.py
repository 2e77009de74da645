"""The statements of a MARK file, and what those that are no histories say."""

from __future__ import annotations

import re
from collections.abc import Iterator

from branchstan.base.errors import InputError, Place

_PIECE = re.compile(r"/\*.*?(?:\*/|\Z)|;|\*/|(?:(?!/\*|\*/)[^\s;])+", re.DOTALL)
_LIVE_DEAD_TYPES = ("known", "dead", "recovery", "brownie", "both", "burnham")
_OTHER_DATA = r"recovery matrix|known fate|nest survival"
STATEMENT = re.compile(
    rf"(?:glabel ?\(|proc |time intervals? |strata ?=|icovariates |comment\b|(?:{_OTHER_DATA})\b)",
    re.IGNORECASE,
)
# MARK's types of data whose histories are live recaptures, with survival given the first.
_LIVE_TYPES = ("live", "cjs", "multistrata")
UNEQUAL_INTERVALS = "time intervals of unequal length"


def stated_number(what: str, comments: str) -> int | None:
    """As in `occasions=8` or `8 occasions`, if only one number is stated."""
    pattern = rf"(?i)\b{what} ?= ?(\d{{1,4}})\b"
    found = re.findall(pattern, comments) or re.findall(
        rf"(?<![\w=.])(\d{{1,4}}) {what}?\b", comments
    )
    return int(found[0]) if len(set(found)) == 1 else None


def as_comments(statement: str, place: Place) -> list[str]:
    """What a statement tells, in the words that a comment would use."""
    if match := re.match(_OTHER_DATA, statement, re.IGNORECASE):
        problem = f"'{match[0]}' starts a summary, and only encounter histories are read."
        raise InputError(problem, "Give a history for each animal or batch, as LDLD pairs.", place)
    if match := re.fullmatch(r"(?i)glabel ?\( ?(\d+) ?\) ?= ?(.+)", statement):
        return [f"glabel {match[1]}: {match[2]}"]
    kind = re.search(r"(?i)^proc chmatrix.*\betype ?= ?(\w+)", statement)
    if kind and kind[1].lower() not in (*_LIVE_TYPES, *_LIVE_DEAD_TYPES):
        problem = f"The data type '{kind[1]}' is not one that branchstan fits."
        raise InputError(problem, "It reads etype=Live, Multistrata, Known, Dead and Both.", place)
    first, *rest = statement.split()
    if first.lower() == "icovariates":
        return [f"covariate {number}={name}" for number, name in enumerate(rest, start=1)]
    if first.lower() == "time":
        return (
            [UNEQUAL_INTERVALS]
            if {word.rstrip("0").rstrip(".") if "." in word else word for word in rest[1:]} - {"1"}
            else []
        )
    return [statement]


def statements(text: str, source: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each statement's line, its words, and the comments that belong to it."""
    words: list[str] = []
    remarks: list[str] = []
    line, position, first_line = 1, 0, 1
    ended = None  # The last record and the line of its semicolon, while a comment may yet follow.
    for match in _PIECE.finditer(text):
        line += text.count("\n", position, match.start())
        position, piece = match.start(), match[0]
        is_comment = piece.startswith("/*")
        if ended and not (is_comment and line == ended[1]):
            yield ended[0]
            ended = None
        if piece == "*/" or (is_comment and not piece[2:].endswith("*/")):
            problem = "A comment is never closed." if is_comment else "A comment was never opened."
            raise InputError(problem, "Write it as /* text */.", Place(source, line))
        if is_comment:
            (ended[0][2] if ended else remarks).append(piece[2:-2].strip())
        elif piece != ";":
            first_line = first_line if words else line
            words.append(piece)
        elif words:
            ended, words, remarks = ((first_line, words, remarks), line), [], []
    if ended:
        yield ended[0]
    if words:
        mend = "End it with one, or check that the file is whole."
        raise InputError("The last record has no semicolon.", mend, Place(source, first_line))
