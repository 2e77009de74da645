"""Which columns of a table hold catches, and which components of the run each one counts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from branchstan.base.errors import InputError, listing, suggest
from branchstan.data.tables.names import without_unit
from branchstan.data.tables.table import Table
from branchstan.families.abundance.season import Component
from branchstan.families.abundance.strata import TOTAL, Label, Strata

HATCHERY, WILD = "hatchery", "wild"
# The second name of each is that of BTSPAS.
RELEASED, RECAPTURED, CAUGHT = ("n", "n1"), ("m", "m2"), ("u", "u2")

# As u2.A.YoY. The adipose fin is clipped (A) or not (N), or the fish is wild or from a hatchery.
_BTSPAS = re.compile(r"u2_([anwh])(?:_(.+))?")
_BTSPAS_CATCHES = {
    "a": "{age}_clipped",
    "n": "{age}_unclipped",
    "w": "u_wild_{age}",
    "h": "u_hatchery_{age}",
}
_CLIP = re.compile(r"(?:u_)?(?:(.+)_)?(unclipped|clipped)")


@dataclass(frozen=True)
class Part:
    """A component as the columns name it."""

    name: str
    origin: str = ""
    age: str = ""


@dataclass(frozen=True, eq=False)
class Layout:
    """Each catch is the sum of some columns of the file; ``shares`` is (catch, part)."""

    catches: Mapping[str, tuple[str, ...]]
    parts: tuple[Part, ...]
    shares: np.ndarray
    warnings: tuple[str, ...] = ()


def snake(name: str) -> str:
    return re.sub(r"[\s_.-]+", "_", name.strip().casefold())


def own_name(column: str) -> str:
    """A column's name without its unit, and in our words where it is in those of BTSPAS."""
    name = snake(without_unit(column))
    if match := _BTSPAS.fullmatch(name):
        return _BTSPAS_CATCHES[match[1]].format(age=match[2] or "").strip("_")
    return name


def lag_columns(table: Table) -> list[str]:
    """The columns m_lag0, m_lag1, ... in order."""
    matches = {name: re.fullmatch(r"m2?_?lag_?(\d+)", own_name(name)) for name in table.columns}
    by_lag = {int(match[1]): name for name, match in matches.items() if match}
    if len(by_lag) < sum(map(bool, matches.values())):
        raise InputError("Two columns give the same lag.", "Remove one.", table.place())
    for lag in range(len(by_lag)):
        if lag not in by_lag:
            raise InputError(
                f"There is a column '{by_lag[max(by_lag)]}' but no 'm_lag{lag}'.",
                "Give every lag from 0, with zeros where no fish was recaptured.",
                table.place(),
            )
    return [by_lag[lag] for lag in range(len(by_lag))]


def find_layout(
    table: Table, clip_rate: float | Mapping[str, float] | None, merge_ages: bool
) -> Layout:
    names = {own_name(name): name for name in table.columns[1:]}
    for key, name in ((own_name(name), name) for name in table.columns[1:]):
        if names[key] != name and (key.startswith("u_") or _CLIP.fullmatch(key)):
            problem = f"The columns '{name}' and '{names[key]}' name the same catch."
            raise InputError(
                problem, "Name each for its part of the run, as u_wild.", table.place()
            )
    clips = {
        (match[1] or "", match[2]): name
        for key, name in names.items()
        if (match := _CLIP.fullmatch(key))
    }
    if clips and (clip_rate is not None or not table.find(*CAUGHT)):
        return _by_clip(table, clips, clip_rate, merge_ages)
    if clip_rate is not None or merge_ages:
        raise InputError(
            "A clip rate or merged ages need the columns 'clipped' and 'unclipped'.",
            "Add them, with the age in front (yoy_clipped) if there are several.",
            table.place(),
        )
    apart = {key[2:]: name for key, name in names.items() if re.fullmatch("u_.+", key)}
    if table.find(*CAUGHT) or not apart:
        whole = table.require(*CAUGHT)
        unused = listing([*apart.values(), *clips.values()])
        warning = f"The catch is '{whole}'. To split the run by {unused}, remove that column."
        return Layout({"u": (whole,)}, (Part(""),), np.ones((1, 1)), (warning,) if unused else ())
    _refuse_totals(table, apart)
    parts = tuple(Part(name, _origin(name)) for name in apart)
    return Layout({f"u_{k}": (name,) for k, name in apart.items()}, parts, np.eye(len(parts)))


def _refuse_totals(table: Table, column_of: Mapping[str, str]) -> None:
    for name, column in column_of.items():
        if TOTAL.fullmatch(name) and len(column_of) > 1:
            problem = f"The column '{column}' would count the fish of the others again."
            raise InputError(problem, "Remove that column of totals.", table.place())


def _origin(name: str) -> str:
    words = name.split("_")
    if any(word.startswith("hatch") for word in words):
        return HATCHERY
    return WILD if WILD in words else ""


def _by_clip(
    table: Table,
    clips: Mapping[tuple[str, str], str],
    clip_rate: float | Mapping[str, float] | None,
    merge_ages: bool,
) -> Layout:
    ages = list(dict.fromkeys(age for age, _ in clips))
    for age in ages:
        for mark in ("clipped", "unclipped"):
            if (age, mark) not in clips:
                wanted = f"{age}_{mark}".lstrip("_")
                mend = "Clipped and unclipped catches come in pairs."
                raise InputError(f"There is no column '{wanted}'.", mend, table.place())
    _refuse_totals(table, {age: clips[age, "clipped"] for age in ages})
    merged = {"": ages} if merge_ages or len(ages) == 1 else {age: [age] for age in ages}
    if isinstance(clip_rate, Mapping):
        clip_rate = {snake(age): rate for age, rate in clip_rate.items()}
        if len(ages) == 1 and set(clip_rate) == set(ages):
            clip_rate = clip_rate[ages[0]]
    catches: dict[str, tuple[str, ...]] = {}
    parts: list[Part] = []
    shares = np.zeros((2 * len(merged), 2 * len(merged)))
    for index, (age, members) in enumerate(merged.items()):
        rate = _rate_of(age, clip_rate, list(merged), table)
        for mark, origin in (("unclipped", WILD), ("clipped", HATCHERY)):
            catches[f"{age}_{mark}".lstrip("_")] = tuple(clips[one, mark] for one in members)
            parts.append(Part(f"{origin}_{age}".rstrip("_"), origin, age))
        pair = slice(2 * index, 2 * index + 2)
        shares[pair, pair] = [[1, 1 - rate], [0, rate]]
    return Layout(catches, tuple(parts), shares)


def _rate_of(
    age: str, clip_rate: float | Mapping[str, float] | None, ages: list[str], table: Table
) -> float:
    if isinstance(clip_rate, Mapping):
        for name in clip_rate.keys() - set(ages):
            mend = suggest(name, filter(None, ages)) or "Give one rate, without an age."
            raise InputError(f"There is no age '{name}' to give a clip rate to.", mend)
        if age not in clip_rate:
            raise InputError(f"No clip rate is given for '{age}'.", f"Give {listing(ages)}.")
        clip_rate = clip_rate[age]
    if clip_rate is None:
        raise InputError(
            "Clipped and unclipped catches need the share of hatchery fish that is clipped.",
            "Give it, as in --clip-rate 0.25, or 1 if all are.",
            table.place(),
        )
    if not 0 < clip_rate <= 1:
        raise InputError(f"The clip rate is {clip_rate}.", "Give a share above 0 and up to 1.")
    return float(clip_rate)


def hatchery_starts(
    layout: Layout, after: Label | Mapping[str, Label] | None, strata: Strata
) -> np.ndarray:
    """The first stratum in which each part can have fish."""
    hatchery = {k: part for k, part in enumerate(layout.parts) if part.origin == HATCHERY}
    starts = np.zeros(len(layout.parts), dtype=int)
    if after is None:
        return starts
    if not hatchery:
        raise InputError(
            "A hatchery release is given, but no column counts hatchery fish.",
            "Give 'clipped' and 'unclipped', or 'u_wild' and 'u_hatchery'; or else use a jump.",
        )
    known = {name: k for k, part in hatchery.items() for name in (part.name, part.age) if name}
    if not isinstance(after, Mapping):
        after = {part.name: after for part in hatchery.values()}
    for name, label in after.items():
        if (key := snake(name)) not in known:
            raise InputError(f"There is no hatchery component '{name}'.", suggest(name, known))
        starts[known[key]] = strata.index(label) + 1
    return starts


def make_components(parts: tuple[Part, ...], starts: np.ndarray) -> tuple[Component, ...]:
    labels = [label for part in parts for label in (part.origin, part.age) if label]
    names = {part.name for part in parts}
    # A group of one, or of all, would only repeat another total.
    groups = {g for g in labels if 1 < labels.count(g) < len(parts) and g not in names}
    return tuple(
        Component(part.name, int(start), tuple(g for g in (part.origin, part.age) if g in groups))
        for part, start in zip(parts, starts, strict=True)
    )
