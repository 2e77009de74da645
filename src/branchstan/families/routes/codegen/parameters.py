"""The program's parameters and priors, and the way back from its draws to the model's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from branchstan.families.routes.codegen.pairs import PASSED, SEEN, TRANSFORM, find_pairs, to_pair
from branchstan.families.routes.codegen.writer import Line, Writer
from branchstan.families.routes.model.parameters import Parameter
from branchstan.families.routes.model.spec import Spec
from branchstan.terms.priors import APART_MEAN, APART_SD, Prior

_STEMS = {"psi": "stick", "probability": "factor"}
_ABOUT = {
    "mu": "the centre of each pool, on the logit scale",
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
_IN_LEGEND = ("mu", "S", "psi", "p", "rate", "probability", "ratio", "slope", "sd")


@dataclass(frozen=True, eq=False)
class Block:
    """One Stan vector: the parameters of one kind and one family of prior."""

    name: str
    kind: str
    family: str
    positions: np.ndarray
    # Derived from a pair's coordinates, and not declared itself.
    paired: bool = False

    @property
    def is_logit(self) -> bool:
        return self.paired or self.family in ("pooled", "logit_normal")


@dataclass(frozen=True, eq=False)
class Centring:
    """For each random effect: which sd is its own, the data's information, and that x its guess.

    The sampler moves ``raw_z``, the effect's distance from where that guess and the sd put it.
    That is the centred form where the data are rich, and the non-centred where they are poor.
    """

    sd: np.ndarray
    information: np.ndarray
    pull: np.ndarray


def parameter_blocks(spec: Spec) -> list[Block]:
    """In the order of the sampler's coordinates."""
    members: dict[tuple[str, str], list[int]] = {}
    pairs = np.array(find_pairs(spec), int).reshape(-1, 2)
    paired = set(pairs.ravel().tolist())
    for position, (parameter, prior) in enumerate(zip(spec.parameters, spec.priors, strict=True)):
        if parameter.kind != "constant" and prior.family != "exact" and position not in paired:
            members.setdefault((parameter.kind, prior.family), []).append(position)
    blocks = []
    for kind, family in sorted(members, key=lambda key: (list(_ABOUT).index(key[0]), key[1])):
        stem = _STEMS.get(kind, kind)
        names = {
            "beta": f"free_{stem}",
            "pooled": f"logit_{stem}",
            "logit_normal": f"logit_free_{stem}",
        }
        name = names.get(family, {"sd": "sigma"}.get(kind, kind))
        blocks.append(Block(name, kind, family, np.array(members[kind, family])))
    for kind, positions in zip(("S", "p"), pairs.T, strict=True) if paired else ():
        family = spec.priors[positions[0]].family
        blocks.append(Block(f"paired_logit_{kind}", kind, family, positions, paired=True))
    return blocks


def write_parameters(
    writer: Writer, spec: Spec, blocks: Sequence[Block], centring: Centring | None = None
) -> None:
    for block in blocks:
        size = len(block.positions)
        if block.paired:
            _write_paired(writer, block)
        elif block.kind == "z" and centring:
            _write_centred(writer, centring)
        else:
            declaration = f"vector{_BOUNDS.get(block.family, '')}[{size}] {block.name};"
            writer.blocks["parameters"].append(Line(declaration, _ABOUT[block.kind]))
        if block.kind in _IN_LEGEND:
            writer.legends[block.name] = [_legend(spec.parameters[i]) for i in block.positions]


def _legend(parameter: Parameter) -> str:
    """A stick is not its route's share, psi, but its share of what earlier routes leave."""
    if parameter.kind != "psi":
        return parameter.label
    return f"{parameter.label.removeprefix('psi')}, of the animals that no earlier route took"


def _write_centred(writer: Writer, centring: Centring) -> None:
    vector, derived = f"vector[{len(centring.sd)}]", writer.blocks["transformed parameters"]
    writer.heading("How far each effect is centred, which bears on speed alone", "data")
    own = writer.indices("z_sigma", centring.sd, "each effect's scale")
    information = writer.numbers("z_information", centring.information, "what the data know of it")
    pull = writer.numbers("z_pull", centring.pull, "that, times their guess at it")
    writer.blocks["parameters"].append(Line(f"{vector} raw_z;", "z, as the sampler moves it"))
    derived.append(Line(f"{vector} z_precision = 1 + {information} .* square(sigma)[{own}];"))
    formula = f"({pull} .* sigma[{own}] + raw_z .* sqrt(z_precision)) ./ z_precision"
    derived.append(Line(f"{vector} z = {formula};", _ABOUT["z"]))
    writer.statement("target += -0.5 * sum(log(z_precision));", "the Jacobian from raw_z to z")


def _write_paired(writer: Writer, block: Block) -> None:
    vector, derived = f"vector[{len(block.positions)}]", writer.blocks["transformed parameters"]
    name, about, formula = (SEEN, "S * p, for a reach and the site at its end", TRANSFORM[0])
    if block.kind == "p":
        name, about, formula = (PASSED, "S * q / (1 - S * p)", TRANSFORM[1])
    else:
        note = "The data fix S * p best, so it is what is sampled. This map has a Jacobian of 1."
        derived.append(Line(note=note))
    writer.blocks["parameters"].append(Line(f"{vector} {name};", about))
    derived.append(Line(f"{vector} {block.name} = {formula};"))


def write_priors(writer: Writer, spec: Spec, blocks: Sequence[Block]) -> None:
    writer.heading("Priors", "model")
    centres = [i for block in blocks if block.kind == "mu" for i in block.positions.tolist()]
    for block in blocks:
        priors = [spec.priors[i] for i in block.positions]
        shapes = {f"{block.name}_prior_{k}": [getattr(p, k) for p in priors] for k in "ab"}
        if block.paired and block.family == "beta":
            _write_beta_on_logit(writer, block, shapes)
            continue
        if block.family == "pooled":
            _write_pooled(writer, block, priors, centres)
            continue
        a, b = (_argument(writer, name, values) for name, values in shapes.items())
        family = block.family if block.family in ("beta", "lognormal") else "normal"
        note = "a Dirichlet on each fork's shares" if block.name == "free_stick" else ""
        writer.statement(f"{block.name} ~ {family}({a}, {b});", note)


def _write_pooled(writer: Writer, block: Block, priors: list[Prior], centres: list[int]) -> None:
    pools, spread = [centres.index(prior.centre) for prior in priors], f"{priors[0].b:g}"
    if not priors[0].a:
        writer.statement(f"{block.name} ~ normal(mu[{pools[0] + 1}], {spread});")
        return
    pool = writer.indices(f"{block.name}_pool", pools, "the pool of each")
    centre = writer.vector(f"{block.name}_centre", len(pools), [f"mu[{pool}]"])
    apart = (priors[0].a, APART_MEAN, APART_SD)
    density = writer.call("pooled_or_apart", block.name, centre, spread, *apart)
    writer.statement(f"target += {density};")


def _write_beta_on_logit(writer: Writer, block: Block, shapes: dict[str, list[float]]) -> None:
    if all(value == 1 for values in shapes.values() for value in values):
        writer.statement(f"{block.name} ~ logistic(0, 1);", f"that is, {block.kind} ~ beta(1, 1)")
    else:
        names = [writer.numbers(name, values, "a Beta's shape") for name, values in shapes.items()]
        writer.statement(f"target += {writer.call('beta_on_logit', block.name, *names)};")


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
    values = {
        block.name: logit(point[block.positions]) if block.is_logit else point[block.positions]
        for block in parameter_blocks(spec)
    }
    if "paired_logit_S" in values:
        pair = to_pair(values.pop("paired_logit_S"), values.pop("paired_logit_p"))
        values[SEEN], values[PASSED] = pair
    return values
