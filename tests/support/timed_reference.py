"""The likelihood in NumPy, with whole matrices. Slow and plain: Stan's is tested against it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import xlog1py, xlogy

from branchstan.families.timed.lags import lag_weights
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.structure import Rate, Reach, chance, daily_hazard
from branchstan.families.timed.tallies import Origin


class Reference:
    def __init__(self, model: TimedModel, values: np.ndarray) -> None:
        self.model, self.values = model, values[None]
        self.calendar, self.n_days = model.grid.observed, len(model.grid.projection.day)
        self.heard = {
            line.name: model.tallies.uptime[line.name] * self._chance(line.detection)
            for lines in model.structure.receivers.values()
            for line in lines
        }
        self.missed = {
            site: np.prod([1 - self.heard[line.name] for line in lines], axis=0)
            for site, lines in model.structure.receivers.items()
        }
        self._arrivals: dict[Origin, dict[str, np.ndarray]] = {}

    def kernel(self, reach: Reach, phase: float | None) -> np.ndarray:
        """[s, t]: the chance of taking a reach in row s, and arriving alive in row t."""
        model, bins, rows = self.model, self.calendar.bins_a_day, np.arange(self.calendar.n_rows)
        n_lags = model.grid.lags[reach.edge]
        location = self._by_row(reach.travel.location(self.values)) + np.log(bins)
        weights = lag_weights(
            reach.travel.family,
            location,
            np.exp(self._by_row(reach.travel.spread(self.values))),
            n_lags,
            phase,
        )
        route = self._by_row(
            model.structure.routes(reach.edge[0], self.values, self.n_days)[reach.edge]
        )
        hazard = self._by_row(daily_hazard(reach.hazard, self.values, self.n_days)) / bins
        exposure = np.cumsum(hazard) - hazard / 2
        lag = rows - rows[:, None]
        s, t = np.nonzero((lag >= 0) & (lag < n_lags) & (rows < self.calendar.stop_of_row[:, None]))
        kernel = np.zeros(lag.shape)
        kernel[s, t] = weights[s, t - s] * np.exp(exposure[s] - exposure[t])
        return (route * self._chance(reach.survival) ** (reach.length or 1))[:, None] * kernel

    def arrivals(self, origin: Origin) -> dict[str, np.ndarray]:
        """For each site, [s, t]: leaving in row s, and arriving in row t unseen on the way."""
        if origin not in self._arrivals:
            found: dict[str, np.ndarray] = {}
            for reach in self.model.structure.arms[origin.site]:
                below, kernel = reach.edge[1], self.kernel(reach, origin.phase)
                found[below] = found.get(below, 0) + kernel
                for site, onward in self.arrivals(Origin(below)).items():
                    found[site] = found.get(site, 0) + (kernel * self.missed[below]) @ onward
            self._arrivals[origin] = found
        return self._arrivals[origin]

    def working(self) -> np.ndarray:
        """[row, cohort]: the chance that a tag works, or 0 where its cohort is not followed."""
        cohorts, rows = self.model.tallies.cohorts, np.arange(self.calendar.n_rows)[:, None]
        if cohorts is None or self.model.tags is None:
            return np.ones((len(rows), 1))
        ages = cohorts.age(np.arange(len(cohorts.panel)), rows, self.calendar)
        working = self.model.tags.working(self.values, ages.ravel()).reshape(ages.shape)
        return working * (rows < cohorts.stops[cohorts.panel])

    def never_seen(self, origin: Origin) -> np.ndarray:
        """[row, cohort]: the tag works on leaving, and is never heard again."""
        working, arrivals = self.working(), self.arrivals(origin)
        heard = ((arrivals[site] * (1 - self.missed[site])) @ working for site in arrivals)
        return working - sum(heard)

    def log_likelihood(self) -> float:
        return float(sum(value for _, value in self.parts()))

    def parts(self) -> Iterator[tuple[str, float]]:
        """The log likelihood, piece by piece, each with what it is the chance of."""
        model, tallies = self.model, self.model.tallies
        for (number, site), rows in tallies.segments.groupby(["origin", "site"]):
            origin = tallies.origins[number]
            chances = self.arrivals(origin)[site][rows["start"], rows["stop"]]
            yield (
                f"going from {origin.site} to {site}",
                xlogy(rows["count"].to_numpy(), chances).sum(),
            )
        for number, rows in tallies.endings.groupby("origin"):
            origin = tallies.origins[number]
            chances = self.never_seen(origin)[rows["row"], rows["cohort"]]
            yield f"vanishing after {origin.site}", xlogy(rows["count"].to_numpy(), chances).sum()
        rows = tallies.working
        yield "a working tag", np.log(self.working()[rows["row"], rows["cohort"]]) @ rows["count"]
        rates = {name: self._chance(rate) for name, rate in model.structure.outcomes.items()}
        for name, p in (self.heard | rates).items():
            seen, missed = tallies.recorded[name]
            yield f"being recorded, or not, at {name}", (xlogy(seen, p) + xlog1py(missed, -p)).sum()
        if model.tags and model.tags.tests:
            parameters = model.tags.parameters(self.values)[0]
            yield "the test tags", model.tags.tests.log_likelihood(model.tags.curve, parameters)

    def _chance(self, rate: Rate) -> np.ndarray:
        return self._by_row(chance(rate, self.values, self.n_days))

    def _by_row(self, by_day: np.ndarray) -> np.ndarray:
        return by_day[0, self.model.day_of_row]
