"""How much the cleaning of the detections mattered: the headline under other route rules."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError
from branchstan.data.formats.records import Detections
from branchstan.data.routes.assignment import assign_routes
from branchstan.data.routes.routes import Routes
from branchstan.data.routes.rules import RouteRules, rules_for
from branchstan.design.entries import Entry
from branchstan.design.study import Design
from branchstan.engines.settings import SamplerSettings
from branchstan.fit.analysis import Analysis
from branchstan.fit.family import Family
from branchstan.fit.run import run

AS_FITTED = "as fitted"
_FILTERS = {
    "max_lag": "max_lag",
    "min_hits": "min_hits",
    "predators": "the predator filter",
    "shed": "the shed-tag filter",
    "decisions": "your decisions",
}
_COLUMNS = (
    *("name", "group", "cleaning", "tags_changed", "status"),
    *("mle", "mle_se", "change", "change_in_se", "note"),
)


def has_tag_filters(design: Design, rules: RouteRules | None) -> bool:
    rules = rules_for(design, rules)
    return bool(rules.predators or rules.shed)


def cleaning_table(
    records: Detections,
    rules: RouteRules | None,
    family_of: Callable[[Routes], Family],
    fitted: Analysis,
) -> pd.DataFrame:
    """Each variant is fitted by maximum likelihood, and only if it changes some tag."""
    design, routes = fitted.family.design, fitted.family.routes
    assert design is not None and routes is not None
    names, unbounded = fitted.headline, fitted.optimum.unbounded
    c_hat = fitted.family.c_hat if fitted.family.c_hat > 1 else None
    usual = _estimates(fitted, names)
    tables = [usual.assign(cleaning=AS_FITTED, tags_changed=0)]
    bare = dataclasses.replace(design, sections=_without_rules(design))
    for label, variant in _variants(rules_for(design, rules)):
        changed = pd.NA
        try:
            other = assign_routes(bare, records, variant)
            table = usual
            if changed := _tags_changed(routes, other):
                refit = run(family_of(other), "mle", unbounded, SamplerSettings(0), False, c_hat)
                table = _estimates(refit, names)
        except InputError as error:
            table = usual[["name", "group"]].assign(note=error.problem)
        tables.append(table.assign(cleaning=label, tags_changed=changed))
    stacked = pd.concat(tables, ignore_index=True)
    table = usual[["name", "group", "mle", "mle_se"]].merge(
        stacked, on=["name", "group"], suffixes=("_fitted", "")
    )
    table["change"] = table["mle"] - table["mle_fitted"]
    table["change_in_se"] = table["change"] / table["mle_se_fitted"]
    return table[list(_COLUMNS)].fillna({"status": ""}).astype({"tags_changed": "Int64"})


def _without_rules(design: Design) -> dict[str, Entry]:
    """The design's own filters would come back wherever a variant leaves one out."""
    sections = dict(design.sections)
    if data := sections.get("data"):
        kept = {k: v for k, v in data.mapping("`data`").items() if k.lower() not in _FILTERS}
        sections["data"] = dataclasses.replace(data, value=kept)
    return sections


def _variants(rules: RouteRules) -> Iterator[tuple[str, RouteRules]]:
    in_use = [key for key in _FILTERS if _is_on(getattr(rules, key))]
    for key in in_use:
        yield f"without {_FILTERS[key]}", dataclasses.replace(rules, **{key: None})
    if len(in_use) > 1:
        yield "without any of these", dataclasses.replace(rules, **dict.fromkeys(in_use))
    for rule in ("first", "last"):
        if rule != (rules.rule or "last"):
            yield f"with the {rule} passage", dataclasses.replace(rules, rule=rule)


def _is_on(setting: object) -> bool:
    return setting is not None and not (isinstance(setting, dict) and not setting)


def _estimates(analysis: Analysis, names: list[str]) -> pd.DataFrame:
    verdicts = analysis.assess(analysis.rows_named(names))
    rows = [(v.key.name, v.key.group, v.status, v.mle, v.se) for v in verdicts]
    table = pd.DataFrame(rows, columns=["name", "group", "status", "mle", "mle_se"])
    table.loc[[v.withheld for v in verdicts], "mle":] = np.nan
    return table.assign(note="")


def _tags_changed(first: Routes, second: Routes) -> int:
    """Those whose history differs, or its times."""
    histories, times = [], []
    for routes in (first, second):
        assert routes.animals is not None and routes.times is not None
        histories.append(set(routes.animals[["tag", "history", "removed"]].itertuples(index=False)))
        tags = routes.animals["tag"].to_numpy()[routes.times["animal"]]
        times.append(
            set(
                zip(
                    tags,
                    routes.times["node"],
                    routes.times["time"].to_numpy().tolist(),
                    strict=True,
                )
            )
        )
    return len({row[0] for row in (histories[0] ^ histories[1]) | (times[0] ^ times[1])})
