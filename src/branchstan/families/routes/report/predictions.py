"""What to show of a model's covariates, and the predictions that show it."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, suggest
from branchstan.design.expressions import Row
from branchstan.families.routes.family import RouteFamily
from branchstan.families.routes.model.quantities import design_quantities, quantity_named
from branchstan.families.routes.model.regression import Regression, crossed
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.prediction import columns_of, held_variables, prediction_rows
from branchstan.fit.analysis import Analysis
from branchstan.fit.rows import Quantity
from branchstan.report.estimates import estimates_of, summary_of
from branchstan.report.numbers import number
from branchstan.terms.formulas import Term
from branchstan.terms.formulas.expressions import level_name

Kind = Literal["curve", "levels", "surface", "sites"]
_CURVE_POINTS, _SURFACE_POINTS = 40, 15
MOST_LEVELS, _MOST_LINES = 30, 4


@dataclass(frozen=True)
class Effect:
    """One panel: a quantity against one covariate, or two. ``split`` gets a line for each level."""

    kind: Kind
    variables: tuple[str, ...]
    quantities: tuple[Quantity, ...]
    split: str | None = None
    # For a covariate of the sites, its value for each quantity; for one that changes along the
    # way, the values at which it is held.
    values: tuple[object, ...] = ()


def choose_effects(
    analysis: Analysis[RouteFamily],
    covariate: str | Sequence[str] | None,
    names: Sequence[str] | None,
) -> list[Effect]:
    """For each formula and covariate, the parameter that most animals inform; then a metric."""
    spec = analysis.family.spec
    wanted = _wanted(spec, covariate)
    along = held_variables(spec)
    if names is not None and len(wanted) == 1 and wanted[0] in along:
        return [
            _along(spec, wanted[0], quantity_named(spec, name), along[wanted[0]]) for name in names
        ]
    if names is not None and wanted and set(wanted) <= set(spec.classes.frame):
        kind = _kind(spec, wanted)
        split = _split(spec, spec.regressions, wanted)
        return [Effect(kind, wanted, (quantity_named(spec, name),), split) for name in names]
    first, second = [], {}
    for regression in spec.regressions:
        quantities = _targets(analysis, regression)
        for variables in [wanted] if len(wanted) == 2 else _variables(analysis, regression):
            if (wanted and variables != wanted) or not set(variables) <= _used(regression):
                continue
            if len(variables) == 2 and not along.keys().isdisjoint(variables):
                continue
            if (name := variables[0]) in along:
                busiest, sites = _busiest(spec, regression, name), regression.sites
                own = (
                    sites[name][sites["site"] == sites["site"][busiest]]
                    if name in sites
                    else along[name]
                )
                first += [_along(spec, name, arm[busiest], own) for arm in quantities]
                continue
            if variables[0] in regression.sites:
                values = tuple(regression.sites[variables[0]])
                first.append(Effect("sites", variables, tuple(quantities[0]), values=values))
                continue
            kind, split = _kind(spec, variables), _split(spec, [regression], variables)
            busiest = _busiest(spec, regression)
            if names is None:
                first += [Effect(kind, variables, (arm[busiest],), split) for arm in quantities]
            second[variables] = (kind, _split(spec, spec.regressions, variables))
    metrics = analysis.plain_headline[:1] if spec.design.metrics else []
    chosen = [quantity_named(spec, name) for name in (metrics if names is None else names)]
    return first + [
        Effect(kind, variables, (metric,), split)
        for variables, (kind, split) in second.items()
        for metric in chosen
    ]


def _along(spec: Spec, name: str, quantity: Quantity, values: pd.Series) -> Effect:
    """A variable that changes along the way is held at each of its values in turn."""
    distinct = values.drop_duplicates().sort_values().tolist()
    if name in spec.layout.variables or values.dtype.kind != "f" or len(distinct) < 3:
        return Effect("levels", (name,), (quantity,), values=tuple(distinct[:MOST_LEVELS]))
    points = np.linspace(distinct[0], distinct[-1], _CURVE_POINTS)
    return Effect("curve", (name,), (quantity,), values=tuple(points))


def _terms(regressions: Sequence[Regression]) -> list[Term]:
    return [slopes.term for regression in regressions for slopes in regression.slopes]


def _used(regression: Regression) -> set[str]:
    return {name for term in _terms([regression]) for name in term.variables} - {"site"}


def _wanted(spec: Spec, covariate: str | Sequence[str] | None) -> tuple[str, ...]:
    names = () if covariate is None else (covariate,) if isinstance(covariate, str) else covariate
    known = sorted({name for regression in spec.regressions for name in _used(regression)})
    for name in names:
        if name not in known:
            mend = suggest(name, known) or "The design has no `effects`."
            raise InputError(f"No formula uses '{name}'.", mend)
    if len(names) > 2 or (len(names) == 2 and not all(is_numeric(spec, name) for name in names)):
        raise InputError("A plot takes one covariate, or two numeric ones.", "Plot them in turn.")
    return tuple(names)


def is_numeric(spec: Spec, name: str) -> bool:
    """Whether the model accepts any number for a covariate of the animals."""
    frame = spec.classes.frame
    if name not in frame or frame[name].dtype.kind != "f" or name in spec.classes.strata[0]:
        return False
    for regression in spec.regressions:
        for term in (term for term in _terms([regression]) if name in term.variables):
            if name in term.levels:
                return False
            if name not in term.ranges:
                # factor(year) refuses a year between its levels, where I(flow > 100) does not.
                between = frame.iloc[:1].assign(**{name: frame[name].iloc[0] * (1 + 1e-6) + 1e-9})
                try:
                    term.matrix(crossed(regression.sites.iloc[:1], between))
                except InputError:
                    return False
    return True


def _is_random(spec: Spec, name: str) -> bool:
    terms = [term for term in _terms(spec.regressions) if name in term.variables]
    only_groups = bool(terms) and all(
        term.kind == "random" and name in term.levels for term in terms
    )
    return only_groups and name not in spec.classes.strata[0]


def _kind(spec: Spec, variables: tuple[str, ...]) -> Kind:
    if len(variables) == 2:
        return "surface"
    name = variables[0]
    return (
        "curve" if is_numeric(spec, name) and spec.classes.frame[name].nunique() > 2 else "levels"
    )


def _variables(
    analysis: Analysis[RouteFamily], regression: Regression
) -> Iterator[tuple[str, ...]]:
    spec = analysis.family.spec
    found: dict[tuple[str, ...], None] = {}
    for term in _terms([regression]):
        names = [name for name in term.variables if name != "site" and term.kind != "offset"]
        if not (analysis.posterior or analysis.optimum.marginal) and term.kind in (
            "random",
            "smooth",
        ):
            continue
        numbers = [name for name in names if is_numeric(spec, name)]
        if term.kind == "smooth":
            found.update(dict.fromkeys(itertools.combinations(numbers, 2)))
        found.update(dict.fromkeys((name,) for name in names))
    yield from found


def _targets(analysis: Analysis[RouteFamily], regression: Regression) -> list[list[Quantity]]:
    """For each equation, the row of the summary at each site."""
    layout, sites = analysis.family.spec.layout, analysis.family.spec.design.sites
    known = {quantity.name: quantity for quantity in design_quantities(analysis.family.spec)}

    def quantity(j: int) -> Quantity:
        value = layout.values[j]
        if regression.prefix == "lambda":
            rows = [Row("lambda", (value.site, arm)) for arm in sites[value.site].arms]
            row = next((row for row in rows if str(row) in known), rows[0])
            return Quantity(str(row), "lambda", row)
        return known.get(value.name) or quantity_named(analysis.family.spec, value.name)

    return [[quantity(j) for j in row] for row in regression.targets[regression.is_fork :]]


def _busiest(spec: Spec, regression: Regression, history: str = "") -> int:
    """For a history variable, among the sites at which it takes the most values."""
    leaving, sites = spec.counts.leaving(len(spec.layout.names)).sum(axis=1), regression.sites
    animals = np.array([leaving[spec.layout.values[j].node] for j in regression.targets[0]])
    if history in sites:
        variety = sites.groupby("site")[history].transform("nunique")
        animals = np.where(variety == variety.max(), animals, -1)
    return int(np.argmax(animals))


def _split(spec: Spec, regressions: Sequence[Regression], variables: tuple[str, ...]) -> str | None:
    """The grouping column, or else a factor with few levels, best one that interacts."""
    frame = spec.classes.frame
    if len(variables) == 2 or _is_random(spec, variables[0]):
        return None
    terms = sorted(_terms(regressions), key=lambda term: variables[0] not in term.variables)
    factors = [name for term in terms if term.kind != "random" for name in term.variables]
    for name in [spec.options.by, *factors]:
        if name and name in frame and name not in variables and not is_numeric(spec, name):
            is_nested = frame.groupby(variables[0])[name].nunique().max() == 1
            if frame[name].nunique() <= _MOST_LINES and not (
                is_nested and _kind(spec, variables) == "levels"
            ):
                return name
    return None


def predictions(
    analysis: Analysis[RouteFamily], effect: Effect
) -> tuple[pd.DataFrame, Mapping[str, str]]:
    """status, centre, low, high, `x` (and `y`) and `line`; and where other covariates are held."""
    spec, frame = analysis.family.spec, analysis.family.spec.classes.frame
    if effect.kind == "sites":
        names = pd.DataFrame({"name": [q.name for q in effect.quantities], "x": effect.values})
        table = names.merge(summary_of(analysis), on="name")
        return table.assign(line=table["group"]), {}
    name, weights = effect.variables[0], pd.Series(spec.classes.weights)
    others = [
        n for n in frame if n not in (*effect.variables, effect.split) and not _is_random(spec, n)
    ]
    if effect.values:
        new = pd.DataFrame({name: effect.values})
        others = [n for n in others if n not in columns_of(spec, name)]
    elif effect.kind == "levels":
        totals = weights.groupby(frame[name]).sum()
        new = pd.DataFrame({name: totals.nlargest(MOST_LEVELS).sort_index().index})
    else:
        size = _CURVE_POINTS if effect.kind == "curve" else _SURFACE_POINTS
        axes = [np.linspace(frame[n].min(), frame[n].max(), size) for n in effect.variables]
        new = pd.DataFrame(list(itertools.product(*axes)), columns=list(effect.variables))
    silent = None
    if effect.split and not _splits(analysis, effect, new.iloc[:1], others):
        silent, effect = effect.split, dataclasses.replace(effect, split=None)
        others.append(silent)
    if effect.split:
        new = _within_each_level(frame, new, effect)
    held = {}
    if effect.kind == "levels" and not effect.values and _is_random(spec, name):
        # A release or a year is shown under its own conditions, to be set beside its raw counts.
        own = [_typical(spec, others, frame[name] == level) for level in new[name]]
        new = new.join(pd.DataFrame(own))
    else:
        # Columns that select parameters outright go together, so they are held as they occur.
        is_selecting = [n for n in (name, effect.split) if n in spec.classes.strata[0]]
        typical = _typical(spec, others, pd.Series(True, frame.index))
        new = new.assign(**typical)
        if is_selecting and len(spec.classes.strata[0]) > 1:
            new = new.merge(frame[list(spec.classes.strata[0])].drop_duplicates())
        held = {n: number(v) if is_numeric(spec, n) else level_name(v) for n, v in typical.items()}
        held.pop(str(silent), None)
    rows = prediction_rows(spec, new, effect.quantities, average=False)[0]
    table = estimates_of(analysis, rows, thin=True)
    table["line"] = new[effect.split].map(level_name) if effect.split else ""
    return table.assign(
        **{axis: new[n] for axis, n in zip("xy", effect.variables, strict=False)}
    ), held


def _splits(
    analysis: Analysis[RouteFamily], effect: Effect, at: pd.DataFrame, others: list[str]
) -> bool:
    """Whether the levels' lines differ; where a parameter is shared they would hide each other."""
    spec, frame = analysis.family.spec, analysis.family.spec.classes.frame
    if len(spec.classes.strata[0]) > 1:
        return True
    levels = at.merge(frame[[str(effect.split)]].drop_duplicates(), how="cross")
    levels = levels.assign(**_typical(spec, others, pd.Series(True, frame.index)))
    rows = prediction_rows(spec, levels, effect.quantities, average=False)[0]
    theta = analysis.posterior.theta[:, 0] if analysis.posterior else analysis.optimum.theta
    return not np.ptp(rows(theta[:, None])) < 1e-12


def _within_each_level(frame: pd.DataFrame, new: pd.DataFrame, effect: Effect) -> pd.DataFrame:
    """A line runs only over the values that its own animals had."""
    name, parts = effect.variables[0], []
    for level, values in frame.groupby(effect.split)[name]:
        if effect.kind == "curve":
            kept = pd.DataFrame({name: np.linspace(values.min(), values.max(), _CURVE_POINTS)})
        else:
            kept = new[new[name].isin(values)]
        parts.append(kept.assign(**{str(effect.split): level}))
    return pd.concat(parts, ignore_index=True)


def _typical(spec: Spec, names: Sequence[str], chosen: pd.Series) -> dict[str, object]:
    """The mean of each number, and the commonest combination of the rest."""
    frame = spec.classes.frame[chosen]
    weights = pd.Series(spec.classes.weights)[chosen] + 1e-9
    typical: dict[str, object] = {
        name: float(np.average(frame[name], weights=weights))
        for name in names
        if is_numeric(spec, name)
    }
    if factors := [name for name in names if name not in typical]:
        row = weights.groupby([frame[name] for name in factors]).transform("sum").idxmax()
        typical |= {name: frame.at[row, name] for name in factors}
    return typical
