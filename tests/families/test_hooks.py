"""Predictions and checks of fit of the hazard, movement and abundance families."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.special import expit
from support.families import SAMPLER, fitted, readings

from branchstan import timing
from branchstan.base.errors import BranchstanWarning, InputError
from branchstan.families.hazards.observations import Chances
from branchstan.families.movement.observations import transition_chances


def test_a_predicted_hazard_follows_its_slope_and_averages_to_the_summarys():
    fit = fitted("hazards")
    rows, (low, high) = (
        fit.summary().set_index("name"),
        fit.predict({"x": [0, 1]}, "death_hazard").mle,
    )
    assert np.log(high / low) == pytest.approx(rows.at["death:x", "mle"])
    model = fit._analysis.family.model
    share = model.weights.mean(axis=1) @ model.classes.frame["x"]
    assert low + share * (high - low) == pytest.approx(
        rows.at["death_hazard[all]", "mle"], rel=1e-6
    )
    with pytest.warns(BranchstanWarning, match="extrapolation"):
        fit.predict({"x": 5})
    with pytest.raises(InputError, match="cannot be predicted"):
        fit.predict({"x": 0}, "p[2]")


def test_the_m_array_agrees_with_the_backward_recursion():
    fit = fitted("hazards")
    at = Chances(fit._analysis.family.model, fit._analysis.thinned(3))
    assert at.next_records()[..., -1] == pytest.approx(1 - at.seen_again())


def test_transition_chances_are_the_matrix_exponential():
    analysis = fitted("movement")._analysis
    model, theta = analysis.family.model, analysis.thinned(1)
    rates = np.exp([rate(theta[:, 0]) for rate in model.rates])
    expected = [expm(np.tensordot(own, model.incidence, 1)) for own in rates.T]
    assert transition_chances(model, theta)[0] == pytest.approx(np.array(expected), abs=1e-12)


def test_predicted_rates_are_those_of_each_group_fitted_alone():
    data = readings()
    alone = timing.fit_movement(data[data["x"] == 1], method="mle").summary()
    predicted = fitted("movement").predict({"x": 1})
    assert predicted["mle"].to_numpy() == pytest.approx(alone["mle"][:6].to_numpy(), rel=1e-3)


def test_a_group_is_averaged_over_its_own_readings():
    data = readings().query("g == 'u' or x == 1")
    fit = timing.fit_movement(data, rates="x", by="g", method="mle")
    own = fit.predict({"g": "v", "x": 1})["mle"].to_numpy()
    assert fit.predict({"g": "v"}, average=True)["mle"].to_numpy() == pytest.approx(own)
    with pytest.raises(InputError, match="No animal in the fit had g w"):
        fit.predict({"g": "w"})


def test_the_check_of_fit_notices_an_animal_with_a_memory():
    check = timing.fit_movement(readings(sticky=True), **SAMPLER).goodness_of_fit()
    assert check.p_value < 0.01 and check.cells["misfit"].any()


def test_predicted_catchability_is_stans_own_regression():
    fit = fitted("abundance")
    stans = expit(fit._variables["mean_logit_p"][..., :3]).mean(axis=(0, 1))
    table = fit.predict(pd.DataFrame({"x": [0, 1, 2]}))
    assert table["mean"].to_numpy() == pytest.approx(stans)
