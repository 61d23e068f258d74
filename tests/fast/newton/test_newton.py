import csv
import io
import json

import numpy as np
import pytest
from helpers import HARD, assert_trustworthy, distance, quadriga_row, random_omega, random_problem

import beamee
from beamee.validation.suites.cases import draw_case


def assert_exact(result):
    assert_trustworthy(result)
    recomputed = beamee.evaluate(result.problem, result.power).stationarity
    assert result.stationarity <= 1e-9 and recomputed == pytest.approx(
        result.stationarity, abs=2e-11
    )
    assert np.diff(result.history).min(initial=0) >= -1e-13 * result.ee


EXTREME = {
    "an SNR of 135 dB": (1e12 * random_omega(), {}),
    "an SNR of -165 dB": (1e-12 * random_omega(), {"p_max": 1e-6}),
    "sum rate at a megawatt": (random_omega(), {"p_max": 1e6, "xi": 0.0}),
    "flat": (np.full((3, 2, 40), 1e-12), {}),
}


@pytest.mark.parametrize("share", [0, 1])
@pytest.mark.parametrize("name", HARD | EXTREME)
def test_edge_cases(name, share):
    omega, parameters = (HARD | EXTREME)[name]
    problem = beamee.Problem(omega, **parameters)
    assert_exact(beamee.solve(problem, "newton", share * problem.default_start()))


def test_random_cases_converge_in_few_steps():
    results = [
        beamee.solve(c.problem, "newton", c.start) for c in (draw_case(5, i) for i in range(500))
    ]
    for result in results:
        assert_exact(result)
    assert np.median([result.iterations for result in results]) <= 10


@pytest.mark.parametrize("p_max", [0.5, 100.0])
def test_it_leaves_the_saddle_on_which_mm_stops(p_max):
    problem = beamee.Problem(np.full((2, 1, 1), 1e-12), p_max=p_max)
    saddle = beamee.solve(problem, tolerance=1e-10)
    assert saddle.converged and saddle.power[0] == pytest.approx(saddle.power[1])
    escaped = beamee.solve(problem, "newton", saddle.power)
    assert escaped.ee == pytest.approx(
        beamee.solve(problem.replace(omega=[[[1e-12]]]), "newton").ee
    )
    assert escaped.ee > 1.5 * saddle.ee


def test_warm_starts_limits_and_traces():
    problem = random_problem()
    result = beamee.solve(problem, "newton", trace=True)
    assert beamee.solve(problem, "newton", result.power).iterations == 0
    nearby = beamee.solve(problem.replace(p_c=1.01), "newton", result.power)
    assert nearby.iterations < result.iterations and distance(nearby.power, result.power) < 0.05
    ees = [beamee.evaluate(problem, power).ee for power in result.trace.iterates]
    np.testing.assert_allclose(ees, result.history, rtol=1e-11)
    limited = beamee.solve(problem, "newton", max_iterations=2)
    assert limited.status == "iteration_limit" and limited.ee == result.history[2]
    assert beamee.solve(problem, "newton", ee_tolerance=0.1).status == "small_change"
    assert beamee.solve(problem, "newton", tolerance=1e-300).status in ("stalled", "converged")
    with pytest.raises(ValueError, match="frozen"):
        beamee.solve(problem, "newton", de="frozen")


def test_search_is_reproducible_and_never_worse_than_a_plain_solve():
    gains = []
    for index in range(18):
        problem = draw_case(1, index, "medium").problem
        result = beamee.search(problem, seed=4, effort=0.3)
        assert_trustworthy(result)
        plain = max(beamee.solve(problem, method).ee for method in ("newton", "waterfill"))
        gains.append(result.ee / plain - 1)
        threaded = beamee.search(problem, seed=4, effort=0.3, jobs=3)
        assert np.array_equal(threaded.power, result.power)
        assert np.array_equal(threaded.optima, result.optima) and result.optima[0] == result.ee
    assert min(gains) >= -1e-14 and max(gains) > 1e-3


def test_search_without_a_channel():
    assert beamee.search(beamee.Problem(np.zeros((2, 1, 2)))).total_power == 0


@pytest.mark.parametrize("name", ["nlos_k8_m128_0_pathloss", "nlos_k8_m32_0", "nlos_k8_m64_0"])
def test_search_reaches_the_best_known_where_algorithm_1_does_not(shared, name):
    problem, row = quadriga_row(shared, name, 100.0)
    assert beamee.search(problem).ee >= row["ee_best_known"] * (1 - 1e-6) > row["ee_algorithm1"]


def test_search_on_the_command_line(cli):
    assert "local solves met" in cli("solve", "--search", "--effort", 0.1).out
    assert json.loads(cli("solve", "--search", "--effort", 0.1, "--json").out)["method"] == "search"
    assert cli("solve", "--search", "--method", "reference").code == 2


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
