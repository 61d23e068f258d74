"""What both of the paper's algorithms must do."""

import numpy as np
import pytest
from helpers import (
    HARD,
    PAPER_METHODS,
    assert_trustworthy,
    distance,
    quadriga_row,
    random_omega,
    random_power,
    random_problem,
)
from scipy.optimize import minimize_scalar

import beamee

both = pytest.mark.parametrize("method", PAPER_METHODS)


@both
@pytest.mark.parametrize(("budget", "expected"), [(3.0, [2, 1, 0, 0]), (6.0, [3, 2, 1, 0])])
def test_classical_water_filling_with_the_level_on_a_floor(method, budget, expected):
    # One frozen step from zero has Γ = the gains, so it is classical water-filling.
    problem = beamee.Problem([[1 / np.array([1.0, 2, 3, 4])]], p_max=budget, noise=1.0)
    result = beamee.solve(
        problem,
        method,
        np.zeros((1, 4)),
        objective="sum_rate",
        de="frozen",
        max_iterations=1,
        trace=True,
    )
    np.testing.assert_allclose(result.trace.iterates[1, 0], expected, atol=1e-9)


@both
def test_parallel_channels_water_fill_on_the_scalar_de(method):
    # A scalar channel has dR/dλ = g·u², with u = 2/(1 + √(1 + 4gλ)). At level 1/4 that gives:
    gains = np.array([4.0, 1.0, 0.25, 0.1])
    u = np.minimum(np.sqrt(0.25 / gains), 1)
    expected = (1 - u) / (gains * u * u)
    problem = beamee.Problem([np.diag(gains)], p_max=expected.sum(), noise=1.0)
    result = beamee.solve(problem.for_sum_rate(), method)
    np.testing.assert_allclose(result.power[0], expected, atol=1e-8)


@both
@pytest.mark.parametrize("p_max", [0.01, 100.0])
def test_one_antenna_matches_a_scalar_search(method, p_max):
    def minus_ee(power):
        u = 2 / (1 + np.sqrt(1 + 4 * 30 * power))
        return (2 * np.log(u) + 1 - u) / np.log(2) / (5 * power + 11)

    inside = minimize_scalar(minus_ee, bounds=(0, p_max), options={"xatol": 1e-12}).x
    best = min(inside, p_max, key=minus_ee)
    result = beamee.solve(beamee.Problem([[[30.0]]], p_max=p_max, noise=1.0), method)
    assert result.ee == pytest.approx(-minus_ee(best), rel=1e-12)
    assert result.total_power == pytest.approx(best, rel=1e-6)
    assert result.budget_binds == (p_max == 0.01)


@pytest.mark.parametrize("de", ["exact", "frozen"])
@pytest.mark.parametrize("p_max", [0.05, 50.0])
def test_both_pass_through_the_same_iterates(de, p_max):
    problem = random_problem(1, (3, 2, 10), p_max=p_max)
    fast, reference = (
        beamee.solve(problem, method, random_power(problem), de=de, max_iterations=6, trace=True)
        for method in PAPER_METHODS
    )
    assert fast.iterations == reference.iterations == 6
    for ours, theirs in zip(fast.trace.iterates, reference.trace.iterates, strict=True):
        assert distance(ours, theirs) < 1e-8
    np.testing.assert_allclose(fast.history, reference.history, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("zero_start", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_edge_cases_solve_and_agree(name, zero_start):
    omega, parameters = HARD[name]
    problem = beamee.Problem(omega, **parameters)
    start = 0 * problem.default_start() if zero_start else None
    fast, reference = (beamee.solve(problem, method, start) for method in PAPER_METHODS)
    assert_trustworthy(fast)
    assert_trustworthy(reference)
    assert fast.ee == pytest.approx(reference.ee, rel=1e-8, abs=0)
    assert distance(fast.power, reference.power) < 1e-5


@both
def test_no_channel_at_all(method):
    result = beamee.solve(beamee.Problem(np.zeros((2, 2, 3))), method)
    assert result.converged
    assert result.ee == result.total_power == 0


@both
@pytest.mark.parametrize("factor", [1e-20, 1e12])
def test_scaling_gain_and_noise_together_changes_nothing(method, factor):
    problem = random_problem(p_max=0.1)
    scaled = problem.replace(omega=problem.omega * factor, noise=problem.noise * factor)
    assert distance(beamee.solve(scaled, method).power, beamee.solve(problem, method).power) < 1e-9


def test_the_sum_rate_design_spends_the_budget_and_reports_its_true_ee():
    problem = random_problem(p_max=30.0)
    for_ee, for_rate = beamee.solve(problem), beamee.solve(problem, objective="sum_rate")
    assert for_rate.converged and for_rate.budget_binds and not for_ee.budget_binds
    assert for_rate.sum_rate > for_ee.sum_rate and for_rate.ee < for_ee.ee
    assert for_rate.ee == pytest.approx(beamee.evaluate(problem, for_rate.power).ee)


@both
def test_limits_are_not_called_converged(method):
    limited = beamee.solve(random_problem(), method, max_iterations=2)
    assert limited.status == "iteration_limit" and "max_iterations" in limited.message
    assert limited.iterations == 2 and limited.ee == limited.history.max()
    assert beamee.solve(random_problem(), method, ee_tolerance=1e-3).status == "small_change"


@both
def test_a_cycling_frozen_iteration_keeps_its_best_point(method):
    problem = random_problem(3, (2, 1, 8))
    result = beamee.solve(problem, method, de="frozen")
    assert result.status == "cycling" and "exact" in result.message
    assert np.diff(result.history).min() < -1e-3 * result.ee
    assert beamee.evaluate(problem, result.power).ee == pytest.approx(result.history.max())


@both
@pytest.mark.parametrize("gains", [[[[1.0]], [[3.0]]], random_omega(0, (2, 2, 4)) * 1e12])
def test_a_tiny_but_growing_residual_is_not_convergence(method, gains):
    # Where interference swamps the noise, the equal split is within 1e-6 of stationary.
    problem = beamee.Problem(1e-12 * np.array(gains), p_max=1e6).for_sum_rate()
    result = beamee.solve(problem, method)
    assert result.converged and result.ee > 5 * result.history[0]


def test_the_trace_holds_the_inner_histories():
    problem = random_problem(p_max=0.05)
    result = beamee.solve(problem, trace=True)
    assert len(result.trace.iterates) - 1 == len(result.trace.eta) == result.iterations
    for ee, etas in zip(result.history, result.trace.eta, strict=False):
        assert etas[0] == pytest.approx(ee) and np.all(np.diff(etas) >= 0)
    # At the end μ is the sum rate's derivative on every beam in use.
    slope = beamee.evaluate(problem.for_sum_rate(), result.power).gradient[result.power > 0]
    np.testing.assert_allclose(slope, result.trace.mu[-1][-1], rtol=1e-4)
    assert beamee.solve(problem).trace is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "p_max"),
    [("los_k8_m128_0", 1.0), ("nlos_k8_m128_0_pathloss", 0.01), ("nlos_k8_m32_0", 100.0)],
)
def test_quadriga_rows(shared, name, p_max):
    problem, row = quadriga_row(shared, name, p_max)
    fast, reference = (beamee.solve(problem, method) for method in PAPER_METHODS)
    for result in (fast, reference):
        assert_trustworthy(result)
        assert result.history[0] == pytest.approx(row["ee_start"], rel=1e-10)
        assert result.history[1] == pytest.approx(row["ee_after_one_mm_step"], rel=1e-6)
        assert result.ee == pytest.approx(row["ee_algorithm1"], rel=1e-8)
    assert distance(fast.power, reference.power) < 1e-5


@both
def test_dinkelbach_goes_on_after_an_iterate_that_fills_the_budget(shared, method):
    # The first F6 here spends all 100 W, but F5's optimum spends 27 W.
    problem, row = quadriga_row(shared, "nlos_k8_m128_0", 100.0)
    result = beamee.solve(problem, method, max_iterations=1, trace=True)
    assert not result.budget_binds
    assert result.ee == pytest.approx(0.1803998514, rel=1e-8)
    assert result.ee == pytest.approx(row["ee_after_one_mm_step"], rel=1e-8)
    assert result.ee > result.trace.eta[0][-1]  # The surrogate is a lower bound on EE.
