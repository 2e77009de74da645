import numpy as np
import pandas as pd
import pytest
from lifecycle.helpers import expected_data, mle, rows, simulated_data
from lifecycle.radio_reference import Drawn, Radio
from lifecycle.smolt_reference import Smolts
from scipy.special import chdtrc

import branchstan as bs
from branchstan.families.routes.model.simulate import simulate_histories
from branchstan.lifecycle import River, adult_radio, smolt_to_adult


def smolt_design():
    return smolt_to_adult(
        "J1,J2,J3,J4", "X,Y,Z", ages=[1, 2], transport="J1,J3", adult_censoring="X"
    )


@pytest.mark.parametrize("name", ["5b", "5c", "smolts"])
def test_the_simulator_draws_histories_with_their_brute_force_chances(name):
    if name == "smolts":
        design, chances = smolt_design(), Smolts.drawn(1).histories()
    else:
        design, chances = adult_radio(River(2), name), Radio(name, 2, Drawn(1)).histories()
    analysis, fish = mle(design, expected_data(chances, 1e11))._analysis, 10**8
    values = analysis.family.spec.values(analysis.optimum.theta[:, None])[..., 0]
    releases = {design.releases[0]: np.array([fish])}
    drawn = simulate_histories(
        analysis.family.spec.layout, values, releases, np.random.default_rng(1)
    )
    nodes = design.network.nodes
    names = [" ".join(nodes[node].observed_as for node in history) for history in drawn["history"]]
    observed, expected = drawn["count"].groupby(names).sum(), fish * pd.Series(chances)
    assert set(observed.index) <= set(expected.index)
    statistic = (observed.sub(expected, fill_value=0) ** 2 / expected).sum()
    assert chdtrc(len(expected) - 1, statistic) > 0.001


@pytest.mark.slow
def test_the_default_prior_covers_the_truth_when_one_smolt_in_a_hundred_returns():
    study = Smolts.drawn(2, ocean=(0.004, 0.006))
    truth = pd.Series(study.measures())[["O_NT", "R1", "R3", "Rsys", "D1", "SAR_X"]]
    design, chances = smolt_design(), study.histories()
    covered, ratios = [], []
    for seed in range(240):
        rng = np.random.default_rng([seed, 9])
        model = bs.Model(design, simulated_data(chances, 20_000, rng))
        found = rows(model.fit(seed=seed, chains=2, draws=400, warmup=300)).loc[truth.index]
        covered.append((found["q2.5"] < truth) & (truth < found["q97.5"]))
        # With about 45 in-river adults any estimate of a ratio is skewed, so the prior's own
        # pull is measured against the MLE of the same study.
        ratios.append(found["q50"] / found["mle"])
    print(pd.DataFrame({"coverage": np.mean(covered, 0), "ratio": np.mean(ratios, 0)}, truth.index))
    assert np.mean(covered, axis=0).min() >= 0.85
    assert np.abs(np.mean(ratios, axis=0) - 1).max() < 0.05
