"""Errors and warnings that are meant for the user to read."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where in the user's input something stands. Lines count from 1."""

    file: str = ""
    line: int | None = None

    def __str__(self) -> str:
        line = f"line {self.line}" if self.line else ""
        return ", ".join(part for part in (self.file, line) if part)


NOWHERE = Place()


class BranchstanError(Exception):
    """A failure that is reported as one message, without a traceback."""


class InputError(BranchstanError, ValueError):
    """Bad input: what is wrong, where, and how to mend it."""

    def __init__(self, problem: str, mend: str = "", place: Place = NOWHERE) -> None:
        super().__init__(problem, mend, place)
        self.problem = problem
        self.mend = mend
        self.place = place

    def __str__(self) -> str:
        where = f"{self.place}: " if str(self.place) else ""
        return f"{where}{self.problem} {self.mend}".strip()


class EngineError(BranchstanError, RuntimeError):
    """Stan could not build or sample a model."""


class BranchstanWarning(UserWarning):
    """A result stands, but needs care."""


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The valid name most like a mistyped one, whatever its letter case."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggest(name: str, valid: Iterable[str]) -> str:
    """A mend for an unknown name: the nearest valid one, or else the choices."""
    valid = list(valid)
    if match := nearest(name, valid):
        return f"Did you mean '{match}'?"
    return f"Use one of: {listing(valid, 12)}." if valid else ""


def listing(names: Iterable[object], most: int = 6) -> str:
    """Names joined with commas, cut short where there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
