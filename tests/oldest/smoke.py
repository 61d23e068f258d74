"""What `make test-oldest` runs: each dependency at work, in the oldest version that we allow."""

import json
import subprocess
import sys
from importlib.metadata import version

import h5py
import numpy as np
import pytest
from helpers import (
    ROOT,
    SUFFIXES,
    assert_same,
    assert_trustworthy,
    distance,
    random_omega,
    random_problem,
)
from lower_bounds import lower_bounds
from packaging.version import Version

import beamee

# Each of these groups compiles one solver, so they run side by side.
waterfill, newton = (pytest.mark.xdist_group(name) for name in ("waterfill", "newton"))


def test_the_lower_bounds_are_what_is_installed():
    for name, bound in lower_bounds().items():
        assert Version(version(name.partition("[")[0])) == Version(bound)


@waterfill
def test_both_solvers_agree_at_the_papers_size(cli):
    run = cli("compare", "--json")
    assert run.code == 0 and json.loads(run.out)["agree"]


@waterfill
def test_the_command_line_solves_draws_and_stores(cli, tmp_path):
    run = cli("solve", "--plot", tmp_path / "a.png", "--out", tmp_path / "a.mat")
    assert run.code == 0 and "Rate (bit/s/Hz)" in run.out
    assert cli("check", tmp_path / "a.mat").code == 0
    beamee.plots.explore(random_problem(), p_max=[]).save(tmp_path / "a.html")
    assert cli("bank", "judge", "-h").code == 0
    page = cli("solve", "-h").out
    assert "coupling matrices" in page and "Examples:" in page and "UNSET" not in page
    assert cli("solve", "--xi", "many").code == 2


@newton
def test_newton_and_the_certificate():
    problem = random_problem(p_max=0.1)
    result = beamee.solve(problem, "newton")
    assert_trustworthy(result)
    assert beamee.certify(problem, start=result.power).closed


@newton
@pytest.mark.parametrize("options", [{"solver": "scs"}, {"de": "frozen", "form": "log_det"}])
def test_other_conic_routes(options):
    problem = random_problem(p_max=0.05)
    default = beamee.solve(problem, "reference", de=options.get("de", "exact"), max_iterations=2)
    other = beamee.solve(problem, "reference", max_iterations=2, **options)
    assert other.iterations == 2 and distance(other.power, default.power) < 1e-8


@newton
def test_files(tmp_path):
    result = beamee.solve(random_problem(p_max=0.01), "reference", trace=True)
    for suffix in SUFFIXES:
        beamee.save(result, tmp_path / f"r{suffix}")
        assert_same(result, beamee.load(tmp_path / f"r{suffix}"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["omega"] = random_omega()
    assert np.array_equal(beamee.load_omega(tmp_path / "a.h5"), random_omega())


@waterfill
def test_damaged_caches():
    tests = ROOT / "tests/core/workers/test_code_cache.py"
    subprocess.run([sys.executable, "-m", "pytest", "-p", "no:cacheprovider", tests], check=True)


@newton
def test_processes_clusters_and_memory():
    from distributed import LocalCluster

    from beamee.workers.cluster import on_cluster
    from beamee.workers.memory import shortage

    results = beamee.sweep(random_problem(), [0.01, 0.02], "reference", jobs=2)
    assert all(result.converged for result in results)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=0, **loopback) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert on_cluster(abs, [-1, -2], cluster.scheduler_address) == [1, 2]
    assert "GB is free" in shortage(1e18)
