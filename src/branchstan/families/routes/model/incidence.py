"""Which classes of animal each parameter bears on."""

from __future__ import annotations

import numpy as np

from branchstan.families.routes.model.spec import Spec


def incidence(spec: Spec) -> np.ndarray:
    """(parameters, classes). Where it is not known, a parameter is taken to bear on all."""
    bears = np.ones((len(spec.parameters), len(spec.classes)), bool)
    for i in np.flatnonzero(spec.of_kind("S", "p", "psi", "rate")):
        in_stratum = np.zeros(len(spec.classes.strata), bool)
        in_stratum[[stratum for _, stratum in spec.parameters[i].uses]] = True
        bears[i] = in_stratum[spec.classes.stratum]
    for _, terms in spec.values.regressions:
        for rows in (rows for rows in terms if rows.slopes.coefficients.size):
            found = np.zeros((len(spec.classes), rows.matrix.shape[1]), bool)
            for pattern in np.unique(rows.pattern, axis=0):
                found |= (rows.matrix != 0)[pattern]
            bears[rows.slopes.coefficients] = found.T
    return bears
