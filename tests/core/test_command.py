"""The command line and saved fits, as a user meets them."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import stanli
from support.stan import assert_parses, require_cmdstan
from support.studies import model_of

import branchstan as bs
from branchstan.base.output import read_own_csv
from branchstan.cli.main import COMMANDS, main

HEADER = "name,group,status,mean,sd,q2.5,q50,q97.5,ess_bulk,r_hat,mle,mle_se,mle_low,mle_high"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shortnose")
    with pytest.raises(SystemExit, match="0"):
        main(["example", "shortnose", "--out", str(folder), "--seed", "7", "--profile", "S2011"])
    return folder


def inputs(folder):
    return folder / "shortnose.yaml", folder / "shortnose_counts.csv"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_example_writes_every_file(results):
    for name in ("run.json", "posterior.nc", "model.stan", "data.json", "report.html"):
        assert (results / name).stat().st_size > 100
    assert (results / "summary.csv").read_text().splitlines()[0] == HEADER
    record = json.loads((results / "run.json").read_text())
    keys = ("format_version", "engine", "seed", "animals", "divergences", "n_parameters")
    assert [record[key] for key in keys] == [2, "stanli", 7, 53, 0, 15]
    assert record["log_likelihood"] == pytest.approx(-168.4386, abs=1e-4)
    assert set(record["inputs"]) == {path.name for path in inputs(results)}


def test_the_program_runs_by_itself(results):
    assert_parses((results / "model.stan").read_text())
    alone = stanli.Model(stan_file=str(results / "model.stan"), data=str(results / "data.json"))
    first = 1 / (1 + np.exp(-alone.sample(seed=1, refresh=0)["paired_logit_S[1]"]))
    summary = pd.read_csv(results / "summary.csv", index_col="name")
    assert first.mean() == pytest.approx(summary.at["S[R]", "mean"], abs=0.01)


def test_a_saved_fit_loads_whole(results, tmp_path):
    fit = bs.load_fit(results)
    saved = read_own_csv(results / "summary.csv")
    pd.testing.assert_frame_equal(fit.summary(), saved, check_dtype=False)
    assert fit.metric("S1 * S2 * S3 * S4").at[0, "mean"] == pytest.approx(saved.at[4, "mean"])
    fit.save(tmp_path)
    for name in ("summary.csv", "model.stan", "data.json", "goodness_of_fit.csv"):
        assert (tmp_path / name).read_bytes() == (results / name).read_bytes()


def test_the_same_seed_gives_the_same_draws(results):
    saved = bs.load_fit(results).draws("S2011")
    model = bs.Model(*inputs(results))
    np.testing.assert_array_equal(model.sample(seed=7).draws("S2011"), saved)
    assert not np.array_equal(model.sample(seed=8).draws("S2011"), saved)


def test_arviz_data_are_named_by_site_and_edge(results):
    import arviz

    fit = bs.load_fit(results)
    for data in (fit.to_arviz(), arviz.from_netcdf(results / "posterior.nc")):
        phi = data.posterior["phi"].sel(edge="L1->R2")
        np.testing.assert_array_equal(phi, fit.draws("phi[L1->R2]"))
        assert "L5" not in data.posterior["p"].site
        assert data.constant_data["status"].sel(row="p[L5]") == "confounded"
        assert data.sample_stats["diverging"].shape == data.posterior["S2011"].shape == (4, 1000)


def test_a_fit_with_groups_effects_and_awkward_names_loads_whole(tmp_path):
    rng = np.random.default_rng(0)
    design = (
        "name: '*/ <b>'\npaths: ['=R -> 01 -> */']\nsites: {'*/': {detection: 0.9}}\n"
        "effects: {survival: site + s(x) + (1 | lot)}\nconstants: {k: 'beta(9, 1)'}\n"
        "metrics: {'a/b': 'k * reach(=R, 01)', p: 'p[01]'}"
    )
    fish = pd.DataFrame({"history": rng.choice(["=R", "=R 01", "=R 01 */", "=R */"], 120)})
    fish = fish.assign(
        x=rng.integers(20, size=120), lot=rng.choice(list("abc"), 120), g=["01", "=1"] * 60
    )
    fit = model_of(design, fish, by="g", shared="detection").fit(seed=1, draws=60, warmup=100)
    fit.save(tmp_path)
    loaded = bs.load_fit(tmp_path)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.loo().elpd == fit.loo().elpd
    assert set(loaded.to_arviz().posterior["a_b"].group.values) == {"01", "=1"}
    assert_parses((tmp_path / "model.stan").read_text())


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("history,count\nR L1,3\nR L3 L1,1\n", "line 3"),
        ("history,count\nR L11,3\n", "Did you mean 'L1'"),
        ("from,to,count\nR,L1,5\nL1,,3\n", "L1"),
    ],
)
def test_bad_data_exit_with_status_2_and_leave_earlier_results(run, results, tmp_path, data, words):
    (tmp_path / "bad.csv").write_text(data)
    before = contents(results)
    status, out, err = run("fit", inputs(results)[0], tmp_path / "bad.csv", "--out", results)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert "bad.csv, line" in err
    assert words in err
    assert contents(results) == before


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_leaves_earlier_results(results):
    before = contents(results)
    command = [sys.executable, "-m", "branchstan", "example", "shortnose", "--out", results]
    with subprocess.Popen(
        [*command, "--warmup", "9000000"],
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        child.stderr.readline()
        time.sleep(3)
        child.send_signal(signal.SIGINT)
        try:
            assert "Traceback" not in child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert child.returncode == 130
    assert contents(results) == before


def test_an_edited_example_is_not_overwritten(run, tmp_path):
    (tmp_path / "delta.yaml").write_text("my own work")
    assert run("example", "delta", "--out", tmp_path)[0] == 2
    assert contents(tmp_path) == {"delta.yaml": b"my own work"}


def test_check_writes_statuses_and_spares_a_fit(run, results, tmp_path):
    status, out, _ = run("check", inputs(results)[0], "--out", tmp_path)
    assert status == 0
    assert "second line at L5" in out.replace("\n  ", " ")
    assert (
        pd.read_csv(tmp_path / "summary.csv", index_col="name").at["p[L5]", "status"]
        == "confounded"
    )
    assert run("fit", *inputs(results), "--method", "mle", "--out", tmp_path)[0] == 0
    assert run("check", *inputs(results), "--out", tmp_path)[0] == 0
    assert bs.load_fit(tmp_path).n_parameters == 15
    assert "boundary" in (tmp_path / "check/summary.csv").read_text()


def test_stan_writes_the_program_only(run, results, tmp_path):
    assert run("stan", *inputs(results), "--out", tmp_path)[0] == 0
    assert contents(tmp_path) == {
        n: (results / n).read_bytes() for n in ("model.stan", "data.json")
    }
    assert_parses(run("stan", inputs(results)[0])[1])


def test_commands_on_a_saved_fit(run, results, tmp_path):
    table = tmp_path / "table.csv"
    assert run("metric", results, "1 - S2011", "--out", table)[0] == 0
    assert pd.read_csv(table).at[0, "mle"] == pytest.approx(1 - 0.5908, abs=1e-4)
    assert run("escapement", results, "--total", 530, "--sd", 10, "--out", table)[0] == 0
    assert pd.read_csv(table, index_col="name").at["N[L3]", "mle"] == pytest.approx(250)
    assert (
        run("fit", *inputs(results), "--method=mle", "--unbounded", "--out", tmp_path / "u")[0] == 0
    )
    assert run("compare", results, tmp_path / "u", "--out", table)[0] == 0
    assert list(pd.read_csv(table)["log_likelihood"]) == pytest.approx(
        [-168.4342, -168.4386], abs=1e-4
    )
    assert run("metric", tmp_path, "S1")[0] == 2


def test_help_lists_every_command_without_loading_the_numerical_libraries():
    script = "import sys\nfrom branchstan.cli.main import main\ntry: main(['--help'])\n"
    script += "finally: print({'numpy', 'pandas', 'networkx'} & set(sys.modules))"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert all(f"  {name} " in out for name in COMMANDS)
    assert out.endswith("set()\n")


def test_cmdstan_agrees_with_stanli(results):
    require_cmdstan()
    summary = bs.Model(*inputs(results)).sample(seed=1, engine="cmdstan").summary()
    saved = bs.load_fit(results).summary()
    assert (abs(summary["mean"] - saved["mean"]) / saved["sd"]).max() < 0.12
