"""One replicate of simulation-based calibration for the timed model.

Sixty fish pass two sites: one reach has survival on entry and the other a hazard, flow acts on
travel and detection, tags fail, and the study ends with fish on their way. They are simulated in
continuous time, so the check covers the time grid as well as the sampler.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import branchstan as bs
from branchstan.data.formats.daily import read_daily
from branchstan.engines.sampler import sample
from branchstan.engines.settings import SamplerSettings
from branchstan.families.continuous.whitening import whitening
from branchstan.families.timed.model import build_model
from branchstan.families.timed.program import ProgramWriter
from branchstan.families.timed.settings import read_timing
from branchstan.families.timed.settling import sampler_rules, sampler_tolerance, settle
from branchstan.families.timed.simulation import TrueReach, as_detections, simulate_detections

FISH, DAYS, FIRST_DATE = 60, 12, "2024-04-01"
DESIGN = """
paths: [R -> A -> B]
sites: {B: {detection: 0.9}}
timing:
  step: 12 h
  end: 2024-04-12
  longest_lag: 12
  travel: site + flow
  hazard: {A: 1}
  tag_life: {shape: 3, scale: 12, activated: 0}
effects: {detection: flow}
priors:
  travel_median: lognormal(1, 0.3)
  travel:flow: normal(0, 0.3)
  detection:flow: normal(0, 0.5)
"""


def flow(day: np.ndarray) -> np.ndarray:
    """Its mean over the study is 0, so that intercepts are at a flow of 0."""
    return np.sin(2 * np.pi * day / 6)


def replicate(seed: int) -> dict[str, tuple[float, np.ndarray]]:
    """The true value and the posterior draws of each parameter."""
    rng = np.random.default_rng(seed)
    while True:
        truth = _draw_truth(rng)
        records = _simulate(truth, rng)
        # Data that would be refused are drawn again, which leaves the posterior as it is.
        if len(records) > FISH:
            break
    design = bs.parse_design(DESIGN)
    routes = bs.assign_routes(design, bs.read_data(as_detections(records, FIRST_DATE)))
    daily = pd.DataFrame(
        {"date": pd.date_range(FIRST_DATE, periods=DAYS), "flow": flow(np.arange(DAYS))}
    )
    model, _, mode = settle(build_model(design, read_timing(design), routes, read_daily(daily)))
    coordinates = whitening(mode, model.coefficients)
    settings = SamplerSettings(seed, chains=2, warmup=200, draws=400, target_accept=0.9)
    writer = ProgramWriter(model, sampler_rules(model, mode.values, sampler_tolerance(model, mode)))
    whitened = sample(writer.likelihood().program(coordinates), settings).variables["whitened"]
    values = coordinates.values(whitened.reshape(-1, len(mode.values)), model.coefficients)
    draws = dict(zip(model.coefficients.names, values.T, strict=True))
    for effects in model.structure.effects:
        draws |= zip(
            (name for name, _, _ in effects.labels()), effects.quantities(values), strict=True
        )
    return {name: (float(value), draws[name]) for name, value in truth.items()}


def _draw_truth(rng: np.random.Generator) -> dict[str, float]:
    """Written out from the documented priors, rather than taken from the model."""
    alike, apart = rng.normal(rng.normal(0, 2.5), 1.5, 2), rng.normal(-3, 3, 2)
    logit_survivals = np.where(rng.random(2) < 0.2, apart, alike)
    truth = {
        "logit S[R]": logit_survivals[0],
        "log hazard[A->B]": -logit_survivals[1] - 1,
        "logit p[A]": rng.normal(rng.normal(0, 2.5), 1.5),
        "travel:flow": rng.normal(0, 0.3),
        "detection:flow": rng.normal(0, 0.5),
    }
    for reach in ("R->A", "A->B"):
        truth[f"log travel_median[{reach}]"] = rng.normal(1, 0.3)
        truth[f"log travel_spread[{reach}]"] = rng.normal(-0.5, 0.5)
    return truth


def _simulate(truth: dict[str, float], rng: np.random.Generator) -> pd.DataFrame:
    def reach(start: str, end: str, **risk: float) -> TrueReach:
        median, spread = (truth[f"log travel_{x}[{start}->{end}]"] for x in ("median", "spread"))
        return TrueReach(
            start,
            end,
            lambda day, _: np.exp(median + truth["travel:flow"] * flow(day)),
            np.exp(spread),
            **risk,
        )

    reaches = [
        reach("R", "A", survival=expit(truth["logit S[R]"])),
        reach("A", "B", hazard=np.exp(truth["log hazard[A->B]"])),
    ]
    lines = {
        "A": {"A": lambda day, _: expit(truth["logit p[A]"] + truth["detection:flow"] * flow(day))},
        "B": {"B": 0.9},
    }
    # The last release is late enough that every replicate is followed to the study's end.
    released = np.append(np.arange(FISH - 1) % 6, 9) + 0.25
    return simulate_detections(
        rng, reaches, lines, released, DAYS, released + 12 * rng.weibull(3, FISH)
    )
