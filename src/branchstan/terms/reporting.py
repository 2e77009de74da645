"""The rows that a formula's terms add to a summary, on the covariates' own scales."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from branchstan.terms.formulas.terms import Term


def term_labels(term: Term) -> list[tuple[str, str]]:
    """The label and kind of each row: slopes; or an sd, and then any random effects."""
    if term.kind in ("fixed", "offset"):
        return [(label, "coefficient") for label in term.labels if term.kind == "fixed"]
    levels = term.labels if term.kind == "random" else ()
    return [(f"sd({term.name})", "sd"), *((label, "random") for label in levels)]


def term_values(term: Term, coefficients: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(rows, batch), from the (columns, batch) coefficients and the (1, batch) sd, if any."""
    if term.kind == "fixed":
        return term.own_scale(coefficients.T).T
    return term.own_scale(np.concatenate([sd, coefficients] if term.kind == "random" else [sd]))


@dataclass(frozen=True)
class InterceptCase:
    """Where a formula's intercept is met. Cases of equal ``identity`` have the same one."""

    identity: Hashable
    site: str = ""
    group: str = ""
    # The values of any other columns that select parameters.
    levels: str = ""


def intercept_rows(
    prefix: str, suffix: str, cases: Sequence[InterceptCase]
) -> list[tuple[str, str, int]]:
    """The name, group and case of each distinct intercept, named by what sets it apart."""

    def matters(part: str) -> bool:
        others = [name for name in ("site", "group", "levels") if name != part]
        met: dict[tuple[str, ...], set[Hashable]] = defaultdict(set)
        for case in cases:
            met[tuple(getattr(case, name) for name in others)].add(case.identity)
        return any(len(identities) > 1 for identities in met.values())

    by_site, by_group, by_levels = map(matters, ("site", "group", "levels"))
    rows: dict[tuple[str, str], int] = {}
    for position, case in enumerate(cases):
        label = f"[{case.site}]" if by_site else suffix
        label += f"[{case.levels}]" * by_levels
        rows.setdefault((f"{prefix}:(Intercept){label}", case.group * by_group), position)
    return [(name, group, position) for (name, group), position in rows.items()]
