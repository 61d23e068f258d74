import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import HARD, SUFFIXES, assert_trustworthy, quadriga_row, random_problem

import beamee
from beamee.fast.newton.atlas import Atlas
from beamee.runs.run import Run
from beamee.runs.status import Status
from beamee.validation.suites.cases import draw_case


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


def test_any_feasible_value_ranks_above_a_missed_floor_and_that_above_a_failure():
    none = np.zeros(1)
    feasible = Run(none, -50.0, none, 0.0, Status.CONVERGED, none, "newton")
    short = replace(feasible, value=7.0, status=Status.NO_FEASIBLE_POINT, floor_share=0.9)
    failed = replace(feasible, value=np.nan, status=Status.STALLED)
    atlas = Atlas()
    for run in (short, failed, feasible):
        atlas.add(run)
    assert list(atlas.best(3).values()) == [feasible, short, failed]
    assert atlas.optima().tolist() == [-50.0]


def test_search_without_a_channel():
    assert beamee.search(beamee.Problem(np.zeros((2, 1, 2)))).total_power == 0


@pytest.mark.parametrize("name", ["nlos_k8_m128_0_pathloss", "nlos_k8_m32_0", "nlos_k8_m64_0"])
def test_search_reaches_the_best_known_where_algorithm_1_does_not(shared, name):
    problem, row = quadriga_row(shared, name, 100.0)
    assert beamee.search(problem).ee >= row["ee_best_known"] * (1 - 1e-6) > row["ee_algorithm1"]


def test_search_on_the_command_line(cli):
    text = cli("solve", "--search", "--effort", 0.1).out
    assert "distinct optima" in text and "of 3 random restarts reached the best" in text
    assert json.loads(cli("solve", "--search", "--effort", 0.1, "--json").out)["method"] == "search"
    assert cli("solve", "--search", "--method", "reference").code == 2


def test_a_concave_problem_has_one_optimum_that_every_restart_reaches():
    result = beamee.search(random_problem(shape=(1, 2, 8)))
    assert (result.distinct_optima, result.restarts, result.restarts_at_best) == (1, 24, 24)


def test_two_users_on_one_beam_give_two_optima_that_share_the_restarts():
    omega = np.array([1e-12, 0.8e-12]).reshape(2, 1, 1)
    result = beamee.search(beamee.Problem(omega), effort=4)
    alone = [beamee.solve(beamee.Problem(omega[[k]]), "newton").ee for k in range(2)]
    assert result.distinct_optima == 2 and result.optima[[0, -1]] == pytest.approx(alone)
    assert result.restarts == 96 and 24 < result.restarts_at_best < 72


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_how_sure_it_is_survives_a_file(suffix, tmp_path):
    result = beamee.search(random_problem())
    beamee.save(result, tmp_path / f"best{suffix}")
    again = beamee.load(tmp_path / f"best{suffix}")
    for name in ("distinct_optima", "restarts", "restarts_at_best"):
        assert getattr(again, name) == getattr(result, name) > 0
        assert getattr(beamee.solve(result.problem), name) is None


def many(scale=1.0, **parameters):
    return beamee.Problem(scale * beamee.generate_omega(20, 2, 48, seed=1), **parameters)


MANY = {
    "plain": many(p_max=10.0),
    "sum rate": many(xi=0.0, p_max=100.0),
    "a microwatt": many(1e-6, p_max=1e-6),
    "half are silent": many((np.arange(20) % 2)[:, None, None]),
    "one is heard": many((np.arange(20) == 3)[:, None, None]),
    "80 dB apart": many(np.logspace(-4, 4, 20)[:, None, None]),
    "one beam": random_problem(shape=(20, 1, 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MANY)
def test_many_users_are_searched_by_breeding_with_the_same_promises(name):
    problem = MANY[name]
    result = beamee.search(problem, effort=0.5)
    assert_trustworthy(result)
    plain = max(beamee.solve(problem, method).ee for method in ("newton", "waterfill"))
    assert result.ee >= plain * (1 - 1e-14)
    assert np.array_equal(beamee.search(problem, effort=0.5, jobs=2).power, result.power)


def test_breeding_finds_what_many_plain_restarts_do():
    problem, rng = MANY["plain"], np.random.default_rng(0)
    starts = rng.exponential(size=(300, 20, 1)) ** 3 * problem.omega.sum(axis=1) ** 2
    best = max(beamee.solve(problem, "newton", s * 5 / s.sum()).ee for s in starts)
    assert beamee.search(problem).ee >= best * (1 - 1e-8) > beamee.solve(problem, "newton").ee


@pytest.mark.slow
def test_64_users_reach_an_optimum_that_no_single_move_leads_to(monkeypatch):
    monkeypatch.setattr("beamee.fast.newton.search._MOST_PASSES", 1)  # One pass must do it.
    problem = beamee.Problem(beamee.generate_omega(64, 4, 1024, seed=2), p_max=100.0)
    assert beamee.search(problem).ee > 0.4158856 * (1 - 1e-3)  # the best of thousands of climbs


@pytest.mark.parametrize("name", HARD)
def test_edge_cases(name):
    omega, parameters = HARD[name]
    assert_trustworthy(beamee.search(beamee.Problem(omega, **parameters), effort=0.3))
