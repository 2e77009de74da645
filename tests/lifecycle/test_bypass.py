"""The life cycle with an effect of bypass history."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support.studies import by_name

import branchstan as bs
from branchstan import lifecycle
from branchstan.base.errors import InputError

DAMS, SURVIVAL, DETECTION, ODDS_RATIO = ["A", "B", "C"], 0.9, 0.4, 0.7


def histories(barged):
    """Each history's chance, and the chance of return, by following every pattern of bypasses."""
    found, returned = Counter(), 0.0

    def to_sea(records, chance, ocean):
        nonlocal returned
        returned += chance * ocean
        found[records] += chance * (1 - ocean)
        for first, second in itertools.product([True, False], repeat=2):
            adult = (0.8 if first else 0.2) * (0.7 if second else 0.3)
            found[records + " aX1" * first + " aY1" * second] += chance * ocean * adult

    def leave(records, chance, dams, bypasses):
        if not dams:
            to_sea(records, chance, expit(-3 + np.log(ODDS_RATIO) * bypasses))
            return
        found[records] += chance * (1 - SURVIVAL)
        leave(records, chance * SURVIVAL * (1 - DETECTION), dams[1:], bypasses)
        seen, share = chance * SURVIVAL * DETECTION, barged * (dams[0] == "A")
        leave(f"{records} {dams[0]}", seen * (1 - share), dams[1:], bypasses + 1)
        if share:
            to_sea(f"{records} A A_T", seen * share, 0.04)

    leave("REL", 1.0, DAMS, 0)
    return found, returned


def test_the_effect_and_the_system_ratio_come_back():
    chances, returned = histories(0.6)
    data = pd.DataFrame(
        [(h, round(1e8 * x)) for h, x in chances.items()], columns=["history", "count"]
    )
    design = lifecycle.smolt_to_adult(
        DAMS, "X,Y", ages=[1], transport="A", censoring=(), bypass_effect=True
    )
    found = by_name(bs.Model(design, data).mle().summary(), "mle")
    expected = {"bypass_odds_ratio": ODDS_RATIO, "S_J": SURVIVAL**3, "p3": DETECTION}
    expected |= {"SAR_X": returned, "Rsys": returned / histories(0)[1]}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_tied_ratios_are_refused():
    with pytest.raises(InputError, match="Leave the ratios free"):
        lifecycle.smolt_to_adult(
            DAMS, "X,Y", ages=[1], transport="A", ratios="common", bypass_effect=True
        )
