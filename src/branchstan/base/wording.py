"""Pieces of the sentences that users read."""

from __future__ import annotations


def counted(count: float, noun: str, plural: str = "") -> str:
    """As in "1 animal" and "1,895 animals"."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def printable(text: str, *, keep: str = "") -> str:
    """Users' text may not start a new line, move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() or c in keep else " " for c in text)
