"""A saddle is reported with a better point, and nothing else is called one."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pytest
from helpers import HARD, SUFFIXES, assert_same, random_omega, random_power, random_problem

import beamee
from beamee.model.rates import slopes_at
from beamee.objectives.goal import goal_of
from beamee.optimality import saddle
from beamee.optimality.curvature import lagrangian_curvature
from beamee.optimality.linear_step import linear_step
from beamee.validation import assert_solver, judge_solver, load_run, make_bank

TWINS = beamee.Problem(np.full((2, 1, 1), 1e-12), p_max=0.5)


def alike(users, beams, **parameters):
    """Identical users with a mode for each beam, and the even split, which is stationary."""
    omega = np.tile(1e-10 * beams * np.eye(beams), (users, 1, 1))
    problem = beamee.Problem(omega, p_max=0.01, p_s=100, **parameters)
    return problem, np.full((users, beams), 0.01 / (users * beams))


def assert_proved(problem, power, **aim):
    report = beamee.check(problem, power, **aim)
    assert report.ok and report.saddle
    better = beamee.check(problem, report.saddle.power, **aim)
    assert better.feasible and better.value == pytest.approx(report.saddle.value, rel=1e-12)
    assert better.value > report.value
    assert np.abs(report.saddle.power - power).sum() <= power.sum()
    return report


def logs(m):
    return cp.sum(cp.log(m.rates)) - 30 * cp.sum_squares(m.power)


def curved(m):
    spent = cp.exp(m.power[0, 0]) + cp.logistic(m.power[1, 1])
    return cp.geo_mean(m.rates) / (cp.sqrt(cp.sum(m.power)) + 2) + cp.min(cp.sqrt(m.rates)) - spent


@pytest.mark.parametrize("objective", ["sum_rate", "sum_user_ee", "least_user_ee", logs, curved])
def test_the_curvature_is_the_slope_of_the_gradient(objective):
    problem = random_problem(3)
    goal, power = goal_of(problem, objective), random_power(problem)
    change = power * np.random.default_rng(1).standard_normal(power.shape)
    slopes = slopes_at(problem, power)
    verdict = linear_step(problem, goal, power, slopes)
    # Away from a kink, the gradient follows the least branch alone.
    least = (verdict.tangent.slack == 0).astype(float)
    verdict = verdict._replace(weights=verdict.tangent.by_rate, branches=least)
    above, below = (
        beamee.evaluate(problem, power + step * change, objective=objective).gradient
        for step in (1e-5, -1e-5)
    )
    found = lagrangian_curvature(problem, goal, power, slopes, verdict)(change)
    np.testing.assert_allclose(found, (above - below) / 2e-5 * np.log(2), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_identical_users_converge_to_a_saddle_and_are_told_so(unit):
    omega = TWINS.omega / unit
    problem = beamee.Problem(omega, p_max=0.5 * unit, p_c=unit, p_s=10 * unit)
    result = beamee.solve(problem, trace=True)
    assert result.converged and "saddle" in result.message
    assert result.saddle.gain == pytest.approx(result.saddle.value / result.ee - 1)
    assert "saddle" in str(assert_proved(problem, result.power))
    best = beamee.solve(problem, start=result.saddle.power)
    assert best.ee > 2 * result.ee and best.saddle is None and "saddle" not in best.message


def test_three_identical_users():
    assert_proved(*alike(3, 1))


def test_nearly_identical_users():
    problem = TWINS.replace(omega=TWINS.omega * np.array([1, 1 + 1e-6])[:, None, None])
    assert_proved(problem, beamee.solve(TWINS, trace=True).power)


@pytest.mark.parametrize(
    "objective", ["ee", "sum_rate", "max_min", "fair_ee", "least_user_ee", "sum_user_ee", logs]
)
def test_users_who_would_do_better_on_a_beam_each(objective):
    problem, power = alike(2, 2)
    assert_proved(problem, power, objective=objective)


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_the_better_point_keeps_floors_and_limits(share):
    problem, power = alike(3, 3, beam_max=0.01 / 3, user_max=0.01 / 3)
    floors = share * beamee.evaluate(problem, power).rates
    assert_proved(problem.replace(min_rates=floors), power)


def test_floors_that_block_the_way_up_make_a_local_optimum():
    result = beamee.solve(TWINS, trace=True)
    assert beamee.check(TWINS.replace(min_rates=result.rates), result.power).saddle is None
    assert_proved(TWINS.replace(min_rates=0.9 * result.rates), result.power)
    assert_proved(TWINS.replace(min_rates=result.rates * [1, 0]), result.power)


def test_your_own_constraints_are_kept_too(tmp_path):
    power = beamee.solve(TWINS, trace=True).power
    same = beamee.check(TWINS, power, constraints=lambda m: [m.power[0] == m.power[1]])
    assert same.ok and same.saddle is None

    def rules(m):
        return [cp.sum(m.power) <= 0.1, m.rates >= 0.5]

    result = beamee.solve(TWINS, "reference", np.full((2, 1), 0.05), constraints=rules)
    assert_proved(TWINS, result.power, constraints=rules)
    for suffix in SUFFIXES:
        beamee.save(result, tmp_path / f"r{suffix}")
        assert_same(result.saddle, beamee.load(tmp_path / f"r{suffix}").saddle)


def test_a_large_saddle_is_found_without_a_matrix():
    problem, power = alike(24, 16)
    assert power.size > saddle._MOST_FOR_A_MATRIX
    assert_proved(problem, power)


@pytest.mark.parametrize("most", [0, 300])
def test_no_false_alarm_at_local_optima(monkeypatch, most):
    monkeypatch.setattr(saddle, "_MOST_FOR_A_MATRIX", most or 3)
    for seed in range(most, most + 24):
        extras = [{}, {"min_rates": 0.1}, {"user_max": 0.2, "beam_max": 0.1}][seed % 3]
        objective = ["ee", "sum_rate", "max_min", "fair_ee"][seed % 4]
        result = beamee.solve(random_problem(seed, **extras), "newton", objective=objective)
        assert result.converged and result.saddle is None


@pytest.mark.parametrize("name", HARD)
def test_no_false_alarm_on_hard_problems(name):
    omega, parameters = HARD[name]
    assert beamee.solve(beamee.Problem(omega, **parameters), "newton").saddle is None


def test_a_flat_direction_is_no_saddle():
    omega = random_omega(0, (2, 2, 4))
    omega[0, :, 2:] = omega[1, :, :2] = 0  # The second user has no weight, and does no harm.
    problem = beamee.Problem(omega, weights=[1, 0], user_max=[0.1, 0.5])
    power = beamee.solve(problem, objective="sum_rate").power
    power[1, 2:] = 0.1
    report = beamee.check(problem, power, objective="sum_rate")
    assert report.ok and report.saddle is None


def test_a_wrong_curvature_cannot_invent_a_saddle(monkeypatch):
    monkeypatch.setattr(saddle, "lagrangian_curvature", lambda *_: lambda change: 1e3 * change)
    for seed in range(5):
        assert beamee.solve(random_problem(seed, min_rates=0.2), tolerance=1e-5).saddle is None


def test_a_solve_does_not_look_for_saddles_until_it_is_asked(monkeypatch):
    def mine(m):
        return 2 * cp.sum(m.rates)

    with monkeypatch.context() as patch:
        patch.setattr(saddle, "faces", None)
        results = [beamee.solve(TWINS, objective=each, trace=True) for each in ("ee", mine)]
    assert all(pickle.loads(pickle.dumps(result)).saddle for result in results)


def test_a_saddle_fails_only_on_request(tmp_path):
    power = beamee.solve(TWINS, trace=True).power
    report = beamee.check(TWINS, power, accuracy=0.9, reject_saddles=True)
    assert not report.ok and "saddle" in report.reasons[0]

    bank = make_bank([TWINS])
    run = assert_solver(lambda problem: power, bank)
    assert run.verdicts[0].saddle and "a saddle" in str(run) and "--reject-saddles" in str(run)
    run.save(tmp_path / "run.json")
    assert load_run(tmp_path / "run.json").verdicts[0].saddle_gain == report.saddle.gain
    with pytest.raises(AssertionError, match="1 at a saddle"):
        assert_solver(lambda problem: power, bank, reject_saddles=True)
    best = judge_solver(lambda problem: beamee.search(problem), bank, reject_saddles=True)
    assert best.ok and (best.as_dict()["format_version"], run.as_dict()["format_version"]) == (1, 3)


def test_the_command_line_says_so(cli, tmp_path):
    problem, answers, bank = tmp_path / "p.json", tmp_path / "answers", tmp_path / "bank"
    beamee.save(TWINS, problem)
    answers.mkdir()
    answer = answers / f"{make_bank([TWINS], folder=bank)[0].name}.json"
    solved = cli("solve", problem, "--trace", "--out", answer)
    assert solved.code == 0 and "It is a saddle" in solved.out
    stored, checked = json.loads(answer.read_text()), json.loads(cli("check", answer, "--json").out)
    assert stored["format_version"] == 3 and stored["saddle"] and checked["saddle"]
    assert stored["better_value"] == checked["better_value"] > stored["ee"]
    assert beamee.load(answer).saddle.value == stored["better_value"]
    for command in (["check", answer], ["bank", "judge", answers, "--bank", bank]):
        passed, failed = cli(*command), cli(*command, "--reject-saddles")
        assert (passed.code, failed.code) == (0, 1)
        assert "a saddle" in passed.out and "a saddle" in failed.out
