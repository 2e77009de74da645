"""Priors and outside constants, as the design states them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from branchstan.base.errors import NOWHERE, Place, suggest
from branchstan.design.entries import Entry, as_number

_ARGUMENTS = {"beta": 2, "logit_normal": 2, "lognormal": 2, "normal": 2, "dirichlet": None}
_FORMS = (
    "Write beta(9, 1), logit_normal(2, 0.5), dirichlet(2, 3), `45 of 50`, "
    "{mean: 0.9, interval: [0.8, 0.97]} or {fit: FOLDER}."
)


@dataclass(frozen=True)
class Stated:
    """A distribution by family, or as `moments`, `interval` (mean, low, high, level) or `fit`."""

    family: str
    numbers: tuple[float, ...] = ()
    fit: str = ""
    row: str = ""
    place: Place = NOWHERE


def read_distribution(entry: Entry, what: str) -> Stated:
    if entry.is_mapping:
        return _from_fields(entry, what)
    text = entry.text(what)
    if (number := as_number(text)) is not None:
        return Stated("exact", (number,), place=entry.place)
    if trial := re.fullmatch(r"([0-9]{1,12})\s+of\s+([0-9]{1,12})", text):
        return _trial(float(trial[1]), float(trial[2]), entry)
    call = re.fullmatch(r"([\w-]+)\s*\((.*)\)", text)
    if call is None:
        raise entry.error(f"'{text}' is not a distribution.", _FORMS)
    family = call[1].lower().replace("-", "_")
    if family not in _ARGUMENTS:
        raise entry.error(f"Unknown distribution '{call[1]}'.", suggest(family, _ARGUMENTS))
    numbers = tuple(Entry(part.strip(), entry.place).number(what) for part in call[2].split(","))
    positive = numbers if family in ("beta", "dirichlet") else numbers[1:]
    if _ARGUMENTS[family] not in (None, len(numbers)) or min(positive) <= 0:
        raise entry.error(f"'{text}' has the wrong arguments; a scale must be above 0.", _FORMS)
    return Stated(family, numbers, place=entry.place)


def _trial(successes: float, trials: float, entry: Entry) -> Stated:
    if not 0 <= successes <= trials:
        raise entry.error(f"{successes:g} of {trials:g} is impossible.", "Write k of n, k <= n.")
    return Stated("beta", (successes + 1, trials - successes + 1), place=entry.place)


def _from_fields(entry: Entry, what: str) -> Stated:
    fields = entry.fields(what, ("mean", "sd", "interval", "level", "k", "n", "fit", "row"))
    keys = set(fields)
    if keys == {"k", "n"}:
        return _trial(fields["k"].number("k"), fields["n"].number("n"), entry)
    if keys - {"row"} == {"fit"}:
        row = fields["row"].text("`row`") if "row" in fields else ""
        return Stated("fit", fit=fields["fit"].text("`fit`"), row=row, place=entry.place)
    if keys == {"mean", "sd"}:
        mean, sd = fields["mean"].number("The mean"), fields["sd"].number("The sd")
        if sd <= 0:
            raise entry.error("The sd must be above 0.", "For an exact value, give the number.")
        return Stated("moments", (mean, sd), place=entry.place)
    if keys - {"level"} != {"mean", "interval"}:
        raise entry.error(f"{what} is incomplete, or mixes two forms.", _FORMS)
    mean = fields["mean"].number("The mean")
    ends = [end.number("An interval's end") for end in fields["interval"].items("`interval`")]
    level = fields["level"].number("`level`") if "level" in fields else 0.95
    if len(ends) != 2 or not ends[0] < mean < ends[1] or not 0 < level < 1:
        raise entry.error(
            "The interval must be [low, high] with the mean inside, and its level below 1.",
            "Write {mean: 0.9, interval: [0.8, 0.97], level: 0.95}.",
        )
    return Stated("interval", (mean, *ends, level), place=entry.place)
