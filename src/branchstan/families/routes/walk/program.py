"""The Stan likelihood of a model with a walk."""

from __future__ import annotations

import numpy as np

from branchstan.families.routes.codegen.probabilities import Probabilities
from branchstan.families.routes.codegen.sums import write_counted
from branchstan.families.routes.codegen.writer import Writer, joined
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.sums import CERTAIN, Sums


class WalkLikelihood:
    """Marks the probabilities that it needs. ``write`` follows the statements that define them."""

    def __init__(self, spec: Spec, probabilities: Probabilities) -> None:
        assert spec.counts.stretches
        self._counts, self._slots = spec.counts.stretches.counts, probabilities.slots
        self._sums = sums = Sums(spec.layout, spec.counts.stretches, len(spec.classes))
        self._flips, self._values = np.divmod(sums.factors, len(spec.layout.values))
        self._classes = np.broadcast_to(sums.classes[:, None], sums.factors.shape)
        self._kinds = np.array([value.kind for value in spec.layout.values])[self._values]
        for kind, slots in self._slots.items():
            chosen = self._kinds == kind
            slots.need(self._values[chosen], self._classes[chosen])

    def write(self, writer: Writer) -> None:
        sums = self._sums
        if not sums.steps:
            return
        writer.heading("Each stretch of records, summed over what was not seen", "data", "model")
        used = {kind: slots for kind, slots in self._slots.items() if slots.size}
        index, size = np.zeros(self._values.shape, int), 0
        for kind, slots in used.items():
            chosen = self._kinds == kind
            index[chosen] = size + slots.at(self._values[chosen], self._classes[chosen])
            size += slots.size
        writer.vector("factors", size, list(used))
        both = writer.vector("both", 2 * size, ["factors", "1 - factors"], "and their complements")
        products, which = np.unique(index + size * self._flips, axis=0, return_inverse=True)
        name = writer.indices("step_factors", products.T, "the factors of each kind of step")
        step = writer.vector(
            "step_chance", len(products), [writer.call("multiply_entries", both, name)]
        )
        name = writer.indices("term_step", which.ravel()[sums.weight], "for each term: its step,")
        weight = writer.vector("term_weight", len(sums.weight), [f"{step}[{name}]"])
        onward = writer.indices("term_next", sums.next, "and the sum that follows it")
        order = writer.indices("term_order", np.array(sums.steps) - [0, 1, 0, 1])
        first = writer.vector(
            "certain", sums.n_sums, [joined(["1", f"rep_vector(0, {sums.n_sums - 1})"])]
        )
        total = writer.call("sum_over_routes", first, weight, onward, order)
        writer.vector("stretch", sums.n_sums, [total])
        counts = np.bincount(sums.wanted, self._counts, sums.n_sums)
        counts[CERTAIN] = 0
        counted = np.flatnonzero(counts)
        write_counted(writer, "stretch", "stretch", counted, counts[counted], "had these records")
