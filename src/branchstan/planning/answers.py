"""Answers that need no simulation: standard errors, sample sizes and power."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from branchstan.base.errors import InputError, listing, suggest
from branchstan.families.routes.model.status import assess
from branchstan.fit.intervals import scales
from branchstan.fit.rows import (
    BOUNDARY,
    CONFOUNDED,
    FIXED,
    NO_DATA,
    REAL,
    Combined,
    RowKey,
    Rows,
    Verdict,
)
from branchstan.fit.standards import chance_within
from branchstan.planning.scenario import Names, Scenario, fraction
from branchstan.planning.truth import tidy

ROUGH = "The truth is within two standard errors of its limit, so this is rough; simulate it."


@dataclass(frozen=True)
class Outlook:
    """One row's prospects: with n animals its variance is ``per_animal / n + outside``."""

    key: RowKey
    status: str
    note: str
    truth: float
    per_animal: float
    outside: float
    # How far the truth is from 0 or 1, where the row cannot pass them.
    room: float

    def se(self, animals: float) -> float:
        return math.sqrt(self.per_animal / animals + self.outside)

    def animals_for(self, se: float) -> float:
        """NaN where no number of animals would do."""
        if not (se**2 > self.outside and self.per_animal >= 0):
            return math.nan
        return float(max(np.ceil(self.per_animal / (se**2 - self.outside) * (1 - 1e-9)), 1))

    def is_rough(self, animals: float) -> bool:
        return self.room < 2 * math.sqrt(self.per_animal / animals)

    def note_at(self, animals: float) -> str:
        return f"{self.note} {ROUGH if self.is_rough(animals) else ''}".strip()


def outlooks(scenario: Scenario, rows: Rows, verdicts: Sequence[Verdict]) -> list[Outlook]:
    gradients = scenario.gradients(rows, scenario.truth.fitted)
    variances = scenario.covariance.variances(gradients)
    truths, outside = scenario.true_values(rows, verdicts), scenario.outside_variances(gradients)
    positive, probability = scales(rows)
    room = np.minimum(np.where(positive, truths, np.inf), np.where(probability, 1 - truths, np.inf))
    found = []
    for row, verdict in enumerate(verdicts):
        status, note, variance = verdict.status, verdict.note, float(variances[row])
        if status == FIXED:
            variance = math.nan
        elif status == CONFOUNDED:
            variance = variance if verdict.includes_detection else math.nan
        elif math.isnan(variance) or math.isnan(truths[row]):
            status, variance = NO_DATA, math.nan
            note = "With this truth and these releases, no record would settle it."
        elif variance <= 1e-18 * max(truths[row] ** 2, 1e-6):
            status, variance = BOUNDARY, math.nan
            note = "The truth is at a limit, where no standard error applies."
        figures = (truths[row], variance, outside[row], room[row])
        found.append(Outlook(verdict.key, status, note, *map(float, figures)))
    return found


def precision(scenario: Scenario, sizes: Sequence[int], names: Names) -> pd.DataFrame:
    rows, verdicts = scenario.reported if names is None else scenario.rows_named(names)
    records = [
        (
            *(item.key.name, item.key.group, animals, item.status, item.truth, item.se(animals)),
            item.se(animals) / abs(item.truth) if item.truth else math.nan,
            item.note_at(animals),
        )
        for item in outlooks(scenario, rows, verdicts)
        if item.key.kind not in ("sd", "random")
        for animals in sizes
    ]
    columns = ["name", "group", "animals", "status", "truth", "se", "cv", "note"]
    return pd.DataFrame(records, columns=columns)


def animals_needed(
    scenario: Scenario, names: Names, se: float | None, cv: float | None
) -> pd.DataFrame:
    if (se is None) == (cv is None):
        mend = "Give either a standard error (se) or a coefficient of variation (cv)."
        raise InputError("One target is needed.", mend)
    target = cv if se is None else se
    if not (isinstance(target, numbers.Real) and 1e-9 < float(target) < 1e9):
        raise InputError(f"The target cannot be {target!r}.", "Give a number above 0.")
    records = []
    for item in outlooks(scenario, *scenario.rows_named(names)):
        wanted = float(target) * (abs(item.truth) if se is None else 1)
        animals = item.animals_for(wanted)
        note = item.note_at(animals)
        if item.outside and wanted**2 <= item.outside:
            cause = "random effects" if scenario.spec.of_kind("sd").any() else "constants"
            note = f"The {cause} alone give a standard error of {item.outside**0.5:.3g}."
        key = item.key
        records.append((key.name, key.group, item.status, item.truth, wanted, animals, note))
    columns = ["name", "group", "status", "truth", "target_se", "animals", "note"]
    return pd.DataFrame(records, columns=columns)


def standards(scenario: Scenario, sizes: Sequence[int]) -> pd.DataFrame:
    """The chance that the estimate will meet each standard, and whether its error should."""
    records = []
    for standard in scenario.spec.design.standards:
        most = standard.se_at_most
        for item in outlooks(scenario, *scenario.rows_named([standard.name])):
            needed = math.nan if most is None else item.animals_for(most)
            for animals in sizes:
                se, note = item.se(animals), item.note_at(animals)
                chance = chance_within(standard.bounds, item.truth, se)
                figures = (item.truth, se, chance, most, needed)
                records.append((item.key.name, item.key.group, animals, *figures, note))
    columns = ["name", "group", "animals", "truth", "se", "chance", "target_se", "animals_needed"]
    return pd.DataFrame(records, columns=[*columns, "note"]).astype({"target_se": float})


def power(
    scenario: Scenario,
    sizes: Sequence[int],
    names: Names,
    groups: tuple[str, str] | None,
    alpha: float,
    target: float,
) -> pd.DataFrame:
    """Of the two-sided z test on the log of the ratio, which ``Fit.contrast`` reports.

    A quantity that is not positive in both groups is tested by its difference.
    """
    critical = -float(ndtri(fraction("alpha", alpha) / 2))
    if fraction("The target power", target) <= alpha:
        raise InputError(f"A power of {target} needs no animals.", "Ask for more, such as 0.8.")
    enough = brentq(lambda z: _power(z, critical) - target, 0, critical + 10)
    pairs = _pairs(scenario.spec.classes.groups, groups)
    rows, verdicts = scenario.rows_named(names)
    single = outlooks(scenario, rows, verdicts)
    position = {(key.name, key.group): row for row, key in enumerate(rows.keys)}
    common = [key.name for key in rows.keys if not key.group]
    if common and (names is not None or len(common) == len(rows.keys)):
        raise InputError(f"{listing(common)} has no groups.", "Name a row that has.")
    chosen = list(itertools.product(dict.fromkeys(k.name for k in rows.keys if k.group), pairs))
    first, second = (np.array([position[name, pair[i]] for name, pair in chosen]) for i in (0, 1))
    fitted = rows(scenario.truth.fitted[:, None])[:, 0]
    on_logs = (fitted[first] > 0) & (fitted[second] > 0)

    def contrast(values: np.ndarray) -> np.ndarray:
        a, b = values[first], values[second]
        return np.where(on_logs[:, None], np.log(a / b), a - b)

    # A contrast of metrics keeps its number where they include a last detection; others do not.
    kinds = ["metric" if rows.keys[row].kind == "metric" else "contrast" for row in first]
    keys = [RowKey(name, "", kind) for (name, _), kind in zip(chosen, kinds, strict=True)]
    contrasts = Combined(rows, keys, contrast, [REAL] * len(keys))
    tests = outlooks(scenario, contrasts, assess(contrasts, scenario.structure, None))
    records = []
    for (name, pair), test, a, b in zip(chosen, tests, first, second, strict=True):
        difference = tidy(single[a].truth - single[b].truth)
        ratio = single[a].truth / single[b].truth if single[b].truth else math.nan
        effect = 0.0 if abs(test.truth) < 1e-9 else abs(test.truth)
        for animals in sizes:
            rough = ROUGH if single[a].is_rough(animals) or single[b].is_rough(animals) else ""
            note = "The groups share it." if test.status == FIXED else f"{test.note} {rough}"
            chance = _power(effect / test.se(animals), critical)
            needed = test.animals_for(effect / enough)
            records.append((name, *pair, animals, difference, ratio, chance, needed, note.strip()))
    columns = ["name", "first", "second", "animals", "difference", "ratio", "power"]
    return pd.DataFrame(records, columns=[*columns, "animals_needed", "note"])


def _power(shift: float, critical: float) -> float:
    return float(ndtr(shift - critical) + ndtr(-shift - critical))


def _pairs(groups: Sequence[str], chosen: tuple[str, str] | None) -> list[tuple[str, ...]]:
    if len(groups) < 2:
        mend = "Give the truth a `group` column, with a row for each value that differs."
        raise InputError("A contrast needs two groups or more.", mend)
    if chosen is None:
        return list(itertools.combinations(groups, 2))
    pair = (chosen,) if isinstance(chosen, str) else tuple(map(str, chosen))
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError("A contrast is between two groups.", f"Choose from {listing(groups)}.")
    for name in pair:
        if name not in groups:
            raise InputError(f"There is no group '{name}'.", suggest(name, groups))
    return [pair]
