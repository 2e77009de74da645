"""Parameters under their sites' names, their priors, and each class's probabilities."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from branchstan.families.routes.model.parameters import FIXED, FREE, PROBABILITIES, Fork
from branchstan.families.routes.model.regression import Regression
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.model.values import TermRows
from branchstan.families.routes.readable.page import Page, type_of
from branchstan.families.routes.readable.symbols import Symbol, call, literal, symbol
from branchstan.terms.priors import Prior

_BOUNDS = {**dict.fromkeys(PROBABILITIES, "<lower=0, upper=1>"), "ratio": "<lower=0>"}
_DERIVED = "transformed parameters"


class Parameters:
    """Declares the parameters. ``values`` then has a symbol for each value of the layout."""

    def __init__(self, page: Page, spec: Spec) -> None:
        self._page, self._spec, classes = page, spec, spec.classes
        self.are_groups = np.array_equal(classes.group, np.arange(len(classes)))
        # The name of the number of classes, if there are several.
        self.size = "" if len(classes) == 1 else "G" if self.are_groups else "C"
        self._shifted = {int(j) for r in spec.regressions for j in r.targets.ravel()}
        # How the program refers to each parameter, or to a fork's simplex for each of its sticks.
        self.references: dict[int, str] = {}
        # For each fixed term and equation: its row's name, coefficients, and way to their units.
        self.slopes: list[tuple[list[str], str, np.ndarray]] = []
        self._declare()
        self.values = [self._unshifted(j) for j in range(len(spec.layout.values))]
        for regression, terms in spec.values.regressions:
            self._shift(regression, terms)
        for j, powers in zip(spec.values.powered, spec.values.exponents, strict=True):
            lengths = [literal(power) for power in powers[np.unique(classes.stratum, True)[1]]]
            self.values[j] = self.values[j] ** self._by_stratum(lengths)
        for j, value in enumerate(self.values):
            is_named = value.head.isidentifier() and not value.operands
            if not is_named and (value.size or j in spec.exponents):
                self._define(j, value)

    def _define(self, j: int, value: Symbol) -> None:
        name = self._spec.layout.values[j].name + (" by class" if value.size else "")
        self.values[j] = self._page.define(_DERIVED, self._page.name(name, "value"), value)

    def _declare(self) -> None:
        spec = self._spec
        wide = {f.sticks[0]: f for f in spec.allocation.forks if len(f.routes) > 2}
        later = {stick for fork in wide.values() for stick in fork.sticks[1:]}
        alike: dict[tuple[str, str], list[int]] = defaultdict(list)
        for i in sorted(range(len(spec.parameters)), key=lambda i: spec.kinds[i] != "mu"):
            parameter = spec.parameters[i]
            if i in spec.absorbed:
                self.references[i] = "1"
            elif parameter.kind in (*_BOUNDS, "mu") and i not in later:
                alike[parameter.name, parameter.kind].append(i)
        for members in alike.values():
            groups = tuple(spec.parameters[i].group for i in members)
            if len(members) > 1 and sorted(groups) == sorted(spec.classes.groups):
                ordered = [members[groups.index(group)] for group in spec.classes.groups]
                self._declare_one(ordered, [wide.get(i) for i in ordered])
                continue
            for i in members:
                self._declare_one([i], [wide.get(i)])

    def _declare_one(self, members: list[int], forks: Sequence[Fork | None]) -> None:
        """One parameter, or a vector with an entry for each group."""
        page, spec, size = self._page, self._spec, "G" if len(members) > 1 else ""
        parameter = spec.parameters[members[0]]
        text, note = self._describe(members[0], forks[0])
        name = page.name(text if size else f"{text} {parameter.group}", parameter.kind)
        kind = type_of(size, _BOUNDS.get(parameter.kind, ""))
        if forks[0]:
            kind = f"{'array[G] ' if size else ''}simplex[{len(forks[0].routes)}]"
        page.line("parameters", f"{kind} {name};", note)
        priors = []
        for g, (i, fork) in enumerate(zip(members, forks, strict=True), 1):
            sticks = fork.sticks if fork else [i]
            self.references |= dict.fromkeys(sticks, f"{name}[{g}]" if size else name)
            priors.append(self._dirichlet(fork) if fork else self._prior(spec.priors[i]))
        if size and len(set(priors)) == 1:
            page.line("priors", f"for (g in 1:G) {name}[g] ~ {priors[0]};")
            return
        for i, prior in zip(members, priors, strict=True):
            page.line("priors", f"{self.references[i]} ~ {prior};")

    def _describe(self, i: int, fork: Fork | None) -> tuple[str, str]:
        """What to name a parameter after, and what its name leaves unsaid."""
        layout, parameter = self._spec.layout, self._spec.parameters[i]
        if parameter.kind == "mu":
            return parameter.name, "the centre of a pool, on the logit scale"
        used = list(dict.fromkeys(j for j, _ in parameter.uses))
        first, text, notes = layout.values[used[0]], parameter.name, []
        if fork:
            text = f"psi {first.site}"
            notes.append(", ".join(layout.values[j].name for j in fork.routes))
        elif parameter.kind in ("S", "p", "rate") and not text.startswith(f"{parameter.kind}["):
            text = f"{parameter.kind} {text}"
        if len(used) > 1:
            notes.append("common to " + ", ".join(layout.values[j].name for j in used))
        if held := self._held_beyond(used[0]):
            notes.append(f"includes the detection at {', '.join(held)}")
            if parameter.kind == "S" and len(layout.edges_from[first.node]) == 1:
                text = f"lambda{text[1:]}"
        if used[0] in self._spec.exponents:
            text = f"S_unit{text[1:]}"
        if self._shifted.intersection(used):
            notes.append("at average covariates")
        return text, "; ".join(notes)

    def _held_beyond(self, j: int) -> list[str]:
        """The last sites whose detection, being held at 1, is part of this value."""
        spec, layout = self._spec, self._spec.layout
        if layout.values[j].kind not in ("S", "psi"):
            return []
        held = {j for i in spec.absorbed for j, _ in spec.parameters[i].uses}
        below = layout.target[layout.edges_from[layout.values[j].node]]
        return [layout.names[node] for node in below if layout.detection[node] in held]

    def _prior(self, prior: Prior) -> str:
        a, b = literal(prior.a), literal(prior.b)
        if prior.family == "pooled":
            family = "pooled" if prior.a else "logit_normal"
            self._page.functions |= {"logit_normal", family}
            return f"{family}({self.references[prior.centre]}, {b}{f', {a}' if prior.a else ''})"
        self._page.functions.add(prior.family)
        return f"{prior.family.removeprefix('half_')}({a}, {b})"

    def _dirichlet(self, fork: Fork) -> str:
        priors = [self._spec.priors[stick] for stick in fork.sticks]
        weights = [*(prior.a for prior in priors), priors[-1].b]
        return f"dirichlet([{', '.join(map(literal, weights))}]')"

    def _unshifted(self, j: int) -> Symbol:
        allocation = self._spec.allocation
        shares = [(fork, k) for fork in allocation.forks for k in range(len(fork.routes))]
        sources = allocation.origin[j].tolist()
        if sources[0][0] not in (FREE, FIXED):
            forks = [shares[position][0] for _, position in sources]
            fork, k = shares[sources[0][1]]
            wholes = [self.references[each.sticks[0]] for each in forks]
            if len(fork.routes) > 2:
                return fork.mass * self._by_stratum(wholes, f"{k + 1}")
            return fork.mass * (1 - self._by_stratum(wholes) if k else self._by_stratum(wholes))
        return self._by_stratum(
            [
                self.references[at] if source == FREE else literal(allocation.fixed[at])
                for source, at in sources
            ]
        )

    def _by_stratum(self, texts: list[str], entry: str = "") -> Symbol:
        """For each class, what its stratum has; or that ``entry`` of it."""
        page, classes, last = self._page, self._spec.classes, f"[{entry}]" if entry else ""
        if len(set(texts)) == 1:
            is_number = not texts[0][0].isalpha()
            return symbol(float(texts[0])) if is_number else Symbol(texts[0] + last)
        name = texts[0].partition("[")[0]
        pairs = zip(classes.stratum, classes.group, strict=True)
        if all(texts[s] == f"{name}[{g + 1}]" for s, g in pairs):
            whole = f"to_vector({name}[:, {entry}])" if entry else name
            if self.are_groups:
                return Symbol(whole, size=self.size)
            page.given("array[C] int<lower=1>", "group", classes.group + 1, "each class's group")
            return Symbol(f"{whole}[group]", size=self.size)
        strata = "; ".join(", ".join(map(" ".join, s.items())) for s in classes.strata)
        page.given(f"array[{self.size}] int<lower=1>", "stratum", classes.stratum + 1, strata)
        return Symbol(f"([{', '.join(text + last for text in texts)}]')[stratum]", size=self.size)

    def _shift(self, regression: Regression, terms: list[TermRows]) -> None:
        page, values = self._page, self.values
        page.line(_DERIVED, note=f"{regression.prefix} ~ {regression.formula}")
        columns = [self._columns(regression, rows) for rows in terms]
        equations = range(len(regression.suffixes))
        coefficients = [[self._coefficients(regression, t, k) for t in terms] for k in equations]
        for site, targets in enumerate(regression.targets.T):
            predictors = [
                " + ".join(c[site].format(b) for c, b in zip(columns, own, strict=True))
                for own in coefficients
            ]
            shifts = [Symbol(p if self.size else f"({p})[1]", size=self.size) for p in predictors]
            if not regression.is_fork:
                logit = call("logit", values[targets[0]]) + shifts[0]
                self._define(targets[0], call("inv_logit", logit))
                continue
            weights = [values[targets[0]]]
            for j, shift in zip(targets[1:], shifts, strict=True):
                name = page.name(f"weight {self._spec.layout.values[j].name}")
                weights.append(page.define(_DERIVED, name, values[j] * shift.exp()))
            fork = self._spec.layout.values[targets[0]].site
            mass = 1 - sum(self._spec.design.sites[fork].fixed_routes.values())
            total = sum(weights[1:], weights[0])
            for j, weight in zip(targets, weights, strict=True):
                self._define(j, mass * weight / total)

    def _columns(self, regression: Regression, rows: TermRows) -> list[str]:
        """A term's part of each site's predictor, with {} where its coefficients go."""
        page, term, height = self._page, rows.slopes.term, self.size or "1"
        name, width = page.name(f"X {regression.prefix} {term.name}"), rows.matrix.shape[1]
        note = ("standardised: " if term.kind == "fixed" else "") + ", ".join(term.labels[:12])
        note += ", ..." if len(term.labels) > 12 else ""
        is_offset, sites = term.kind == "offset", range(1, len(rows.pattern) + 1)
        matrix = rows.matrix.sum(axis=1) if is_offset else rows.matrix
        product = name if is_offset else f"{name} * {{}}"
        if is_alike := (rows.pattern == rows.pattern[0]).all():
            matrix = matrix[rows.pattern[0]]
        length = height if is_alike else len(matrix)
        kind = f"vector[{length}]" if is_offset else f"matrix[{length}, {width}]"
        page.given(kind, name, matrix, term.name if is_offset else note)
        if is_alike:
            return [product for _ in sites]
        row, kind = page.name(f"row of {name}"), f"array[{len(sites)}, {height}] int<lower=1>"
        page.given(kind, row, rows.pattern + 1, "at each site, for each class")
        return [f"({product})[{row}[{site}]]" for site in sites]

    def _coefficients(self, regression: Regression, rows: TermRows, equation: int) -> str:
        """Declare a term's coefficients, and return what multiplies its columns."""
        page, slopes, term = self._page, rows.slopes, rows.slopes.term
        if term.kind == "offset":
            return ""
        positions, text = slopes.coefficients[equation], regression.name(term.name, equation)
        name = page.name(f"{'z' if slopes.sds.size else 'beta'} {text}")
        page.line("parameters", f"vector[{len(positions)}] {name};")
        self.references |= {i: f"{name}[{k}]" for k, i in enumerate(positions.tolist(), 1)}
        priors = {self.references[i]: self._prior(self._spec.priors[i]) for i in positions}
        if len(set(priors.values())) == 1:
            priors = {name: priors[f"{name}[1]"]}
        for reference, prior in priors.items():
            page.line("priors", f"{reference} ~ {prior};")
        if not slopes.sds.size:
            labels = [regression.name(label, equation) for label in term.labels]
            self.slopes.append((labels, name, term.own_scale(np.eye(len(positions))).T))
            return name
        sd = self.references[int(slopes.sds[equation])] = page.name(f"sd {text}")
        page.line("parameters", f"real<lower=0> {sd};")
        page.line("priors", f"{sd} ~ {self._prior(self._spec.priors[slopes.sds[equation]])};")
        return f"({sd} * {name})"
