"""Feasible problems that are hard for the method of multipliers, a few for each cause."""

import numpy as np
import pytest

import beamee
from beamee.optimality.room import explain_no_room
from beamee.validation.judge.bank import read_bank
from beamee.validation.suites.cases import draw_case
from beamee.validation.suites.constrained_cases import constrain
from beamee.validation.suites.feasible_cases import draw_feasible_case, ending_of
from beamee.validation.suites.objective_cases import with_objective

METHODS = ("waterfill", "newton")


def assert_both_converge(problem, apart=1e-5):
    results = [beamee.solve(problem, method) for method in METHODS]
    assert [ending_of(result) for result in results] == ["converged", "converged"]
    assert results[0].value == pytest.approx(results[1].value, rel=apart)


def test_a_witness_meets_its_constraints():
    for index in range(30):
        case = draw_feasible_case(0, index, 80)
        assert beamee.check(case.problem, case.witness).feasible
        rates = beamee.evaluate(case.problem, case.witness).rates
        assert case.problem.min_rates == pytest.approx(case.share * rates, rel=1e-12)


@pytest.mark.parametrize("index", [575, 761, 1019, 1571, 2663])
def test_floors_just_below_an_optimum_need_huge_multipliers(index):
    assert_both_converge(draw_feasible_case(0, index).problem)


@pytest.mark.parametrize(("index", "spread_db"), [(308, 30), (1328, 80), (1898, 80)])
def test_a_small_slack_is_not_taken_for_rounding_error(index, spread_db):
    assert_both_converge(draw_feasible_case(0, index, spread_db).problem)


@pytest.mark.parametrize("index", [1079, 2651])
def test_the_first_phase_goes_on_when_it_ends_just_short(index):
    assert_both_converge(draw_feasible_case(0, index, 80).problem)


def test_an_mm_step_keeps_its_best_point():
    assert_both_converge(draw_feasible_case(0, 1601).problem)


@pytest.mark.parametrize("floor", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("seed", range(3))
def test_tiny_floors_on_users_of_weight_zero(seed, floor):
    omega = 1e-12 * np.random.default_rng(seed).exponential(size=(3, 2, 4))
    assert_both_converge(beamee.Problem(omega, weights=[1, 0, 0], min_rates=[0, floor, floor]))


@pytest.mark.parametrize("index", [36, 55, 70, 159, 166])
def test_a_limit_whose_weights_span_eighteen_decades(index):
    problem, rng = draw_feasible_case(0, index).problem, np.random.default_rng(index)
    for _ in range(8):
        a = 10 ** rng.uniform(-9, 9, (problem.n_users, problem.n_beams))
        wide = problem.replace(min_rates=None, limits=[(a, 10 ** rng.uniform(-9, 9))])
        assert [ending_of(beamee.solve(wide, method)) for method in METHODS] == ["converged"] * 2


@pytest.mark.parametrize(("index", "steps"), [(5, 6), (109, 1)])
def test_an_mm_step_that_ends_where_a_root_is_zero(index, steps):
    case = with_objective(draw_case(5, index, "small"), 5, index, constrained=False)
    options = {"start": case.start, "objective": case.objective, "max_iterations": steps}
    result = beamee.solve(case.problem, "waterfill", **options)
    assert result.status == "iteration_limit"
    assert result.value == pytest.approx(
        beamee.solve(case.problem, "reference", **options).value, rel=1e-6
    )


@pytest.mark.parametrize(("seed", "index"), [(11, 267), (11, 409), (13, 213), (13, 1195)])
def test_an_mm_step_along_a_sharply_curved_minorant(seed, index):
    case = constrain(draw_case(seed, index, "small"), seed, index)
    options = {"start": case.start, "objective": case.objective, "max_iterations": 150}
    result = beamee.solve(case.problem, "waterfill", **options)
    assert result.status != "stalled" and "MM step" not in result.detail


def test_mm_steps_whose_large_terms_cancel():
    problem = next(case.problem for case in read_bank() if case.name == "near_far_high")
    result = beamee.solve(problem, objective=beamee.objectives.least_user_ee(), max_iterations=20)
    assert result.status == "iteration_limit" and (np.diff(result.history) > 0).all()


def with_floors_at(share, index):
    case = draw_feasible_case(0, index)
    rates = beamee.evaluate(case.problem, case.witness).rates
    return case.problem.replace(min_rates=share * rates), case.witness


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("index", [113, 385])
def test_floors_that_leave_a_single_point_are_named(index, method):
    problem, witness = with_floors_at(1.0, index)
    result = beamee.solve(problem, method)
    assert ending_of(result) == "no room" and "single feasible point" in result.message
    assert np.abs(result.power - witness).sum() <= 1e-6 * witness.sum()


def test_no_room_is_claimed_only_on_evidence():
    problem, witness = with_floors_at(1.0, 113)
    assert "lifts user 1 above" in explain_no_room(problem, witness)
    assert not explain_no_room(*with_floors_at(1 - 1e-6, 113))
    assert not explain_no_room(*with_floors_at(1 + 1e-6, 113))
    assert not explain_no_room(problem.replace(min_rates=None), witness)
    # These floors are just met too, but more power would lift them.
    half = witness / 2
    assert not explain_no_room(
        problem.replace(min_rates=beamee.evaluate(problem, half).rates), half
    )


@pytest.mark.filterwarnings("ignore:the linear program for the multipliers failed")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("index", [29, 89, 209, 233, 437], ids=str)
def test_max_min_squeezed_to_nothing_converges_only_if_check_agrees(index, method):
    """Without a limit on its iterations, HiGHS never ends on some of these."""
    case = draw_feasible_case(5, index)
    problem = case.problem.replace(min_rates=beamee.evaluate(case.problem, case.witness).rates)
    result = beamee.solve(problem, method, case.witness, objective="max_min")
    report = beamee.check(problem, result.power, 1.01e-6, objective="max_min")
    assert report.ok if result.converged else "no room" in result.message


@pytest.mark.parametrize(("seed", "index"), [(11, 447), (13, 861), (77, 105), (77, 438), (77, 24)])
def test_max_min_from_no_power_with_users_far_apart(seed, index):
    problem = constrain(draw_case(seed, index, "small"), seed, index).problem
    problem = problem.replace(min_rates=None)
    start = 0 * problem.default_start()
    result = beamee.solve(problem, "waterfill", start, objective="max_min", max_iterations=4)
    assert result.status in ("converged", "iteration_limit") and (np.diff(result.history) > 0).all()


@pytest.mark.parametrize("index", [699, 2940])
def test_newton_converges_where_its_own_multipliers_are_too_small_to_show_it(index):
    case = constrain(draw_case(2601, index, "small"), 2601, index)
    result = beamee.solve(case.problem, "newton", case.start, objective="max_min")
    assert result.converged and result.stationarity <= 1e-9
    assert beamee.check(case.problem, result.power, 1e-9, objective="max_min").ok


def test_a_floor_with_a_huge_multiplier_holds_in_every_step():
    case = constrain(draw_case(2507, 1572, "small"), 2507, 1572)
    result = beamee.solve(case.problem, "waterfill", case.start)
    assert result.converged and result.multipliers["min_rates"][0] > 1e4
    assert beamee.check(case.problem, result.power).ok


def test_newton_leaves_a_saddle_of_identical_users_on_which_it_crawls():
    case = constrain(draw_case(2705, 1241, "small"), 2705, 1241)
    result = beamee.solve(case.problem, "newton", case.start)
    assert result.converged and result.ee == pytest.approx(0.38706034, rel=1e-7)
