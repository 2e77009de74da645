"""Classes of animals: those with equal covariates share every probability, and fold together."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, Place, listing, suggest
from branchstan.data.routes.routes import Routes
from branchstan.design.effects import GroupTable
from branchstan.design.entries import as_number
from branchstan.design.paths import Names
from branchstan.design.settings import ByColumn
from branchstan.terms.formulas.expressions import level_name


@dataclass(frozen=True, eq=False)
class Classes:
    """The distinct rows of the covariates that the model uses.

    A stratum is one choice of the columns that select parameters outright (the grouping column,
    and those under a site's settings); formulas then vary within it.
    """

    frame: pd.DataFrame
    weights: np.ndarray
    # For each row of the data's covariates, its class.
    of_row: np.ndarray
    strata: tuple[Mapping[str, str], ...]
    stratum: np.ndarray
    groups: tuple[str, ...]
    group: np.ndarray
    # For each node at which animals were released, their share of each class.
    origins: Mapping[int, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.weights)

    def take(
        self, chosen: np.ndarray, weights: np.ndarray, origins: Mapping[int, np.ndarray]
    ) -> Classes:
        """Some of the classes, apart from the rows of the data."""
        frame, no_rows = self.frame.iloc[chosen].reset_index(drop=True), np.zeros(0, int)
        stratum, group = self.stratum[chosen], self.group[chosen]
        return Classes(frame, weights, no_rows, self.strata, stratum, self.groups, group, origins)


def classify(
    frame: pd.DataFrame, weights: np.ndarray, selecting: Sequence[str], by: str | None
) -> Classes:
    """Fold the rows of ``frame``, which holds just the columns that matter."""
    of_row = np.zeros(len(weights), int)
    if len(frame.columns):
        of_row = frame.groupby(list(frame.columns), sort=True).ngroup().to_numpy()
        distinct = frame.iloc[np.unique(of_row, return_index=True)[1]].reset_index(drop=True)
    else:
        distinct = pd.DataFrame(index=[0])
    keys = levels_of(distinct, selecting)
    strata = {key: position for position, key in enumerate(dict.fromkeys(keys))}
    labels = [key[0] for key in levels_of(distinct, [by])] if by else [""] * len(distinct)
    order = np.argsort(distinct[by].to_numpy(), kind="stable") if by else [0]
    groups = {label: g for g, label in enumerate(dict.fromkeys(labels[row] for row in order))}
    return Classes(
        distinct,
        np.bincount(of_row, weights, len(distinct)),
        of_row,
        tuple(dict(zip(selecting, key, strict=True)) for key in strata),
        np.array([strata[key] for key in keys]),
        tuple(groups),
        np.array([groups[label] for label in labels]),
    )


def levels_of(frame: pd.DataFrame, columns: Sequence[str]) -> list[tuple[str, ...]]:
    """Each row's values in these columns, as text."""
    if not columns:
        return [()] * len(frame)
    return list(zip(*(map(level_name, frame[column]) for column in columns), strict=True))


def stated_level(level: str, stated: Collection[str]) -> str | None:
    """The design's spelling of a value in the data, where 2.50 is 2.5."""
    if level in stated:
        return level
    numbers = {as_number(name): name for name in stated if not re.match(r"0\d", name)}
    return numbers.get(as_number(level)) if as_number(level) is not None else None


def require_levels(setting: ByColumn, strata: Sequence[Mapping[str, str]], row: str) -> None:
    """Refuse a setting for a value that no animal has, where another value has no setting."""
    present = dict.fromkeys(stratum[setting.column] for stratum in strata)
    matches = {level: stated_level(level, setting.levels) for level in present}
    unused = [level for level in setting.levels if level not in matches.values()]
    if unused and (unset := [level for level in present if matches[level] is None]):
        raise InputError(
            f"No animal has {setting.column} '{unused[0]}', and {row} has no setting "
            f"for '{unset[0]}'.",
            f"{suggest(unused[0], unset)} To leave it free, write `{unset[0]}: free`.",
            setting.place,
        )


def declared_levels(settings: Sequence[ByColumn]) -> pd.DataFrame:
    """Without data: every combination of the values that the design's settings name."""
    levels: dict[str, dict[str, None]] = {}
    for setting in settings:
        levels.setdefault(setting.column, {}).update(dict.fromkeys(setting.levels))
    return pd.DataFrame(list(itertools.product(*levels.values())), columns=list(levels))


def gather_covariates(
    routes: Routes, wanted: Mapping[str, Place], tables: Sequence[GroupTable]
) -> pd.DataFrame:
    """The wanted columns for every animal, from the data or from the design's `groups`."""
    for table in tables:
        for name in {name for row in table.levels.values() for name in row} & set(wanted):
            if name in routes.covariates:
                problem = f"'{name}' is under `groups` and is a column of {routes.source} too."
                raise InputError(problem, "Remove or rename one of them.", table.place)
    available = with_group_covariates(routes.covariates, tables, set(wanted))
    names = Names(map(str, available.columns))
    frame = pd.DataFrame(index=available.index)
    for column, place in wanted.items():
        found = names.find(column)
        if found is None:
            mend = suggest(column, names.names) or (
                "Add it as a further column of the histories, or of the file given with --tags."
            )
            raise InputError(f"{routes.source} has no column '{column}'.", mend, place)
        missing = available[found].isna().to_numpy()
        if missing.any():
            raise InputError(
                f"'{column}' is missing for {_describe(routes, missing)}.",
                "Fill in the values. For a factor, a level such as `unknown` keeps those animals.",
                routes.account.empty.get(found, Place(routes.source)),
            )
        frame[column] = available[found]
    return frame


def with_group_covariates(
    frame: pd.DataFrame, tables: Sequence[GroupTable], wanted: set[str]
) -> pd.DataFrame:
    """``frame`` with the wanted covariates of its groups added, where it lacks them."""
    for table in tables:
        names = {name for row in table.levels.values() for name in row} & wanted
        key = Names(map(str, frame.columns)).find(table.column)
        for name in sorted(names - set(frame.columns)) if key else ():
            levels = frame[key].map(level_name, na_action="ignore")
            known = {level: row[name] for level, row in table.levels.items() if name in row}
            known = {
                level: known[match]
                for level in levels.dropna().unique()
                if (match := stated_level(level, known))
            }
            if lacking := sorted(set(levels.dropna()) - set(known)):
                raise InputError(
                    f"`groups` gives no '{name}' for {table.column} {listing(lacking)}.",
                    "Add a line for each.",
                    table.place,
                )
            frame = frame.assign(**{name: levels.map(known)})
    return frame


def _describe(routes: Routes, rows: np.ndarray) -> str:
    if routes.animals is None:
        return "some of the counts"
    animals = routes.animals[rows]
    tags = [tag for tag in animals["tag"] if tag]
    histories = (f"'{' '.join(history)}'" for history in animals["history"].unique())
    which = f"tags {listing(tags)}" if tags else f"histories {listing(histories)}"
    return f"{int(animals['count'].sum()):,} of the animals ({which})"
