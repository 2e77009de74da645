"""Prior distributions: their densities, their draws, and the defaults."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtri

from branchstan.base.errors import InputError
from branchstan.design.distributions import Stated

# For each earlier fit: for each row's name, its (mean, sd) in each group.
EarlierFits = Mapping[str, Mapping[str, Mapping[str, tuple[float, float]]]]

DEFAULTS = ("pooled", "flat")
# A spread of 1.0 shrinks a truly poor reach too far toward the others.
POOLED_SPREAD = 1.5
POOLED_CENTRE_SD = 2.5
# Without a chance of standing apart, a reach below which nobody was seen is taken to be as safe as
# the rest, and the silence is blamed on the receivers.
APART_CHANCE, APART_MEAN, APART_SD = 0.2, -3.0, 3.0
# Dirichlet(1) leaks too many animals down the rare routes of a small study, so `pooled` shares one
# animal's weight among a fork's routes. Below this, an unused route's tail is too long for NUTS.
_LEAST_ROUTE_WEIGHT = 0.4
SLOPE_SD = {"pooled": 1.5, "flat": 2.5}


@dataclass(frozen=True)
class Prior:
    """beta, logit_normal, lognormal, normal or half_normal; `exact` holds a parameter at ``a``.

    A `pooled` prior is logit-normal with sd ``b`` about the parameter at position ``centre``,
    but for a chance ``a`` of standing apart.
    """

    family: str
    a: float
    b: float = 0.0
    centre: int = -1
    stated: bool = False

    def __str__(self) -> str:
        a, b = f"{self.a:.4g}", f"{self.b:.4g}"
        apart = f", or with chance {a} Normal({APART_MEAN:g}, {APART_SD:g})"
        return {
            "beta": f"Beta({a}, {b})",
            "logit_normal": f"logit ~ Normal({a}, {b})",
            "pooled": f"logit ~ Normal(centre, {b})" + (apart if self.a else ""),
            "lognormal": f"LogNormal({a}, {b})",
            "normal": f"Normal({a}, {b})",
            "half_normal": f"HalfNormal({b})",
            "exact": f"held at {a}",
        }[self.family]

    def moments(self) -> tuple[float, float]:
        """The mean and sd of a normal, beta or lognormal prior."""
        a, b = self.a, self.b
        if self.family == "beta":
            return a / (a + b), float(np.sqrt(a * b / (a + b + 1)) / (a + b))
        if self.family == "lognormal":
            mean = float(np.exp(a + b * b / 2))
            return mean, mean * float(np.sqrt(np.expm1(b * b)))
        return a, b


UNIFORM = Prior("beta", 1.0, 1.0)


def route_weights(default: str, routes: int) -> list[float]:
    """A fork's Dirichlet."""
    return [max(1 / routes, _LEAST_ROUTE_WEIGHT) if default == "pooled" else 1.0] * routes


def pool_name(kind: str, pool: str = "") -> str:
    """The name of the centre of a pool of S or of p."""
    return f"mu_{kind}[{pool}]" if pool else f"mu_{kind}"


def draw_pooled(centres: np.ndarray, apart_chance: float, rng: np.random.Generator) -> np.ndarray:
    """A logit for each draw of its pool's centre."""
    alike = rng.normal(centres, POOLED_SPREAD)
    apart = rng.normal(APART_MEAN, APART_SD, len(centres))
    return np.where(rng.random(len(centres)) < apart_chance, apart, alike)


def pooled_parts(logits: Any, centres: Any, apart_chance: float) -> tuple[Any, Any]:
    """Log densities, weighted by their chances, of being like the pool and of standing apart."""

    def part(chance: float, mean: Any, sd: float) -> Any:
        return (np.log(chance / sd) if chance else -np.inf) - ((logits - mean) / sd) ** 2 / 2

    return part(1 - apart_chance, centres, POOLED_SPREAD), part(apart_chance, APART_MEAN, APART_SD)


def draw_prior(priors: Sequence[Prior], size: int, rng: np.random.Generator) -> np.ndarray:
    """Independent draws of every parameter: (parameters, size)."""
    theta = np.empty((len(priors), size))
    for i in sorted(range(len(priors)), key=lambda i: priors[i].family == "pooled"):
        prior = priors[i]
        if prior.family == "beta":
            theta[i] = rng.beta(prior.a, prior.b, size)
            continue
        if prior.family == "pooled":
            normal = draw_pooled(theta[prior.centre], prior.a, rng)
        else:
            normal = rng.normal(prior.a, prior.b, size)
        theta[i] = _FROM_NORMAL.get(prior.family, np.asarray)(normal)
    return theta


_FROM_NORMAL = {"logit_normal": expit, "pooled": expit, "lognormal": np.exp, "half_normal": np.abs}
_TO_NORMAL = {"logit_normal": logit, "lognormal": np.log}


def log_prior(priors: Sequence[Prior], theta: np.ndarray) -> np.ndarray:
    """Each parameter's log density on the sampler's unbounded scale, up to a constant."""
    density = np.zeros_like(theta)
    for i, prior in enumerate(priors):
        x = theta[i]
        if prior.family in ("beta", "logit_normal", "pooled"):
            x = np.clip(x, 1e-300, 1 - 1e-16)
        if prior.family == "beta":
            density[i] = prior.a * np.log(x) + prior.b * np.log1p(-x)
        elif prior.family == "half_normal":
            density[i] = np.log(x) - (x / prior.b) ** 2 / 2
        elif prior.family == "pooled":
            density[i] = np.logaddexp(*pooled_parts(logit(x), theta[prior.centre], prior.a))
        elif prior.family != "exact":
            unbounded = _TO_NORMAL.get(prior.family, np.asarray)(x)
            density[i] = -(((unbounded - prior.a) / prior.b) ** 2) / 2
    return density


def probability_prior(stated: Stated, key: str) -> Prior:
    if stated.family in ("beta", "logit_normal"):
        return Prior(stated.family, stated.numbers[0], stated.numbers[1])
    if stated.family == "moments":
        mean, sd = stated.numbers
        if 0 < mean < 1 and (size := mean * (1 - mean) / sd**2 - 1) > 0:
            return Prior("beta", mean * size, (1 - mean) * size)
    if stated.family == "interval":
        mean, low, high, level = stated.numbers
        if low > 0 and high < 1:
            sizes = np.geomspace(0.5, 1e8, 4000)
            tails = np.array([[(1 - level) / 2], [(1 + level) / 2]])
            ends = np.clip(betaincinv(mean * sizes, (1 - mean) * sizes, tails), 1e-12, 1 - 1e-12)
            size = sizes[np.argmin(((logit(ends) - logit([[low], [high]])) ** 2).sum(axis=0))]
            return Prior("beta", float(mean * size), float((1 - mean) * size))
    raise InputError(
        f"The prior of {key} does not suit a probability.",
        "Use beta, logit_normal, `k of n`, or a mean with an interval or sd that fits inside 0 "
        "and 1. To fix a value, set it under `sites`.",
        stated.place,
    )


def positive_prior(stated: Stated, key: str) -> Prior:
    if stated.family == "lognormal":
        return Prior("lognormal", stated.numbers[0], stated.numbers[1])
    if stated.family in ("moments", "interval") and min(stated.numbers) > 0:
        mean, *rest = stated.numbers
        if stated.family == "moments":
            sd = float(np.sqrt(np.log1p((rest[0] / mean) ** 2)))
        else:
            sd = float(np.log(rest[1] / rest[0]) / (2 * ndtri((1 + rest[2]) / 2)))
        return Prior("lognormal", float(np.log(mean)) - sd * sd / 2, sd)
    mend = "Use lognormal, or a positive mean with an interval or sd."
    raise InputError(f"The prior of {key} does not suit a ratio.", mend, stated.place)


def real_prior(stated: Stated, key: str) -> Prior:
    """For a slope or a constant, which may take any value."""
    if stated.family == "interval":
        mean, low, high, level = stated.numbers
        return Prior("normal", mean, float((high - low) / (2 * ndtri((1 + level) / 2))))
    if stated.family in ("moments", "normal"):
        return Prior("normal", stated.numbers[0], stated.numbers[1])
    mend = "Use normal(mean, sd), or a mean with an interval or sd."
    raise InputError(f"The prior of {key} does not suit a coefficient.", mend, stated.place)


def constant_prior(stated: Stated, name: str) -> Prior:
    if stated.family in ("exact", "beta", "lognormal"):
        return Prior(stated.family, *stated.numbers)  # type: ignore[arg-type]
    return real_prior(stated, name)
