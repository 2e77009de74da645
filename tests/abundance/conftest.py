import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from branchstan import abundance
from branchstan.base.resources import bundled


@pytest.fixture(scope="session")
def example():
    return bundled("examples") / "trinity"


@pytest.fixture(scope="session")
def trinity(shared):
    return shared / "trinity"


@pytest.fixture(scope="session")
def simulate():
    """Makes a table of a simulated season; the true passage is in its `attrs`."""

    def make(seed=0, weeks=14, slope=0.0, lags=(1.0,), available=1.0, effort=1.0, released=400):
        rng, week = np.random.default_rng(seed), np.arange(1, weeks + 1)
        curve = 9 - ((week - weeks / 2) / (weeks / 3)) ** 2
        passage = rng.poisson(np.exp(rng.normal(curve, 0.2)))
        flow = rng.normal(7, 0.6, weeks)
        p = expit(rng.normal(-2 + slope * (flow - 7), 0.2))
        table = pd.DataFrame({"week": week, "n": released, "log_flow": flow, "effort": effort})
        if len(lags) == 1:
            table["m"] = rng.binomial(released, available * p)
        else:
            later = [share * np.pad((p * effort)[k:], (0, k)) for k, share in enumerate(lags)]
            chance = available * np.array(later).T
            counts = rng.multinomial(released, np.column_stack([chance, 1 - chance.sum(axis=1)]))
            table[[f"m_lag{k}" for k in range(len(lags))]] = counts[:, :-1]
        table["u"] = rng.binomial(passage, p * effort)
        table.attrs = {"U": passage.tolist(), "p": p.tolist()}
        return table

    return make


@pytest.fixture(scope="session")
def quick():
    """Fits a table with a short run."""

    def fit(table, reading=None, **options):
        model = abundance.Model(abundance.read_season(table, **(reading or {})), **options)
        return model.sample(seed=1, chains=2, warmup=200, draws=350)

    return fit


@pytest.fixture(scope="session")
def chinook(example):
    season = abundance.read_season(example / "chinook.csv", stratum_days=7, ignore_trials=41)
    model = abundance.Model(
        season, jump_after=[22, 39], effort_rule="expand", prior="btspas", totals={"late": "40.."}
    )
    return model.sample(seed=1)
