import os
import threading
import warnings

import numpy as np
import pytest
from helpers import random_omega, random_problem

import beamee
from beamee.workers import cluster

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}


def local_cluster(n_workers=1, **options):
    from distributed import LocalCluster

    return LocalCluster(n_workers=n_workers, threads_per_worker=2, **LOOPBACK, **options)


@pytest.fixture(scope="module")
def address():
    beamee.search(random_problem(), effort=0.1)  # Compile here, so that the worker only loads.
    with local_cluster() as running:
        yield running.scheduler_address


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "waterfill", "search", "reference"])
def test_a_cluster_gives_the_same_bits_and_keeps_errors_in_place(address, method, monkeypatch):
    monkeypatch.setattr(cluster, "_IN_FLIGHT", 2)
    budgets, seen = [0.01, -1.0, 0.02, 0.03], []
    local = beamee.sweep(random_problem(), budgets, method, jobs=1)
    remote = beamee.sweep(
        random_problem(), budgets, method, scheduler=address, progress=lambda *n: seen.append(n)
    )
    assert seen == [(done, 4) for done in (1, 2, 3, 4)]
    assert isinstance(remote[1], beamee.InputError) and str(remote[1]) == str(local[1])
    for index in (0, 2, 3):
        assert np.array_equal(remote[index].power, local[index].power)
        assert np.array_equal(remote[index].history, local[index].history)


def test_problems_are_made_on_the_workers(address):
    here = os.getpid()
    made = [lambda: beamee.Problem([[[1e-12]]], p_max=1.0 + (os.getpid() != here))]
    assert beamee.solve_many(made, scheduler=address)[0].problem.p_max == 2


def test_the_commands_give_the_same_files(address, cli, tmp_path):
    np.save(tmp_path / "drop.npy", random_omega())
    sweep = ["sweep", tmp_path / "drop.npy", "--points=3"]
    local, remote = cli(*sweep), cli(*sweep, "--scheduler", address)
    assert remote.code == 0 and remote.out == local.out
    make = ["bank", "make", tmp_path / "drop.npy", "--p-max=10mW,1W", "--format=json", "--out"]
    assert cli(*make, tmp_path / "here").code == 0
    assert cli(*make, tmp_path / "there", "--scheduler", address).code == 0
    here, there = (
        {path.name: path.read_text() for path in (tmp_path / name).iterdir()}
        for name in ("here", "there")
    )
    assert len(here) == 2 and here == there


def test_what_cannot_reach_a_cluster_gets_a_clear_error(address, cli):
    lock = threading.Lock()
    with pytest.raises(beamee.InputError, match="cannot be sent"):
        beamee.solve_many([lambda: lock], scheduler=address)
    with pytest.raises(beamee.InputError, match="must be an address"):
        beamee.solve_many([random_problem()], scheduler=8786)
    run = cli("sweep", "--scheduler", "nonsense://")
    assert run.code == 2 and "cannot reach" in run.err


@pytest.mark.slow
def test_a_problem_that_kills_its_worker_does_not_lose_the_batch():
    import dask

    once = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with once, local_cluster(silence_logs=60) as running, pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "_IN_FLIGHT", 1)
        problems = [lambda: os._exit(1), random_problem()]
        lost, kept = beamee.solve_many(problems, scheduler=running.scheduler_address)
    assert isinstance(lost, ChildProcessError) and kept.converged


@pytest.mark.slow
def test_results_so_far_outlive_the_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "_IN_FLIGHT", 1)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    with local_cluster(processes=False, protocol="tcp", silence_logs=60) as running:
        first, *rest = beamee.solve_many(
            [random_problem()] * 3,
            scheduler=running.scheduler_address,
            progress=lambda *_: running.close(),
        )
    assert first.converged and all("went away" in str(error) for error in rest)


def empty_cluster():
    return local_cluster(0, processes=False, protocol="tcp", silence_logs=60)


def test_an_adaptive_cluster_may_start_with_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 5)
    with empty_cluster() as running:
        running.adapt(minimum=0, maximum=1, interval="50ms")
        assert cluster.on_cluster(abs, [-1, -2], running.scheduler_address) == [1, 2]


def test_the_wait_for_a_worker_is_not_silent(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.05)
    said = []

    def start_a_worker(message, *_):
        said.append(str(message))
        running.scale(1)

    with empty_cluster() as running, warnings.catch_warnings():
        warnings.filterwarnings("always", ".*no workers")
        warnings.showwarning = start_a_worker
        assert cluster.on_cluster(abs, [-1], running.scheduler_address) == [1]
    assert any("has no workers after 0.05 s" in message for message in said)


def test_a_worker_with_other_code_is_refused_whenever_it_joins(monkeypatch):
    monkeypatch.setattr(cluster, "_own_digest", lambda: "not the worker's")
    with local_cluster(0, silence_logs=60) as running:
        running.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        for items in ([-1], []):  # The second call finds the worker there, and sends it no task.
            with pytest.raises(beamee.InputError, match="another version"):
                cluster.on_cluster(abs, items, running.scheduler_address, instead=lambda *_: 0)


def test_other_code_in_the_middle_of_a_batch_loses_no_result(address, monkeypatch):
    monkeypatch.setattr(cluster, "_IN_FLIGHT", 1)
    first, second = beamee.solve_many(
        [random_problem()] * 2,
        scheduler=address,
        progress=lambda *_: monkeypatch.setattr(cluster, "_own_digest", lambda: "another"),
    )
    assert first.converged and "another version" in str(second)


def test_an_import_error_of_a_task_is_not_blamed_on_the_worker(address):
    with pytest.raises(ModuleNotFoundError, match="no_such_module"):
        cluster.on_cluster(__import__, ["no_such_module"], address)
