import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats
from support.timed import CHAIN, chain_records, daily_table, example, study

import branchstan as bs
from branchstan.base.errors import InputError
from branchstan.cli.travel import command
from branchstan.timing import travel_regression, travel_times


def test_summaries_by_hand_with_an_array_as_one_site():
    records = pd.DataFrame(
        [
            *[(0, "R", 0), (0, "A", 1), (0, "Ga", 3), (0, "Gb", 3.01)],
            *[(1, "R", 1), (1, "A", 5), (1, "Gb", 6)],
            *[(2, "R", 2), (2, "Ga", 9)],
            (3, "R", 2),
        ],
        columns=["animal", "site", "day"],
    )
    _, routes = study(
        "paths: [R -> A -> G]\nsites: {G: {lines: [Ga, Gb]}}", records, year=[1, 1, 2, 2]
    )
    table = travel_times(routes)
    assert table[["from", "to", "animals"]].to_numpy().tolist() == [
        ["R", "A", 2],
        ["A", "G", 2],
        ["R", "G", 3],
    ]
    assert table["harmonic_mean"].tolist() == pytest.approx([1.6, 4 / 3, stats.hmean([3, 5, 7])])
    assert table["harmonic_se"][0] == pytest.approx(1.6**2 * 0.375)
    assert table[["min", "median", "max"]].iloc[2].tolist() == [3, 5, 7]
    assert travel_times(routes, by="year").query("to == 'G' and group == '2'")["mean"].tolist() == [
        7
    ]


def test_data_without_times_give_no_rows():
    design = bs.parse_design(CHAIN)
    assert travel_times(bs.Routes.from_histories(design, pd.DataFrame({"history": ["R A"]}))).empty


def test_the_regression_is_ordinary_least_squares_on_the_day_of_entry():
    records = chain_records(200)
    _, routes = study(CHAIN, records)
    table = travel_regression(routes, "flow", daily=daily_table(flow=np.sqrt))
    days = records.pivot(index="animal", columns="site", values="day")[["A", "B"]].dropna()
    expected = stats.linregress(np.sqrt(days["A"] // 1), np.log(days["B"] - days["A"]))
    found = table.query("to == 'B' and term == 'flow'")[["estimate", "se", "p_value"]].iloc[0]
    assert found.tolist() == pytest.approx(
        [expected.slope, expected.stderr, expected.pvalue], rel=1e-3
    )


def test_the_intercept_is_at_a_covariate_of_zero():
    records, length = chain_records(200), np.linspace(80, 120, 200)
    table = travel_regression(study(CHAIN, records, length=length)[1], "length")
    days = records.pivot(index="animal", columns="site", values="day")[["R", "A"]].dropna()
    expected = stats.linregress(length[days.index], np.log(days["A"] - days["R"]))
    found = table.query("to == 'A' and term == '(Intercept)'")[["estimate", "se"]].iloc[0]
    assert found.tolist() == pytest.approx(
        [expected.intercept, expected.intercept_stderr], rel=1e-3
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [("lenght", "Did you mean 'length'"), ("s(length)", "no splines"), ("same", "constant")],
)
def test_a_bad_regression_is_explained(formula, message):
    _, routes = study(CHAIN, chain_records(30), length=np.arange(30.0), same=1.0)
    with pytest.raises(InputError, match=message):
        travel_regression(routes, formula)


def test_the_command(tmp_path):
    folder = example("travel-time")[1]
    files = [folder / "design.yaml", folder / "detections.csv", "--tags", folder / "tags.csv"]
    options = ["--formula", "x", "--daily", folder / "daily.csv", "--out", tmp_path / "table.csv"]
    result = CliRunner().invoke(command, [str(word) for word in (*files, *options)])
    assert result.exit_code == 0, result.output
    slopes = pd.read_csv(tmp_path / "table.csv").query("term == 'x'")["estimate"]
    assert slopes.to_numpy() == pytest.approx([-0.3] * 6, abs=0.1)
