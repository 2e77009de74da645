"""Sites at which animals are found dead. An edge into one is taken by those that die on the way."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from branchstan.base.errors import InputError
from branchstan.design.sites import Line, Site


def recovery_site(physical: str) -> str:
    """Where the animals that die in the reach below a place are reported, in whichever state."""
    return f"{physical}_dead"


def with_deaths(sites: Mapping[str, Site]) -> dict[str, Site]:
    """Adds a site for each `recovery`, and tells every site which of its arms are for the dead."""
    linked: dict[str, Site] = {}
    added: dict[str, Site] = {}
    for name, site in sites.items():
        deaths = [arm for arm in site.arms if sites[arm].is_dead]
        _check(site, deaths)
        own = [recovery_site(site.physical)] if site.recovers else []
        for dead in own:
            if dead in sites:
                problem = f"'{dead}' is the name that the recoveries below {name} take."
                raise InputError(problem, "Rename that site.", site.place)
            line = Line(dead, dead, site.recovery)
            new = Site(dead, dead, "", (), (line,), covariates=site.covariates, place=site.place)
            if added.setdefault(dead, replace(new, is_dead=True)).lines != (line,):
                raise InputError(
                    f"The states of {site.physical} differ in `recovery`, but a dead animal's "
                    "record does not say which it was in.",
                    f"Set it once, for {site.physical}.",
                    site.place,
                )
        linked[name] = replace(site, arms=(*site.arms, *own), deaths=(*deaths, *own))
        linked |= {dead: added[dead] for dead in own}
    return linked


def _check(site: Site, deaths: list[str]) -> None:
    if site.is_dead and (site.arms or site.outcomes or site.recovers or not site.lines):
        raise InputError(
            f"{site.name} is where animals are found dead, so it must be a last site.",
            "Lead to it from each site below which they may die, and lead nowhere from it.",
            site.place,
        )
    if fixed := [arm for arm in deaths if arm in site.fixed_routes]:
        problem = f"`routing` at {site.name} shares out the living, and {fixed[0]} takes the dead."
        raise InputError(problem, f"Give psi[{site.name}->{fixed[0]}] a prior instead.", site.place)
