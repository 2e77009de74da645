"""The rows that a formula's terms add to a summary, on the covariates' own scales."""

from __future__ import annotations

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
