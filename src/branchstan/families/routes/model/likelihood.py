"""The log likelihood in NumPy, without multinomial coefficients."""

from __future__ import annotations

from collections.abc import Sequence, Set

import numpy as np

from branchstan.base.derivatives import in_batches
from branchstan.base.errors import InputError
from branchstan.design.unrecorded import state_names
from branchstan.families.routes.model.cells import Cells
from branchstan.families.routes.model.counts import LOST, NEVER, PASSED_OVER, TAKEN, Cell
from branchstan.families.routes.model.spec import Spec
from branchstan.families.routes.model.values import Pullback
from branchstan.families.routes.walk.analysis import refuse_impossible
from branchstan.families.routes.walk.sums import Sums


class Likelihood:
    """The sum of count x log probability. ``watched`` cells are computed beside the counted."""

    def __init__(self, spec: Spec, watched: Sequence[Cell] = ()) -> None:
        self.spec = spec
        self.cells: Cells | Sums
        if stretches := spec.counts.stretches:
            self.cells = Sums(spec.layout, stretches, len(spec.classes))
            self.counts = stretches.counts[:, None]
        else:
            self.cells = Cells(spec.layout, [*spec.counts.cells, *watched])
            self.counts = np.vstack(
                [spec.counts.table, np.zeros((len(watched), len(spec.classes)))]
            )
        self.cost = self.cells.size * len(spec.classes)
        self._counted = self.counts[..., None] != 0

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """The log likelihood of each column of theta."""
        return in_batches(lambda part: self.total(self.probabilities(part)), theta, self.cost)

    def probabilities(self, theta: np.ndarray) -> np.ndarray:
        return self.cells(self.spec.values(theta))

    def with_pullback(self, theta: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The cells' probabilities, and the map from a gradient on them to one on theta."""
        values, to_theta = self.spec.values.with_pullback(theta)
        probabilities, to_values = self.cells.with_pullback(values)
        return probabilities, lambda seed: to_theta(to_values(seed))

    def total(self, probabilities: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.where(self._counted, probabilities, 1))
            total = (self.counts[..., None] * logs).sum(axis=(0, 1))
        return np.where(np.isnan(total), -np.inf, total)

    def slope(self, probabilities: np.ndarray) -> np.ndarray:
        """The gradient of ``total``."""
        return self.counts[..., None] / np.where(self._counted, probabilities, 1)


def interior_point(spec: Spec, rng: np.random.Generator | None = None) -> np.ndarray:
    """Plausible values of the parameters, away from every bound: typical ones, or random."""
    theta = np.zeros(len(spec.parameters))
    ranges = {"S": (0.7, 0.95), "p": (0.4, 0.85), "rate": (0.1, 0.4), "probability": (0.3, 0.6)}
    for kind, (low, high) in {**ranges, "ratio": (0.7, 1.2)}.items():
        chosen = spec.of_kind(kind)
        theta[chosen] = rng.uniform(low, high, chosen.sum()) if rng else (low + high) / 2
    for fork in spec.allocation.forks:
        shares = rng.uniform(1, 3, len(fork.routes)) if rng else np.ones(len(fork.routes))
        theta[list(fork.sticks)] = (shares / np.cumsum(shares[::-1])[::-1])[:-1]
    if walk := spec.layout.walk:
        _set_states_apart(spec, walk.mixed | walk.left_off, theta, rng)
    theta[list(spec.absorbed)] = 1
    for position in spec.constants.values():
        theta[position] = spec.priors[position].moments()[0]
    return _within_weights(spec, theta)


def _set_states_apart(
    spec: Spec, kinds: Set[str], theta: np.ndarray, rng: np.random.Generator | None
) -> None:
    """Unseen states that are alike cannot be told apart, and no climb would part them."""
    for slopes in (slopes for formula in spec.regressions for slopes in formula.slopes):
        if slopes.term.kind == "fixed" and kinds & set(slopes.term.variables):
            chosen = slopes.coefficients.ravel()
            theta[chosen] = (
                np.sort(rng.uniform(0.4, 1.6, len(chosen)))
                if rng
                else 0.8 + 0.4 * np.linspace(0, 1, len(chosen))
            )
    # Classes that are never recorded could swap names, so every start has them in one order.
    names = state_names(spec.design)
    ordered = kinds & names.never if rng else kinds
    for i in np.flatnonzero(spec.of_kind("S", "p")) if ordered else ():
        nodes = {spec.layout.values[j].node for j, _ in spec.parameters[i].uses}
        ranks = [
            (names.sets[kind].values.index(value) + 0.5) / len(names.sets[kind].values) - 0.5
            for node in nodes
            for kind, value in names.split(spec.layout.names[node])[1].items()
            if kind in ordered
        ]
        if rank := np.mean(ranks or [0]):
            centre, width = (0.8, 0.3) if spec.parameters[i].kind == "S" else (0.5, 0.8)
            theta[i] = centre + width * rank + (rng.uniform(-0.04, 0.04) if rng else 0)


def _within_weights(spec: Spec, theta: np.ndarray) -> np.ndarray:
    """Shrink named parameters until the weights leaving each site add up to at most 1."""
    layout = spec.layout
    if not any(site.weights for site in spec.design.sites.values()):
        return theta
    losses = Cells(layout, [(node, LOST) for node in layout.weighted.tolist()])
    for attempt in range(40):
        loss = losses(spec.values(theta[:, None])).min(axis=(1, 2))
        if loss.min() > -1e-12:
            return theta
        theta[spec.of_kind("ratio", "probability", *(["S"] if attempt >= 10 else []))] *= 0.7
    site = spec.design.sites[layout.names[layout.weighted[loss.argmin()]]]
    problem = f"The weights of the edges from {site.name} add up to more than 1."
    raise InputError(problem, "Lower the fixed ones.", site.place)


def require_possible(spec: Spec) -> None:
    """Refuse counts to which the design's fixed values give no probability."""
    folded = spec.folded
    probabilities = Likelihood(folded).probabilities(interior_point(spec)[:, None])[..., 0]
    if spec.counts.stretches:
        refuse_impossible(spec.layout, spec.counts.stretches, probabilities)
        return
    floor = np.where(spec.counts.ends == NEVER, 1e-14, 0)[:, None]
    impossible = folded.counts.table * (probabilities <= floor)
    if not impossible.any():
        return
    row = int(np.flatnonzero(impossible.any(axis=1))[0])
    start, end = spec.layout.names[spec.counts.starts[row]], int(spec.counts.ends[row])
    what = {
        NEVER: f"left {start} and were never seen again",
        TAKEN: f"had the outcome {start}",
        PASSED_OVER: f"were detected without the outcome {start}",
    }.get(end) or f"went from {start} to be next seen at {spec.layout.names[end]}"
    site = spec.design.sites[spec.design.network.nodes[start].site]
    raise InputError(
        f"{impossible[row].sum():,.0f} of the animals {what}, which the values fixed in the "
        "design rule out.",
        "Free the survival, detection, route or rate that is fixed at 0 or 1 there, or correct "
        "the data.",
        site.place,
    )
