"""The efficiency trials that a model uses, and where their fish could be recaptured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from branchstan.base.errors import InputError, Place
from branchstan.families.abundance.season import Season

TRAVEL_MODELS = ("none", "nonparametric", "lognormal")


@dataclass(frozen=True, eq=False)
class Trials:
    """Arrays over (trial, lag). Without travel there is one lag."""

    stratum: np.ndarray
    released: np.ndarray
    recaptured: np.ndarray
    # The stratum of arrival, held at the last one past the season's end, where effort is 0.
    arrival: np.ndarray
    effort: np.ndarray
    n_strata: int
    warnings: tuple[str, ...] = ()

    @property
    def never_seen(self) -> np.ndarray:
        return self.released - self.recaptured.sum(axis=1)

    @property
    def recaptured_in(self) -> np.ndarray:
        """Recaptures by the stratum in which they were made."""
        return np.bincount(self.arrival.ravel(), self.recaptured.ravel(), self.n_strata)

    @property
    def exposed_in(self) -> np.ndarray:
        """Roughly how many marked fish passed the running trap in each stratum."""
        shares = self.recaptured.sum(axis=0) / self.recaptured.sum()
        passing = self.released[:, None] * shares * self.effort
        return np.bincount(self.arrival.ravel(), passing.ravel(), self.n_strata)

    @property
    def tested(self) -> np.ndarray:
        """The strata whose catchability a trial measures."""
        return (self.exposed_in >= 1) | (self.recaptured_in > 0)


def default_travel(season: Season) -> str:
    later = np.nansum(season.by_lag[:, 1:]) > 0
    return "nonparametric" if later and not season.has_total_recaptures else "none"


def make_trials(season: Season, travel: str) -> Trials:
    trials = _same_stratum(season) if travel == "none" else _lagged(season, travel)
    if not trials.recaptured.sum():
        raise InputError(
            "No marked fish was recaptured in a usable trial, so the catch cannot be expanded.",
            "Give releases as n and recaptures as m. Without trials, see flow_estimate and "
            "discharge_estimate in the manual.",
            Place(season.source),
        )
    return trials


def _same_stratum(season: Season) -> Trials:
    idle = season.has_trial & (season.effort == 0)
    for j in np.flatnonzero(idle & (season.recaptured > 0)):
        raise InputError(
            f"The effort in {season.strata.name} {season.strata.labels[j]} is 0, yet "
            f"{season.recaptured[j]:,.0f} fish of its release were recaptured.",
            "Correct the effort, ignore the trial, or model travel with m_lag columns.",
            season.place(j),
        )
    warnings = []
    if idle.any():
        warnings.append(
            f"The trial of {season.strata.describe(idle)} is unused: the trap was idle."
        )
    used = np.flatnonzero(season.has_trial & ~idle)
    if late := np.nansum(season.by_lag[used, 1:]):
        warnings.append(
            f"{late:,.0f} recaptures in later strata are counted in the stratum of their "
            "release. Choose a travel model (--travel) to keep them apart."
        )
    return Trials(
        stratum=used,
        released=season.released[used],
        recaptured=season.recaptured[used, None],
        arrival=used[:, None],
        effort=np.ones((len(used), 1)),
        n_strata=len(season.strata),
        warnings=tuple(warnings),
    )


def _lagged(season: Season, travel: str) -> Trials:
    strata, (n_strata, n_lags) = season.strata, season.by_lag.shape
    if not np.nansum(season.by_lag[:, 1:]):
        raise InputError(
            f"The travel model '{travel}' needs recaptures in later strata, and there are none.",
            "Give the columns m_lag0, m_lag1, ..., or leave the travel model out.",
            Place(season.source),
        )
    used = np.flatnonzero(season.has_trial & np.isfinite(season.by_lag).any(axis=1))
    # Log-normal travel has no last lag: that none came later is data, as far as it can matter.
    width = min(2 * n_lags + 2, max(n_strata + 1, n_lags)) if travel == "lognormal" else n_lags
    counts = np.pad(season.by_lag[used], ((0, 0), (0, width - n_lags)))
    arrival = used[:, None] + np.arange(width)
    within = arrival < n_strata
    arrival = np.minimum(arrival, n_strata - 1)
    landed = np.bincount(arrival[within], np.nan_to_num(counts[within]), n_strata)
    # With no catch and no recapture on record, nothing says that the trap ran. Recaptures show
    # that it did, even in a stratum without a row.
    silent = ~season.has_catch & (landed == 0)
    running = np.where(season.lines > 0, season.effort, 1)
    effort = np.where(silent, 0, running)[arrival] * within
    for trial, lag in np.argwhere((counts > 0) & within & (effort == 0)):
        raise InputError(
            f"m_lag{lag} of {strata.name} {strata.labels[used[trial]]} has recaptures in "
            f"{strata.name} {strata.labels[arrival[trial, lag]]}, when the effort was 0.",
            "Correct the effort or the recaptures.",
            season.place(used[trial]),
        )
    # A blank cell is a lag that nobody watched.
    effort = np.where(np.isnan(counts), 0, effort)
    warnings = []
    if beyond := np.nansum(counts[~within]):
        warnings.append(
            f"{beyond:,.0f} recaptures fall after the last stratum, and are treated as never "
            "seen. To use them, add rows for those strata."
        )
    return Trials(
        stratum=used,
        released=season.released[used],
        recaptured=np.where(effort > 0, counts, 0),
        arrival=arrival,
        effort=effort,
        n_strata=n_strata,
        warnings=tuple(warnings),
    )
