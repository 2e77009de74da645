"""The priors. A pair is (mean, sd) of a normal, or (shape, rate) of a gamma on a precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from branchstan.families.abundance.season import Season

PRIORS = ("weak", "btspas")

Pair = tuple[float, float]


@dataclass(frozen=True)
class Priors:
    intercept: Pair = (-2.0, 2.0)
    # For a covariate in units of its own sd.
    slope_sd: float = 2.5
    # The sd of logit catchability is half-normal, unless a gamma for its precision is given.
    catchability_scale: float = 1.0
    catchability_precision: Pair | None = None
    anchor: Pair = (0.0, 1000.0)
    bend_precision: Pair = (1.0, 0.05)
    passage_precision: Pair = (1.0, 0.05)
    step_sd: float = 1.225
    step_precision: Pair = (0.1, 0.1)
    travel_sd: float = 4.0
    location_precision: Pair = (1.0, 0.01)
    scale_precision: Pair = (1.0, 0.1)

    def describe(self, *, smooth: bool, slopes: bool) -> list[str]:
        catchability = f"sigma_p ~ HalfNormal({self.catchability_scale:g})"
        if self.catchability_precision:
            catchability = _gamma("sigma_p", self.catchability_precision)
        return [
            "beta0 ~ Normal({:.4g}, {:.4g})".format(*self.intercept),
            *[f"each standardised slope ~ Normal(0, {self.slope_sd:g})"] * slopes,
            catchability,
            _gamma("sigma_e", self.passage_precision),
            *[_gamma("sigma_b", self.bend_precision)] * smooth,
        ]


def _gamma(name: str, pair: Pair) -> str:
    return f"1 / {name}^2 ~ Gamma({pair[0]:g}, {pair[1]:g})"


def btspas_priors(season: Season, *, lagged: bool) -> Priors:
    """As BTSPAS sets them: the intercept's prior is drawn from the data, ignored trials too."""
    n = np.where(season.has_release, season.released, 0)
    m = np.where(season.has_release, season.recaptured, 0)
    spread = float(np.std(logit((m + 0.5) / (n + 1)), ddof=1)) if len(n) > 1 else 0
    centre = float(logit(min(m.sum(), n.sum() - 0.5) / n.sum()))
    return Priors(
        intercept=(round(centre, 6), 2.0 if lagged or spread < 1e-6 else round(spread, 6)),
        slope_sd=10.0,
        catchability_precision=(0.001, 0.001),
    )
