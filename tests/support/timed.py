"""Small simulated studies for the tests of timed models."""

import runpy

import numpy as np
import pandas as pd

from branchstan.base.resources import bundled
from branchstan.data.formats.daily import read_daily
from branchstan.data.formats.reading import read_data
from branchstan.data.routes.assignment import assign_routes
from branchstan.design.reader import parse_design
from branchstan.families.routes.options import Options
from branchstan.families.timed.model import build_model
from branchstan.families.timed.settings import read_timing
from branchstan.families.timed.simulation import TrueReach, as_detections, simulate_detections
from branchstan.families.timed.tag_life import read_tag_tests

FIRST_DATE = "2024-04-01"
CHAIN = "paths: [R -> A -> B -> C]\n"


def example(name):
    """The names in an example's simulate.py, and its folder."""
    folder = bundled("examples") / name
    return runpy.run_path(str(folder / "simulate.py")), folder


def daily_table(days=80, **series):
    dates = pd.date_range(FIRST_DATE, periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame({"date": dates, **{k: f(np.arange(days)) for k, f in series.items()}})


def study(text, records, **covariates):
    """The design and routes of simulated records, with a covariate for each animal."""
    design, frame = parse_design(text), as_detections(records, FIRST_DATE)
    first = ~frame["tag"].duplicated()
    data = read_data(frame[~first], tags=frame[first].assign(**covariates))
    return design, assign_routes(design, data)


def chain_records(n=300, seed=1, days=(2, 1.5, 2), released=None, p=0.8, **options):
    """R -> A -> B -> C, with survival 0.9 on entering each reach."""
    rng = np.random.default_rng(seed)
    reaches = [
        TrueReach(*ends, d, survival=0.9) for *ends, d in zip("RAB", "ABC", days, strict=True)
    ]
    released = rng.uniform(0, 10, n) if released is None else released
    return simulate_detections(rng, reaches, {s: {s: p} for s in "ABC"}, released, **options)


def model_of(design, routes, daily=None, tests=None, prior="pooled", **options):
    daily = None if daily is None else read_daily(daily)
    tests = None if tests is None else read_tag_tests(tests)
    return build_model(design, read_timing(design), routes, daily, tests, Options(prior, **options))


def rows(fit):
    return fit.summary().set_index("name")


def assert_recovers(fit, truth, z=3.5):
    """Each MLE is within `z` of its standard errors of the truth."""
    found = rows(fit).loc[list(truth)]
    assert (found["status"] == "estimable").all(), found
    errors = (found["mle"] - pd.Series(truth)) / found["mle_se"]
    assert (errors.abs() < z).all(), errors
