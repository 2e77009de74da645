"""The readable program: its data, and the recursion with a line for each site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchstan.base.version import __version__
from branchstan.engines.render import render
from branchstan.engines.settings import Program
from branchstan.families.routes.model.cells import edge_weights
from branchstan.families.routes.model.counts import NEVER, PASSED_OVER, TAKEN
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.readable.page import Page
from branchstan.families.routes.readable.parameters import Parameters
from branchstan.families.routes.readable.quantities import boxed, write_quantities
from branchstan.families.routes.readable.symbols import Symbol, symbol
from branchstan.fit.rows import Verdict
from branchstan.terms.priors import APART_MEAN, APART_SD


@dataclass(frozen=True)
class Readable:
    program: Program
    # The variable that holds each parameter, by position, and each row of the summary, by name.
    parameters: dict[int, str]
    rows: dict[str, str]


def obstacle(spec: Spec) -> str:
    """What a design has that the recursion cannot hold, if anything."""
    if spec.layout.walk:
        return "history variables, dead recoveries or unrecorded states"
    return "two-way movement" if spec.design.two_way else ""


def write_readable(spec: Spec, verdicts: Sequence[Verdict], c_hat: float = 1.0) -> Readable:
    """``verdicts`` say which rows the design gives no number for."""
    page, classes = Page(), spec.classes
    if len(classes.groups) > 1:
        note = f"groups, by {spec.options.by}: {', '.join(classes.groups)}"
        page.given("int<lower=1>", "G", len(classes.groups), note)
    if not np.array_equal(classes.group, np.arange(len(classes))):
        note = f"classes of animals that are alike in {', '.join(map(str, classes.frame))}"
        page.given("int<lower=1>", "C", len(classes), note)
    parameters = Parameters(page, spec)
    if c_hat > 1:
        page.given("real<lower=1>", "c_hat", c_hat, "overdispersion")
    _Recursion(page, spec, parameters).write()
    rows = write_quantities(page, spec, parameters, verdicts)
    code = render(
        "readable.stan.j2",
        title=spec.design.name,
        version=__version__,
        functions=page.functions,
        blocks=page.blocks,
        has_groups=len(classes.groups) > 1,
        apart=f"{APART_MEAN:g}, {APART_SD:g}",
    )
    return Readable(Program(code, page.data), parameters.references, rows)


class _Recursion:
    def __init__(self, page: Page, spec: Spec, parameters: Parameters) -> None:
        self._page, self._spec, self._layout = page, spec, spec.layout
        self._values, self._size = parameters.values, parameters.size
        self._tempered = " / c_hat" if "c_hat" in page.data else ""
        self._index = "c" if self._size else ""
        self._phi = edge_weights(spec.layout, boxed(*parameters.values)).ravel()
        kinds = [node.kind for node in spec.design.network.nodes.values()]
        self._nodes = [node for node, kind in enumerate(kinds) if kind != "removal"]
        self._sites = {node: page.name(f"at {spec.layout.names[node]}") for node in self._nodes}

    def _line(self, code: str, note: str = "") -> None:
        self._page.line("likelihood", code, note, depth=bool(self._size))

    def write(self) -> None:
        page, count = self._page, len(self._nodes)
        numbered = ", ".join(f"{name} = {k}" for k, name in enumerate(self._sites.values(), 1))
        page.line("transformed data", f"int K = {count}, {numbered};")
        never = "row_vector[K + 1] never = append_col(rep_row_vector(0, K), 1);"
        page.line("transformed data", never)
        if self._size:
            page.line("likelihood", f"for (c in 1:{self._size}) {{")
        self._line("array[K] row_vector[K + 1] Q;")
        for node in reversed(self._nodes):
            self._write_site(node)
        self._write_moves()
        self._write_outcomes()
        if self._size:
            page.line("likelihood", "}")

    def _write_site(self, node: int) -> None:
        layout, values, edges = self._layout, self._values, self._layout.edges_from[node]
        survival = values[layout.survival[node]]
        if node in layout.weighted:
            survival = sum(self._phi[edges], symbol(0))
            limit = f'if ({survival.text(index=self._index)} > 1 + 1e-9) reject("Weights above 1");'
            self._line(limit)
        total = (1 - survival) * Symbol("never")
        for edge in edges:
            below = int(layout.target[edge])
            site, onward = self._sites[int(layout.label[below])], f"Q[{self._sites[below]}]"
            operands = (Symbol(site), values[layout.detection[below]], Symbol(onward))
            total = total + self._phi[edge] * Symbol("arrive", operands)
        self._line(f"Q[{self._sites[node]}] = {total.text(index=self._index)};")

    def _write_moves(self) -> None:
        page, counts = self._page, self._spec.counts
        number = {node: k for k, node in enumerate([*self._nodes, NEVER], 1)}
        classes, cells = np.nonzero((counts.table * (counts.ends >= NEVER)[:, None]).T)
        starts, ends = (
            np.array([number[node] for node in nodes[cells].tolist()], int)
            for nodes in (counts.starts, counts.ends)
        )
        page.given("int<lower=0>", "N", len(cells), "cells of the m-array that hold animals")
        page.given("array[N] int<lower=1>", "from", starts, "the site that they left")
        page.given("array[N] int<lower=1>", "to", ends, "where next seen; K + 1 for never")
        page.given("vector<lower=0>[N]", "count", counts.table[cells, classes])
        span = "1:N"
        if self._size:
            first = np.searchsorted(classes, np.arange(counts.table.shape[1] + 1)) + 1
            kind = f"array[{self._size} + 1] int<lower=1>"
            page.given(kind, "first", first, "where the cells of each begin")
            span = "first[c]:(first[c + 1] - 1)"
        self._line(
            f"for (n in {span}) target += count[n] * log(Q[from[n], to[n]]){self._tempered};"
        )

    def _write_outcomes(self) -> None:
        page, layout, counts = self._page, self._layout, self._spec.counts
        outcomes = [pair for pairs in layout.outcomes.values() for pair in pairs]
        if not outcomes:
            return
        page.functions.add("counted")
        kind = f"array[{len(outcomes)}] {f'vector[{self._size}]' if self._size else 'real'}"
        listed = ", ".join(layout.names[node] for node, _ in outcomes)
        for name, end, note in (
            ("taken", TAKEN, f"detected, and had the outcome: {listed}"),
            ("passed_over", PASSED_OVER, "could have had it, and did not"),
        ):
            chosen = [(counts.starts == node) & (counts.ends == end) for node, _ in outcomes]
            table = np.array([counts.table[cells].sum(axis=0) for cells in chosen])
            page.given(kind, name, table if self._size else table[:, 0], note)
        for k, (_, rate) in enumerate(outcomes, 1):
            at, chance = f"[{k}, c]" if self._size else f"[{k}]", self._values[rate]
            yes, no = (part.text(index=self._index) for part in (chance, 1 - chance))
            self._line(f"target += counted(taken{at}, {yes}){self._tempered};")
            self._line(f"target += counted(passed_over{at}, {no}){self._tempered};")
