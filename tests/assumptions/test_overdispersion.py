"""c-hat against its definition: the same data with every count divided by it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import branchstan as bs
from branchstan.cli.main import main
from calibration import violated_studies as studies

COUNTS = {"R A B C": 16, "R A B": 27, "R A C": 12, "R A": 45, "R B C": 18, "R B": 22, "R C": 20}
COUNTS["R"] = 94
LINE = "paths: [R -> A -> B -> C]\nmetrics: {to_b: 'reach(R, B)'}\n"
TIED = LINE + "sites: {'A, B': {detection: p}}"
QUICK = {"seed": 1, "chains": 2, "draws": 500, "warmup": 300, "progress": False}
MLE = ["mle", "mle_se", "mle_low", "mle_high"]


def model(design=LINE, times=4):
    data = pd.DataFrame({"history": list(COUNTS), "count": times * np.array([*COUNTS.values()])})
    return bs.Model(bs.parse_design(design), data)


@pytest.fixture(scope="module")
def fits():
    return {"free": model().fit(**QUICK), "tied": model(TIED).fit(**QUICK)}


def test_c_hat_of_4_is_a_quarter_of_the_animals(tmp_path):
    wide, quarter = model().fit(c_hat=4, **QUICK), model(times=1).fit(**QUICK)
    pd.testing.assert_frame_equal(wide.summary()[MLE], quarter.summary()[MLE], atol=1e-6)
    # Two runs of the sampler on one density.
    assert wide.draws("to_b").std() == pytest.approx(quarter.draws("to_b").std(), rel=0.15)
    wide.save(tmp_path)
    record, loaded = json.loads((tmp_path / "run.json").read_text()), bs.load_fit(tmp_path)
    assert (record["c_hat"], record["c_hat_applied"], loaded.c_hat) == (4, True, 4)
    profiled = (fit.profile("to_b").metric("to_b")[MLE] for fit in (loaded, quarter))
    pd.testing.assert_frame_equal(*profiled, atol=1e-4)
    k, n = (
        wide.n_parameters,
        4 * sum(c * len(h.split()) - c * ("C" in h) for h, c in COUNTS.items()),
    )
    expected = -wide.log_likelihood / 2 + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    assert wide.qaicc == record["qaicc"] == pytest.approx(expected)


def test_auto_widens_by_the_estimate_and_says_so():
    study = studies.releases_vary(np.random.default_rng(0))
    varied = bs.Model(bs.parse_design(study.design), study.data)
    plain, wide = varied.mle(), varied.mle(c_hat="auto")
    ratio = wide.metric("overall")["mle_se"] / plain.metric("overall")["mle_se"]
    assert plain.c_hat > 3 and ratio.item() == pytest.approx(plain.c_hat**0.5)
    assert "too narrow" in " ".join(plain.warnings) and "too narrow" not in " ".join(wide.warnings)
    assert varied.mle().summary().equals(plain.summary())


@pytest.mark.parametrize("bad", [0.5, "lots", float("nan"), "inf"])
def test_a_bad_c_hat_is_refused(bad):
    with pytest.raises(bs.InputError, match="c-hat cannot be"):
        model().mle(c_hat=bad)


def test_auto_needs_a_test():
    data = pd.DataFrame({"history": ["R A", "R"], "count": [50, 50]})
    with pytest.raises(bs.InputError, match="cannot be estimated"):
        bs.Model(bs.parse_design("paths: [R -> A]"), data).mle(c_hat="auto")


def test_the_nested_test_becomes_an_f_test(fits):
    plain, stated = (bs.likelihood_ratio_test(*fits.values(), c_hat=c) for c in (None, 2.5))
    assert stated.f == pytest.approx(plain.statistic / 2.5)
    assert stated.p_value == pytest.approx(stats.chi2.sf(stated.f, 1))
    auto, tests = bs.likelihood_ratio_test(*fits.values(), c_hat="auto"), model().assumptions()
    assert auto.c_hat > 1
    assert auto.p_value == pytest.approx(stats.f.sf(auto.f, 1, tests["df"].sum() / 2))


def test_fits_are_compared_under_the_fullest_ones_c_hat():
    table = bs.compare_fits({"free": model().mle(c_hat=3), "tied": model(TIED).mle()})
    assert list(table["c_hat"]) == [3, 3] and table["qaicc"].is_monotonic_increasing


def test_averages_by_their_formulas(fits):
    table = bs.compare_fits(fits, c_hat=2).set_index("fit").loc[list(fits)]
    own = pd.concat(fit.metric("p[B]") for fit in fits.values())
    found = bs.average_fits(fits, "p[B]", c_hat=2).iloc[0]
    weights = np.exp(-(table["qaicc"] - table["qaicc"].min()).to_numpy() / 2)
    weights /= weights.sum()
    assert found["mle"] == pytest.approx(weights @ own["mle"])
    variance = weights @ (2 * own["mle_se"] ** 2 + (own["mle"] - found["mle"]) ** 2)
    assert found["mle_se"] == pytest.approx(variance**0.5)
    assert found["mean"] == pytest.approx(table["stacking_weight"].to_numpy() @ own["mean"])
    assert own["q2.5"].min() - 1e-3 <= found["q2.5"] <= own["q2.5"].max() + 1e-3


def test_stacking_weights_are_the_best_on_a_grid():
    fixed = LINE + "sites: {A: {detection: P}}"
    two = {str(p): model(fixed.replace("P", str(p))).sample(**QUICK) for p in (0.4, 0.62)}
    first, second = (fit.loo().animals for fit in two.values())
    grid = np.linspace(0, 1, 1001)[:, None]
    mixed = grid * np.exp(first["elpd"].to_numpy()) + (1 - grid) * np.exp(second["elpd"].to_numpy())
    best = grid[np.argmax(np.log(mixed) @ first["count"].to_numpy()), 0]
    found = bs.compare_fits(two).set_index("fit").at["0.4", "stacking_weight"]
    assert 0.1 < best < 0.9 and found == pytest.approx(best, abs=0.002)


def test_the_command_averages_and_tests(fits, tmp_path, capsys):
    for name, fit in fits.items():
        fit.save(tmp_path / name)
    options = ["--average", "metrics", "--average", "p[B]", "--nested", "--c-hat", "2"]
    with pytest.raises(SystemExit, match="^0$"):
        main(
            ["compare", *(str(tmp_path / n) for n in fits), *options, "--out", f"{tmp_path}/a.csv"]
        )
    assert "with c-hat 2.000, F = " in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "a.csv")["name"]) == ["to_b", "p[B]"]
