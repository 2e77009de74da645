import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.linalg import expm
from support.timed import assert_recovers, rows

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.cli.movement import command
from branchstan.timing import fit_movement

STATES = ["left", "middle", "right"]
RATES = np.array([[0, 0.5, 0], [0.2, 0, 0.6], [0, 0.9, 0]])
MOVES = ["left <-> middle <-> right"]


def readings(n_tags, seed, slope=0.0):
    """Jump by jump, read at uneven times that often hide two or more moves."""
    rng, found = np.random.default_rng(seed), []
    for tag in range(n_tags):
        x, state = tag % 3 - 1, 1
        rates = RATES * np.exp(slope * x)
        jump = rng.exponential(1 / rates[state].sum())
        for time in np.cumsum(rng.choice([0.5, 1, 2], 60)):
            while jump < time:
                state = rng.choice(3, p=rates[state] / rates[state].sum())
                jump += rng.exponential(1 / rates[state].sum())
            found.append((tag, time, STATES[state], x))
    return pd.DataFrame(found, columns=["tag", "time", "state", "x"])


def test_rates_and_slopes_come_back():
    fit = fit_movement(readings(90, 1, slope=0.4), moves=MOVES, rates="x", method="mle")
    truth = {
        f"rate[{STATES[a]}->{STATES[b]}]": RATES[a, b]
        for a, b in zip(*RATES.nonzero(), strict=True)
    }
    truth |= {name.replace("rate", "rate:x"): 0.4 for name in truth}
    assert_recovers(fit, truth | {"stay[middle]": 1.25, "share[middle]": 1 / (1 + 0.4 + 2 / 3)})


def test_two_states_at_even_gaps_have_a_closed_form():
    data = readings(20, 2).assign(time=np.tile(np.arange(60), 20))
    data["state"] = np.where(data["state"] == "middle", "in", "out")
    pairs = pd.crosstab(data["state"], data.groupby("tag")["state"].shift(-1), normalize="index")
    a, b = pairs.loc["in", "out"], pairs.loc["out", "in"]
    fit = fit_movement(data, method="mle")
    expected = -np.log(1 - a - b) / (a + b) * np.array([a, b])
    assert rows(fit)["mle"][["rate[in->out]", "rate[out->in]"]].to_numpy() == pytest.approx(
        expected, rel=1e-3
    )
    assert fit.transitions(2)["mle"].to_numpy() == pytest.approx(
        (pairs @ pairs).to_numpy().ravel(), abs=1e-4
    )


def test_the_command_fits_groups_and_its_results_load(tmp_path):
    data = readings(12, 3)
    data.to_csv(tmp_path / "readings.csv", index=False)
    options = (
        f"--by x --seed 1 --chains 2 --warmup 100 --draws 100 --out {tmp_path / 'out'}".split()
    )
    result = CliRunner().invoke(
        command, [str(tmp_path / "readings.csv"), "--move", *MOVES, *options]
    )
    assert result.exit_code == 0, result.output
    fit = bs.load_fit(tmp_path / "out")
    generator = np.zeros((200, 3, 3))
    for a, b in zip(*RATES.nonzero(), strict=True):
        generator[:, a, b] = fit.draws(f"rate[{STATES[a]}->{STATES[b]}]", group="0").ravel()
    generator -= np.eye(3) * generator.sum(axis=2, keepdims=True)
    found = fit.transitions(1.5).query("group == '0'")["mean"].to_numpy()
    assert found == pytest.approx(expm(1.5 * generator).mean(axis=0).ravel())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"moves": ["left -> midle"]}, "Did you mean 'middle'"),
        ({}, {"moves": ["left -> middle -> right"]}, r"line \d+: No allowed moves lead"),
        ({"time": 1}, {}, "read twice"),
        ({"state": "left"}, {}, "1 states"),
        ({"state": ["left", "Left", "right"] * 40}, {}, "'Left'.*letter case"),
        ({}, {"rates": "y"}, "no column 'y'"),
        ({}, {"step": 0}, "above 0"),
    ],
)
def test_bad_input_is_explained(change, options, message):
    with pytest.raises(InputError, match=message):
        fit_movement(readings(2, 4).assign(**change), method="mle", **options)


def test_a_fit_raises_the_warnings_that_it_keeps(tmp_path):
    rows = [f"{tag},{day},{state}" for tag in "ab" for day, state in enumerate("LLRRLRL")]
    path = tmp_path / "readings.csv"
    path.write_bytes("\n".join(["tag,time,state", *rows]).replace("R", "forêt").encode("cp1252"))
    with pytest.warns(bs.BranchstanWarning) as raised:
        fit = fit_movement(path, method="mle")
    assert {str(warning.message) for warning in raised} >= set(fit.warnings)
