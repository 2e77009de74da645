"""A covariate that differs by animal and by site: the columns `flow.A`, `flow.B`, or `flow1`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing
from branchstan.data.routes.routes import Routes
from branchstan.design.paths import Names
from branchstan.families.routes.model.layout import Layout

# In a frame of sites, the column under this suffix names the animals' column for each site.
SOURCE = " (column)"


def columns_by_site(
    layout: Layout, name: str, values: Sequence[int], available: Iterable[object], place: Place
) -> list[str] | None:
    """For each value, the column that holds the covariate there. None if there are none such."""
    columns = Names(map(str, available))
    if columns.find(name):
        return None
    design = layout.design
    places = list(dict.fromkeys(s.physical for s in design.sites.values() if not s.is_dead))
    # RMark numbers the occasions, whatever they are called; only a line of sites has that order.
    following = dict(itertools.pairwise(places))
    pairs = [(design.sites[a], design.sites[b]) for a, b in design.edges]
    in_line = all(b.is_dead or following.get(a.physical) == b.physical for a, b in pairs)
    in_line &= not any(place.isdigit() for place in places)

    def labels(j: int) -> list[str]:
        value = layout.values[j]
        if not value.site:
            return []
        site, node = design.sites[value.site], design.network.nodes[layout.names[value.node]]
        # A recovery rate belongs to the reach below a site, and goes by that site's name.
        physical = site.physical.removesuffix("_dead") if site.is_dead else site.physical
        own = [node.name, node.physical] if value.kind == "p" else []
        number = [str(places.index(physical) + 1)] if in_line and physical in places else []
        return [*own, site.name, physical, *number]

    found = [
        next(
            filter(
                None, (columns.find(name + gap + x) for x in labels(j) for gap in (".", "_", ""))
            ),
            "",
        )
        for j in values
    ]
    if not any(found):
        return None
    if lacking := [
        layout.values[j].site for j, column in zip(values, found, strict=True) if not column
    ]:
        raise InputError(
            f"'{name}' has a column at some sites, but not at {listing(dict.fromkeys(lacking))}.",
            f"Add the column {name}.{lacking[0]}, or apply the formula to chosen sites.",
            place,
        )
    return found


def with_blanks_filled(layout: Layout, routes: Routes, readers: Mapping[str, list[int]]) -> Routes:
    """An animal needs no value above its release, so the column's usual one stands in there.

    ``readers`` has the values that read each column.
    """
    blank = [
        column
        for column in readers
        if 0 < routes.covariates[column].count() < len(routes.covariates)
    ]
    if routes.animals is None or not blank:
        return routes
    design, covariates = layout.design, routes.covariates.copy()
    codes, releases = pd.factorize(routes.animals["history"].map(lambda history: history[0]))
    ahead = []
    for release in releases:
        nodes = [release] if release in layout.index else design.network.candidates(release)
        starts = {
            name if name in design.sites else design.network.nodes[name].site for name in nodes
        }
        ahead.append((starts, set().union(*map(design.resolver.below, starts))))
    for column in blank:
        values = [layout.values[j] for j in readers[column]]
        needed = [
            any(v.site in below or (v.site in starts and v.kind != "p") for v in values)
            for starts, below in ahead
        ]
        known = covariates[column].dropna()
        usual = known.mean() if known.dtype.kind == "f" else known.mode()[0]
        covariates.loc[~np.array(needed)[codes] & covariates[column].isna(), column] = usual
    return replace(routes, covariates=covariates)


def varies_by_site(variables: Iterable[str], sites: pd.DataFrame) -> bool:
    return any(name in sites or name + SOURCE in sites for name in variables)


def at_own_site(frame: pd.DataFrame) -> pd.DataFrame:
    """In a frame of animals at sites, gives each such covariate its value at the row's site."""
    for source in (column for column in frame if column.endswith(SOURCE)):
        if (name := source.removesuffix(SOURCE)) not in frame:
            parts = [
                frame.loc[rows, column] for column, rows in frame.groupby(source).groups.items()
            ]
            frame = frame.assign(**{name: pd.concat(parts)})
    return frame
