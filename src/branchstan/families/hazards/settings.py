"""The file that describes a hazard model."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from branchstan.base import limits
from branchstan.base.errors import InputError, Place, suggest
from branchstan.base.text import decode
from branchstan.data.tables.dates import DAY
from branchstan.design.entries import Entry, dump_yaml, parse_yaml
from branchstan.design.settings import read_probability
from branchstan.families.continuous.entries import days, period, read_bins, whole_number
from branchstan.terms.formulas import Formula, parse_formula

ModelSource = str | os.PathLike[str] | Mapping[str, Any]

YEAR = 365.25
WHOLE_STUDY = "all"
_KEYS = (
    *("name", "death", "emigration", "capture", "seasons", "antennas", "windows"),
    *("survival_over", "anomalies", "fill_gaps", "bins", "age", "other_exits", "heavy_tails"),
)
_TAKEN = ("death", "emigration", "capture", "loss")
_SEASONS = {"spring": 60, "summer": 152, "autumn": 244, "winter": 335}


@dataclass(frozen=True)
class Antenna:
    """Days since 1970, the last not included, on which an exit is recorded with this chance."""

    start: int
    stop: int
    efficiency: float
    place: Place


@dataclass(frozen=True)
class Exit:
    """One way of leaving for good. It happens only in its ``seasons``, if it has any."""

    formula: Formula
    antennas: tuple[Antenna, ...]
    seasons: tuple[str, ...] = ()


@dataclass(frozen=True)
class Ageing:
    """``column`` holds each animal's year of birth, or else its age at its first capture."""

    column: str
    is_year_class: bool
    birthday: int
    youngest: int | None
    oldest: int | None
    place: Place


@dataclass(frozen=True)
class HazardSettings:
    name: str
    text: str
    source: str
    death: Formula
    # None where no antenna records exits, so that leaving counts with death.
    emigration: Formula | None
    capture: Formula
    # The day of the year on which each season starts, in order.
    seasons: Mapping[str, int]
    antennas: tuple[Antenna, ...]
    windows: Mapping[str, tuple[int, int]]
    survival_over: float
    anomalies: tuple[str, ...]
    fill_gaps: int
    bins: Mapping[str, int]
    places: Mapping[str, Place]
    other_exits: Mapping[str, Exit]
    ageing: Ageing | None
    # The degrees of freedom of Student's t, where random effects follow it.
    heavy_tails: float | None

    @property
    def exits(self) -> dict[str, Exit]:
        first = {"emigration": Exit(self.emigration, self.antennas)} if self.emigration else {}
        return {**first, **self.other_exits}

    @property
    def hazards(self) -> dict[str, Formula]:
        return {"death": self.death} | {name: way.formula for name, way in self.exits.items()}


def read_settings(source: ModelSource) -> HazardSettings:
    if isinstance(source, Mapping):
        plain = Entry.of(dict(source), Place()).plain()
        return parse_settings(
            dump_yaml({"name": "Resident animals"} | plain), "the model", numbered=False
        )
    try:
        with Path(source).open("rb") as file:
            raw = file.read(limits.MAX_DESIGN_BYTES + 1)
    except OSError as error:
        mend = "Check the path of the model's file."
        raise InputError(f"Cannot be read ({error.strerror}).", mend, Place(str(source))) from None
    if len(raw) > limits.MAX_DESIGN_BYTES:
        mend = "Give the model's file first and the captures second."
        raise InputError("This is too large to describe a model.", mend, Place(str(source)))
    return parse_settings(decode(raw, str(source)), str(source))


def parse_settings(text: str, source: str, numbered: bool = True) -> HazardSettings:
    root = parse_yaml(text, source, numbered)
    if root.value and not root.is_mapping:
        mend = "It holds lines such as `death: season`. Give it first, and the captures second."
        raise root.error("This is not a hazard model's file.", mend)
    given = root.fields("the model", _KEYS)

    def formula(key: str, default: str) -> Formula:
        entry = given.get(key, Entry(default, root.place))
        return parse_formula(entry.text(f"The {key} formula") or default, entry.place)

    antennas = _antennas(given.get("antennas"))
    if "emigration" in given and not antennas:
        raise given["emigration"].error(
            "Emigration cannot be told from death unless exits are recorded.",
            "Say when, as in `antennas: 2001-05-01 to 2008-02-29`, or remove `emigration`.",
        )
    seasons = _seasons(given["seasons"]) if "seasons" in given else _SEASONS
    if "other_exits" in given and not antennas:
        raise given["other_exits"].error(
            "`other_exits` are beside emigration, which needs `antennas`.",
            "Say when exits were recorded. If there is only one kind, call it emigration.",
        )
    over = given.get("survival_over")
    return HazardSettings(
        name=given["name"].text("`name`") if "name" in given else Path(source).stem,
        text=text,
        source=source,
        death=formula("death", "1"),
        emigration=formula("emigration", "1") if antennas else None,
        capture=formula("capture", "occasion"),
        seasons=seasons,
        antennas=antennas,
        windows=_windows(given.get("windows"), seasons),
        survival_over=days(over, "`survival_over`") if over else YEAR / 4,
        anomalies=tuple(given["anomalies"].names("`anomalies`")) if "anomalies" in given else (),
        fill_gaps=whole_number(given["fill_gaps"], "`fill_gaps`", 0) if "fill_gaps" in given else 0,
        bins=read_bins(given.get("bins")),
        places={key: given.get(key, root).place for key in _KEYS},
        other_exits=_other_exits(given.get("other_exits"), antennas, seasons),
        ageing=_ageing(given["age"]) if "age" in given else None,
        heavy_tails=_freedom(given["heavy_tails"]) if "heavy_tails" in given else None,
    )


def _other_exits(
    entry: Entry | None, antennas: tuple[Antenna, ...], seasons: Mapping[str, int]
) -> dict[str, Exit]:
    exits = {}
    for name, item in entry.mapping("`other_exits`").items() if entry else ():
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in _TAKEN:
            mend = "Use one word in small letters that is not yet in use, such as smolting."
            raise item.error(f"'{name}' cannot name an exit.", mend)
        keys = ("hazard", "recorded", "seasons")
        own = item.fields(f"the exit {name}", keys) if item.is_mapping else {"hazard": item}
        hazard = own.get("hazard", Entry("1", item.place))
        when = tuple(own["seasons"].names("`seasons`")) if "seasons" in own else ()
        for season in (season for season in when if season not in seasons):
            raise own["seasons"].error(f"There is no season '{season}'.", suggest(season, seasons))
        formula = parse_formula(hazard.text(f"The {name} formula") or "1", hazard.place)
        recorded = _antennas(own["recorded"]) if "recorded" in own else antennas
        exits[name] = Exit(formula, recorded, when)
    return exits


def _ageing(entry: Entry) -> Ageing:
    columns, limits = ("year_class", "at_first_capture"), ("youngest", "oldest")
    own = entry.fields("`age`", (*columns, "birthday", *limits)) if entry.is_mapping else {}
    if len(named := [key for key in columns if key in own]) != 1:
        raise entry.error(
            "`age` needs one column: of the year of birth, or of the age at first capture.",
            "Write `age: {year_class: cohort}` or `age: {at_first_capture: age}`.",
        )
    birthday = whole_number(own["birthday"], "`birthday`", 1) if "birthday" in own else 1
    if birthday > 365:
        raise own["birthday"].error("`birthday` is a day of the year.", "Give 1 to 365.")
    youngest, oldest = (
        whole_number(own[key], f"`{key}`", least) if key in own else None
        for least, key in enumerate(limits)
    )
    column = own[named[0]].text(f"`{named[0]}`")
    return Ageing(column, named[0] == "year_class", birthday, youngest, oldest, entry.place)


def _freedom(entry: Entry) -> float:
    if (freedom := entry.number("`heavy_tails`")) < 1:
        mend = "Give Student's degrees of freedom: 4 is usual, and 1 is the Cauchy."
        raise entry.error("`heavy_tails` must be at least 1.", mend)
    return freedom


def whole_days(entry: Entry, what: str) -> tuple[int, int]:
    start, stop = period(entry, what)
    return start // DAY, -(-stop // DAY)


def _antennas(entry: Entry | None) -> tuple[Antenna, ...]:
    """Periods, or a mapping from each period to the share of exits recorded in it."""
    if entry is None:
        return ()
    if entry.is_mapping:
        listed = [
            (Entry(key, item.place), read_probability(item, "An antenna's efficiency"))
            for key, item in entry.mapping("`antennas`").items()
        ]
    else:
        listed = [(item, 1.0) for item in entry.items("`antennas`")]
    antennas = [
        Antenna(*whole_days(item, "An antenna period"), q, item.place) for item, q in listed
    ]
    antennas.sort(key=lambda antenna: antenna.start)
    for earlier, later in pairwise(antennas):
        if later.start < earlier.stop:
            raise InputError("Two antenna periods overlap.", "Give each day once.", later.place)
    return tuple(antenna for antenna in antennas if antenna.efficiency)


def _seasons(entry: Entry) -> dict[str, int]:
    listed = entry.mapping("`seasons`")
    starts = {
        name: whole_number(item, f"The first day of {name}", 1) for name, item in listed.items()
    }
    if len(set(starts.values())) < max(len(starts), 2) or max(starts.values()) > 365:
        raise entry.error(
            "Two or more seasons must start on different days of the year, from 1 to 365.",
            "Write `seasons: {spring: 68, summer: 141, autumn: 248, winter: 336}`.",
        )
    if WHOLE_STUDY in starts:
        raise entry.error(f"'{WHOLE_STUDY}' names the whole study.", "Rename that season.")
    return dict(sorted(starts.items(), key=lambda item: item[1]))


def _windows(entry: Entry | None, seasons: Mapping[str, int]) -> dict[str, tuple[int, int]]:
    windows = {}
    for name, item in entry.mapping("`windows`").items() if entry else ():
        if name in (*seasons, WHOLE_STUDY):
            raise item.error(f"'{name}' already names a season or the study.", "Rename the window.")
        windows[name] = whole_days(item, f"The window {name}")
    return windows
