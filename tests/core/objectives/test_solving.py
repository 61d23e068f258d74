"""Solving for a user's objective, checked by finite differences that use none of its code."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from helpers import distance
from scipy.optimize import linprog

import beamee
from beamee import objectives
from beamee.reference import methods

PROBLEM = beamee.Problem(beamee.generate_omega(3, 2, 6), p_max=10.0)
BEAM = 1


def drawn(power):
    return 5 * power.sum() + 16


def own_ees(rates, power):
    return rates / (5 * power.sum(axis=1) + 16 / 3)


# Each with the NumPy terms, of the rates r and the powers p, whose least is maximised
OBJECTIVES = {
    "resource": (objectives.resource_efficiency(2), lambda r, p: r.sum() * (1 / drawn(p) + 2 / 66)),
    "fair": (objectives.fair_ee(), lambda r, p: r.prod() ** (1 / 3) / drawn(p)),
    "user": (objectives.sum_user_ee(), lambda r, p: own_ees(r, p).sum()),
    "least": (objectives.least_user_ee(), own_ees),
    "root": (objectives.amplifier(0.5), lambda r, p: r.sum() / (5 * (10 * p.sum()) ** 0.5 + 16)),
    "negative": (
        lambda m: 1e7 * (cp.sum(cp.log(m.rates / drawn(m.power))) - cp.sum_squares(m.power)),
        lambda r, p: 1e7 * (np.log(r / drawn(p)).sum() - (p**2).sum()),
    ),
    "peak": (
        lambda m: cp.sum(m.rates) / (drawn(m.power) + 20 * cp.max(cp.sum(m.power, axis=0))),
        lambda r, p: r.sum() / (drawn(p) + 20 * p.sum(axis=0)),
    ),
}


@cache
def solved(name, method):
    if method == "search":
        return beamee.search(PROBLEM, objective=OBJECTIVES[name][0], effort=0.2)
    return beamee.solve(PROBLEM, method, objective=OBJECTIVES[name][0])


def best_linear_gain(terms, power):
    """The share that the least term can gain in a step that at most doubles the total power."""

    def values(power):
        return np.atleast_1d(terms(beamee.evaluate(PROBLEM, power).rates, power))

    now, h = values(power), 1e-6 * power.sum()
    steps = h * np.eye(power.size).reshape(-1, *power.shape)
    ahead = [4 * values(power + step) - values(power + 2 * step) - 3 * now for step in steps]
    size = abs(now.min())
    slopes = np.transpose(ahead) / (2 * h * size)
    rows = np.vstack([np.column_stack([-slopes, np.ones(len(now))]), [1] * power.size + [0]])
    room = min(power.sum(), PROBLEM.p_max - power.sum())
    bounds = [(-p, None) for p in power.ravel()] + [(None, None)]
    cost = [0] * power.size + [-1]
    return -linprog(cost, rows, [*(now - now.min()) / size, room], bounds=bounds).fun, now.min()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reference", "waterfill", "newton", "search"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_converged_means_stationary_by_finite_differences(name, method):
    result, (objective, terms) = solved(name, method), OBJECTIVES[name]
    gain, value = best_linear_gain(terms, result.power)
    assert result.converged and gain < 1e-5
    assert result.value == pytest.approx(value, rel=1e-10)
    assert result.ee == pytest.approx(result.sum_rate / drawn(result.power), rel=1e-12)
    assert beamee.check(PROBLEM, result.power, objective=objective).ok
    assert best_linear_gain(terms, 0.9 * result.power)[0] > 1e-4
    assert not beamee.check(PROBLEM, 0.9 * result.power, objective=objective).ok


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_mm_methods_climb_through_the_same_values(name):
    reference, fast = solved(name, "reference").history, solved(name, "waterfill").history
    assert np.diff(reference).min() > -1e-9 * abs(reference[-1])
    both = min(len(reference), len(fast))
    np.testing.assert_allclose(reference[:both], fast[:both], rtol=1e-6)
    assert solved(name, "search").value >= fast[-1] - 1e-9 * abs(fast[-1])


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.0, 2e7], ids=["as it is", "times a bandwidth"])
def test_the_papers_ee_as_a_function_gives_the_papers_iterates(factor):
    def ee(m):
        return factor * cp.sum(m.rates) / (m.problem.xi * cp.sum(m.power) + m.problem.circuit_power)

    paper = beamee.solve(PROBLEM, "reference", trace=True)
    mine = beamee.solve(PROBLEM, "reference", objective=ee, trace=True)
    assert mine.objective == "user:ee" and mine.iterations == paper.iterations
    np.testing.assert_allclose(mine.history, factor * paper.history, rtol=1e-7)
    assert max(map(distance, mine.trace.iterates, paper.trace.iterates)) < 1e-5


@pytest.mark.parametrize("method", ["reference", "waterfill", "newton"])
def test_a_user_with_no_power_returns(method):
    """The plain quadratic transform of that user's EE would be flat."""
    start = solved("user", "newton").power.copy()
    assert start[0].any()
    start[0] = 0
    result = beamee.solve(PROBLEM, method, start, objective=objectives.sum_user_ee())
    assert result.converged and result.rates[0] > 0.1


@pytest.mark.parametrize("method", ["reference", "waterfill", "newton"])
def test_the_least_power_that_meets_floors(method):
    problem = PROBLEM.replace(min_rates=1.0, beam_max=0.05)
    result = beamee.solve(problem, method, objective=lambda m: -cp.sum(m.power))
    assert result.converged and result.value == pytest.approx(-result.total_power)
    np.testing.assert_allclose(result.rates, 1.0, rtol=1e-6)
    lower = problem.replace(min_rates=[0.999, 1, 1])
    moved = beamee.solve(lower, method, result.power, objective=lambda m: -cp.sum(m.power))
    gain = (moved.value - result.value) / 1e-3
    assert result.multipliers["min_rates"][0] == pytest.approx(gain, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reference", "waterfill", "newton"])
def test_reaching_one_users_floor_does_not_starve_the_others(method):
    result = beamee.solve(PROBLEM.replace(min_rates=[0, 0, 6]), method, objective="fair_ee")
    assert result.converged and result.rates.min() > 1


def test_an_amplifier_that_draws_nothing():
    result = beamee.solve(PROBLEM.replace(xi=0), "newton", objective=objectives.amplifier(0.5))
    assert result.converged and result.value == pytest.approx(result.sum_rate / 16)


def test_a_solvers_claim_is_rechecked(monkeypatch):
    honest = methods.reference

    def boastful(posed, start, settings, *more):
        run = honest(posed, start, replace(settings, max_iterations=2), *more)
        return replace(run, status=beamee.Status.CONVERGED, stationarity=0.0)

    monkeypatch.setattr(methods, "reference", boastful)
    result = beamee.solve(PROBLEM, "reference", objective=objectives.fair_ee())
    assert result.status == "stalled" and result.stationarity > 1e-4


def my_constraints(loosened=(0, 0, 0, 0)):
    """In watts of interference, in watts, in bit/s/Hz, and one that is slack."""

    def constraints(m):
        return [
            cp.norm(PROBLEM.omega[0] @ m.power[1]) <= 2e-14 + loosened[0],
            cp.sum(m.power, axis=0) <= 0.12 + loosened[1] * np.eye(6)[BEAM],
            m.rates[2] >= 4.5 - loosened[2],
            cp.sum(m.power) <= 9 + loosened[3],
        ]

    return constraints


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["ee", "resource_efficiency:beta=2"])
def test_multipliers_are_the_gain_from_moving_each_constraint(objective):
    options = {"objective": objective}
    result = beamee.solve(PROBLEM, "reference", constraints=my_constraints(), **options)
    found = result.multipliers["constraints"]
    assert result.converged and [np.shape(entry) for entry in found] == [(), (6,), (), ()]
    assert found[3] == 0
    for index, (multiplier, step) in enumerate(
        [(found[0], 2e-17), (found[1][BEAM], 1e-4), (found[2], 1e-3)]
    ):
        constraints = my_constraints(step * np.eye(4)[index])
        moved = beamee.solve(PROBLEM, "reference", result.power, constraints=constraints, **options)
        assert multiplier > 0
        assert multiplier == pytest.approx((moved.value - result.value) / step, rel=1e-2)


@pytest.mark.slow
def test_check_and_evaluate_take_constraints():
    options = {"objective": objectives.fair_ee(), "constraints": my_constraints()}
    result = beamee.solve(PROBLEM, "reference", **options)
    assert beamee.check(PROBLEM, result.power, **options).ok
    assert beamee.evaluate(PROBLEM, result.power, **options).stationarity <= 1e-6
    assert not beamee.check(PROBLEM, result.power, objective=objectives.fair_ee()).ok
    free = beamee.check(PROBLEM, solved("fair", "newton").power, **options)
    assert not free.feasible and "misses your constraint" in str(free)
    early = beamee.solve(PROBLEM, "reference", tolerance=1e-3, **options).power
    assert not beamee.check(PROBLEM, early, **options).ok
    assert beamee.check(PROBLEM, early, accuracy=1e-2, **options).near_optimal


@pytest.mark.slow
def test_the_search_finds_a_better_optimum_within_own_constraints():
    problem, shown = beamee.Problem(1e-12 * np.array([[[1.0]], [[0.8]]])), []

    def constraints(m):
        return [cp.sum(m.power[0]) <= 0.15]

    alone = beamee.solve(problem, "reference", [[0.15], [0]], constraints=constraints)
    found = beamee.search(
        problem, constraints=constraints, effort=0.5, progress=lambda *step: shown.append(step)
    )
    assert alone.converged and found.converged and found.value > 1.05 * alone.value
    assert found.distinct_optima == 2 and found.restarts == 3 and len(shown) == 7
    assert found.multipliers["constraints"] == [0]


@pytest.mark.slow
def test_batches_take_an_objective_and_constraints():
    def mine(m):
        return cp.min(m.rates) / drawn(m.power)

    budgets = [0.01, 0.1, 1.0]
    for result, budget in zip(beamee.sweep(PROBLEM, budgets, objective=mine), budgets, strict=True):
        assert result.value == beamee.solve(PROBLEM.replace(p_max=budget), objective=mine).value
    options = {"objective": mine, "constraints": lambda m: [m.power <= 0.01], "jobs": 2}
    for result in beamee.solve_many([PROBLEM] * 2, "reference", **options):
        assert result.converged and result.power.max() == pytest.approx(0.01)
