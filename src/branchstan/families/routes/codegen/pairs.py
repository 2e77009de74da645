"""Reaches whose survival and detection are sampled as a pair.

The data fix S x p far better than either factor, and on the logit scale that ridge is bent, which
forces NUTS into short steps or divergences. A pair is sampled instead as the chance of being seen
at the next site, S p, and the chance that an animal not seen there passed it, S q / (1 - S p).
Between the logits this map has a Jacobian of exactly 1, so the model is unchanged.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from branchstan.families.routes.model.parameters import FREE
from branchstan.families.routes.model.spec import Spec
from branchstan.terms.priors import Prior

SEEN, PASSED = "logit_seen_next", "logit_passed_unseen"
TRANSFORM = (
    f"log(exp({SEEN}) + exp({PASSED}) + exp({SEEN} + {PASSED}))",
    f"{SEEN} + log1p_exp(-{PASSED})",
)


def to_pair(logit_s: np.ndarray, logit_p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of ``TRANSFORM``."""
    passed = logit_s - np.logaddexp(0, logit_p)
    return logit_p - np.logaddexp(0, -passed), passed


def find_pairs(spec: Spec) -> list[tuple[int, int]]:
    """(survival, detection) parameters, all with the same two families of prior."""
    layout, origin = spec.layout, spec.allocation.origin
    if layout.walk:
        return []
    ways_in = np.bincount(layout.label[layout.target], minlength=len(layout.names))
    leaving = spec.counts.leaving(len(layout.names))
    by_families = defaultdict(list)
    for i in np.flatnonzero(spec.of_kind("S")).tolist():
        uses = spec.parameters[i].uses
        value, stratum = uses[0]
        edges = layout.edges_from[layout.values[value].node]
        end = int(layout.target[edges[0]])
        source, k = origin[layout.detection[end], stratum].tolist()
        if len(edges) > 1 or ways_in[end] > 1 or source != FREE or value in spec.exponents:
            continue
        own_uses = [(value, s) for _, s in uses], [(layout.detection[end], s) for _, s in uses]
        is_array = len(layout.design.network.lines_of(layout.names[end])) > 1
        if (uses, spec.parameters[k].uses) != own_uses or is_array or k in spec.absorbed:
            continue
        # A prior that outweighs the data pins its own parameter, and pairing would bend that.
        if max(_weight(spec.priors[i]), _weight(spec.priors[k])) <= leaving[end].sum() / 2:
            by_families[spec.priors[i].family, spec.priors[k].family].append((i, k))
    return max(by_families.values(), key=len, default=[])


def _weight(prior: Prior) -> float:
    """About how many animals a prior is worth."""
    return prior.a + prior.b if prior.family == "beta" else 4 / prior.b**2
