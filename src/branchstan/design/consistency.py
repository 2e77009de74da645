"""Checks that span several sites: names, ties, outcomes and provisional copies."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from branchstan.base.errors import InputError
from branchstan.design.distributions import Stated
from branchstan.design.entries import Entry
from branchstan.design.expressions import Name
from branchstan.design.metrics import Resolver
from branchstan.design.settings import ByColumn, Setting, tie_names
from branchstan.design.sites import Site


def check_sites(sites: Mapping[str, Site], junctions: Collection[str], two_way: bool) -> None:
    _check_names(sites, junctions)
    _check_codes(sites)
    widths: dict[str, Site] = {}
    for site in sites.values():
        if site.outcomes and (site.is_array or not site.lines):
            raise InputError(
                f"{site.name} has outcomes, which need a site with one line of receivers.",
                "Pool its lines with `codes`, or move the outcomes to the site of detection.",
                site.place,
            )
        width = len(site.live_arms)
        if site.routing and len(widths.setdefault(site.routing, site).live_arms) != width:
            raise InputError(
                f"{site.name} and {widths[site.routing].name} share the routing "
                f"'{site.routing}' but differ in their number of routes.",
                "Tie only forks of one width; their routes are matched in the order written.",
                site.place,
            )
        if site.stands_for:
            _check_provisional(site, sites)
        if site.detection_from:
            _check_directed(site, sites, two_way)


def _check_directed(site: Site, sites: Mapping[str, Site], two_way: bool) -> None:
    if not two_way:
        problem = f"{site.name} has `detection_from`, which belongs to two-way designs."
        raise InputError(problem, "Write `two_way: true`.", site.place)
    is_copied = site.stands_for or any(other.stands_for == site.name for other in sites.values())
    if site.is_array or site.outcomes or is_copied:
        raise InputError(
            f"{site.name} cannot have `detection_from` with `lines`, `outcomes` or `stands_for`.",
            "Give it one line of receivers, pooled with `codes` if need be.",
            site.place,
        )


def _check_names(sites: Mapping[str, Site], junctions: Collection[str]) -> None:
    taken = {*sites, *junctions}
    outcomes: set[str] = set()
    for site in sites.values():
        new = [line.name for line in site.lines if site.is_array]
        new += [o.name for o in site.outcomes if not o.diverts or o.name in outcomes]
        outcomes.update(outcome.name for outcome in site.outcomes)
        for name in new:
            if name in taken:
                raise InputError(
                    f"'{name}', a line or outcome of {site.name}, is already a name in the design.",
                    "Give it a name of its own. Paths name the site, not its lines.",
                    site.place,
                )
            taken.add(name)


def _check_codes(sites: Mapping[str, Site]) -> None:
    lines = [(line, site) for site in sites.values() for line in site.lines]
    owners = {line.physical: line.physical for line, _ in lines}
    for line, site in lines:
        for code in line.codes:
            if owners.setdefault(code, line.physical) != line.physical:
                raise InputError(
                    f"The code '{code}' belongs to both {owners[code]} and {line.physical}.",
                    "List each receiver under one site; for one place in several states, "
                    "use `states`.",
                    site.place,
                )


def _check_provisional(site: Site, sites: Mapping[str, Site]) -> None:
    real = sites[site.stands_for or ""]
    if real.stands_for or real.weights or len(real.lines) != 1 or len(site.lines) != 1:
        raise InputError(
            f"{site.name} cannot stand for {real.name}.",
            "Both need a path into them and one line of receivers, and the second must be an "
            "ordinary site.",
            site.place,
        )
    for arm in site.arms:
        if (sites[arm].stands_for or arm) not in real.arms:
            raise InputError(
                f"{site.name} stands for {real.name}, which has no edge to {arm}.",
                f"Lead it only to sites below {real.name}, or to copies that stand for them.",
                site.place,
            )


def _settings(site: Site) -> Iterator[tuple[str, Setting]]:
    yield "survival", site.survival
    yield "routing", site.routing
    yield from (("detection", line.detection) for line in site.lines)
    yield from (("detection", setting) for setting in site.detection_from.values())
    yield from (("outcome", outcome.rate) for outcome in site.outcomes)


def value_names(
    sites: Mapping[str, Site],
    parameters: Mapping[str, Entry],
    constants: Mapping[str, Stated],
    warnings: list[str],
) -> set[str]:
    """The names that stand for one number: ties, named parameters and constants."""
    kinds = dict.fromkeys(parameters, "a named parameter")
    for name, constant in constants.items():
        if kinds.setdefault(name, "a constant") != "a constant":
            raise InputError(
                f"'{name}' is both a parameter and a constant.", "Rename one.", constant.place
            )
    names = set(kinds)
    spellings: dict[str, str] = {}
    for site in sites.values():
        for kind, setting in _settings(site):
            for name in tie_names(setting):
                if kinds.setdefault(name, kind) != kind:
                    raise InputError(
                        f"'{name}' names both {kinds[name]} and {kind}.",
                        "A name ties parameters of one kind; rename one of them.",
                        site.place,
                    )
                if (other := spellings.setdefault(name.casefold(), name)) != name and kinds[
                    other
                ] == kind:
                    warnings.append(f"{site.place}: '{name}' and '{other}' are two parameters.")
                    spellings[name.casefold()] = name
                if kind != "routing" and not isinstance(setting, ByColumn):
                    names.add(name)
    return names


def check_weights(
    sites: Mapping[str, Site],
    resolver: Resolver,
    parameters: Mapping[str, Entry],
    constants: Mapping[str, Stated],
) -> None:
    used = set()
    for site in sites.values():
        for weight in site.weights.values():
            for factor, complement in resolver.factors(weight):
                if not isinstance(factor, Name):
                    continue
                used.add(factor.name)
                declared = parameters.get(factor.name)
                if factor.name in constants or (
                    complement and declared and declared.value == "ratio"
                ):
                    raise weight.error(
                        f"'{factor.name}' cannot be used this way in a weight.",
                        "Constants belong in metrics, and only a probability has (1 - name).",
                    )
    for name, entry in parameters.items():
        if name not in used:
            raise entry.error(
                f"The parameter '{name}' is in no edge's weight.",
                "Use it under a site's `weights`, or remove it.",
            )
