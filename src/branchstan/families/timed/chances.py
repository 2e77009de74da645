"""The likelihood animal by animal, and where animals should next be seen, at one point."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from branchstan.families.timed.convolutions import Convolutions
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.settings import Edge
from branchstan.families.timed.structure import Rate, Reach, chance, daily_hazard
from branchstan.families.timed.tallies import Origin


class Cells:
    """What `Chances` needs of the data, whatever the parameters."""

    def __init__(self, model: TimedModel) -> None:
        self.model, tallies, calendar = model, model.tallies, model.grid.observed
        self.sums = Convolutions(model.structure, model.grid, tallies)
        self.rows = {
            origin: np.unique(tallies.departures["row"][tallies.departures["origin"] == number])
            for number, origin in enumerate(tallies.origins)
            if origin.phase is not None
        }
        self.all_rows = np.arange(calendar.n_rows)
        self._bands: dict[tuple[Origin, Edge], tuple[np.ndarray, np.ndarray]] = {}
        # Cohorts of tags are the columns of an array, which those of different runs share.
        self.column, self.ages, self.age_of_cell = np.zeros(1, int), np.zeros(0), np.zeros(0, int)
        if cohorts := tallies.cohorts:
            starts, stops = cohorts.starts[cohorts.panel], cohorts.stops[cohorts.panel]
            run = pd.Series(calendar.stop_of_row[starts])
            self.column = run.groupby(run).cumcount().to_numpy()
            ages = np.full((calendar.n_rows, self.column.max() + 1), np.inf)
            for cohort, rows in enumerate(map(np.arange, starts, stops)):
                ages[rows, self.column[cohort]] = cohorts.age(np.array(cohort), rows, calendar)
            self.ages, which = np.unique(np.append(ages, np.inf), return_inverse=True)
            self.age_of_cell = which[:-1].reshape(ages.shape)

    def rows_of(self, origin: Origin) -> np.ndarray:
        return self.rows.get(origin, self.all_rows)

    def band(self, origin: Origin, edge: Edge) -> tuple[np.ndarray, np.ndarray]:
        """(rows, lags): the row of arrival, and whether that is within the study."""
        if (origin, edge) not in self._bands:
            rows, grid = self.rows_of(origin)[:, None], self.model.grid
            wanted = rows + np.arange(grid.lags[edge])
            ahead = np.minimum(wanted, grid.observed.stop_of_row[rows] - 1)
            self._bands[origin, edge] = ahead, ahead == wanted
        return self._bands[origin, edge]


class Chances:
    def __init__(self, cells: Cells, point: np.ndarray) -> None:
        self.cells, self.model, self.values = cells, cells.model, point[None]
        structure, self._n_days = self.model.structure, len(self.model.grid.projection.day)
        self.recorded = {
            line.name: self.model.tallies.uptime[line.name] * self._chance(line.detection)
            for lines in structure.receivers.values()
            for line in lines
        } | {name: self._chance(rate) for name, rate in structure.outcomes.items()}
        self.missed = {
            site: np.prod([1 - self.recorded[line.name] for line in lines], axis=0)
            for site, lines in structure.receivers.items()
        }
        self._kernels: dict[tuple[Origin, Edge], np.ndarray] = {}
        self._arrives: dict[Origin, np.ndarray] = {}
        self._unheard: dict[Origin, np.ndarray] = {}

    @cached_property
    def working(self) -> np.ndarray:
        """(rows, columns): the chance that a tag works, or 0 where its cohort is not followed."""
        if self.model.tags is None:
            return np.ones((len(self.cells.all_rows), 1))
        at_age = self.model.tags.working(self.values, self.cells.ages[:-1])[0]
        return np.append(at_age, 0)[self.cells.age_of_cell]

    def kernel(self, origin: Origin, reach: Reach) -> np.ndarray:
        """(the origin's rows, lags): taking the reach, and arriving alive within the study."""
        if (origin, reach.edge) not in self._kernels:
            model, rows, bins = self.model, self.cells.rows_of(origin), self.model.grid.bins_a_day
            (ahead, inside), days = self.cells.band(origin, reach.edge), model.day_of_row[rows]
            kernel = reach.travel.weights(self.values, days, bins, ahead.shape[1], origin.phase)[0]
            route = model.structure.routes(origin.site, self.values, self._n_days)[reach.edge]
            kernel *= (route * reach.on_entry(self.values, self._n_days))[0, days, None] * inside
            if reach.hazard:
                hazard = daily_hazard(reach.hazard, self.values, self._n_days)[0, model.day_of_row]
                exposure = (np.cumsum(hazard) - hazard / 2) / bins
                kernel *= np.exp(exposure[rows, None] - exposure[ahead])
            self._kernels[origin, reach.edge] = kernel
        return self._kernels[origin, reach.edge]

    def arrives(self, origin: Origin) -> np.ndarray:
        """For each of the origin's entries among the convolutions: arriving, unseen on the way."""
        if origin not in self._arrives:
            sums = self.cells.sums
            total = np.zeros(len(sums.entries[origin]))
            for reach in self.model.structure.arms[origin.site]:
                if (terms := sums.terms.get((origin, reach.edge))) is None:
                    continue
                rows = np.searchsorted(self.cells.rows_of(origin), terms.start)
                each, below = self.kernel(origin, reach)[rows, terms.lag], Origin(reach.edge[1])
                if (through := terms.key >= 0).any():
                    onward = self.missed[below.site][sums.starts(below)] * self.arrives(below)
                    each[through] *= onward[sums.onward(origin, reach.edge)]
                total += np.bincount(terms.entry, each, len(total))
            self._arrives[origin] = total
        return self._arrives[origin]

    def unheard(self, origin: Origin) -> np.ndarray:
        """(the origin's rows, columns): the tag works on leaving, and is never heard again."""
        if origin not in self._unheard:
            chances = self.working[self.cells.rows_of(origin)]
            for reach in self.model.structure.arms[origin.site]:
                below = reach.edge[1]
                heard = self.working - self.missed[below][:, None] * self.unheard(Origin(below))
                chances -= self._matrix(origin, reach) @ heard
            self._unheard[origin] = chances
        return self._unheard[origin]

    def next_seen(self, origin: Origin, leaving: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """For each site below, by row: how many of those `leaving` are next seen there."""
        rows, arms = self.cells.rows_of(origin), self.model.structure.arms
        going = {origin: leaving[rows] / np.maximum(self.working[rows], 1e-300)}
        arriving: dict[str, np.ndarray] = {}
        for site in arms:
            start = origin if site == origin.site else Origin(site)
            if site in arriving:
                yield site, (1 - self.missed[site]) * (arriving[site] * self.working).sum(axis=1)
                going[start] = self.missed[site][:, None] * arriving[site]
            for reach in arms[site] if start in going else ():
                moved = self._matrix(start, reach).T @ going[start]
                arriving[reach.edge[1]] = arriving.get(reach.edge[1], 0) + moved

    def factors(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """The likelihood's factors: what they are chances of, their visits, and their logs."""
        tallies, sums, column = self.model.tallies, self.cells.sums, self.cells.column
        with np.errstate(divide="ignore", invalid="ignore"):
            for origin, (arrivals, segment, endings) in tallies.by_origin.items():
                if len(arrivals):
                    entry = np.searchsorted(sums.entries[origin], sums.segment_keys[segment])
                    yield (
                        f"journey from {origin.site}",
                        arrivals,
                        np.log(self.arrives(origin))[entry],
                    )
                if len(endings):
                    rows = np.searchsorted(self.cells.rows_of(origin), tallies.row[endings])
                    found = self.unheard(origin)[rows, column[tallies.cohort[endings]]]
                    yield f"vanishing after {origin.site}", endings, np.log(found)
            if self.model.tags:
                visits = np.flatnonzero(tallies.known_to_work)
                found = self.working[tallies.row[visits], column[tallies.cohort[visits]]]
                yield "working tag", visits, tallies.known_to_work[visits] * np.log(found)
            for name, (seen, missed) in tallies.trials.items():
                yield f"record at {name}", seen, np.log(self.recorded[name])[tallies.row[seen]]
                yield f"miss at {name}", missed, np.log1p(-self.recorded[name])[tallies.row[missed]]

    def by_animal(self) -> np.ndarray:
        """The log likelihood of one of each row's animals. Test tags are no part of it."""
        animal = self.model.tallies.visits.animal
        _, visits, logs = zip(*self.factors(), strict=True)
        return np.bincount(animal[np.concatenate(visits)], np.concatenate(logs), animal[-1] + 1)

    def _matrix(self, origin: Origin, reach: Reach) -> sparse.csr_array:
        kernel, (ahead, _) = self.kernel(origin, reach), self.cells.band(origin, reach.edge)
        starts = np.arange(len(kernel) + 1) * kernel.shape[1]
        shape = (len(kernel), len(self.cells.all_rows))
        return sparse.csr_array((kernel.ravel(), ahead.ravel(), starts), shape)

    def _chance(self, rate: Rate) -> np.ndarray:
        return chance(rate, self.values, self._n_days)[0, self.model.day_of_row]
