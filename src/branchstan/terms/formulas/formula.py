"""A parsed formula, and the terms that it makes from data."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from branchstan.base.errors import NOWHERE, InputError, Place
from branchstan.base.limits import MAX_EXPRESSION_LENGTH
from branchstan.terms.formulas.expressions import SITE, Covariate, Expression
from branchstan.terms.formulas.fixed import fixed_terms
from branchstan.terms.formulas.grouped import random_terms
from branchstan.terms.formulas.products import Coded, ranges_of, variables_of
from branchstan.terms.formulas.splines import SmoothSpec, smooth_term
from branchstan.terms.formulas.terms import Term

Interaction = tuple[Covariate, ...]


@dataclass(frozen=True)
class Formula:
    """The right-hand side of an R formula. The intercepts belong to the model that uses it."""

    text: str
    place: Place
    # Whether bare ``site`` is a term, which asks for an intercept at each site.
    has_site: bool = False
    fixed: tuple[Interaction, ...] = ()
    offsets: tuple[Covariate, ...] = ()
    smooths: tuple[SmoothSpec, ...] = ()
    random: tuple[tuple[Interaction, Interaction], ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column that the formula reads, ``site`` included."""
        parts = [*self.fixed, self.offsets, *(smooth.covariates for smooth in self.smooths)]
        parts += [(*slope, *groups) for slope, groups in self.random]
        return variables_of(covariate for part in parts for covariate in part)

    def without(self, names: Collection[str]) -> Formula:
        """Less each term that reads one of these variables."""

        def is_kept(covariates: Iterable[Covariate]) -> bool:
            return not any(name in names for name in variables_of(covariates))

        return replace(
            self,
            fixed=tuple(filter(is_kept, self.fixed)),
            smooths=tuple(smooth for smooth in self.smooths if is_kept(smooth.covariates)),
            random=tuple(term for term in self.random if is_kept((*term[0], *term[1]))),
        )

    def terms(self, frame: pd.DataFrame, weights: ArrayLike | None = None) -> tuple[Term, ...]:
        """Learns levels, centres, scales and knots from rows that stand for `weights` animals."""
        shares = np.ones(len(frame)) if weights is None else np.asarray(weights, dtype=float)
        if not shares.sum() > 0:
            raise InputError(f"The formula '{self.text}' applies to no data.", place=self.place)
        # A row of no weight must still be representable, so it keeps a trace of one.
        shares = np.maximum(shares / shares.sum(), 1e-9 / len(frame))
        shares = shares / shares.sum()
        smooths = [smooth_term(spec, frame, shares) for spec in self.smooths]
        for spec in self.smooths:
            if any(not by.is_factor(frame) for by in self._main_effect(spec)):
                raise InputError(
                    f"The term '{spec.name}' needs a factor after by=, not a number.",
                    "Wrap the column in factor(), or use te(x, y) for a surface.",
                    self.place,
                )
        terms = fixed_terms(self._with_linear_parts(), frame, shares)
        terms += [_offset_term(covariate, frame) for covariate in self.offsets]
        terms += smooths
        for slope, groups in self.random:
            terms += random_terms(slope, groups, ((), groups) in self.random, frame, shares)
        return tuple(terms)

    def outside_range(self, terms: tuple[Term, ...], frame: pd.DataFrame) -> tuple[str, ...]:
        """A sentence for each variable that `frame` takes beyond the data of `terms`."""
        return tuple(dict.fromkeys(line for term in terms for line in term.outside_range(frame)))

    def _with_linear_parts(self) -> list[Interaction]:
        wanted = {frozenset(term): term for term in self.fixed}
        for smooth in self.smooths:
            by = self._main_effect(smooth)
            for margin in smooth.straight:
                wanted.setdefault(frozenset((*by, margin)), (*by, margin))
        return sorted(wanted.values(), key=len)

    def _main_effect(self, smooth: SmoothSpec) -> Interaction:
        """The factor of a spline's ``by=``, whose curves are each centred on its level's mean."""
        if smooth.by is None:
            return ()
        for term in self.fixed:
            if len(term) == 1 and term[0].expression == smooth.by.expression:
                return term
        raise InputError(
            f"The term '{smooth.name}' gives each group a curve, but no level of its own.",
            f"Add + factor({smooth.by.text}) to the formula.",
            self.place,
        )


def _offset_term(covariate: Covariate, frame: pd.DataFrame) -> Term:
    covariate.numbers(frame)
    name, ranges = covariate.text, ranges_of([covariate], frame)
    return Term(name, "offset", covariate.variables, (name,), Coded(covariate), 1.0, ranges, {})


def parse_formula(text: str, place: Place = NOWHERE) -> Formula:
    """Reads a formula such as ``site + length + s(flow) + (1 | release_group)``."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"The formula is longer than {MAX_EXPRESSION_LENGTH:,} characters.",
            "Shorten it.",
            place,
        )
    if text.strip() == "site":
        site = Covariate(Expression("column", SITE, SITE), SITE, place)
        return Formula(text, place, has_site=True, fixed=((site,),))
    if text.strip() == "1":
        return Formula(text, place)
    # Importing formulae takes about a second, which the two commonest formulas are spared.
    from branchstan.terms.formulas.syntax import read_terms

    return Formula(text, place, **read_terms(text, place))
