"""The same results on any workers, through interruptions and losses."""

import functools
import math

import pandas as pd
import pytest
from support.tasks import die_on_three, square

import branchstan as bs
from branchstan.planning import Study, fit_batch
from branchstan.planning.checkpoint import Checkpoint
from branchstan.planning.runner import map_tasks

LINE = "paths: [R -> A -> B]"
TRUTH = {"S[R]": 0.8, "p[A]": 0.6, "lambda[A->B]": 0.45}
SIZES, RUN = [20, 200], {"replicates": 15, "seed": 9}


@pytest.fixture(scope="module")
def study():
    return Study(bs.parse_design(LINE), TRUTH)


@pytest.fixture(scope="module")
def alone(study):
    return study.plan(SIZES, workers=1, **RUN).summary()


def assert_same(plan, table):
    pd.testing.assert_frame_equal(plan.summary(), table, check_exact=True)


def stop_at(count):
    def progress(done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def test_results_do_not_depend_on_the_workers_or_the_other_sizes(study, alone):
    assert_same(study.plan(SIZES, workers=2, **RUN), alone)
    larger = alone[alone["animals"] == 200].reset_index(drop=True)
    assert_same(study.plan(200, workers=1, **RUN), larger)


def test_results_come_in_order_and_errors_come_back():
    results = map_tasks(square, [3, 1, 3, 2], workers=2)
    assert [result[0] for result in results] == [9, 1, 9, 4]
    assert math.isnan(results[0][1])
    with pytest.raises(ArithmeticError, match="-1 is negative"):
        map_tasks(square, [1, -1], workers=2)


def test_a_lost_process_loses_no_task(tmp_path):
    marker = tmp_path / "died"
    assert map_tasks(functools.partial(die_on_three, marker), range(6), workers=2) == [*range(6)]
    assert marker.exists()
    with pytest.raises(bs.BranchstanError, match="died 3 times"):
        map_tasks(functools.partial(die_on_three, None), range(6), workers=2)


def test_an_interrupted_plan_resumes_with_its_seed(study, alone, tmp_path):
    path, seen = tmp_path / "checkpoint", []
    with pytest.raises(KeyboardInterrupt):
        study.plan(SIZES, workers=1, checkpoint=path, progress=stop_at(15), **RUN)
    path.write_bytes(path.read_bytes()[:-20])  # as if killed while writing
    options = {"workers": 1, "checkpoint": path, "progress": lambda done, _: seen.append(done)}
    assert_same(study.plan(SIZES, replicates=15, **options), alone)
    assert seen == [10, 15, 20, 25, 30]
    study.plan(SIZES, replicates=16, **options)
    assert seen[5:] == [30, 32]


def test_a_checkpoint_of_another_run_is_refused(study, tmp_path):
    path = tmp_path / "checkpoint"
    study.plan(20, replicates=2, seed=1, checkpoint=path)
    before, design = path.read_bytes(), study.design
    others = {
        "design": (Study(bs.parse_design(LINE + "\nmetrics: {m: 'S[R]'}"), TRUTH), {}),
        "truth": (Study(design, TRUTH | {"S[R]": 0.801}), {}),
        "division": (Study(design, TRUTH, releases={"R": 1, "A": 1}), {}),
        "seed": (study, {"seed": 2}),
        "method": (study, {"method": "nuts"}),
    }
    for what, (other, options) in others.items():
        with pytest.raises(bs.InputError, match=f"with another {what}"):
            other.plan(20, replicates=2, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_changed_result_is_redone_and_a_foreign_file_is_kept(tmp_path):
    checkpoint = Checkpoint(tmp_path / "checkpoint", {"seed": 1})
    map_tasks(abs, [-77], checkpoint=checkpoint)
    checkpoint.path.write_bytes(checkpoint.path.read_bytes().replace(b":77", b":78"))
    assert map_tasks(abs, [-77], checkpoint=checkpoint) == [77]
    checkpoint.path.write_text("my notes")
    with pytest.raises(bs.InputError, match="cannot be read as a checkpoint"):
        map_tasks(abs, [-77], checkpoint=checkpoint)
    assert checkpoint.path.read_text() == "my notes"


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as running:
        yield running


def test_a_cluster_gives_the_same_table(study, alone, cluster):
    assert_same(study.plan(SIZES, scheduler=cluster.scheduler_address, **RUN), alone)


def test_a_cluster_fits_a_batch(study, cluster, tmp_path):
    model = bs.Model(study.design, study.simulate(200, seed=1))
    batch = fit_batch({"a": model}, tmp_path, method="mle", scheduler=cluster.scheduler_address)
    assert batch.fits["log_likelihood"].item() == model.mle().log_likelihood
    assert bs.load_fit(tmp_path / "a").routes.n_animals == 200


def test_a_worker_killed_midway_loses_no_replicate(study, cluster):
    run, killed = {"replicates": 100, "seed": 9}, []

    def kill_a_busy_worker(done, total):
        busy = [
            n for n in cluster.workers.values() if n.worker_address in cluster.scheduler.workers
        ]
        busy = [n for n in busy if cluster.scheduler.workers[n.worker_address].processing]
        if done and busy and not killed:
            killed.append((busy[0].worker_address, done))
            busy[0].process.process._process.kill()

    plan = study.plan(50, scheduler=cluster.scheduler_address, progress=kill_a_busy_worker, **run)
    assert killed[0][0] not in cluster.scheduler.workers
    assert killed[0][1] < 100
    assert_same(plan, study.plan(50, workers=1, **run).summary())
