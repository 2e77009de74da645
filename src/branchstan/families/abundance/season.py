"""One season at one trap, as checked arrays with an entry for every stratum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from branchstan.base.errors import Place
from branchstan.data.tables.account import Account
from branchstan.families.abundance.strata import Strata


@dataclass(frozen=True)
class Component:
    """A part of the run with a curve of its own. It has no fish before stratum ``start``."""

    name: str = ""
    start: int = 0
    # The wider totals that it counts towards, such as its origin and its age.
    groups: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Season:
    """Releases, recaptures and catches by stratum. What was not observed is NaN, never 0."""

    strata: Strata
    released: np.ndarray
    # All recaptures from each release, and (stratum, lag) where the file tells them apart.
    recaptured: np.ndarray
    by_lag: np.ndarray
    # (column, stratum) counts of unmarked fish.
    catches: np.ndarray
    catch_names: tuple[str, ...]
    components: tuple[Component, ...]
    # (column, component): the share of a component's catch that is counted in a column.
    shares: np.ndarray
    effort: np.ndarray
    ignored_trials: np.ndarray
    # The file's other columns, for use as covariates.
    covariates: pd.DataFrame
    # The line of each stratum in the file; 0 where it had no row.
    lines: np.ndarray
    has_total_recaptures: bool = True
    source: str = ""
    hashes: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    account: Account = field(default_factory=Account)

    def __repr__(self) -> str:
        whole = self.strata.describe(np.ones(len(self.strata), dtype=bool))
        return (
            f"<Season: {whole}; {self.released.sum():,.0f} released, "
            f"{np.nansum(self.recaptured):,.0f} recaptured, {np.nansum(self.catches):,.0f} caught>"
        )

    @property
    def has_release(self) -> np.ndarray:
        """Strata with marked fish whose recaptures were recorded."""
        return (self.released > 0) & np.isfinite(self.recaptured)

    @property
    def has_trial(self) -> np.ndarray:
        return self.has_release & ~self.ignored_trials

    @property
    def has_catch(self) -> np.ndarray:
        return np.isfinite(self.catches).any(axis=0)

    @property
    def present(self) -> np.ndarray:
        """(component, stratum): whether the component can have fish there."""
        starts = np.array([component.start for component in self.components])
        return np.arange(len(self.strata)) >= starts[:, None]

    @property
    def expanded_catches(self) -> np.ndarray:
        """The catches as if each stratum had been fished throughout, to the nearest fish."""
        return np.round(self.catches / np.where(self.effort > 0, self.effort, np.nan))

    def split_by_component(self, catches: np.ndarray) -> np.ndarray:
        """(component, stratum) catches by the method of moments, never below zero."""
        split = np.zeros((len(self.components), len(self.strata)))
        # Columns that count a single component come first, so that mixtures can subtract them.
        for column in np.argsort((self.shares > 0).sum(axis=1), kind="stable"):
            own, *others = np.flatnonzero(self.shares[column])
            rest = catches[column] - sum(self.shares[column, k] * split[k] for k in others)
            split[own] = np.maximum(rest, 0) / self.shares[column, own] * self.present[own]
            split[own, ~self.present[own]] = 0
        return split

    def place(self, stratum: int | np.integer) -> Place:
        return Place(self.source, int(self.lines[stratum]) or None)

    def to_record(self) -> dict[str, Any]:
        """Plain values for JSON."""
        record = {name: _plain(getattr(self, name)) for name in _ARRAYS}
        return record | {
            "strata": asdict(self.strata),
            "catch_names": list(self.catch_names),
            "components": [asdict(component) for component in self.components],
            "covariates": {name: _plain(cells) for name, cells in self.covariates.items()},
            "has_total_recaptures": self.has_total_recaptures,
            "source": self.source,
            "hashes": dict(self.hashes),
            "warnings": list(self.warnings),
            "account": self.account.to_json(),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Season:
        strata = Strata(**{**record["strata"], "labels": tuple(record["strata"]["labels"])})
        arrays: dict[str, Any] = {
            name: np.array(record[name], dtype=kind) for name, kind in _ARRAYS.items()
        }
        return cls(
            strata=strata,
            catch_names=tuple(record["catch_names"]),
            components=tuple(
                Component(part["name"], part["start"], tuple(part["groups"]))
                for part in record["components"]
            ),
            covariates=pd.DataFrame(record["covariates"], index=range(len(strata))),
            has_total_recaptures=record["has_total_recaptures"],
            source=record["source"],
            hashes=record["hashes"],
            warnings=tuple(record["warnings"]),
            account=Account.from_json(record.get("account")),
            **arrays,
        )


_ARRAYS = {
    **dict.fromkeys(("released", "recaptured", "by_lag", "catches", "shares", "effort"), float),
    "ignored_trials": bool,
    "lines": int,
}


def _plain(values: Any) -> list[Any]:
    cells = np.asarray(values).astype(object)
    cells[pd.isna(cells)] = None
    return cells.tolist()
