"""A model as a Stan program whose one parameter vector is whitened by a Laplace approximation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from branchstan.engines.render import render
from branchstan.engines.settings import Program
from branchstan.terms.coefficients import Coefficients
from branchstan.terms.linear import Linear


@dataclass(frozen=True)
class Bend:
    """Straightens the posterior of weakly known hazards, by shears that keep volume.

    The likelihood is near normal in a hazard, not in its log. So rival hazards are moved to keep
    their weighted sum, and the other values follow each hazard rather than its log.
    """

    members: np.ndarray
    # Each member's row holds the weights of its group, which sum to 1.
    weights: np.ndarray
    # (values, members): the regression of the other values on the members.
    pull: np.ndarray


@dataclass(frozen=True)
class Coordinates:
    """Stan samples ``whitened``, and takes ``centre + scale * whitened`` for the values.

    Penalised coefficients are sampled along the axes of their posterior, which `rotation` turns
    back. Each axis is multiplied by its term's sd to the power `non_centred`: 0 suits one that the
    data settle, and 1 one that they leave to the prior.
    """

    centre: np.ndarray
    scale: np.ndarray
    non_centred: np.ndarray
    rotation: np.ndarray
    bend: Bend | None = None

    @classmethod
    def plain(cls, coefficients: Coefficients) -> Coordinates:
        size = len(coefficients.value_names)
        return cls(
            np.zeros(size), np.eye(size), np.zeros(len(coefficients)), np.eye(len(coefficients))
        )

    def values(self, whitened: np.ndarray, coefficients: Coefficients) -> np.ndarray:
        values = self.centre + whitened @ self.scale.T
        if bend := self.bend:
            straight = values[..., bend.members] - self.centre[bend.members]
            bent = straight + straight @ bend.weights.T - np.log(np.exp(straight) @ bend.weights.T)
            values += (np.expm1(bent) - straight) @ bend.pull.T
            values[..., bend.members] = self.centre[bend.members] + bent
        for position, penalty in enumerate(coefficients.penalties, start=len(coefficients)):
            powers = self.non_centred[penalty.members]
            values[..., penalty.members] *= np.exp(powers * values[..., [position]])
        values[..., : len(coefficients)] @= self.rotation.T
        return values


@dataclass(frozen=True)
class StanLikelihood:
    """A template of stan_templates/timing, with its data and its context."""

    template: str
    coefficients: Coefficients
    data: Mapping[str, Any]
    context: Mapping[str, Any] = field(default_factory=dict)

    def program(
        self, coordinates: Coordinates | None = None, *, priors: bool = True, c_hat: float = 1.0
    ) -> Program:
        coefficients = self.coefficients
        coordinates = coordinates or Coordinates.plain(coefficients)
        prior_data: dict[str, Any] = {
            "use_priors": int(priors),
            "centre": coordinates.centre,
            "scale": coordinates.scale,
            **coefficients.stan_data(),
        }
        if c_hat > 1:
            prior_data["c_hat"] = c_hat
        if coefficients.penalties:
            penalised = prior_data["penalised_at"] - 1
            prior_data["non_centred"] = coordinates.non_centred[penalised]
            prior_data["rotation"] = coordinates.rotation[np.ix_(penalised, penalised)]
        if bend := coordinates.bend:
            prior_data["bent_at"] = bend.members + 1
            prior_data |= {"bent_weights": bend.weights, "bent_pull": bend.pull}
        code = render(
            f"timing/{self.template}",
            coefficients=coefficients,
            prior_data=_declarations(prior_data),
            model_data=_declarations(self.data),
            **self.context,
        )
        return Program(code, {**prior_data, **self.data})


def linear_data(name: str, linear: Linear) -> dict[str, np.ndarray]:
    """The data behind the `predictor` macro."""
    return {
        f"{name}_offset": linear.offset,
        f"{name}_design": linear.matrix,
        f"{name}_at": linear.columns + 1,
        f"{name}_row": linear.which + 1,
    }


def _declarations(data: Mapping[str, Any]) -> dict[str, str]:
    """The Stan type of each datum. Sizes are written out, as the program is for these data."""
    types = {}
    for name, value in data.items():
        array = np.asarray(value)
        shape = ", ".join(map(str, array.shape))
        if array.dtype.kind in "iub":
            types[name] = f"array[{shape}] int" if shape else "int"
        else:
            types[name] = ("real", f"vector[{shape}]", f"matrix[{shape}]")[array.ndim]
    return types
