"""What a column's header says: its name however it is spelled, its unit and its time zone."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable

# In brackets, as `length (mm)`, or a zone at the end, as `time_utc`. `_est` may mean estimated.
_UNIT = re.compile(
    r"(?<=\S)\s*[(\[（]([^()\[\]]*)[)\]）]\s*$"
    r"|(?:[\s_.]+|(?<=[a-z])(?=[A-Z]{3}))((?i:(?:utc|gmt)(?: ?[+-]\d[\d:]*)?|[pmc][sd]t|edt|ak[sd]t"
    r"|ces?t|local)|EST)\.?$"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+|#")


def fold(header: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header).casefold()))


def without_unit(header: str) -> str:
    return _UNIT.sub("", header)


def unit_in(header: str) -> str:
    match = _UNIT.search(header)
    return (match[1] or match[2] or "").strip() if match else ""


def spellings(headers: Iterable[str]) -> set[str]:
    """The folded names by which these columns are found."""
    return {fold(name) for header in headers for name in (header, without_unit(header))}


def words_in(header: str) -> set[str]:
    """`RelDate`, `rel.date` and `rel date` have the same two."""
    return {word.casefold() for word in _WORD.findall(header)}


def resembling(headers: Iterable[str], words: Collection[str]) -> list[str]:
    """The columns whose names hold one of these words."""
    return [name for name in headers if not words_in(name).union([fold(name)]).isdisjoint(words)]
