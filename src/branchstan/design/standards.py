"""Performance standards: what an estimate, and its precision, are required to reach."""

from __future__ import annotations

from dataclasses import dataclass

from branchstan.design.entries import Entry
from branchstan.design.metrics import Resolver


@dataclass(frozen=True)
class Standard:
    """``name`` is a metric, a row of the summary or an expression."""

    name: str
    at_least: float | None = None
    at_most: float | None = None
    se_at_most: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        low = -float("inf") if self.at_least is None else self.at_least
        return low, float("inf") if self.at_most is None else self.at_most


def read_standards(entry: Entry | None, resolver: Resolver) -> tuple[Standard, ...]:
    standards = []
    for name, item in entry.mapping("`standards`").items() if entry else ():
        resolver.parse(name, item.place)
        given = item.fields(f"the standard for {name}", ("at_least", "at_most", "se_at_most"))
        standard = Standard(name, **{key: value.number(f"`{key}`") for key, value in given.items()})
        low, high = standard.bounds
        if not given.keys() - {"se_at_most"} or low >= high:
            mend = "Write it as {at_least: 0.96, se_at_most: 0.015}."
            raise item.error(f"The standard for {name} states no value that can be met.", mend)
        if standard.se_at_most is not None and standard.se_at_most <= 0:
            raise item.error("`se_at_most` must be above 0.", "Write it as 0.015.")
        standards.append(standard)
    return tuple(standards)


def read_mixing(entry: Entry | None, resolver: Resolver) -> tuple[str, ...]:
    """The release points whose animals should travel together."""
    if entry is None:
        return ()
    names = dict.fromkeys(resolver.site_name(name, entry.place) for name in entry.names("`mixing`"))
    if len(names) < 2:
        raise entry.error("`mixing` needs two release points or more.", "Write it as [R1, R2].")
    return tuple(names)
