"""NUTS on a route model: where the chains start, and what comes back."""

from __future__ import annotations

import dataclasses

import numpy as np

from branchstan.engines.settings import Program, SamplerSettings
from branchstan.families.routes.codegen.parameters import parameter_blocks, to_stan
from branchstan.families.routes.inference.objective import traffic
from branchstan.families.routes.model.likelihood import interior_point
from branchstan.families.routes.model.spec import Spec

_SMALL_STUDY, _LARGE_STUDY = 1000, 5000


def default_tuning(spec: Spec, centred: bool = False) -> tuple[int, float]:
    """Warm-up iterations and target acceptance.

    A random effect's funnel needs more of both, unless the effects are ``centred`` to suit the
    data; and a small study's long tails need short steps.
    """
    animals = spec.classes.weights.sum()
    if spec.of_kind("sd").any():
        return 500 if centred else 1000, 0.85 if centred and animals >= _LARGE_STUDY else 0.95
    return 500, 0.9 if animals < _SMALL_STUDY else 0.8


def with_hints(
    spec: Spec, program: Program, settings: SamplerSettings, centred: bool = False
) -> Program:
    """Scattered starts that the design allows, and a first guess at each parameter's variance.

    Without the guess, early warm-up takes tiny steps, and so costs more the more animals there are.
    """
    order = [i for block in parameter_blocks(spec) for i in block.positions.tolist()]
    if not order:
        return program
    rng = np.random.default_rng([settings.seed, 0])
    inits = []
    for _ in range(settings.chains):
        point = interior_point(spec, rng)
        for kind, (low, high) in {"sd": (0.1, 0.5), "z": (-0.5, 0.5), "mu": (0, 3)}.items():
            point[spec.of_kind(kind)] = rng.uniform(low, high, spec.of_kind(kind).sum())
        values = to_stan(spec, point)
        if centred:
            values["raw_z"] = values.pop("z")
        inits.append(values)
    trials = traffic(spec)[0]
    trials[spec.of_kind("mu", "sd", "z")] = 30
    if centred:
        trials[spec.of_kind("z")] = 5
    return dataclasses.replace(program, inits=inits, inv_metric=1 / (0.5 + 0.1 * trials[order]))
