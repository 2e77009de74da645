"""The layout of a smolt-to-adult study, checked, with the names of its sites."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from branchstan.base import limits
from branchstan.base.errors import InputError
from branchstan.lifecycle.writing import Listed, bracketed, member, number, require_distinct

RATIOS = ("free", "by-dam", "by-age", "common")
ADULT_CHAINS = ("shared", "transported", "by-dam")

# A transport dam and an age at return.
Cell = tuple[str, str]
AGE = "{age}"


@dataclass(frozen=True)
class Cycle:
    """Dams and ages in order. Wherever a method takes an age, it may be the placeholder."""

    release: str
    juvenile: tuple[str, ...]
    adult: tuple[str, ...]
    ages: tuple[str, ...]
    transport: tuple[str, ...]
    censoring: tuple[str, ...]
    adult_censoring: tuple[str, ...]
    adult_chains: str
    ratios: str
    fixed_ratios: Mapping[Cell, str]
    no_returns: frozenset[Cell]
    # Whether the ocean return of in-river fish depends on how often they were bypassed.
    bypass_effect: bool = False

    def __post_init__(self) -> None:
        if not self.juvenile or len(self.adult) < 2 or not self.ages:
            raise InputError(
                "The model needs a juvenile dam, two adult dams and an age, at the least.",
                "With one adult dam, ocean return cannot be told from detection there.",
            )
        if len(self.transport) * len(self.ages) > limits.MAX_STATES:
            problem = f"There are more than {limits.MAX_STATES} pairs of transport dam and age."
            raise InputError(problem, "Pool some ages.")
        for dam, age in sorted(self.no_returns.intersection(self.fixed_ratios)):
            problem = f"{dam}:{age} has both a fixed ratio and no returns."
            raise InputError(problem, "Keep one of the two.")
        if self.bypass_effect and (self.ratios != "free" or self.fixed_ratios):
            problem = "With an effect of bypass, in-river fish have no one return to tie T/I to."
            raise InputError(problem, "Leave the ratios free.")
        if self.bypass_effect and len(self.juvenile) < 2:
            problem = "At one dam, an effect of bypass cannot be told from detection."
            raise InputError(problem, "It needs two juvenile dams or more.")
        adults = [self.adult_site(dam, age) for dam in self.adult for age in self.ages]
        sites = [self.release, *self.juvenile, *adults]
        outcomes = [f"{site}_{outcome}" for site in sites for outcome in "CT"]
        require_distinct([*sites, *outcomes], "among the sites and their outcomes")

    @property
    def last_dam(self) -> str:
        return self.juvenile[-1]

    def adult_site(self, dam: str, age: str, chain: str = "") -> str:
        gap = "_" if dam[-1].isdigit() or not all(age.isdigit() for age in self.ages) else ""
        return f"a{dam}{gap}{age}" + (f":{chain}" if chain else "")

    def all_ages(self, dam: str) -> str:
        return bracketed(self.adult_site(dam, age) for age in self.ages)

    def chain(self, dam: str, age: str) -> str:
        """The state of the adult sites that fish from a barge pass; none for those in river."""
        if self.adult_chains == "shared" or (dam, age) in self.no_returns:
            return ""
        return "T" if self.adult_chains == "transported" else f"{dam}_T"

    def landing(self, dam: str, age: str) -> str:
        """The first adult site of fish transported at a dam."""
        return self.adult_site(self.adult[0], age, self.chain(dam, age))

    def returning_ages(self, dam: str) -> list[str]:
        return [age for age in self.ages if (dam, age) not in self.no_returns]

    def reaches_below(self, dam: str) -> list[str]:
        """The in-river survivals that a barge from this dam passes by."""
        return [f"S[{start}]" for start in self.juvenile[self.juvenile.index(dam) : -1]]

    def in_river_return(self, dam: str, age: str) -> str:
        """Return at an age from below a dam, for a fish that stays in the river throughout."""
        ocean = f"phi[{self.last_dam}->{self.adult_site(self.adult[0], age)}]"
        return " * ".join([*self.reaches_below(dam), ocean])


def cells(listed: Listed, transport: tuple[str, ...], ages: tuple[str, ...]) -> list[Cell]:
    """`LMO:1` is one cell, and `MCN` all the ages of a dam."""
    found = []
    for text in filter(str.strip, listed.split(",")) if isinstance(listed, str) else listed:
        dam, colon, age = str(text).partition(":")
        dam = member(dam, transport, "transport dams")
        found += [(dam, each) for each in ([member(age, ages, "ages")] if colon else ages)]
    return found


def ratios_by_cell(
    given: Mapping[str, float], transport: tuple[str, ...], ages: tuple[str, ...]
) -> dict[Cell, str]:
    """A ratio for one age goes before that for its whole dam."""
    return {
        cell: number(given[key], f"The ratio of {key}", math.inf)
        for key in sorted(given, key=lambda key: ":" in key)
        for cell in cells([key], transport, ages)
    }
