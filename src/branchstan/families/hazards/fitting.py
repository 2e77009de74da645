"""Fitting death and emigration to the captures of resident animals."""

from __future__ import annotations

from pathlib import PurePath

from branchstan.base.errors import InputError
from branchstan.base.output import sha256_of
from branchstan.base.sampling import Progress
from branchstan.data.formats.daily import date_text, read_daily
from branchstan.data.tables.sheets import Source
from branchstan.families.continuous.estimation import Request, estimate
from branchstan.families.continuous.laplace import Surface, posterior_mode
from branchstan.families.hazards.model import HazardModel
from branchstan.families.hazards.records import read_records
from branchstan.families.hazards.result import FAMILY, HazardFit
from branchstan.families.hazards.settings import ModelSource, read_settings


def fit_hazards(
    model: ModelSource,
    captures: Source,
    *,
    occasions: Source | None = None,
    exits: Source | None = None,
    daily: Source | None = None,
    method: str = "both",
    seed: int | None = None,
    engine: str = "stanli",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    progress: Progress | bool = True,
) -> HazardFit:
    """Fit death and emigration as competing hazards. Each table is a file or a DataFrame.

    Args:
        model: A YAML file, or a mapping, with the formulas `death`, `emigration` and `capture`.
        captures: tag, date, and optionally occasion, dead and covariates.
        occasions: occasion, date and covariates. By default, each one's median date of capture.
        exits: tag and the date on which an antenna saw it leave for good.
        daily: date, and a column for each daily covariate.
        method: "nuts", "mle" or "both".
    """
    request = Request.checked(method, seed, engine, chains, draws, warmup, progress)
    settings = read_settings(model)
    if exits is not None and not settings.antennas:
        raise InputError(
            "There are exits, but the model does not say when they could be recorded.",
            "Add a line such as `antennas: 2001-05-01 to 2008-02-29`.",
            settings.places["antennas"],
        )
    records = read_records(captures, occasions, exits, settings.antennas)
    series = None if daily is None else read_daily(daily)
    hazards = HazardModel(settings, records, series)
    surface = Surface(hazards.likelihood())
    inputs = {PurePath(settings.source).name: sha256_of(settings.text.encode()), **records.hashes}
    estimates = estimate(
        hazards,
        surface,
        posterior_mode(surface),
        request,
        warnings=[
            *records.warnings,
            *hazards.covariates.warnings(),
            *_shared_days_warning(hazards),
            *_timing_of_death_warning(hazards),
        ],
        inputs={**inputs, **(series.hashes if series else {})},
        family=FAMILY,
        name=settings.name,
        animals=len(records.animals),
        captures=len(records.captures),
        occasions=len(records.occasions),
        exits=int(records.animals["exit_day"].notna().sum()),
        removed=int(records.animals["removed"].sum()),
        first_day=date_text(hazards.days[0]),
        last_day=date_text(hazards.days[-1]),
        survival_over_days=settings.survival_over,
    )
    return HazardFit(hazards, estimates)


def _shared_days_warning(model: HazardModel) -> list[str]:
    death, series = model.settings.death, model.daily.columns if model.daily else []
    if not set(death.variables) & set(series) or {"occasion", "day"} & set(death.variables):
        return []
    return [
        "All animals met the same weather, so its effects on death rest on "
        f"{len(model.occasion_days) - 1} intervals. Anything else that differed between them makes "
        "their errors too small: adding `(1 | occasion)` to `death` allows for that."
    ]


def _timing_of_death_warning(model: HazardModel) -> list[str]:
    death, emigration = model.settings.death, model.settings.emigration
    curved = {
        name for smooth in death.smooths for margin in smooth.margins for name in margin.variables
    }
    by_day = {"day", "day_of_year", *(model.daily.columns if model.daily else ())}
    if emigration is None or emigration.smooths or not curved & by_day:
        return []
    return [
        "`death` is free to change from day to day but `emigration` is not. Between occasions only "
        "exits have dates, so the death curve will bend to explain them. Give `emigration` a "
        "spline too, and see whether the seasonal survivals hold."
    ]
