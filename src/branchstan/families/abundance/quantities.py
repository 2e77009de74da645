"""The rows of an abundance summary, each with its draws and its status."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from branchstan.base.errors import InputError, suggest
from branchstan.families.abundance import posterior
from branchstan.families.abundance.closed_form import petersen
from branchstan.families.abundance.posterior import Variables
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.strata import Selection
from branchstan.families.abundance.structure import TrapModel
from branchstan.fit.intervals import Z_95
from branchstan.fit.rows import POSITIVE, PROBABILITY, REAL, Range, RowKey, Verdict
from branchstan.fit.table import posterior_columns

DECILES = tuple(range(10, 100, 10))
_NOTES = {
    "no data": "Nothing was counted there, so it is borrowed from the other strata.",
    "confounded": "There is no usable trial there, so catchability is borrowed from the others.",
}


@dataclass(frozen=True, eq=False)
class DrawnRow:
    name: str
    draws: np.ndarray | None
    status: str = "estimable"
    # The closed-form estimate and its standard error.
    petersen: tuple[float, float] = (np.nan, np.nan)


def parts_of(season: Season) -> dict[str, list[int]]:
    """The components behind each total: "" for the run, then each component and each group."""
    parts: dict[str, list[int]] = {"": list(range(len(season.components)))}
    if len(season.components) > 1:
        parts |= {component.name: [k] for k, component in enumerate(season.components)}
        for k, component in enumerate(season.components):
            for group in component.groups:
                parts.setdefault(group, []).append(k)
    return parts


def passage_of(season: Season, variables: Variables, part: str) -> np.ndarray:
    """(chain, draw, stratum) passage of a component or group; "" is the whole run."""
    parts = parts_of(season)
    if part not in parts:
        mend = suggest(part, filter(None, parts)) or "This run is not split into components."
        raise InputError(f"There is no component '{part}'.", mend)
    return variables["U"][:, :, parts[part]].sum(axis=2)


def indexed(name: str, *labels: str) -> str:
    inside = ",".join(filter(None, labels))
    return f"{name}[{inside}]" if inside else name


def summary_rows(
    structure: TrapModel, variables: Variables, totals: Mapping[str, Selection]
) -> list[DrawnRow]:
    predicted = zip(
        predicted_names(structure), np.moveaxis(variables["predicted"], -1, 0), strict=True
    )
    return [
        *_totals(structure, variables, totals),
        *_petersen_rows(structure),
        *_timing(structure.season, variables),
        *parameters(structure, variables),
        *_by_stratum(structure, variables),
        *(DrawnRow(name, draws, "no data") for name, draws in predicted),
    ]


def verdict_of(row: DrawnRow) -> Verdict:
    """The interval is normal on the log scale, as Petersen estimates are positive and skewed."""
    key, (estimate, se) = RowKey(row.name, "", row.name.partition("[")[0]), np.array(row.petersen)
    with np.errstate(all="ignore"):
        spread = np.exp(Z_95 * np.sqrt(np.log1p((se / estimate) ** 2)))
        limits = estimate / spread, np.minimum(estimate * spread, range_of(key)[1])
    return Verdict(key, row.status, _NOTES.get(row.status, ""), estimate, se, limits=limits)


def range_of(key: RowKey) -> Range:
    is_share = key.kind in ("p", "availability") or "share" in key.kind
    return PROBABILITY if is_share else REAL if key.kind.startswith(("beta", "mean")) else POSITIVE


def _status(structure: TrapModel, strata: np.ndarray | int) -> str:
    if not np.any(structure.season.has_catch[strata]):
        return "no data"
    both = structure.season.has_catch & structure.trials.tested
    return "estimable" if np.any(both[strata]) else "confounded"


def _totals(
    structure: TrapModel, variables: Variables, totals: Mapping[str, Selection]
) -> Iterator[DrawnRow]:
    season = structure.season
    passage = {part: passage_of(season, variables, part) for part in parts_of(season)}
    for part, by_stratum in passage.items():
        yield DrawnRow(indexed("U_total", part), by_stratum.sum(axis=-1))
    whole = passage[""].sum(axis=-1)
    yield DrawnRow("N_total", whole + variables["marked"])
    for name, selection in totals.items():
        chosen = season.strata.select(selection)
        for part, by_stratum in passage.items():
            draws = by_stratum[..., chosen].sum(axis=-1)
            yield DrawnRow(indexed("total", name, part), draws, _status(structure, chosen))
    for what, known in (("trial", structure.trials.tested), ("catch", season.has_catch)):
        share = passage[""][..., ~known].sum(axis=-1) / np.maximum(whole, 1)
        yield DrawnRow(f"share_without_{what}", share, "fixed" if known.all() else "estimable")


def _petersen_rows(structure: TrapModel) -> Iterator[DrawnRow]:
    table = petersen(structure.season, availability=structure.choices.availability)
    table = table[table["estimator"] != "mean catchability"]
    # Of each estimator's variants, the last one heeds the ignored trials and so matches the model.
    if not (structure.season.has_release & structure.season.ignored_trials).any():
        table = table[table["strata"] == "all"]
    for row in table.drop_duplicates(["component", "estimator"], keep="last").itertuples():
        name = indexed(f"petersen_{row.estimator}", row.component)
        yield DrawnRow(name, None, petersen=(row.estimate, row.se))


def _timing(season: Season, variables: Variables) -> Iterator[DrawnRow]:
    for part in parts_of(season):
        passage = passage_of(season, variables, part)
        for percent in DECILES:
            time = season.strata.step * posterior.passage_time(passage, percent / 100)
            yield DrawnRow(indexed("timing", f"{percent}%", part), season.strata.start + time)


def parameters(structure: TrapModel, variables: Variables) -> Iterator[DrawnRow]:
    """The parameters that hold for the whole season."""
    regression = structure.regression
    yield from (DrawnRow(name, variables[name]) for name in posterior.SCALARS if name in variables)
    for k, label in enumerate(regression.labels):
        yield DrawnRow(indexed("beta", label), variables["beta"][..., k])
    if structure.choices.sampled_share:
        yield DrawnRow("flow_calibration", np.exp(variables["beta0"] - regression.offset_mean))
    if "mean_step" in variables:
        shares = posterior.step_shares(variables["mean_step"])
    elif "mean_location" in variables:
        typical = variables["mean_location"], variables["mean_log_scale"]
        shares = posterior.lognormal_shares(*typical, structure.season.by_lag.shape[1] + 1)
        shares = shares[..., :-1]
    else:
        return
    yield from (DrawnRow(f"lag_share[{lag}]", shares[..., lag]) for lag in range(shares.shape[-1]))


def _by_stratum(structure: TrapModel, variables: Variables) -> Iterator[DrawnRow]:
    season, trials = structure.season, structure.trials
    labels = season.strata.labels
    # A stratum's own trial says what it does only if its fish pass at once, and all of them.
    direct = not (structure.lagged or structure.choices.availability)
    alone = trials.tested if direct else np.zeros(len(labels), dtype=bool)
    closed = petersen(season, by_stratum=True)
    for part, rows in closed.groupby("component", sort=False):
        passage = passage_of(season, variables, str(part))
        present = season.present[parts_of(season)[str(part)]].max(axis=0)
        estimates = np.where((alone & present)[:, None], rows[["estimate", "se"]], np.nan)
        for j, label in enumerate(labels):
            status = _status(structure, j) if present[j] else "fixed"
            yield DrawnRow(
                indexed("U", label, str(part)), passage[..., j], status, tuple(estimates[j])
            )
    released = np.where(alone, season.released, np.nan)
    rate = season.recaptured / released
    se = np.sqrt(rate * (1 - rate) / released)
    for j, label in enumerate(labels):
        status = "estimable" if trials.tested[j] else "no data"
        yield DrawnRow(f"p[{label}]", expit(variables["logit_p"][..., j]), status, (rate[j], se[j]))


def _uncounted(structure: TrapModel) -> tuple[np.ndarray, np.ndarray]:
    """The strata whose recaptures, and those whose catches, are missing or ignored."""
    season = structure.season
    no_trial = (season.released > 0) & ~season.has_trial & (not structure.lagged)
    return np.flatnonzero(no_trial), np.flatnonzero(~season.has_catch)


def predicted_names(structure: TrapModel) -> list[str]:
    labels, both = structure.season.strata.labels, zip("mu", _uncounted(structure), strict=True)
    return [f"{count}_predicted[{labels[j]}]" for count, strata in both for j in strata]


def predictions(structure: TrapModel, variables: Variables, seed: int) -> np.ndarray:
    """What those counts would have been; an idle trap's, had it run throughout."""
    season, (no_trial, no_catch) = structure.season, _uncounted(structure)
    rng, available = np.random.default_rng([seed, 2]), variables.get("availability", 1)
    effort = np.where(season.effort > 0, season.effort, 1)
    rate = posterior.expected_catches(structure, variables, effort).sum(axis=-2)
    chance = np.moveaxis(expit(variables["logit_p"]), -1, 0) * available
    drawn = [rng.binomial(int(season.released[j]), chance[j]) for j in no_trial]
    drawn += [posterior.poisson(rng, rate[..., j]) for j in no_catch]
    return np.stack(drawn, axis=-1) if drawn else rate[..., :0]


def run_timing(
    season: Season, variables: Variables, percents: Sequence[float], part: str
) -> pd.DataFrame:
    if not percents or not all(0 <= percent <= 100 for percent in percents):
        raise InputError("Run timing needs percentages.", "Give numbers from 0 to 100.")
    passage, strata = passage_of(season, variables, part), season.strata
    times = np.stack([posterior.passage_time(passage, q / 100) for q in percents], axis=-1)
    table = posterior_columns(strata.start + strata.step * times)
    table.insert(0, "percent", percents)
    if strata.year is not None:
        table["date"] = [str(strata.date_of(t)) if t == t else "" for t in table["q50"]]
    return table
