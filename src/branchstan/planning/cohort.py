"""Who is released where: the shares of a study's animals by release site, group and covariate."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.data.routes.routes import Routes, object_array
from branchstan.data.tables.table import read_table
from branchstan.design.settings import ByColumn
from branchstan.design.study import Design
from branchstan.design.unrecorded import record_name, state_names
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.regression import apply_formulas, site_variables
from branchstan.families.routes.model.site_columns import columns_by_site
from branchstan.families.routes.model.spec import Spec, build_spec
from branchstan.families.routes.options import Options
from branchstan.families.routes.walk.expansion import study_layout
from branchstan.terms.classes import declared_levels

Releases: TypeAlias = Mapping[str, float] | pd.DataFrame | str | os.PathLike[str]

# The model weighs classes by whole animals, so shares are passed to it in this many parts.
_PARTS = 10**12


@dataclass(frozen=True, eq=False)
class Cohort:
    """A row for each batch of like animals: its node of release, its share, its covariates."""

    nodes: tuple[str, ...]
    shares: np.ndarray
    covariates: pd.DataFrame
    source: str = "The release table"


@dataclass(frozen=True, eq=False)
class Allotment:
    """A cohort in a model's terms. ``shares`` is (nodes, classes) and adds up to 1."""

    nodes: tuple[str, ...]
    shares: np.ndarray
    group: np.ndarray

    def whole(self, animals: int) -> np.ndarray:
        """Whole animals in these shares.

        Rounding the running total keeps each group's number right to within one, and spreads a
        few animals evenly over many classes.
        """
        node, member = np.indices(self.shares.shape).reshape(2, -1)
        order = np.lexsort((member, node, self.group[member]))
        running = np.cumsum(self.shares.ravel()[order])
        counts = np.zeros(self.shares.size, np.int64)
        counts[order] = np.diff(np.floor(animals * running / running[-1] + 0.5), prepend=0)
        return counts.reshape(self.shares.shape)

    def by_node(self, table: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.nodes, table, strict=True))


def keyed_settings(design: Design) -> list[ByColumn]:
    return [v.setting for v in Layout(design).values if isinstance(v.setting, ByColumn)]


def read_cohort(
    design: Design, releases: Releases | None, by: str | None, groups: Sequence[str]
) -> Cohort:
    """Whatever ``releases`` leaves unsaid is divided equally: sites, groups, declared levels."""
    given = _given(design, releases)
    present = {str(column).casefold() for column in given.covariates}
    declared = declared_levels(keyed_settings(design))
    levels: dict[str, Sequence[str]] = {name: declared[name].unique() for name in declared}
    if by and groups:
        levels[by] = list(dict.fromkeys([*levels.get(by, ()), *groups]))
    for table in design.groups:
        # What the design says of each of these groups comes with it, and is not crossed with it.
        levels[table.column] = list(table.levels)
        present.update(name.casefold() for row in table.levels.values() for name in row)
    levels = {name: values for name, values in levels.items() if name.casefold() not in present}
    crossed = pd.DataFrame(list(itertools.product(*levels.values())), columns=list(levels))
    rows, extra = np.divmod(np.arange(len(given.nodes) * len(crossed)), len(crossed))
    parts = (given.covariates.iloc[rows], crossed.iloc[extra])
    covariates = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    nodes = tuple(given.nodes[row] for row in rows)
    return Cohort(nodes, given.shares[rows], covariates, given.source)


def _given(design: Design, releases: Releases | None) -> Cohort:
    if releases is None:
        releases = dict.fromkeys(design.releases, 1.0)
    if isinstance(releases, Mapping):
        place = Place("the releases")
        nodes = tuple(release_node(design, str(site), place) for site in releases)
        shares = np.array([_share(site, share, place) for site, share in releases.items()])
        return _without_empty(Cohort(nodes, shares, pd.DataFrame(index=range(len(nodes)))), place)
    table = read_table(releases, expect=["site", "count", "share"])
    site, count = table.find("site", "release"), table.find("count", "share", "animals")
    shares = table.numbers(count) if count else np.ones(len(table))
    if count:
        table.refuse(
            ~np.isfinite(shares) | (shares < 0), count, "is not a share.", "Give 0 or more."
        )
    labels = (site, count, table.find("tag"), table.find("time"))
    covariates = table.covariates(name for name in table.columns if name not in labels)
    if site:
        names = enumerate(table.text(site, required=True))
        nodes = tuple(release_node(design, name, table.place(row)) for row, name in names)
    else:
        nodes = tuple(start for start in design.releases for _ in range(len(table)))
        shares = np.tile(shares, len(design.releases))
        covariates = pd.concat([covariates] * len(design.releases), ignore_index=True)
    return _without_empty(Cohort(nodes, shares, covariates, table.name), table.place())


def _share(site: object, share: Any, place: Place) -> float:
    if not isinstance(share, int | float | np.number) or not 0 <= share < np.inf:
        problem = f"The share released at {site} is {share!r}."
        raise InputError(problem, "Give a number, 0 or more.", place)
    return float(share)


def _without_empty(cohort: Cohort, place: Place) -> Cohort:
    kept = np.flatnonzero(cohort.shares > 0)
    if not kept.size:
        raise InputError("No animals are released.", "Give some site a share above 0.", place)
    covariates = cohort.covariates.iloc[kept].reset_index(drop=True)
    nodes = tuple(cohort.nodes[row] for row in kept)
    return Cohort(nodes, cohort.shares[kept], covariates, cohort.source)


def release_node(design: Design, name: str, place: Place) -> str:
    network = design.network
    found = network.candidates(name, release=True)
    if not found:
        raise InputError(f"There is no site '{name}'.", suggest(name, design.sites), place)
    names = state_names(design)
    drawn = names.never | names.sometimes
    if len({record_name(*names.split(node), drawn) for node in found}) > 1 and found[0] != name:
        raise InputError(f"'{name}' has several states.", f"Name one, as {found[0]}.", place)
    if not network.below[found[0]]:
        problem = f"Nothing lies below {name}, so animals released there tell nothing."
        raise InputError(problem, "Release them further up.", place)
    return found[0]


def cohort_model(design: Design, cohort: Cohort, options: Options) -> tuple[Spec, Allotment]:
    """The model that a fit to such animals would have. Its counts hold only the releases."""
    _require_covariates(design, cohort, options.by)
    shares = cohort.shares / cohort.shares.max()
    shares = shares / shares.sum()
    animals = {
        "tag": "",
        "history": object_array((node,) for node in cohort.nodes),
        "count": np.ceil(shares * _PARTS).astype(np.int64),
        "removed": False,
    }
    routes = Routes(
        network=design.network,
        animals=pd.DataFrame(animals),
        covariates=cohort.covariates,
        source=cohort.source,
    )
    spec = build_spec(design, routes, options)
    position, nodes = pd.factorize(np.array(cohort.nodes, object))
    table = np.zeros((len(nodes), len(spec.classes)))
    np.add.at(table, (position, spec.classes.of_row), shares)
    return spec, Allotment(tuple(nodes), table, spec.classes.group)


def _require_covariates(design: Design, cohort: Cohort, by: str | None) -> None:
    layout = study_layout(design, None)[0]
    of_groups = (name for table in design.groups for row in table.levels.values() for name in row)
    known = {str(n).casefold() for n in (*cohort.covariates, *of_groups, *site_variables(layout))}
    used = [by or "", *(setting.column for setting in keyed_settings(design))]
    for item in apply_formulas(layout):
        used += item.formula.variables
        lacking = [name for name in item.formula.variables if name.casefold() not in known]
        arguments = (item.values, cohort.covariates, item.effect.place)
        if lacking := [name for name in lacking if not columns_by_site(layout, name, *arguments)]:
            raise InputError(
                f"The formula needs {listing(lacking)} for the animals to be released.",
                "Give a table of them (--releases FILE), with a row for each animal or batch.",
                item.effect.place,
            )
    for name, column in cohort.covariates.items():
        if str(name).casefold() in map(str.casefold, used) and column.isna().any():
            problem = f"'{name}' is missing for some of the animals to be released."
            raise InputError(problem, "Fill it in, or remove those rows.", Place(cohort.source))
