"""Both engines against closed forms. CmdStan's half skips where none is installed."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.stan import assert_parses, require_cmdstan

from branchstan.base.errors import EngineError, InputError
from branchstan.engines import engine
from branchstan.engines.diagnostics import diagnose
from branchstan.engines.sampler import choose_seed, sample, sample_with_retry
from branchstan.engines.settings import Program, SamplerSettings

# One program for nearly every test, so that CmdStan compiles once.
CODE = """
data {
  int<lower=0> K;
  array[K] int released;
  array[K] int seen;
  int<lower=0> R;
  matrix[R, 3] centre;
  real<lower=0> spread;
  int<lower=0> F;  // 1 adds Neal's funnel
  real echo;
}
parameters {
  vector<lower=0, upper=1>[K] p;
  matrix[R, 3] m;
  array[F] real log_scale;
  vector[5 * F] funnel;
}
model {
  if (K > 0) seen ~ binomial(released, p);
  to_vector(m) ~ normal(to_vector(centre), spread);
  for (f in 1:F) {
    log_scale[f] ~ normal(0, 3);
    funnel ~ normal(0, exp(log_scale[f]));
  }
}
generated quantities {
  real echoed = echo;
  vector[K] missed = 1 - p;
}
"""
CENTRE = np.array([[1.0, 2.0, 3.0], [40.0, 50.0, 60.0]])
DATA = {
    "K": 2,
    "released": np.array([20, 100]),
    "seen": np.array([3, 90]),
    "R": 2,
    "centre": CENTRE,
    "spread": 0.1,
    "F": 0,
    "echo": 0.1 + 0.2,
}
NO_BINOMIALS = {"K": 0, "released": [], "seen": []}
NO_MATRIX = {"R": 0, "centre": np.empty((0, 3))}


def program(**changes):
    return Program(CODE, DATA | changes)


@pytest.fixture(params=["stanli", "cmdstan"])
def settings(request):
    if request.param == "cmdstan":
        require_cmdstan()
    return SamplerSettings(seed=1, engine=request.param, warmup=300, draws=500)


def test_the_test_program_is_valid_stan():
    assert_parses(CODE)


def test_draws_match_the_conjugate_posterior(settings, capfd):
    draws = sample(program(), settings)
    assert draws.variables["p"].shape == (4, 500, 2)
    for column, exact in enumerate([stats.beta(4, 18), stats.beta(91, 11)]):
        p = draws.variables["p"][..., column]
        assert p.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(1000))
        assert p.std() == pytest.approx(exact.std(), rel=0.1)
    np.testing.assert_allclose(draws.variables["m"].mean(axis=(0, 1)), CENTRE, atol=0.02)
    assert diagnose(draws).divergences == 0
    assert draws.engine_version
    assert capfd.readouterr() == ("", "")


def test_statistics_belong_to_their_own_draw(settings):
    draws = sample(program(), settings)
    p, m = draws.variables["p"], draws.variables["m"]
    # With the Jacobian of the logit, and without constants.
    lp = np.log(p) @ [4, 91] + np.log1p(-p) @ [18, 11] - 50 * ((m - CENTRE) ** 2).sum(axis=(2, 3))
    assert np.ptp(draws.stats["lp"] - lp) < 1e-9
    assert set(draws.stats) == {
        *("lp", "acceptance_rate", "step_size", "tree_depth", "n_steps", "diverging", "energy")
    }
    assert draws.stats["diverging"].dtype == bool


def test_the_seed_alone_decides_the_draws(settings):
    first = sample(program(), settings).variables["p"]
    again = sample(program(), settings, lambda done, total: None).variables["p"]
    other = sample(program(), replace(settings, seed=2**32 - 1)).variables["p"]
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()
    assert len(set(first[:, -1, 0])) == 4


@pytest.mark.parametrize("value", [0.1 + 0.2, -np.inf, np.nan, 1e-300])
def test_numbers_pass_through_with_every_digit(settings, value):
    draws = sample(program(echo=value), replace(settings, chains=1, warmup=20, draws=1))
    np.testing.assert_array_equal(draws.variables["echoed"], [[value]])


def test_progress_rises_to_the_total_and_the_callback_may_print(settings, capsys):
    seen = []

    def report(done, total):
        seen.append((done, total))
        print("tick")

    sample(program(), settings, report)
    assert seen == sorted(seen)
    assert seen[-1] == (3200, 3200)
    assert seen[0][0] <= 800  # how many more come between depends on timing
    assert capsys.readouterr().out == "tick\n" * len(seen)


def test_a_fault_in_the_callback_is_not_swallowed(settings):
    with pytest.raises(ZeroDivisionError):
        sample(program(), settings, lambda done, total: 1 / 0)


def test_chains_take_the_starting_values_in_turn(settings):
    inits = [{"p": [0.2, 0.9], "m": CENTRE + shift} for shift in (0.0, 0.5)]
    # Steps this small leave each chain where it began.
    still = replace(program(spread=100.0), inits=inits, inv_metric=np.full(8, 1e-30))
    draws = sample(still, replace(settings, warmup=0, draws=1, max_depth=1))
    expected = [CENTRE, CENTRE + 0.5, CENTRE, CENTRE + 0.5]
    np.testing.assert_allclose(draws.variables["m"][:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("metric", ["diag_e", "dense_e"])
@pytest.mark.parametrize("shaped", [np.asarray, np.diag])
def test_a_good_guess_at_the_covariance_shortens_trajectories(settings, metric, shaped):
    plain = replace(program(spread=0.005), inits=[{"p": [0.2, 0.9], "m": CENTRE}])
    guided = replace(plain, inv_metric=shaped([0.3, 0.1] + [0.005**2] * 6))
    brief = replace(settings, warmup=15, draws=30, metric=metric)  # too short to learn a metric
    steps = [sample(each, brief).stats["n_steps"].mean() for each in (plain, guided)]
    assert steps[1] < steps[0] / 4


@pytest.mark.parametrize(("changes", "empty"), [(NO_BINOMIALS, "missed"), (NO_MATRIX, "m")])
def test_containers_of_no_length_come_back_empty(settings, changes, empty):
    draws = sample(program(**changes), settings)
    assert set(draws.variables) == {"p", "m", "log_scale", "funnel", "echoed", "missed"}
    assert draws.variables[empty].shape == (4, 500, 0)
    assert diagnose(draws).max_r_hat < 1.02


def test_a_program_with_nothing_to_sample_runs_without_complaint(settings):
    draws = sample_with_retry(program(**NO_BINOMIALS, **NO_MATRIX), settings)
    assert draws.variables["echoed"].shape == (4, 500)
    assert diagnose(draws).problems == ()
    assert draws.notes == ()


def test_failures_carry_stans_reason(settings):
    with pytest.raises(EngineError, match="spread"):
        sample(program(spread=-1.0), settings)
    with pytest.raises(EngineError, match="(?i)initial"):
        sample(replace(program(), inits=[{"p": [0.2, 0.9], "m": CENTRE * 1e200}]), settings)
    with pytest.raises(EngineError, match="nowhere"):
        sample(Program("model { nowhere ~ normal(0, 1); }", {}), settings)


def test_good_draws_are_not_made_twice():
    settings = SamplerSettings(seed=3)
    draws = sample_with_retry(program(), settings)
    assert (draws.settings, draws.notes) == (settings, ())


def test_poor_draws_are_made_again_and_the_user_is_told():
    settings = SamplerSettings(seed=3, warmup=300, draws=300)
    first = diagnose(sample(program(F=1), settings))
    draws = sample_with_retry(program(F=1), settings)
    assert first.divergences > 0
    assert draws.settings.target_accept > settings.target_accept
    assert draws.variables["p"].shape[1] == draws.settings.draws
    assert f"{first.divergences} divergence" in draws.notes[0]
    assert diagnose(draws).problems  # no setting cures this funnel, and that must still show


def test_chains_that_are_only_too_short_are_extended():
    code = """parameters { vector[2] x; } transformed parameters { real y = 2 * x[1]; }
    model { x[1] ~ normal(0, 1); x[2] ~ normal(x[1], 0.2); }"""
    settings = SamplerSettings(seed=3, warmup=300, draws=400)
    first = sample(Program(code, {}), settings)
    assert diagnose(first).min_ess < 400
    draws = sample_with_retry(Program(code, {}), settings)
    x = draws.variables["x"]
    np.testing.assert_array_equal(x[:, :400], first.variables["x"])
    assert x.shape[1] == draws.settings.draws == draws.stats["lp"].shape[1] > 400
    assert "extended" in draws.notes[0]
    assert diagnose(draws).problems == ()
    assert x[:, 400:, 0].std() == pytest.approx(1, abs=0.12)


def test_a_short_trial_is_not_repeated():
    assert sample_with_retry(program(F=1), SamplerSettings(3, warmup=50, draws=50)).notes == ()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"engine": "cmdstn"}, "Did you mean 'cmdstan'"),
        ({"metric": "dense"}, "Did you mean 'dense_e'"),
        ({"seed": -1}, "seed cannot be -1"),
        ({"seed": 2**32}, "seed cannot be"),
        ({"chains": 0}, "chains cannot be 0"),
        ({"draws": 10.5}, "whole number"),
        ({"target_accept": 1.0}, "between 0 and 1"),
    ],
)
def test_bad_settings_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        sample(program(), SamplerSettings(**{"seed": 1} | changes))


def test_a_seed_is_kept_or_chosen():
    assert choose_seed(0) == 0
    assert type(choose_seed(np.int64(7))) is int
    assert len({choose_seed(None) for _ in range(5)}) > 1


def test_declarations_are_told_from_statements():
    code = """
    functions { vector f(vector x) { vector[2] hidden; return x; } }
    parameters {
      real<lower=0> scalar;  // vector[3] commented;
      array[N[1], 2] real<lower=min(a), upper=1> one, two;
      array[N] simplex[3] three;
      cholesky_factor_corr[K] four;
    }
    transformed parameters {
      row_vector<lower=0>[K] five = f({1, 2})';
      { vector[K] local; }
      for (k in 1:K) five[k] = 0;
      if (K > 1) five[1] = 2;
      five[2] = 1;
      matrix[K, K] six;
    }
    """
    assert engine.declared_containers(code, "parameters") == ["one", "two", "three", "four"]
    assert engine.declared_containers(code, "transformed parameters") == ["five", "six"]
    assert engine.declared_containers(code, "generated quantities") == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX process groups")
def test_ctrl_c_stops_every_chain_and_keeps_earlier_results(settings, tmp_path):
    (tmp_path / "summary.csv").write_text("earlier")
    data = {name: np.asarray(value).tolist() for name, value in DATA.items()}
    script = f"""
import signal, sys
from branchstan.base.output import staged_directory
from branchstan.engines.settings import Program, SamplerSettings
from branchstan.engines.sampler import sample
signal.signal(signal.SIGINT, signal.default_int_handler)
settings = SamplerSettings(1, {settings.engine!r}, warmup=10_000_000, draws=1)
try:
    with staged_directory(sys.argv[1]) as folder:
        (folder / "summary.csv").write_text("later")
        sample(Program({CODE!r}, {data!r}), settings, lambda *_: print("begun", flush=True))
except KeyboardInterrupt:
    sys.exit(130)
"""
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as run:
        try:
            assert run.stdout.readline().strip() == b"begun"
            os.killpg(run.pid, signal.SIGINT)  # as a terminal does
            assert run.wait(60) == 130
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"summary.csv": "earlier"}
