import csv
import io

import numpy as np
import pytest
from helpers import random_omega, random_problem

import beamee


@pytest.mark.parametrize("method", ["newton", "waterfill", "reference"])
def test_one_bad_problem_does_not_lose_the_batch(method):
    problem = random_problem(p_max=0.01)
    results = beamee.sweep(problem, [0.01, -1.0, 0.02], method, jobs=2)
    assert isinstance(results[1], ValueError) and "p_max" in str(results[1])
    assert np.array_equal(results[0].power, beamee.solve(problem, method).power)
    assert results[2].converged and results[2].problem.p_max == 0.02


def test_any_error_in_making_a_problem_stays_in_its_place():
    good, missing, bare = beamee.solve_many([random_problem(), lambda: {}["omega"], random_omega()])
    assert good.converged and isinstance(missing, KeyError) and isinstance(bare, ValueError)


def test_sweep_on_the_command_line(cli, tmp_path):
    np.save(tmp_path / "a.npy", random_omega())
    (tmp_path / "b.npy").write_text("not an array")
    run = cli("sweep", tmp_path / "a.npy", "--from=10dBm", "--to=1W", "--points=3")
    rows = list(csv.DictReader(io.StringIO(run.out)))
    assert run.code == 0 and [row["p_max"] for row in rows] == ["0.01", "0.1", "1.0"]
    assert float(rows[2]["ee"]) == beamee.solve(random_problem()).ee
    run = cli("sweep", tmp_path, "--each", "--p-max=1W", "--out", tmp_path / "out.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert run.code == 1 and [row["status"] for row in rows] == ["converged", "error"]
