"""Whether an unknown name is a slip for a known one, or only its neighbour."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from branchstan.base.errors import nearest
from branchstan.data.tables.names import fold

_LOOK_ALIKES = str.maketrans("oil", "011")
# The parts by which the sites of a series differ, as in de-8, ChippsE, SAT_U and Weir_north.
_SERIES = re.compile(
    r"\d+|(?<![A-Z])[A-Z]$|(?<![A-Za-z])[a-z]$|(?<=\d)[A-Za-z]+$"
    r"|(?i:north|south|east|west|upper|lower|up|down|dn|left|right|abv|blw|above|below|[ud]s$)"
)


def likely_meant(name: str, known: Iterable[str], boldly: bool = False) -> str | None:
    """`boldly` asks for less likeness, as for a known name that no record has."""
    known = [site for site in known if abs(len(site) - len(name)) <= (20 if boldly else 1)]
    looks = _looks(name)
    if alike := next((site for site in known if _looks(site) == looks), None):
        return alike
    once = re.sub(r"([A-Za-z])\1", r"\1", name, count=1)
    if boldly and once in known:
        return once
    known = [site for site in known if _series(site) == _series(name) or _lacks_one(site, name)]
    if len(name) > 3 or boldly:
        swapped = (site for site in known if sorted(_looks(site)) == sorted(looks))
        # Short codes in capitals, as PTAGIS has, are all much alike.
        words = [] if name.isupper() and len(name) <= 6 else known
        return next(swapped, None) or nearest(name, words, 0.65 if boldly else 0.75)
    return None


def key_held_down(name: str, known: Collection[str]) -> str | None:
    """L1 for L11, where the design's series is too short to have an eleventh."""
    if not (match := re.fullmatch(r"([A-Za-z]+)(\d)\2", name)) or name[:-1] not in known:
        return None
    is_long = any(re.fullmatch(rf"{match[1]}(\d\d+|[89])", site) for site in known)
    return None if is_long else name[:-1]


def _looks(name: str) -> str:
    """Without leading zeros, and with the characters that look alike as one."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", fold(name)).translate(_LOOK_ALIKES)


def _series(name: str) -> list[str]:
    return [part.lstrip("0").casefold() for part in _SERIES.findall(name)]


def _lacks_one(site: str, name: str) -> bool:
    """A slip inside a word such as `North` hides it from the pattern."""
    words = [
        [part for part in _series(text) if len(part) > 2 and part.isalpha()]
        for text in (site, name)
    ]
    rest = [
        [part for part in _series(text) if part not in own]
        for text, own in zip((site, name), words, strict=True)
    ]
    return rest[0] == rest[1] and bool(words[0]) and not words[1] and abs(len(site) - len(name)) < 2
