"""The bridge gives the same answers on ArviZ 0.23 and 1.x, checked against other sources."""

import os
import subprocess
import sys

import numpy as np
import pytest
import stanli
from scipy import signal, stats

from branchstan.base import arviz_bridge as bridge
from branchstan.base import convergence
from branchstan.base.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
STATISTICS = (convergence.ess_bulk, convergence.ess_tail, convergence.r_hat)


def autoregressive(rho, shape=(4, 1000, 3)):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=shape), axis=1)


def test_diagnostics_equal_stans_own():
    draws = autoregressive(0.7)
    draws[0, :, 1] += 1
    stan = stanli.Fit(["a", "b", "c"], draws, None, 10, 1).summary()
    np.testing.assert_allclose(convergence.ess_bulk(draws), stan.ess_bulk, rtol=0.01)
    np.testing.assert_allclose(convergence.ess_tail(draws), stan.ess_tail, rtol=0.01)
    np.testing.assert_allclose(convergence.r_hat(draws), stan.r_hat, rtol=1e-6)


@pytest.mark.parametrize("length", [8, 101, 500])
def test_diagnostics_equal_arvizs_own_with_ties_and_odd_lengths(length):
    draws = autoregressive(0.6, (3, length, 3))
    draws[..., 1] = draws[..., 1].round()
    draws[0, :, 2] *= 3
    ess, r_hat = convergence.ess_bulk(draws), convergence.r_hat(draws)
    tail = convergence.ess_tail(draws)
    import arviz

    for column in range(3):
        own = float(arviz.ess(draws[..., column], method="tail", prob=(0.05, 0.95)))
        assert tail[column] == pytest.approx(own, rel=1e-10)
        assert ess[column] == pytest.approx(float(arviz.ess(draws[..., column])), rel=1e-10)
        assert r_hat[column] == pytest.approx(float(arviz.rhat(draws[..., column])), rel=1e-10)


def test_bfmi_of_an_autoregression_has_its_closed_form():
    energy = autoregressive(0.8, (2, 20_000))
    np.testing.assert_allclose(convergence.bfmi(energy), [2 * (1 - 0.8)] * 2, rtol=0.08)
    assert np.isnan(convergence.bfmi(np.zeros((2, 100)))).all()


@pytest.mark.parametrize("statistic", STATISTICS)
def test_columns_that_do_not_vary_are_left_empty(statistic):
    draws = autoregressive(0.5, (4, 100, 8))
    draws[..., 0] = 0.0
    draws[..., 1] = np.nan
    draws[0, 0, 2] = np.nan
    draws[0, 0, 3] = np.inf
    draws[..., 4] = 0.1 + 0.2 + draws[..., 4] - draws[..., 4]  # rounding error alone
    draws[..., 6] = draws[..., 5]
    draws[..., 7] = draws[..., 5] * 1e-30  # tiny, but varying
    result = statistic(draws)
    assert np.isnan(result[:5]).all()
    assert result[5] == result[6] == statistic(draws[..., 5:6])[0]
    assert result[7] == pytest.approx(result[5], rel=0.01)


def test_too_few_draws_or_chains_are_left_empty_in_silence(capfd, caplog):
    for statistic in STATISTICS:
        assert np.isnan(statistic(autoregressive(0, (4, 7, 2)))).all()
        assert statistic(np.empty((4, 100, 0))).shape == (0,)
    assert np.isnan(convergence.r_hat(autoregressive(0, (1, 100, 2)))).all()
    assert (capfd.readouterr(), caplog.text) == (("", ""), "")


def test_psis_reweights_towards_the_target():
    x = np.random.default_rng(2).normal(size=8000)
    log_weights, k = bridge.psis(stats.norm.logpdf(x, 0.5) - stats.norm.logpdf(x) + 700)
    assert np.exp(log_weights).sum() == pytest.approx(1)
    assert np.exp(log_weights) @ x == pytest.approx(0.5, abs=0.05)
    assert k < 0.5


def test_pareto_k_is_the_tail_index_of_each_row():
    uniform = (np.arange(4000) + 0.5) / 4000
    _, k = bridge.psis(-np.outer([0.3, 0.9], np.log(uniform)))
    np.testing.assert_allclose(k, [0.3, 0.9], atol=0.04)


def test_psis_of_degenerate_ratios():
    ratios = np.zeros((3, 400))
    ratios[1, 0] = 50
    ratios[2] = np.random.default_rng(3).normal(size=400)
    ratios[2, :5] = -np.inf
    log_weights, k = bridge.psis(ratios)
    np.testing.assert_allclose(np.exp(log_weights).sum(axis=1), 1)
    assert k[0] == 0
    assert k[1] > 0.7
    assert k[2] < 0.7
    assert (log_weights[2, :5] == -np.inf).all()


GROUPS = {
    "posterior": {"p": autoregressive(0, (2, 5, 3)), "none": np.empty((2, 5, 0))},
    "sample_stats": {"diverging": np.eye(2, 5, dtype=bool), "n_steps": np.full((2, 5), 7)},
    "observed_data": {"seen": np.array([4, 5, 6])},
}
COORDS = {"site": ["01", "Río/Grande", "A->B"]}
DIMS = {"p": ["site"], "seen": ["site"]}


def test_draws_come_back_whole_and_arviz_opens_them(tmp_path):
    path = tmp_path / "posterior.nc"
    bridge.write_netcdf(path, GROUPS, COORDS, DIMS, {"study": "é", "seed": 2**32 - 1, "no": None})
    stored = bridge.read_netcdf(path)
    for group, arrays in GROUPS.items():
        assert list(stored.groups[group]) == list(arrays)
        for name, array in arrays.items():
            np.testing.assert_array_equal(stored.groups[group][name], array, strict=True)
    assert stored.coords["site"] == COORDS["site"]
    assert (stored.attrs["study"], stored.attrs["seed"]) == ("é", 2**32 - 1)

    in_memory = bridge.to_inference_data(stored.groups, stored.coords, stored.dims, stored.attrs)
    import arviz

    for data in (arviz.from_netcdf(path), in_memory):
        chosen = data.posterior["p"].sel(site="Río/Grande", chain=1)
        np.testing.assert_array_equal(chosen, GROUPS["posterior"]["p"][1, :, 1])
        assert list(arviz.summary(data, var_names="p", kind="stats").index)[2] == "p[A->B]"
        assert data.posterior.attrs["inference_library"] == "branchstan"


def test_damaged_draws_are_named(tmp_path):
    path = tmp_path / "posterior.nc"
    bridge.write_netcdf(path, GROUPS, COORDS, DIMS)
    for content in (path.read_bytes()[:3000], b"", b"name,mean\n"):
        path.write_bytes(content)
        with pytest.raises(InputError, match="posterior.nc: .*damaged"):
            bridge.read_netcdf(path)


@pytest.mark.parametrize("cache", ["fresh", "file/unwritable"])
def test_arviz_is_imported_late_and_in_silence(tmp_path, cache):
    script = """
import sys
import numpy as np
from branchstan.base import arviz_bridge as bridge
bridge.write_netcdf("x.nc", {"posterior": {"x": np.ones((2, 5))}})
bridge.read_netcdf("x.nc")
from branchstan.base import convergence
assert convergence.ess_bulk(np.arange(40.0).reshape(2, 20, 1))[0] > 0
assert "arviz" not in sys.modules
assert np.isfinite(bridge.psis(np.linspace(0, 1, 400))[1])
"""
    import matplotlib

    (tmp_path / "file").touch()
    folders = {"XDG_CACHE_HOME": str(tmp_path / cache), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | folders,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
