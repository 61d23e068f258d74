"""The compiled methods on objectives that are given as functions."""

import json

import cvxpy as cp
import numpy as np
import pytest
from helpers import distance, random_problem

import beamee
from beamee import objectives
from beamee.fast.general import methods
from beamee.posing import pose
from beamee.runs.settings import Settings
from beamee.validation.suites.cases import draw_case
from beamee.validation.suites.constrained_cases import constrain

FAST = ["newton", "waterfill"]


def consumed(m):
    return m.problem.xi * cp.sum(m.power) + m.problem.circuit_power


def loads(m):
    return cp.sum(m.power, axis=0)


def log_rates(m):
    return cp.sum(cp.log(m.rates / 100))  # Its value is negative.


OBJECTIVES = {
    "two terms": objectives.resource_efficiency(),
    "geometric mean": objectives.fair_ee(),
    "many quotients": objectives.sum_user_ee(),
    "kink over quotients": objectives.least_user_ee(),
    "concave denominator": objectives.amplifier(0.5),
    "kink in a denominator": lambda m: cp.sum(m.rates) / (consumed(m) + 20 * cp.max(loads(m))),
    "a root for each beam": lambda m: cp.sum(m.rates) / (consumed(m) + cp.sum(cp.sqrt(loads(m)))),
    "nested kinks": lambda m: cp.minimum(cp.min(m.rates[:2]) + m.rates[2], 3 * cp.min(m.rates)),
    "logarithms": log_rates,
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_newton_converges_in_few_steps_whatever_the_unit(name):
    problem, objective = random_problem(p_max=10.0, min_rates=[0.5, 0, 0]), OBJECTIVES[name]
    result = beamee.solve(problem, "newton", objective=objective)
    assert result.converged and result.iterations < 40
    assert beamee.check(problem, result.power, objective=objective).ok
    scaled = beamee.solve(problem, "newton", objective=lambda m: 2e7 * objective(m))
    assert scaled.converged and scaled.value == pytest.approx(2e7 * result.value, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTIVES)
def test_waterfill_takes_the_steps_of_the_reference(name):
    options = {"objective": OBJECTIVES[name], "max_iterations": 2}
    problem = random_problem(p_max=10.0)
    fast = beamee.solve(problem, "waterfill", **options)
    reference = beamee.solve(problem, "reference", **options)
    assert fast.iterations == 2
    np.testing.assert_allclose(fast.history, reference.history, rtol=1e-6)


def test_an_idle_user_returns_as_in_the_reference():
    problem = random_problem(p_max=10.0)
    start = problem.default_start()
    start[1] = 0

    def objective(m):
        return cp.sum(m.rates / (1 + cp.square(cp.sum(m.power, axis=1))))

    options = {"objective": objective, "max_iterations": 1}
    fast = beamee.solve(problem, "waterfill", start, **options)
    reference = beamee.solve(problem, "reference", start, **options)
    assert fast.rates[1] > 0 and distance(fast.power, reference.power) < 1e-3
    assert fast.value == pytest.approx(reference.value, rel=1e-6)


@pytest.mark.parametrize("method", FAST)
@pytest.mark.parametrize("name", ["geometric mean", "kink over quotients", "logarithms"])
@pytest.mark.parametrize("served", [[], [0]])
def test_a_start_may_leave_users_without_power(method, name, served):
    problem, goal, *_ = pose(random_problem(p_max=10.0), OBJECTIVES[name])
    start = np.zeros((3, 6))
    start[served] = 0.1
    run = getattr(methods, method)(problem, goal, start, Settings(max_iterations=30))
    assert run.status in ("converged", "iteration_limit") and run.rates.min() > 0.1


@pytest.mark.parametrize("method", FAST)
def test_the_least_power_for_a_floor_and_for_none(method):
    problem = random_problem(shape=(1, 2, 6), p_max=10.0)
    nothing = beamee.solve(problem, method, objective=lambda m: -cp.sum(m.power))
    assert nothing.converged and nothing.total_power == 0

    floored = problem.replace(min_rates=2.0)
    least = beamee.solve(floored, method, objective=lambda m: -cp.sum(m.power))
    most = beamee.solve(problem.replace(p_max=least.total_power), "newton", objective="max_min")
    assert least.converged and most.sum_rate == pytest.approx(2.0, rel=1e-6)


@pytest.mark.slow
def test_a_kink_with_more_rows_than_are_independent():
    problem = beamee.Problem(beamee.generate_omega(8, 2, 32, seed=1), p_max=10.0)

    def objective(m):
        return cp.sum_smallest(m.rates, 3) / consumed(m)

    assert beamee.solve(problem, objective=objective).converged


@pytest.mark.parametrize("method", FAST)
def test_an_objective_that_needs_power_on_every_entry(method):
    def objective(m):
        return cp.sum(m.rates) + 0.01 * cp.sum(cp.log(m.power))

    result = beamee.solve(random_problem(shape=(3, 2, 40)), method, objective=objective)
    assert result.converged and result.power.min() > 0


def test_the_first_mm_step_from_a_large_dense_start_forms_no_dense_matrix():
    problem = beamee.Problem(beamee.generate_omega(24, 2, 192, seed=1), p_max=100.0)
    problem, goal, *_ = pose(problem, log_rates)
    runner = methods.evaluated(problem, goal, problem.default_start())
    guess = methods._sparse_guess(runner)
    assert np.count_nonzero(guess) < 400
    assert (beamee.evaluate(problem, guess).rates * np.log(2) >= runner.rates).all()


def test_a_floor_that_leaves_the_other_user_next_to_nothing():
    case = constrain(draw_case(7, 127, "medium"), 7, 127)
    result = beamee.solve(case.problem, "newton", case.start, objective=log_rates)
    assert result.converged and result.rates[1] < 1e-3
    eased = case.problem.replace(min_rates=case.problem.min_rates - [1e-6, 0])
    gain = beamee.solve(eased, "newton", result.power, objective=log_rates).value - result.value
    assert result.multipliers["min_rates"][0] == pytest.approx(gain / 1e-6, rel=1e-3)


def test_the_search_ranks_negative_values():
    problem = random_problem(shape=(4, 1, 3), p_max=10.0, min_rates=0.2)
    result = beamee.search(problem, objective=log_rates, effort=0.3)
    assert result.converged and result.value < -10
    assert result.value == pytest.approx(result.optima[0]) and (np.diff(result.optima) <= 0).all()
    assert result.value >= beamee.solve(problem, "newton", objective=log_rates).value - 1e-9


def test_the_search_reaches_a_best_known_value_that_newton_misses(shared):
    rows = json.loads((shared / "objectives.json").read_text())
    row = next(row for row in rows if (row["objective"], row["p_max"]) == ("resource", 100.0))
    problem = beamee.Problem(np.load(shared / "channels" / row["file"])["omega"], p_max=100.0)
    objective = objectives.resource_efficiency(1.0)
    local = beamee.solve(problem, "newton", objective=objective).value
    assert beamee.search(problem, objective=objective).value >= row["best_known"] * 0.999 > local
