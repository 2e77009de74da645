"""What a design states of its filters for eaten and shed tags."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from branchstan.base.errors import NOWHERE, Place
from branchstan.design.entries import Entry
from branchstan.design.study import Design

# Each limit of the scored rule, and how a value past it is told.
LIMITS = {
    "days": "{:.3g} days since release",
    "km_per_hour": "{:.3g} km an hour",
    "lengths_per_second": "{:.3g} body lengths a second",
    "visit_hours": "{:.3g} hours in one visit",
    "site_hours": "{:.3g} hours at the site",
    "visits": "visit {:.0f} to the site",
    "upstream_turns": "turn {:.0f} upstream",
}
_USUAL_SCORE, _USUAL_SILENCE = 2, 24.0


@dataclass(frozen=True)
class PredatorFilter:
    upstream_km: float | None = None
    limits: Mapping[str, float] = field(default_factory=dict)
    # For some sites, limits that replace the general ones.
    at: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    score: int = _USUAL_SCORE
    # A column of the tags: when each reported that it was eaten.
    eaten: str | None = None
    # A column of the detections with river kilometres, for sites that the design gives none.
    km: str | None = None
    place: Place = NOWHERE

    @property
    def scored(self) -> list[str]:
        stated = {name for limits in (self.limits, *self.at.values()) for name in limits}
        return [name for name in LIMITS if name in stated]


@dataclass(frozen=True)
class ShedFilter:
    days: float
    # A longer silence, in hours, ends a stay.
    silence: float = _USUAL_SILENCE
    keep_arrival: bool = False


def read_predators(entry: Entry, design: Design) -> PredatorFilter | None:
    """None for an empty entry, which switches the filter off."""
    given = entry.fields("`predators`", ("upstream_km", "limits", "at", "score", "eaten", "km"))
    if not given:
        return None
    at: dict[str, dict[str, float]] = {}
    for names, item in given["at"].mapping("`at`").items() if "at" in given else ():
        for name in names.split(","):
            for site in design.resolver.copies(design.resolver.site_name(name.strip(), item.place)):
                at[site] = {**at.get(site, {}), **_limits(item)}
    found = PredatorFilter(
        _above_zero(given["upstream_km"], "upstream_km") if "upstream_km" in given else None,
        _limits(given["limits"]) if "limits" in given else {},
        at,
        _score(given["score"]) if "score" in given else _USUAL_SCORE,
        given["eaten"].text("`eaten`") if "eaten" in given else None,
        given["km"].text("`km`") if "km" in given else None,
        entry.place,
    )
    if design.two_way and "upstream_turns" in found.scored:
        mend = "Use `visits`, or `upstream_km`."
        raise entry.error("In a two-way design, `upstream_turns` has no meaning.", mend)
    if (found.scored or "score" in given) and len(found.scored) < found.score:
        raise entry.error(
            f"A visit needs {found.score} points, one for each limit broken, but `limits` has "
            f"{len(found.scored)}.",
            "State more limits, or lower `score`.",
        )
    return found


def read_shed(entry: Entry) -> ShedFilter | None:
    given = entry.fields("`shed`", ("days", "silence", "keep_arrival"))
    if not given:
        return None
    if "days" not in given:
        raise entry.error("`shed` needs the length of a stay.", "Write `shed: {days: 3}`.")
    return ShedFilter(
        _above_zero(given["days"], "days"),
        _above_zero(given["silence"], "silence") if "silence" in given else _USUAL_SILENCE,
        "keep_arrival" in given and yes_or_no(given["keep_arrival"], "keep_arrival"),
    )


def yes_or_no(entry: Entry, key: str) -> bool:
    text = entry.text(f"`{key}`")
    if text.lower() not in ("true", "false", "yes", "no"):
        raise entry.error(f"`{key}` is '{text}'.", "Write true or false.")
    return text.lower() in ("true", "yes")


def _limits(entry: Entry) -> dict[str, float]:
    limits = {}
    for name, item in entry.fields("`limits`", LIMITS).items():
        limits[name] = item.number(f"`{name}`")
        if limits[name] < 0:
            raise item.error(f"`{name}` is below 0.", "Give the most that a live fish would do.")
    return limits


def _score(entry: Entry) -> int:
    if (number := entry.number("`score`")) < 1 or number % 1:
        raise entry.error("`score` must be a whole number, 1 or more.", "2 is usual.")
    return int(number)


def _above_zero(entry: Entry, key: str) -> float:
    if (number := entry.number(f"`{key}`")) <= 0:
        raise entry.error(f"`{key}` must be above 0.", "Leave it out to do without it.")
    return number
