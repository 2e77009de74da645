"""Finding a site's name inside other text, and only where it means the site."""

from __future__ import annotations

import re
from collections.abc import Callable

from branchstan.design.expressions import JOURNEYS
from branchstan.editor.chains import ARROW

# Gives a name's replacement, or the name itself.
Respell = Callable[[str], str]

# In an expression, sites stand only in a row's brackets, or in those of a journey such as reach().
_SITES_FOLLOW = re.compile(rf"`[^`]*`|(?<![\w.])(?:(?:{'|'.join(JOURNEYS)})\s*\(|[^\W\d]\w*\s*\[)")
_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'|`[^`]*`")
_SEPARATOR = re.compile(r"\s+|,|->")
_SITE_LEVEL = re.compile(r"""(\bsite\s*(?:[=!]=|,\s*ref\s*=)\s*)(["'])(.*?)\2""")


def in_list(text: str, respell: Respell) -> str:
    """Names between commas and arrows: a path, or a key such as `A, B` or `A -> B`."""
    parts = re.split(rf"(\s*(?:,|{ARROW.pattern})\s*)", text)
    for position in range(0, len(parts), 2):
        name = " ".join(parts[position].split())
        if (new := respell(name)) != name:
            parts[position] = new
    return "".join(parts)


def in_formula(text: str, respell: Respell) -> str:
    """As in `I(site == "A")` and `factor(site, ref="A")`."""
    return _SITE_LEVEL.sub(lambda found: found[1] + found[2] + respell(found[3]) + found[2], text)


def in_expression(text: str, respell: Respell) -> str:
    pieces, done = [], 0
    while found := _SITES_FOLLOW.search(text, done):
        pieces.append(text[done : found.end()])
        done, depth = found.end(), 0 if found[0].startswith("`") else 1
        while depth and done < len(text):
            if separator := _SEPARATOR.match(text, done):
                piece, end = separator[0], separator.end()
            elif text[done] in "[])":
                piece, end = text[done], done + 1
                depth += 1 if piece == "[" else -1
            else:
                name, end = _site_at(text, done)
                piece = text[done:end] if (new := respell(name)) == name else quoted(new)
            pieces.append(piece)
            done = end
    return "".join([*pieces, text[done:]])


def quoted(name: str) -> str:
    """A site's name as an expression must spell it."""
    if not re.search(r"[()\[\]]|^['\"]", name):
        return name
    quote = next(mark for mark in "\"'`" if mark not in name)
    return quote + name + quote


def _site_at(text: str, start: int) -> tuple[str, int]:
    """The name that starts here, and its end."""
    if found := _QUOTED.match(text, start):
        return found[0][1:-1], found.end()
    end, depth = start, 0
    while end < len(text) and text[end] != "," and not text.startswith("->", end):
        depth += (text[end] in "([") - (text[end] in ")]")
        if depth < 0:
            break
        end += 1
    written = text[start:end].rstrip()
    return " ".join(written.split()), start + len(written)
