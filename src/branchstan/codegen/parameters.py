"""The program's parameters and priors, and the way back from its draws to the model's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from branchstan.codegen.writer import Line, Writer
from branchstan.model.spec import Spec

_STEMS = {"psi": "stick", "probability": "factor"}
_ABOUT = {
    "mu": "the centre of the pooled survivals, on the logit scale",
    "S": "survival",
    "psi": "a route's share of the animals not taken by earlier routes",
    "p": "detection",
    "rate": "the chance of an outcome, given detection and no earlier outcome",
    "probability": "named probabilities in edge weights",
    "ratio": "named ratios in edge weights",
    "slope": "slopes on standardised covariates",
    "sd": "the scale of each random effect or spline",
    "z": "random effects and spline coefficients, in units of their scale",
}
_BOUNDS = {"beta": "<lower=0, upper=1>", "lognormal": "<lower=0>", "half_normal": "<lower=0>"}
_IN_LEGEND = ("S", "psi", "p", "rate", "probability", "ratio", "slope", "sd")


@dataclass(frozen=True, eq=False)
class Block:
    """One Stan vector: the parameters of one kind and one family of prior."""

    name: str
    kind: str
    family: str
    positions: np.ndarray

    @property
    def is_logit(self) -> bool:
        return self.family in ("pooled", "logit_normal")


def parameter_blocks(spec: Spec) -> list[Block]:
    members: dict[tuple[str, str], list[int]] = {}
    for position, (parameter, prior) in enumerate(zip(spec.parameters, spec.priors, strict=True)):
        if parameter.kind != "constant" and prior.family != "exact":
            members.setdefault((parameter.kind, prior.family), []).append(position)
    blocks = []
    for kind, family in sorted(members, key=lambda key: (list(_ABOUT).index(key[0]), key[1])):
        stem = _STEMS.get(kind, kind)
        names = {"beta": f"free_{stem}", "pooled": "logit_S", "logit_normal": f"logit_free_{stem}"}
        name = names.get(family, {"sd": "sigma"}.get(kind, kind))
        blocks.append(Block(name, kind, family, np.array(members[kind, family])))
    return blocks


def write_parameters(writer: Writer, spec: Spec, blocks: Sequence[Block]) -> None:
    for block in blocks:
        declaration = f"vector{_BOUNDS.get(block.family, '')}[{len(block.positions)}] {block.name};"
        writer.blocks["parameters"].append(Line(declaration, _ABOUT[block.kind]))
        if block.kind in _IN_LEGEND:
            writer.legends[block.name] = [spec.parameters[i].label for i in block.positions]


def write_priors(writer: Writer, spec: Spec, blocks: Sequence[Block]) -> None:
    writer.heading("Priors", "model")
    centres = [i for block in blocks if block.kind == "mu" for i in block.positions.tolist()]
    for block in blocks:
        priors = [spec.priors[i] for i in block.positions]
        a, b = (
            _argument(writer, f"{block.name}_prior_{label}", [getattr(p, label) for p in priors])
            for label in "ab"
        )
        if block.family == "pooled":
            pools = [centres.index(prior.centre) for prior in priors]
            a = f"mu[{writer.indices('pool', pools, 'the pool of each survival') if any(pools) else 1}]"
        family = block.family if block.family in ("beta", "lognormal") else "normal"
        note = "a Dirichlet on each fork's shares" if block.name == "free_stick" else ""
        writer.statement(f"{block.name} ~ {family}({a}, {b});", note)


def _argument(writer: Writer, name: str, values: list[float]) -> str:
    if len(set(values)) == 1 and float(f"{values[0]:g}") == values[0]:
        return f"{values[0]:g}"
    return writer.numbers(name, values, "an argument of the prior")


def to_theta(spec: Spec, variables: Mapping[str, np.ndarray], size: int) -> np.ndarray:
    """Stan's draws as (parameters, draws). Held parameters and constants stand at their means."""
    theta = np.empty((len(spec.parameters), size))
    for position in (*spec.absorbed, *spec.constants.values()):
        theta[position] = spec.priors[position].moments()[0]
    for block in parameter_blocks(spec):
        draws = variables[block.name].reshape(size, len(block.positions)).T
        theta[block.positions] = expit(draws) if block.is_logit else draws
    return theta


def to_stan(spec: Spec, point: np.ndarray) -> dict[str, np.ndarray]:
    """One value of the parameters, under the program's names."""
    return {
        block.name: logit(point[block.positions]) if block.is_logit else point[block.positions]
        for block in parameter_blocks(spec)
    }
