"""The rules that turn raw detections into routes, from options or a design's `data` section."""

from __future__ import annotations

import dataclasses
import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from branchstan.base.errors import InputError, suggest
from branchstan.data.formats.mark import Groups
from branchstan.data.routes.filter_settings import read_predators, read_shed, yes_or_no
from branchstan.data.tables.sheets import Source
from branchstan.design.entries import Entry, as_number
from branchstan.design.study import Design

PASSAGE_RULES = ("last", "first", "refuse")
CARCASS_RULES = ("removed", "stopped")


@dataclass(frozen=True, eq=False, kw_only=True)
class RouteRules:
    """How detections become routes. What is left at None is taken from the design, if it is there.

    Attributes:
        rule: For an animal that turns back or shows on two exclusive routes, keep its "last"
            passage (the default) or its "first", or "refuse" the data.
        start: Records before this date or time are dropped.
        end: Records after this time, or after the whole of this day, are dropped.
        release_slack: Keep detections made up to so many hours before the stated release.
        max_lag: Drop a detection with no other of its tag at that site within so many seconds.
        min_hits: Drop a visit to a site that has fewer detections than this.
        decisions: A table of `tag` and `history`, which overrides the rule for those tags.
        releases_in_data: Vouch that the detections list every released animal, so that a tag's
            first record is its release wherever that was.
        carcasses: An animal found dead at a site was "removed" there (the default), or "stopped"
            there, as a spawner does, and so counts as not going on.
        predators, shed: The filters for eaten and shed tags, as a design states them under `data`.
            An empty mapping switches the design's filter off.
    """

    rule: str | None = None
    start: str | dt.date | None = None
    end: str | dt.date | None = None
    release_slack: float | None = None
    max_lag: float | None = None
    min_hits: int | None = None
    decisions: Source | None = None
    releases_in_data: bool | None = None
    carcasses: str | None = None
    predators: Mapping[str, Any] | Entry | None = None
    shed: Mapping[str, Any] | Entry | None = None

    def __post_init__(self) -> None:
        if self.rule is not None and self.rule not in PASSAGE_RULES:
            raise InputError(f"Unknown rule '{self.rule}'.", suggest(self.rule, PASSAGE_RULES))
        if self.carcasses is not None and self.carcasses not in CARCASS_RULES:
            raise InputError(f"`carcasses` is '{self.carcasses}'.", "Write removed or stopped.")
        if self.release_slack is not None and not 0 <= self.release_slack <= 8784:
            raise InputError("release_slack must be from 0 to a year.", "Give hours, such as 6.")
        if self.max_lag is not None and not 0 < self.max_lag < math.inf:
            raise InputError("max_lag must be above 0.", "Give seconds, such as 3600.")
        if self.min_hits is not None and (self.min_hits < 1 or self.min_hits % 1):
            raise InputError("min_hits must be a whole number, 1 or more.", "2 is usual.")

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name in RULE_KEYS if (value := getattr(self, name)) is not None}


RULE_KEYS = tuple(field.name for field in dataclasses.fields(RouteRules))


def data_section(design: Design) -> dict[str, Entry]:
    section = design.section("data")
    keys = (*RULE_KEYS, "groups", "covariates", "tag_life", "virtual_release", "released_beside")
    return section.fields("`data`", keys) if section else {}


def stated_tag_life(design: Design) -> float | None:
    """The days for which the tags should last."""
    if (entry := data_section(design).get("tag_life")) is None:
        return None
    days = as_number(re.sub(r"\s*d(ays?)?$", "", entry.text("`tag_life`").lower()))
    if days is None or not 0 < days < math.inf:
        raise entry.error(f"`tag_life` is '{entry.value}'.", "Give days above 0, such as 30.")
    return days


def rules_for(design: Design, rules: RouteRules | None) -> RouteRules:
    """The design's rules, overridden by those given."""
    stated_tag_life(design)  # A bad one is refused before any work is done.
    stated = {}
    for key, entry in data_section(design).items():
        if key in RULE_KEYS:
            stated[key] = _value(key, entry, design)
            try:
                RouteRules(**{key: stated[key]})
            except InputError as error:
                raise entry.error(error.problem, error.mend) from None
    return RouteRules(**(stated | (rules.given if rules else {})))


def _value(key: str, entry: Entry, design: Design) -> Any:
    if key in ("release_slack", "max_lag", "min_hits"):
        return entry.number(f"`{key}`")
    if key in ("predators", "shed"):
        is_on = read_predators(entry, design) if key == "predators" else read_shed(entry)
        return entry if is_on else None
    if key == "releases_in_data":
        return yes_or_no(entry, key)
    text = entry.text(f"`{key}`")
    if key == "decisions":
        return design.folder / text
    return text.lower() if key in ("rule", "carcasses") else text


def mark_columns(design: Design) -> tuple[Groups, list[str] | None]:
    """The groups and covariates of a MARK file, where the design states them."""
    section = data_section(design)
    groups, covariates = (
        section[key].names(f"`{key}`") if key in section else None
        for key in ("groups", "covariates")
    )
    return group_names(groups), covariates


def group_names(names: list[str] | None) -> Groups:
    """A lone number says how many groups there are."""
    return int(names[0]) if names and len(names) == 1 and names[0].isdecimal() else names
