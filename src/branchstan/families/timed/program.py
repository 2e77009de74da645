"""The data and the template context of a timed model's Stan program."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from branchstan.families.continuous.program import StanLikelihood, linear_data
from branchstan.families.timed.convolutions import Convolutions
from branchstan.families.timed.lags import stan_lags
from branchstan.families.timed.model import TimedModel
from branchstan.families.timed.panels import Panels
from branchstan.families.timed.structure import Rate, Reach
from branchstan.families.timed.tallies import Origin
from branchstan.terms.linear import Linear


class ProgramWriter:
    """Sites, lines, reaches and origins are numbered: users' names go only into comments."""

    def __init__(self, model: TimedModel) -> None:
        self.model, self.structure, self.tallies = model, model.structure, model.tallies
        self.calendar = model.grid.observed
        self.sums = Convolutions(self.structure, model.grid, self.tallies)
        self.panels = Panels(model) if model.tags else None
        self.site_ids = {site: n for n, site in enumerate(self.structure.design.sites, start=1)}
        self.reach_ids = {edge: n for n, edge in enumerate(self.structure.reaches, start=1)}
        self.data: dict[str, Any] = {}

    def likelihood(self) -> StanLikelihood:
        structure = self.structure
        wanted = [*self.tallies.origins, *map(Origin, structure.receivers)]
        origins = sorted(
            dict.fromkeys(wanted), key=lambda o: (-self.site_ids[o.site], o.phase is not None)
        )
        context = {
            "name": structure.design.name,
            "n_rows": self.calendar.n_rows,
            "bins_a_day": self.calendar.bins_a_day,
            "families": sorted({reach.travel.family for reach in structure.reaches.values()}),
            "sites": [self._site(site) for site in structure.receivers],
            "outcomes": [
                {"name": name, **self._trials(f"outcome_{number}", name, rate)}
                for number, (name, rate) in enumerate(structure.outcomes.items(), start=1)
            ],
            "forks": [self._fork(site) for site, arms in structure.arms.items() if arms],
            "origins": [self._origin(o, n) for n, o in enumerate(origins, start=1)],
            "tags": self.panels.context(self.data) if self.panels else None,
        }
        return StanLikelihood("passage.stan", self.model.coefficients, self.data, context)

    def _rate(self, name: str, rate: Rate | None) -> dict[str, Any]:
        """What the template needs to write a fixed or a predicted rate."""
        if isinstance(rate, Linear):
            self.data |= linear_data(name, rate.take(self.model.day_of_row))
        return {"id": name, "free": isinstance(rate, Linear), "value": rate}

    def _trials(self, name: str, node: str, rate: Rate) -> dict[str, Any]:
        sides = []
        for side, counts in zip(("seen", "missed"), self.tallies.recorded[node], strict=True):
            if (rows := np.flatnonzero(counts)).size:
                self.data |= {f"{name}_{side}_in": rows + 1, f"{name}_{side}": counts[rows] * 1.0}
                sides.append(side)
        return {**self._rate(name, rate), "sides": sides}

    def _site(self, site: str) -> dict[str, Any]:
        lines = []
        for number, line in enumerate(self.structure.receivers[site], start=1):
            name = f"p_{self.site_ids[site]}_{number}"
            self.data[f"{name}_uptime"] = self.tallies.uptime[line.name]
            lines.append({"name": line.name, **self._trials(name, line.name, line.detection)})
        return {"name": site, "id": self.site_ids[site], "lines": lines}

    def _fork(self, site: str) -> dict[str, Any]:
        reaches = []
        for reach in self.structure.arms[site]:
            number = self.reach_ids[reach.edge]
            reaches.append(
                {
                    "name": reach.name,
                    "id": number,
                    "length": reach.length,
                    "route": self._rate(f"route_{number}", reach.route),
                    "survival": self._rate(f"survival_{number}", reach.survival),
                    "hazard": self._rate(f"hazard_{number}", reach.hazard)
                    if reach.hazard
                    else None,
                }
            )
        free_share = self.structure.free_share(site)
        return {"id": self.site_ids[site], "free_share": free_share, "reaches": reaches}

    def _origin(self, origin: Origin, number: int) -> dict[str, Any]:
        tallies, arms = self.tallies, self.structure.arms[origin.site]
        position = tallies.origins.index(origin) if origin in tallies.origins else -1
        own = (tallies.segments["origin"] == position).to_numpy()
        endings = tallies.endings[tallies.endings["origin"] == position]
        rows = np.arange(self.calendar.n_rows)
        if origin.phase is not None:
            rows = np.union1d(tallies.segments["start"][own], endings["row"]).astype(int)
        name, width = f"from_{number}", max((self.model.grid.lags[r.edge] for r in arms), default=0)
        if arms:
            ahead = rows + np.arange(width)[:, None]
            inside = ahead < self.calendar.stop_of_row[rows]
            self.data[f"{name}_rows"] = rows + 1
            self.data[f"{name}_ahead"] = np.where(inside, ahead, self.calendar.n_rows).ravel() + 1
        if own.any():
            entries = np.searchsorted(self.sums.entries[origin], self.sums.segment_keys[own])
            self.data[f"{name}_segment"] = entries + 1
            self.data[f"{name}_moved"] = tallies.segments["count"][own].to_numpy(dtype=float)
        is_passed = origin.phase is None and origin.site in self.structure.receivers
        if is_passed and origin in self.sums.entries:
            self.data[f"{name}_start"] = self.sums.starts(origin) + 1
        self._endings(name, origin, endings, rows, width)
        return {
            "id": name,
            "site": origin.site,
            "site_id": self.site_ids[origin.site],
            "phase": origin.phase,
            "is_passed": is_passed,
            "n_rows": len(rows),
            "n_entries": len(self.sums.entries.get(origin, ())),
            "n_endings": len(endings),
            "has_segments": bool(own.any()),
            "legs": [self._leg(name, origin, reach, rows) for reach in arms],
        }

    def _endings(
        self, name: str, origin: Origin, endings: pd.DataFrame, rows: np.ndarray, width: int
    ) -> None:
        if endings.empty:
            return
        self.data[f"{name}_ended"] = endings["count"].to_numpy(dtype=float)
        self.data[f"{name}_ending_row"] = np.searchsorted(rows, endings["row"]) + 1
        if self.panels:
            row, cohort = endings["row"].to_numpy(), endings["cohort"].to_numpy()
            self.data[f"{name}_ending_cell"] = self.panels.cell(row, cohort) + 1
            if origin.phase is not None and width:
                ahead = self.panels.cell(row + np.arange(width)[:, None], cohort)
                self.data[f"{name}_ending_ahead"] = ahead.ravel() + 1

    def _leg(self, name: str, origin: Origin, reach: Reach, rows: np.ndarray) -> dict[str, Any]:
        grid, number = self.model.grid, self.reach_ids[reach.edge]
        name, n_lags = f"{name}_by_{number}", grid.lags[reach.edge]
        typical = grid.typical_days[reach.edge] * grid.bins_a_day
        kinds, which = reach.travel.kinds(self.model.day_of_row[rows])
        self.data |= linear_data(name, reach.travel.location.take(kinds))
        self.data |= linear_data(f"{name}_spread", reach.travel.spread.take(kinds))
        arrays = {
            "kind": which + 1,
            **stan_lags(reach.travel.family, n_lags, origin.phase, typical),
        }
        if has_terms := (origin, reach.edge) in self.sums.terms:
            arrays |= self.sums.stan_indices(origin, reach.edge, rows)
        if self.panels and origin.phase is None:
            arrays["band"] = self.panels.band(n_lags) + 1
        n_sums = arrays["fours"].shape[1] if "fours" in arrays else 0
        if n_sums:
            arrays["fours"] = arrays["fours"].ravel()
        self.data |= {f"{name}_{key}": array for key, array in arrays.items()}
        return {
            "id": name,
            "name": reach.name,
            "reach": number,
            "below": self.site_ids[reach.edge[1]],
            "family": reach.travel.family,
            "n_lags": n_lags,
            "has_hazard": bool(reach.hazard),
            "has_terms": has_terms,
            "n_sums": n_sums,
            "has_own_rows": len(kinds) == len(rows),
            "is_certain": reach.survival == 1 and len(self.structure.arms[origin.site]) == 1,
        }
