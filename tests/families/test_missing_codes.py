"""A code for a missing value is refused in every family's covariates. The data are invented."""

import pandas as pd
import pytest

import branchstan as bs
from branchstan import abundance
from branchstan.timing import fit_hazards

SIZES = [-9999 if k == 7 else 60 + k for k in range(20)]


def test_in_the_captures_of_residents():
    dates = ["2020-01-01", "2020-03-01", "2020-05-01"]
    rows = [(k, date, size) for k, size in enumerate(SIZES) for date in dates[: 1 + k % 3]]
    captures = pd.DataFrame(rows, columns=["tag", "date", "length"])
    with pytest.raises(bs.InputError, match="-9999"):
        fit_hazards({"death": "length", "capture": "1"}, captures, method="mle")


def test_in_the_catchability_of_a_trap():
    table = pd.DataFrame({"week": range(1, 21), "n": 100, "m": 10, "u": 50, "flow": SIZES})
    with pytest.raises(bs.InputError, match="-9999"):
        abundance.Model(abundance.read_season(table), catchability="flow").sample(draws=10)
