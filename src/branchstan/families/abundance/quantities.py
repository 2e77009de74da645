"""The rows of an abundance summary, each with its draws and its status."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from branchstan.base.errors import InputError, suggest
from branchstan.families.abundance import posterior
from branchstan.families.abundance.closed_form import petersen
from branchstan.families.abundance.posterior import Variables
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.strata import Selection
from branchstan.families.abundance.structure import Structure
from branchstan.results.table import SUMMARY_COLUMNS, posterior_columns

DECILES = tuple(range(10, 100, 10))
_Z = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Row:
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


def summarise(
    structure: Structure, variables: Variables, totals: Mapping[str, Selection], seed: int
) -> pd.DataFrame:
    rows = [
        *_totals(structure, variables, totals),
        *_petersen_rows(structure),
        *_timing(structure.season, variables),
        *parameters(structure, variables),
        *_by_stratum(structure, variables),
        *_predictions(structure, variables, np.random.default_rng([seed, 2])),
    ]
    table = pd.DataFrame({"name": [row.name for row in rows], "group": ""})
    table["status"] = [row.status for row in rows]
    drawn = {index: row.draws for index, row in enumerate(rows) if row.draws is not None}
    table = table.join(posterior_columns(np.stack(list(drawn.values()), -1)).set_axis(list(drawn)))
    # An extrapolated count can have no finite mean, and then that of the draws is just noise.
    table.loc[(table["mean"] > table["q97.5"]) & (table["q97.5"] >= 1), ["mean", "sd"]] = np.nan
    estimate, se = np.array([row.petersen for row in rows]).T
    # The interval is normal on the log scale, as these estimates are positive and skewed.
    with np.errstate(all="ignore"):
        spread = np.exp(_Z * np.sqrt(np.log1p((se / estimate) ** 2)))
    high = np.where(table["name"].str.startswith("p["), 1, np.inf)
    table = table.assign(mle=estimate, mle_se=se, mle_low=estimate / spread)
    return table.assign(mle_high=np.minimum(estimate * spread, high))[list(SUMMARY_COLUMNS)]


def _status(structure: Structure, strata: np.ndarray | int) -> str:
    if not np.any(structure.season.has_catch[strata]):
        return "no data"
    both = structure.season.has_catch & structure.trials.tested
    return "estimable" if np.any(both[strata]) else "confounded"


def _totals(
    structure: Structure, variables: Variables, totals: Mapping[str, Selection]
) -> Iterator[Row]:
    season = structure.season
    passage = {part: passage_of(season, variables, part) for part in parts_of(season)}
    for part, by_stratum in passage.items():
        yield Row(indexed("U_total", part), by_stratum.sum(axis=-1))
    whole = passage[""].sum(axis=-1)
    yield Row("N_total", whole + variables["marked"])
    for name, selection in totals.items():
        chosen = season.strata.select(selection)
        for part, by_stratum in passage.items():
            draws = by_stratum[..., chosen].sum(axis=-1)
            yield Row(indexed("total", name, part), draws, _status(structure, chosen))
    for what, known in (("trial", structure.trials.tested), ("catch", season.has_catch)):
        share = passage[""][..., ~known].sum(axis=-1) / np.maximum(whole, 1)
        yield Row(f"share_without_{what}", share, "fixed" if known.all() else "estimable")


def _petersen_rows(structure: Structure) -> Iterator[Row]:
    table = petersen(structure.season, availability=structure.choices.availability)
    table = table[table["estimator"] != "mean catchability"]
    # Of each estimator's variants, the last one heeds the ignored trials and so matches the model.
    if not (structure.season.has_release & structure.season.ignored_trials).any():
        table = table[table["strata"] == "all"]
    for row in table.drop_duplicates(["component", "estimator"], keep="last").itertuples():
        name = indexed(f"petersen_{row.estimator}", row.component)
        yield Row(name, None, petersen=(row.estimate, row.se))


def _timing(season: Season, variables: Variables) -> Iterator[Row]:
    for part in parts_of(season):
        passage = passage_of(season, variables, part)
        for percent in DECILES:
            time = season.strata.step * posterior.passage_time(passage, percent / 100)
            yield Row(indexed("timing", f"{percent}%", part), season.strata.start + time)


def parameters(structure: Structure, variables: Variables) -> Iterator[Row]:
    """The parameters that hold for the whole season."""
    regression = structure.regression
    yield from (Row(name, variables[name]) for name in posterior.SCALARS if name in variables)
    for k, label in enumerate(regression.labels):
        yield Row(indexed("beta", label), variables["beta"][..., k])
    if structure.choices.sampled_share:
        yield Row("flow_calibration", np.exp(variables["beta0"] - regression.offset_mean))
    if "mean_step" in variables:
        shares = posterior.step_shares(variables["mean_step"])
    elif "mean_location" in variables:
        typical = variables["mean_location"], variables["mean_log_scale"]
        shares = posterior.lognormal_shares(*typical, structure.season.by_lag.shape[1] + 1)
        shares = shares[..., :-1]
    else:
        return
    yield from (Row(f"lag_share[{lag}]", shares[..., lag]) for lag in range(shares.shape[-1]))


def _by_stratum(structure: Structure, variables: Variables) -> Iterator[Row]:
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
            yield Row(indexed("U", label, str(part)), passage[..., j], status, tuple(estimates[j]))
    released = np.where(alone, season.released, np.nan)
    rate = season.recaptured / released
    se = np.sqrt(rate * (1 - rate) / released)
    for j, label in enumerate(labels):
        status = "estimable" if trials.tested[j] else "no data"
        yield Row(f"p[{label}]", expit(variables["logit_p"][..., j]), status, (rate[j], se[j]))


def _predictions(
    structure: Structure, variables: Variables, rng: np.random.Generator
) -> Iterator[Row]:
    """What the missing or ignored counts would have been; an idle trap, had it run throughout."""
    season, labels = structure.season, structure.season.strata.labels
    if not structure.lagged:
        for j in np.flatnonzero((season.released > 0) & ~season.has_trial):
            chance = expit(variables["logit_p"][..., j]) * variables.get("availability", 1)
            draws = rng.binomial(int(season.released[j]), chance)
            yield Row(f"m_predicted[{labels[j]}]", draws, "no data")
    if not season.has_catch.all():
        effort = np.where(season.effort > 0, season.effort, 1)
        rate = posterior.expected_catches(structure, variables, effort).sum(axis=-2)
        for j in np.flatnonzero(~season.has_catch):
            yield Row(f"u_predicted[{labels[j]}]", posterior.poisson(rng, rate[..., j]), "no data")
