"""Stratum labels, laid on an even grid so that an absent week shows as a gap."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import gcd

import numpy as np

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.data.tables.plausible import is_summary

# Over five years of daily strata. The spline's matrices grow with its square.
MAX_STRATA = 2_000

Label = str | int | date
Selection = Label | Iterable[Label]

TOTAL = re.compile(r"(grand )?totals?:?|sum|all", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*?)\s*(\d{1,9})(?:[.,]0+)?")
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d{1,2})", re.IGNORECASE)
_SPAN = re.compile(r"(.*?)\s*\.\.\s*(.*)|(\d+)\s*[-:]\s*(\d+)")


@dataclass(frozen=True)
class Strata:
    """Equal strata in order. Stratum j spans [start + j * step, start + (j + 1) * step)."""

    name: str
    labels: tuple[str, ...]
    start: float = 1
    step: float = 1
    # With dates for labels, times are days of this year, counted on past its end.
    year: int | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * np.arange(len(self))

    def date_of(self, time: float) -> date | None:
        if self.year is None:
            return None
        return date(self.year, 1, 1) + timedelta(days=int(time) - 1)

    def index(self, label: Label) -> int:
        """The position of one stratum."""
        if (found := self._find(label)) is not None:
            return found
        span = f"The strata run from {self.labels[0]} to {self.labels[-1]}."
        mend = span if str(label)[:1].isdigit() else suggest(str(label), self.labels)
        raise InputError(f"There is no {self.name} '{label}'.", mend)

    def select(self, selection: Selection) -> np.ndarray:
        """A mask from labels, spans such as ``"40..46"``, or a comma list of either."""
        chosen = np.zeros(len(self), dtype=bool)
        if isinstance(selection, str) or not isinstance(selection, Iterable):
            selection = [selection]
        for item in selection:
            for part in [item] if self._find(item) is not None else str(item).split(","):
                chosen[self._span(str(part).strip())] = True
        return chosen

    def describe(self, mask: np.ndarray) -> str:
        """The chosen strata in a few words, such as ``week 9, 18..25``."""
        edges = np.flatnonzero(np.diff(np.concatenate([[0], mask.astype(int), [0]])))
        runs = [
            self.labels[first] + ("" if end == first + 1 else f"..{self.labels[end - 1]}")
            for first, end in zip(edges[::2], edges[1::2], strict=True)
        ]
        return f"{self.name} {listing(runs, 8)}"

    def window(self, kept: slice) -> Strata:
        start = float(self.times[kept][0])
        return Strata(self.name, self.labels[kept], start, self.step, self.year)

    def _find(self, label: Label) -> int | None:
        text = f"{label:%Y-%m-%d}" if isinstance(label, date) else str(label).strip()
        if text in self.labels:
            return self.labels.index(text)
        if (match := _NUMBERED.fullmatch(text)) and not match[1] and self.year is None:
            for position, known in enumerate(self.labels):
                if (own := _NUMBERED.fullmatch(known)) and int(own[2]) == int(match[2]):
                    return position
        return None

    def _span(self, text: str) -> slice:
        match = _SPAN.fullmatch(text)
        if self._find(text) is not None or not match:
            return slice(self.index(text), self.index(text) + 1)
        first, last = (part for part in match.groups() if part is not None)
        low = self.index(first) if first else 0
        high = self.index(last) if last else len(self) - 1
        if low > high:
            raise InputError(f"The span '{text}' runs backwards.", f"Write '{last}..{first}'.")
        return slice(low, high + 1)


@dataclass(frozen=True)
class Grid:
    """The strata of a table, and the stratum of each of its rows."""

    strata: Strata
    positions: np.ndarray
    warnings: tuple[str, ...] = ()


def iso_weeks(labels: Sequence[str]) -> list[date] | None:
    """The Mondays of labels such as ``2003-W09``, if all are of that form."""
    matches = [match for label in labels if (match := _ISO_WEEK.fullmatch(label))]
    if len(matches) < len(labels):
        return None
    try:
        return [date.fromisocalendar(int(match[1]), int(match[2]), 1) for match in matches]
    except ValueError:
        return None


def dated_grid(name: str, dates: Sequence[date], places: Sequence[Place], step: int | None) -> Grid:
    """Strata labelled by their first days."""
    new_year = date(min(dates).year, 1, 1)
    days = [(day - new_year).days + 1 for day in dates]
    times, step, warnings = _even_times(name, days, [str(day) for day in dates], places, step, 7)
    labels = tuple(str(new_year + timedelta(days=time - 1)) for time in times)
    strata = Strata(name, labels, times[0], step, new_year.year)
    return Grid(strata, (np.array(days) - times[0]) // step, warnings)


def labelled_grid(
    name: str, labels: Sequence[str], places: Sequence[Place], step: int | None
) -> Grid:
    """Strata labelled by numbers (``9``, ``wk 9``), or else by names in the order of the rows."""
    matches = [_NUMBERED.fullmatch(label) for label in labels]
    prefixes = [match[1].casefold() if match else None for match in matches]
    usual, count = Counter(prefixes).most_common(1)[0]
    if usual is None or count * 2 <= len(labels):
        _refuse_repeats(name, [label.casefold() for label in labels], labels, places)
        for label, place in zip(labels, places, strict=True):
            if TOTAL.fullmatch(label) or is_summary(label):
                raise InputError(f"The row '{label}' is not a stratum.", "Delete it.", place)
        warning = (
            f"The labels under '{name}' are neither whole numbers nor dates, so the rows are "
            "taken as equal strata in order, and an absent one cannot be noticed."
        )
        return Grid(Strata(name, tuple(labels)), np.arange(len(labels)), (warning,))
    for label, prefix, place in zip(labels, prefixes, places, strict=True):
        if prefix != usual:
            raise InputError(
                f"The {name} '{label}' is not numbered like the others.",
                "Correct it, or delete the row if it holds totals or a note.",
                place,
            )
    numbers = [int(match[2]) for match in matches if match]
    if step is None and re.search("week|wk", f"{name} {usual}", re.IGNORECASE):
        step = 1 if max(numbers) <= 110 else None
    _refuse_new_year(name, numbers, places)
    times, step, warnings = _even_times(name, numbers, labels, places, step, 1)
    prefix = next(match[1] for match in matches if match)
    typed = dict(zip(numbers, labels, strict=True)) if prefix else {}
    filled = tuple(typed.get(time, f"{prefix}{time}") for time in times)
    positions = (np.array(numbers) - times[0]) // step
    return Grid(Strata(name, filled, times[0], step), positions, warnings)


def _refuse_repeats(
    name: str, keys: Sequence[object], labels: Sequence[str], places: Sequence[Place]
) -> None:
    first_seen: dict[object, Place] = {}
    for key, label, place in zip(keys, labels, places, strict=True):
        if key in first_seen:
            raise InputError(
                f"The {name} {label} is given twice; it is also on line {first_seen[key].line}.",
                "Give each stratum one row: add the two together, or correct the label.",
                place,
            )
        first_seen[key] = place


def _refuse_new_year(name: str, numbers: Sequence[int], places: Sequence[Place]) -> None:
    """Sorting 51, 52, 1, 2 would put the end of the run first and invent a summer between."""
    falls = np.flatnonzero(np.diff(numbers) < 0)
    if len(falls) != 1:
        return
    row = int(falls[0]) + 1
    before, after = numbers[row - 1], numbers[row]
    for length in (12, 52, 365):
        across = after + length - before
        if -1 <= across <= 1 + length // 12 and before <= length + 1 and numbers[-1] < numbers[0]:
            raise InputError(
                f"The {name} falls from {before} to {after}, as at a new year.",
                f"Count on from {before}, or label the strata with dates.",
                places[row],
            )


def _even_times(
    name: str,
    times: Sequence[int],
    labels: Sequence[str],
    places: Sequence[Place],
    step: int | None,
    usual_step: int,
) -> tuple[range, int, tuple[str, ...]]:
    _refuse_repeats(name, times, labels, places)
    order = np.argsort(times)
    gaps = np.diff(np.array(times)[order])
    warnings: tuple[str, ...] = ()
    if step is None:
        step = Counter(gaps.tolist()).most_common(1)[0][0] if len(gaps) else 1
        if np.mean(gaps == 1) >= 0.25:
            step = 1
        if step not in (1, usual_step) and gcd(*gaps.tolist()) == step:
            warnings = (
                f"The labels rise by {step}, so each row is taken to cover {step} of them. "
                "If those between went unsampled, set the step (--step) to 1.",
            )
    for row, gap in zip(order[1:], gaps, strict=True):
        if gap % step:
            raise InputError(
                f"The {name} {labels[row]} is {gap} after the one before, but strata are "
                f"{step} long.",
                "Strata must be equal: correct the label, or give their length (--step).",
                places[row],
            )
    grid = range(min(times), max(times) + 1, step)
    widest = int(np.argmax(gaps)) if len(gaps) else 0
    if len(gaps) and gaps[widest] // step > max(2 * len(times), 12):
        # The label on the side with fewer rows is the likelier slip.
        is_early = 2 * (widest + 1) < len(times)
        row, other = order[widest + (not is_early)], order[widest + is_early]
        raise InputError(
            f"The {name} {labels[row]} comes {gaps[widest] // step:,} strata "
            f"{'before' if is_early else 'after'} {labels[other]}, too long a gap to interpolate.",
            "Correct the label, or fit each season by itself.",
            places[row],
        )
    if len(grid) > MAX_STRATA:
        raise InputError(
            f"There are {len(grid):,} strata, and at most {MAX_STRATA:,} can be fitted.",
            "Fit each season by itself, or use longer strata.",
            Place(places[0].file),
        )
    return grid, step, warnings
