"""The likelihood of a folded model's own animals, against which the fold is checked."""

from __future__ import annotations

import numpy as np
from scipy.special import log_expit

from branchstan.base.derivatives import batches
from branchstan.families.hazards.ages import AGE
from branchstan.families.hazards.counts import CaptureCounts, count
from branchstan.families.hazards.model import CLOSED, HazardModel
from branchstan.families.hazards.observations import Chances
from branchstan.terms.classes import Classes


def fold_errors(model: HazardModel, theta: np.ndarray) -> np.ndarray:
    """The exact log likelihood less the folded one, at each column."""
    exact, values = model.covariates.classes, theta.T
    counts = count(model.records, exact, model.days, list(model.settings.exits))
    errors = -_log_likelihood(Chances(model, theta), model.counts)
    for part in batches(len(exact), len(model.days) * len(values) // 4):
        chosen = np.arange(len(exact))[part]
        classes = exact.take(chosen, exact.weights[chosen], {})
        predictors = {name: _predictor(model, name, classes, values) for name in model.effects}
        at = Chances(model, theta, predictors)
        errors += _log_likelihood(at, counts.mapped(lambda table, rows=chosen: table[rows]))
    return errors


def _predictor(model: HazardModel, part: str, classes: Classes, values: np.ndarray) -> np.ndarray:
    """(draws, classes, days). Only a term that uses both is worked out for every pair."""
    effects, days = model.effects[part], model.formula_and_days(part)[1]
    by_day = model.frame(part, classes.take(np.arange(1), np.ones(1), {}))
    total = np.zeros((len(values), len(classes), len(days))) - model.centres[part]
    total += values[:, None, np.broadcast_to(model.intercepts[part], len(days))]
    for term, members in zip(effects.terms, effects.members, strict=True):
        of_animals = [name in classes.frame for name in term.variables]
        if all(of_animals):
            frame, shape = classes.frame, (len(classes), 1)
        elif any(of_animals) or AGE in term.variables:
            frame, shape = model.frame(part, classes), (len(classes), len(days))
        else:
            frame, shape = by_day, (1, len(days))
        slopes = values[:, members] if members.size else np.ones((1, 1))
        total += (slopes @ term.matrix(frame).T).reshape(-1, *shape)
    return np.where(model.open_days(part), total, CLOSED) if model.seasons_of(part) else total


def _log_likelihood(at: Chances, counts: CaptureCounts) -> np.ndarray:
    gone, left = counts.vanished != 0, zip(at.exits, counts.exits.values(), strict=False)
    return np.asarray(
        np.tensordot(-np.diff(at.exposure), counts.stayed)
        + np.tensordot(log_expit(at.logit_p), counts.caught[:, 1:])
        + np.tensordot(log_expit(-at.logit_p), counts.missed[:, 1:])
        + sum(np.log(chance[:, exits != 0]) @ exits[exits != 0] for chance, exits in left)
        + np.log1p(-at.seen_again()[:, gone]) @ counts.vanished[gone]
    )
