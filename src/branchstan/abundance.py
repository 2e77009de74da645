"""Abundance and run timing from trap-efficiency trials, after Schwarz et al. (2009)."""

from branchstan.api.abundance import AbundanceFit as Fit
from branchstan.api.abundance import AbundanceModel as Model
from branchstan.api.abundance import compare, load
from branchstan.families.abundance.closed_form import petersen, pooling_test
from branchstan.families.abundance.condition import (
    condition_index,
    degree_day,
    length_index,
    wild_length,
)
from branchstan.families.abundance.discharge import discharge_estimate, sampled_discharge
from branchstan.families.abundance.flow import FlowRegression, flow_estimate, flow_regression
from branchstan.families.abundance.marking import plan_marking
from branchstan.families.abundance.reading import read_season
from branchstan.families.abundance.season import Season
from branchstan.families.abundance.trends import trend, trend_power, years_to_detect

__all__ = [
    "Fit",
    "FlowRegression",
    "Model",
    "Season",
    "compare",
    "condition_index",
    "degree_day",
    "discharge_estimate",
    "flow_estimate",
    "flow_regression",
    "length_index",
    "load",
    "petersen",
    "plan_marking",
    "pooling_test",
    "read_season",
    "sampled_discharge",
    "trend",
    "trend_power",
    "wild_length",
    "years_to_detect",
]
