"""The `effects` and `groups` sections: which formula applies where, and group covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from branchstan.base.errors import Place, listing
from branchstan.design.entries import Entry
from branchstan.design.metrics import Resolver
from branchstan.design.sites import Site, read_covariates

KINDS = ("survival", "detection", "routing", "recovery", "mix")


@dataclass(frozen=True)
class Effect:
    """A formula for one kind of parameter, at the listed sites or lines, or else at all."""

    kind: str
    formula: str
    sites: tuple[str, ...] | None
    # As written in the file; it tells apart the coefficients of several formulas of one kind.
    label: str
    place: Place


@dataclass(frozen=True)
class Exposure:
    """Survival is stated per ``unit`` of a site covariate, such as km or years."""

    covariate: str
    unit: float
    place: Place


@dataclass(frozen=True)
class GroupTable:
    """Covariates that belong to the values of a data column."""

    column: str
    levels: Mapping[str, Mapping[str, float | str]]
    place: Place


def read_effects(
    entry: Entry | None, resolver: Resolver, sites: Mapping[str, Site]
) -> tuple[tuple[Effect, ...], Exposure | None]:
    fields = entry.fields("`effects`", (*KINDS, "survival_per")) if entry else {}
    effects = []
    for kind in (kind for kind in KINDS if kind in fields):
        item = fields[kind]
        if kind == "recovery" and not any(site.is_dead for site in sites.values()):
            raise item.error(
                "No dead animal is recovered in this design.", "Give sites `recovery`."
            )
        if kind == "mix" and item.is_mapping:
            raise item.error("The mix is the same at every release.", "Give it one formula.")
        if not item.is_mapping:
            effects.append(Effect(kind, item.text(f"The {kind} formula"), None, "", item.place))
            continue
        formulas = item.mapping(kind)
        for key, formula in formulas.items():
            names = tuple(
                resolver.site_name(name.strip(), formula.place) for name in key.split(",")
            )
            label = ",".join(names) if len(formulas) > 1 else ""
            effects.append(Effect(kind, formula.text("A formula"), names, label, formula.place))
    exposure = _exposure(fields["survival_per"], sites) if "survival_per" in fields else None
    return tuple(effects), exposure


def _exposure(entry: Entry, sites: Mapping[str, Site]) -> Exposure:
    words = entry.text("`survival_per`").split(maxsplit=1) or [""]
    unit = Entry(words[0], entry.place).number("The unit") if len(words) == 2 else 1.0
    covariate = words[-1]
    lengths = {
        name: site.covariates.get(covariate)
        for name, site in sites.items()
        if site.arms and not (site.weights or site.stands_for or isinstance(site.survival, float))
    }
    lacking = [name for name, x in lengths.items() if not isinstance(x, float) or x <= 0]
    if unit <= 0 or lacking:
        raise entry.error(
            f"Survival per '{entry.value}' needs a unit and a length above 0 for the reach "
            f"below {listing(lacking) or 'each site'}.",
            f"Give each site `covariates: {{{covariate}: 12.5}}`, and write `10 {covariate}`.",
        )
    return Exposure(covariate, unit, entry.place)


def read_groups(entry: Entry | None) -> tuple[GroupTable, ...]:
    return tuple(
        GroupTable(
            column,
            {level: read_covariates(row) for level, row in levels.mapping(column).items()},
            levels.place,
        )
        for column, levels in (entry.mapping("`groups`").items() if entry else ())
    )
