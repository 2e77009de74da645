"""A hazard model's likelihood animal by animal, and its next records simulated from the fit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, log_expit

from branchstan.base.derivatives import in_batches
from branchstan.data.formats.daily import date_text
from branchstan.families.hazards.model import HazardModel
from branchstan.fit.observations import NEVER_SEEN, Pointwise, Replicates, summed_multinomials

LEFT = "(seen to leave)"
# Occasions caught, the day of exit or -1, whether removed, class, and kind of exit.
_Kind = tuple[tuple[int, ...], int, bool, int, int]


class Chances:
    """At each draw. Arrays are (draws, classes, days) or (draws, classes, occasions)."""

    def __init__(
        self,
        model: HazardModel,
        theta: np.ndarray,
        predictors: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """``predictors`` has those of other classes than the model's own."""
        values, n_days = theta.T, len(model.days)
        if predictors:
            rates, logit_p = (
                [np.exp(predictors[part]) for part in model.hazards],
                predictors["capture"],
            )
        else:
            rates = [np.exp(h.distinct(values))[:, h.which] for h in model.hazards.values()]
            logit_p = model.capture(values)
        opens = model.occasion_days - model.days[0]
        shape = (len(values), rates[0][0].size // n_days, -1)
        hazard = np.sum(rates, axis=0).reshape(shape)
        # The hazard summed up to the start of each day.
        self.exposure = np.pad(np.cumsum(hazard, axis=2), ((0, 0), (0, 0), (1, 0)))
        # A recorded exit of each kind on a day, for an animal there at its start.
        self.exits = np.zeros((max(len(rates) - 1, 1), *hazard.shape))
        for k, efficiency in enumerate(model.efficiencies.values()):
            self.exits[k] = efficiency * rates[k + 1].reshape(shape) / hazard * -np.expm1(-hazard)
        recorded = self.exits.sum(axis=0)
        since = self.exposure[..., opens[model.covariates.interval(model.days)]]
        # From each occasion: a recorded exit before the next, and staying until then.
        self.leaves = np.add.reduceat(recorded * np.exp(since - self.exposure[..., :-1]), opens, 2)
        self.stays = np.exp(-np.diff(self.exposure[..., [*opens, n_days]], axis=2))
        # Of every occasion after the first.
        self.logit_p = logit_p.reshape(shape)

    def seen_again(self) -> np.ndarray:
        seen, p = self.leaves.copy(), expit(self.logit_p)
        for k in reversed(range(p.shape[2])):
            seen[..., k] += self.stays[..., k] * (p[..., k] + (1 - p[..., k]) * seen[..., k + 1])
        return seen

    def next_records(self) -> np.ndarray:
        """(..., released, outcome): caught on each later occasion, seen to leave, or never seen."""
        n, p = self.stays.shape[2], expit(self.logit_p)
        chances, unseen = np.zeros((*self.stays.shape, n + 1)), np.zeros(self.stays.shape)
        for k in range(n):
            unseen[..., k] = 1
            chances[..., n - 1] += unseen * self.leaves[..., [k]]
            if k < n - 1:
                unseen *= self.stays[..., [k]]
                chances[..., k] = unseen * p[..., [k]]
                unseen -= chances[..., k]
        chances[..., n] = np.maximum(1 - chances.sum(axis=-1), 0)
        return chances


def cost(model: HazardModel) -> int:
    return len(model.classes) * (len(model.days) + len(model.occasion_days) ** 2)


def animal_likelihoods(model: HazardModel) -> Pointwise:
    """Animals with one history and class share one value, which is worked out once.

    Under a fold, an animal's value is a weighted sum of those of its history at the nodes.
    """
    animals, opens = model.records.animals, model.occasion_days - model.days[0]
    histories = model.records.captures.groupby("animal")["occasion"].agg(tuple)
    exits = (animals["exit_day"] - model.days[0]).fillna(-1).astype(int)
    ways = list(model.efficiencies)
    fates = (exits, animals["removed"], model.covariates.classes.of_row, model.records.causes(ways))
    keys = list(zip(histories, *fates, strict=True))
    kinds = {key: position for position, key in enumerate(dict.fromkeys(keys))}
    distinct, blend = _at_nodes(model, list(kinds))
    first, last, exit_day, removed, own, cause = np.array(
        [(caught[0], caught[-1], *rest) for caught, *rest in distinct], int
    ).T
    left = exit_day >= 0
    until, vanished = np.where(left, exit_day, opens[last]), ~left & (removed == 0)
    width, present = len(opens) - 1, np.searchsorted(opens, until, side="right")
    trials = [
        (row, 2 * (own[row] * width + k - 1) + (k in caught))
        for row, (caught, *_) in enumerate(distinct)
        for k in range(caught[0] + 1, present[row])
    ]
    shape = (len(distinct), 2 * width * len(model.classes))
    uses = sparse.csr_array((np.ones(len(trials)), tuple(np.array(trials).T)), shape)

    def log_likelihood(theta: np.ndarray) -> np.ndarray:
        at = Chances(model, theta)
        total = at.exposure[:, own, opens[first]] - at.exposure[:, own, until]
        total[:, left] += np.log(at.exits[cause[left], :, own[left], until[left]]).T
        total[:, vanished] += np.log1p(-at.seen_again()[:, own[vanished], last[vanished]])
        trials = log_expit(at.logit_p[..., None] * [-1, 1]).reshape(len(total), -1).T
        return np.asarray(blend @ (total.T + uses @ trials))

    names = model.records.occasions["occasion"].to_numpy(str)
    written = [
        " ".join([*names[list(caught)], *[f"left {date_text(model.days[day])}"] * (day >= 0)])
        for caught, day, *_ in kinds
    ]
    kind = np.array([kinds[key] for key in keys])
    units = pd.DataFrame({"tag": animals["tag"], "history": np.array(written)[kind], "count": 1})
    batched = partial(in_batches, log_likelihood, cost=cost(model))
    return Pointwise(units, kind, batched, list(animals["tag"]))


def _at_nodes(model: HazardModel, kinds: list[_Kind]) -> tuple[list[_Kind], sparse.csr_array]:
    """The histories by the model's own classes, and each kind's weights on those."""
    if not model.fold:
        return kinds, sparse.csr_array(sparse.identity(len(kinds)))
    shares = model.fold.shares[[kind[3] for kind in kinds]].tocoo()
    found: dict[_Kind, int] = {}
    columns = [
        found.setdefault((*kinds[row][:3], node, kinds[row][4]), len(found))
        for row, node in zip(shares.row.tolist(), shares.col.tolist(), strict=True)
    ]
    return list(found), sparse.csr_array((shares.data, (shares.row, columns)))


def next_records(model: HazardModel, theta: np.ndarray, rng: np.random.Generator) -> Replicates:
    """The m-array: what was next recorded of the animals released on each occasion."""
    animals, names = model.records.animals, list(map(str, model.records.occasions["occasion"]))
    animal, occasion = model.records.captures[["animal", "occasion"]].to_numpy().T
    n, n_classes, is_last = len(names), len(model.classes), np.diff(animal, append=-1) != 0
    left = animals["exit_day"].notna().to_numpy()[animal]
    outcome = np.where(is_last, np.where(left, n - 1, n), np.roll(occasion, -1) - 1)
    released = ~(is_last & animals["removed"].to_numpy()[animal] & ~left)
    observed = np.zeros((n_classes * n, n + 1), int)
    np.add.at(observed, (model.classes.of_row[animal] * n + occasion, outcome), released)

    def chances(part: np.ndarray) -> np.ndarray:
        return Chances(model, part).next_records().reshape(-1, *observed.shape)

    starts = pd.DataFrame({"group": "", "from": names * n_classes})
    ends = [*names[1:], LEFT, NEVER_SEEN]
    return summed_multinomials(starts, ends, observed, chances, theta, rng, cost(model))
