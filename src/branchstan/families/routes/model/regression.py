"""Effects: formulas that shift survival, detection or routing on the logit scale.

Intercepts are the ordinary parameters, at average covariates, so ties, fixed values, groups and
priors work as they do without a formula.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing
from branchstan.design.effects import Effect
from branchstan.families.routes.model.layout import CLASSES, Layout
from branchstan.families.routes.model.parameters import FIXED, Allocation, Parameter
from branchstan.terms.classes import Classes
from branchstan.terms.formulas import Formula, Term, parse_formula


@dataclass(frozen=True)
class Applied:
    """A parsed formula, and the values that it applies to."""

    effect: Effect
    formula: Formula
    values: tuple[int, ...]

    @property
    def has_slopes(self) -> bool:
        formula = self.formula
        return bool(formula.fixed or formula.offsets or formula.smooths or formula.random)


@dataclass(frozen=True, eq=False)
class Slopes:
    """A term's parameters: (equations, columns) coefficients, and an sd for each equation."""

    term: Term
    coefficients: np.ndarray
    sds: np.ndarray


@dataclass(frozen=True, eq=False)
class Regression:
    """One linear predictor, or for a fork one for each route after the first.

    ``targets`` is (routes, sites) for a fork and (1, sites) otherwise; ``sites`` has a row of
    covariates for each of its columns.
    """

    prefix: str
    suffixes: tuple[str, ...]
    formula: str
    targets: np.ndarray
    sites: pd.DataFrame
    slopes: tuple[Slopes, ...]

    @property
    def is_fork(self) -> bool:
        return len(self.targets) > 1

    def name(self, label: str, equation: int) -> str:
        return f"{self.prefix}:{label}{self.suffixes[equation]}"


def apply_formulas(layout: Layout) -> list[Applied]:
    applied: list[Applied] = []
    for effect in layout.design.effects:
        kind = CLASSES[effect.kind]
        values = layout.select(effect.kind, effect.place)
        if effect.sites is not None:
            values = [j for name in effect.sites for j in layout.at_site(kind, name)]
        values = [j for j in values if not isinstance(layout.values[j].setting, float)]
        if not values:
            raise InputError(
                f"There is no free {effect.kind} for the formula '{effect.formula}' to act on.",
                "Name a site that has one: survival and routing belong to the site being left.",
                effect.place,
            )
        if twice := [j for earlier in applied for j in earlier.values if j in values]:
            problem = f"{layout.values[twice[0]].name} has two formulas."
            raise InputError(problem, "Name each site once.", effect.place)
        applied.append(Applied(effect, parse_formula(effect.formula, effect.place), tuple(values)))
    return applied


def site_variables(layout: Layout) -> set[str]:
    return {"site", *(name for site in layout.design.sites.values() for name in site.covariates)}


def crossed(sites: pd.DataFrame, classes: pd.DataFrame) -> pd.DataFrame:
    """A row for every class within every site."""
    by_site = sites.iloc[np.repeat(np.arange(len(sites)), len(classes))].reset_index(drop=True)
    by_class = classes.iloc[np.tile(np.arange(len(classes)), len(sites))].reset_index(drop=True)
    return pd.concat([by_site, by_class], axis=1)


class RegressionBuilder:
    """Learns each formula's terms from the data, and adds their coefficients to ``parameters``."""

    def __init__(
        self, layout: Layout, allocation: Allocation, classes: Classes, parameters: list[Parameter]
    ) -> None:
        self._layout, self._allocation = layout, allocation
        self._classes, self._parameters = classes, parameters

    def build(self, applied: Sequence[Applied]) -> list[Regression]:
        regressions: list[Regression | None] = []
        for item in applied:
            fixed = (self._allocation.origin[list(item.values), :, 0] == FIXED).all(axis=1)
            values = [j for j, is_fixed in zip(item.values, fixed, strict=True) if not is_fixed]
            if item.effect.kind == "routing":
                regressions.extend(self._forks(item, values))
            else:
                suffix = f"[{item.effect.label}]" if item.effect.label else ""
                regressions.append(self._binary(item.effect.kind, suffix, item, values))
        return [regression for regression in regressions if regression]

    def _binary(
        self, prefix: str, suffix: str, item: Applied, values: list[int]
    ) -> Regression | None:
        if not values:
            return None
        sites = self._site_frame(item, values)
        terms = self._terms(item, sites)
        return self._regression(prefix, [suffix], item.effect.formula, [values], sites, terms)

    def _forks(self, item: Applied, values: list[int]) -> list[Regression | None]:
        tied: dict[object, dict[str, list[int]]] = {}
        for j in values:
            value = self._layout.values[j]
            tied.setdefault(value.setting or value.owner, {}).setdefault(value.site, []).append(j)
        regressions = []
        for forks in tied.values():
            targets = np.array(list(forks.values())).T
            sites = self._site_frame(item, targets[0])
            suffixes = [self._layout.values[j].name.removeprefix("psi") for j in targets[1:, 0]]
            terms = self._terms(item, sites)
            regressions.append(
                self._regression("routing", suffixes, item.effect.formula, targets, sites, terms)
            )
        return regressions

    def _site_frame(self, item: Applied, values: Sequence[int] | np.ndarray) -> pd.DataFrame:
        layout = self._layout
        chosen = [layout.values[j] for j in values]
        names = [value.owner[2:-1] if value.kind == "p" else value.site for value in chosen]
        columns: dict[str, list[object]] = {"site": list(names)}
        for variable in (set(item.formula.variables) & site_variables(layout)) - {"site"}:
            known: list[Mapping[str, object]] = [
                layout.design.sites[value.site].covariates for value in chosen
            ]
            if lacking := [v.site for v, k in zip(chosen, known, strict=True) if variable not in k]:
                raise InputError(
                    f"The site covariate '{variable}' is missing at {listing(lacking)}.",
                    f"Add `covariates: {{{variable}: ...}}` there, or apply the formula to "
                    "chosen sites.",
                    item.effect.place,
                )
            columns[variable] = [covariates[variable] for covariates in known]
        return pd.DataFrame(columns)

    def _terms(self, item: Applied, sites: pd.DataFrame) -> Sequence[Term]:
        weights = np.tile(self._classes.weights, len(sites))
        return item.formula.terms(crossed(sites, self._classes.frame), weights)

    def _regression(
        self,
        prefix: str,
        suffixes: list[str],
        formula: str,
        targets: Sequence[Sequence[int]] | np.ndarray,
        sites: pd.DataFrame,
        terms: Sequence[Term],
    ) -> Regression | None:
        slopes = []
        for term in terms:
            kind = "slope" if term.kind == "fixed" else "z"
            labels = () if term.kind == "offset" else term.labels
            labels = tuple(label if kind == "slope" else f"z({label})" for label in labels)
            coefficients = [
                [self._add(f"{prefix}:{label}{suffix}", kind) for label in labels]
                for suffix in suffixes
            ]
            penalised = suffixes if term.kind in ("random", "smooth") else []
            sds = [self._add(f"{prefix}:sd({term.name}){suffix}", "sd") for suffix in penalised]
            slopes.append(Slopes(term, np.array(coefficients, int), np.array(sds, int)))
        return Regression(prefix, tuple(suffixes), formula, np.array(targets), sites, tuple(slopes))

    def _add(self, name: str, kind: str) -> int:
        self._parameters.append(Parameter(name, kind))
        return len(self._parameters) - 1
