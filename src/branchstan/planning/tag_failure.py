"""What failing tags would do to a study: the bias if ignored, and the price of correcting it."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.families.routes.model.layout import Layout
from branchstan.families.routes.model.values import ValueMap
from branchstan.planning.answers import outlooks
from branchstan.planning.information import Information, expected_information
from branchstan.planning.scenario import Names, Scenario

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True, eq=False)
class Failure:
    """``curve``, wherever it appears, is (2, batch): the logs of a Weibull's shape and scale."""

    layout: Layout
    # Each site's median tag age at arrival, and the sd of its log.
    ages: Mapping[str, float]
    spread: float

    def working(self, site: str, curve: np.ndarray) -> np.ndarray:
        """The chance that a tag still works, for an animal that comes to the site."""
        if not self.ages[site]:
            return np.ones_like(curve[0])
        logs = np.log(self.ages[site]) + self.spread * _NODES[:, None] - curve[1]
        power = np.exp(curve[0]) * logs
        chances = np.exp(-np.exp(np.where(power.real > 6, 6, power)))
        return np.asarray(_WEIGHTS @ chances / _WEIGHTS.sum())

    def apparent(self, values: np.ndarray, curve: np.ndarray) -> np.ndarray:
        """The values of animal and tag together, where a dead tag counts as a dead animal."""
        layout, values = self.layout, values.copy()
        for site in (site for site in layout.design.sites.values() if site.arms):
            here = self.working(site.name, curve)
            lasts = np.array([self.working(arm, curve) / here for arm in site.arms])[:, None]
            if routes := layout.forks.get(site.name):
                lasts = values[routes] * lasts
                values[routes] = lasts / lasts.sum(axis=0)
            values[layout.survival[layout.exit(site.name)]] *= lasts.sum(axis=0)
        return values


class _Uncorrected(ValueMap):
    """What a fit that knows nothing of tag failure would take the values to be."""

    def __init__(self, true: ValueMap, failure: Failure, curve: np.ndarray) -> None:
        vars(self).update(vars(true))
        self._failure, self._curve = failure, curve[:, None]

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        return self._failure.apparent(super().__call__(theta), self._curve)


def tag_failure(
    scenario: Scenario,
    sizes: list[int],
    names: Names,
    days: Mapping[str, float],
    life: tuple[float, float],
    tested: int,
    spread: float,
) -> pd.DataFrame:
    spec, theta = scenario.spec, scenario.truth.fitted
    for name, value in {"The tags' life": life[0], "The shape": life[1]}.items():
        if not (isinstance(value, numbers.Real) and 0 < value < np.inf):
            raise InputError(f"{name} cannot be {value!r}.", "Give a number above 0.")
    if not (isinstance(spread, numbers.Real) and 0 <= spread < np.inf):
        raise InputError(f"The spread cannot be {spread!r}.", "Give 0 or more, such as 0.3.")
    failure, (median, shape) = Failure(spec.layout, _ages(scenario, days), spread), life
    curve = np.log([shape, median / np.log(2) ** (1 / shape)])
    if lost := [site for site in failure.ages if failure.working(site, curve[:, None])[0] < 1e-3]:
        raise InputError(f"Hardly a tag would last to {listing(lost)}.", "Give both in days.")
    rows, verdicts = scenario.rows_named(names)
    sound = outlooks(scenario, rows, verdicts)
    point, released = np.append(theta, curve), scenario.allotment.by_node(scenario.allotment.shares)

    def values(points: np.ndarray) -> np.ndarray:
        return failure.apparent(spec.values(points[:-2]), points[-2:])

    naive_spec = dataclasses.replace(spec, fold=None)
    vars(naive_spec)["values"] = _Uncorrected(spec.values, failure, curve)
    biased = dataclasses.replace(scenario, spec=naive_spec).rows_named(names)[0](theta[:, None])[
        :, 0
    ]
    each = expected_information(spec.layout, values, point, released)
    gradients = np.pad(scenario.gradients(rows, theta), ((0, 0), (0, 2)))
    free, records = np.append(scenario.free, [True, True]), []
    for animals in sizes:
        matrix = animals * each.matrix
        matrix[-2:, -2:] += tested * _weibull_information(shape)
        variances = Information(matrix, each.certain).inverse(free).variances(gradients)
        for item, naive, variance in zip(sound, biased, variances, strict=True):
            se = item.se(animals)
            corrected = np.sqrt(variance + item.outside) if np.isfinite(se) else np.nan
            is_slope = item.key.kind in ("coefficient", "intercept")
            naive = np.nan if is_slope or np.isnan(item.truth) else naive
            key = (item.key.name, item.key.group, animals, item.status, item.truth)
            records.append((*key, naive, se, corrected))
    columns = ["name", "group", "animals", "status", "truth", "uncorrected", "se_no_failure", "se"]
    return pd.DataFrame(records, columns=columns)


def _weibull_information(shape: float) -> np.ndarray:
    """Of one test tag that is run until it fails, on the logs of shape and scale."""
    lean = 1 - np.euler_gamma
    return np.array([[lean**2 + np.pi**2 / 6, -shape * lean], [-shape * lean, shape**2]])


def _ages(scenario: Scenario, days: Mapping[str, float]) -> dict[str, float]:
    design = scenario.spec.design
    if design.two_way or any(s.weights or s.stands_for for s in design.sites.values()):
        problem = "Tag life cannot be planned with two-way movement, `weights` or `stands_for`."
        raise InputError(problem, "Plan a simpler design of the same reaches.")
    if scenario.spec.layout.walk:
        problem = "Tag life cannot be planned with history variables or unrecorded states."
        raise InputError(problem, "Plan a simpler design of the same reaches.")
    for site, age in days.items():
        if site not in design.sites:
            raise InputError(f"There is no site '{site}'.", suggest(str(site), design.sites))
        if not (isinstance(age, numbers.Real) and 0 <= age < np.inf):
            raise InputError(f"The days to {site} are {age!r}.", "Give a number, 0 or more.")
    ages = {**dict.fromkeys(design.releases, 0.0), **days}
    if lacking := [site for site in design.sites if site not in ages]:
        mend = "Give the tags' usual age, in days, on arrival at each site."
        raise InputError(f"`days` has nothing for {listing(lacking)}.", mend)
    for start, end in design.edges:
        if ages[end] < ages[start]:
            mend = "Count the days from the tags' activation, and not from the site before."
            raise InputError(f"Tags would be younger at {end} than at {start}, above it.", mend)
    return ages
