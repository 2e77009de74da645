"""A model as one self-contained Stan program with its data."""

from __future__ import annotations

import numpy as np

from branchstan.base.version import __version__
from branchstan.engines.render import render
from branchstan.engines.settings import Program
from branchstan.families.routes.codegen.edges import Edges
from branchstan.families.routes.codegen.folding import Folded, OpenRoutes, fold
from branchstan.families.routes.codegen.loops import LoopSums, split_counts
from branchstan.families.routes.codegen.parameters import (
    Block,
    Centring,
    parameter_blocks,
    write_parameters,
    write_priors,
)
from branchstan.families.routes.codegen.probabilities import Probabilities
from branchstan.families.routes.codegen.sums import (
    RouteSums,
    never_seen_sums,
    stretch_sums,
    write_counted,
)
from branchstan.families.routes.codegen.writer import Writer, joined
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.walk.program import WalkLikelihood


def write_program(spec: Spec, c_hat: float = 1.0, centring: Centring | None = None) -> Program:
    writer, blocks = Writer(c_hat), parameter_blocks(spec)
    probabilities = Probabilities(writer, spec, blocks)
    if spec.layout.walk:
        likelihood = WalkLikelihood(spec, probabilities)
        write_parameters(writer, spec, blocks, centring)
        probabilities.write()
        likelihood.write(writer)
        return _finished(writer, spec, blocks)
    routes = OpenRoutes(spec.layout)
    plain, looped = split_counts(spec)
    folded = fold(plain, routes)
    edges = Edges(writer, spec, probabilities)
    never = never_seen_sums(spec.layout, routes, folded)
    stretches = stretch_sums(spec.layout, routes, folded)

    # Work back from the counts, so that the program computes nothing that they do not need.
    edges.slots.need(*np.nonzero(folded.edges))
    for sums in (never, stretches):
        sums.mark_needs(edges.slots, probabilities.slots["p"], edges.own_edges)
    for position in never.order:
        probabilities.slots["S"].need(never.sums[position].value, never.classes(position))
    for kind in ("S", "psi", "p", "rate"):
        counted = (folded.successes + folded.failures) * _of_kind(spec, kind)
        probabilities.slots[kind].need(*np.nonzero(counted))
    loops = looped and LoopSums(spec, looped, probabilities, edges)
    edges.mark_needs()

    write_parameters(writer, spec, blocks, centring)
    probabilities.write()
    if probabilities.slots["p"].size:
        writer.vector("q", probabilities.slots["p"].size, ["1 - p"])
    edges.write()
    _write_counts(writer, spec, folded, probabilities, edges)
    _write_sums(writer, never, stretches, probabilities, edges)
    if loops:
        loops.write(writer)
    return _finished(writer, spec, blocks)


def _finished(writer: Writer, spec: Spec, blocks: list[Block]) -> Program:
    write_priors(writer, spec, blocks)
    code = render(
        "model.stan.j2",
        title=spec.design.name,
        version=__version__,
        has_classes=len(spec.classes) > 1,
        has_walk=bool(spec.layout.walk),
        legends=writer.legends,
        functions=list(writer.functions),
        blocks=writer.blocks,
    )
    return Program(code, writer.data)


def _of_kind(spec: Spec, kind: str) -> np.ndarray:
    return np.array([[value.kind == kind] for value in spec.layout.values])


def _write_counts(
    writer: Writer, spec: Spec, folded: Folded, probabilities: Probabilities, edges: Edges
) -> None:
    writer.heading("Counts where the route is known", "data", "model")
    write_counted(writer, "moved", "phi", *edges.slots.totals(folded.edges), "took a weighted edge")
    for kind, name, vector, counts, note in (
        ("S", "survived", "S", folded.successes, "survived a reach"),
        ("psi", "routed", "psi", folded.successes, "took a route"),
        ("p", "seen", "p", folded.successes, "detected"),
        ("p", "missed", "q", folded.failures, "passed undetected"),
        ("rate", "taken", "rate", folded.successes, "had an outcome"),
        ("rate", "passed_over", "(1 - rate)", folded.failures, "did not have it"),
    ):
        totals = probabilities.slots[kind].totals(counts * _of_kind(spec, kind))
        write_counted(writer, name, vector, *totals, note)


def _write_sums(
    writer: Writer,
    never: RouteSums,
    stretches: RouteSums,
    probabilities: Probabilities,
    edges: Edges,
) -> None:
    survival, detections = probabilities.slots["S"], probabilities.slots["p"]
    if stretches.counts:
        writer.heading("Stretches where routes part and rejoin unseen", "data", "model")
        first = f"append_row(1, rep_vector(0, {stretches.slots.size - 1}))"
        stretches.write(writer, "stretch", first, edges.slots, detections, "crossed a stretch")
    if never.counts:
        writer.heading("Never seen again", "data", "model")
        index = [
            survival.size + edges.outflow.at(item.node, classes)
            if edges.own_edges[item.node]
            else survival.at(item.value, classes)
            for item, classes in ((never.sums[s], never.classes(s)) for s in never.order)
        ]
        name = writer.indices("chi_S", np.concatenate(index), "each site's survival")
        first = f"1 - {joined(['S', 'outflow'] if edges.outflow.size else ['S'])}[{name}]"
        never.write(writer, "chi", first, edges.slots, detections, "never seen again")
