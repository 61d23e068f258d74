"""A multiplier that is not unique is the gain from relaxing its constraint, and is marked."""

import json

import cvxpy as cp
import numpy as np
import pytest
from helpers import SUFFIXES, random_omega, random_problem

import beamee

BUDGET = 0.1


def moved(problem, kind, place, share):
    """The problem with one constraint relaxed by `share`, and by how much that is."""
    if kind == "p_max":
        return problem.replace(p_max=problem.p_max * (1 + share)), problem.p_max * share
    if kind == "limits":
        limits = list(problem.limits)
        a, b = limits[place]
        limits[place] = a, b * (1 + share)
        return problem.replace(limits=limits), b * share
    values = np.array(getattr(problem, kind))
    way = values[place] * share
    values[place] += -way if kind == "min_rates" else way
    return problem.replace(**{kind: values}), way


def degenerate(family, seed):
    """A problem in random units, and a start."""
    rng = np.random.default_rng(seed)
    unit, other = 10 ** rng.uniform(-6, 6, 2)
    omega, budget = random_omega(seed, (3, 2, 4)) / unit, BUDGET * unit
    problem = beamee.Problem(omega, p_max=budget, p_c=unit, p_s=10 * unit)
    if family == "a limit twice":
        a = rng.uniform(0.2, 1, (3, 4))
        return problem.replace(limits=[(a, 0.1 * budget), (a * other, 0.1 * budget * other)]), None
    if family == "a limit that is the budget":
        return problem.replace(limits=[(other, other * budget)]), None
    if family == "caps that add up":
        budget /= 100  # With so little interference, every user takes all that it may.
        return problem.replace(p_max=budget, user_max=budget * rng.dirichlet([5] * 3)), None
    if family == "a floor and a cap on one entry":
        omega[0, :, 1:] = omega[1:, :, 0] = 0
        problem, start = problem.replace(omega=omega), (omega[:, 0] > 0) * budget / 8
        floor = beamee.evaluate(problem, start).rates[0]
        caps = [start[0, 0], np.inf, np.inf]
        return problem.replace(min_rates=[floor, 0, 0], user_max=caps), start
    best = beamee.solve(problem, "newton", objective="max_min")
    return problem.replace(min_rates=best.rates), best.power


@pytest.mark.parametrize(("seed", "objective"), list(enumerate(["ee", "max_min", "fair_ee"])))
@pytest.mark.parametrize(
    "family",
    [
        "a limit twice",
        "a limit that is the budget",
        "caps that add up",
        "a floor and a cap on one entry",
        "floors at the max-min rates",
    ],
)
def test_each_multiplier_is_the_gain_from_relaxing(family, seed, objective):
    problem, start = degenerate(family, seed)
    result = beamee.solve(problem, "newton", start, objective=objective)
    assert result.converged
    if objective != "max_min":  # That leaves caps and a floor of its own unused.
        assert sum(np.sum(marks) for marks in result.one_of_many.values()) >= 2
    for kind, place, multiplier in result.binding:
        looser, way = moved(problem, kind, place, 1e-5)
        gain = beamee.solve(looser, "newton", result.power, objective=objective).value
        gain -= result.value
        assert multiplier * way == pytest.approx(gain, rel=1e-2, abs=2e-9 * result.value)
    report = beamee.check(problem, result.power, objective=objective)
    np.testing.assert_equal(report.multipliers, result.multipliers)
    np.testing.assert_equal(report.one_of_many, result.one_of_many)


def test_a_multiplier_that_is_unique_is_not_marked():
    problem = random_problem(p_max=BUDGET, user_max=[0.01, 1, 1], min_rates=0.1)
    result = beamee.solve(problem.replace(limits=[(1, BUDGET)]), "newton")
    assert result.one_of_many["p_max"] and result.one_of_many["limits"].all()
    assert result.multipliers["p_max"] == result.multipliers["limits"][0] == 0
    alone = beamee.solve(problem, "newton")
    assert alone.multipliers["p_max"] > 0
    assert not any(np.any(marks) for marks in alone.one_of_many.values())


def test_a_user_who_barely_interferes_still_holds_the_least_rate():
    problem = beamee.Problem([[[3.884e-19, 5.685e-15]], [[3.946e-13, 1.95e-14]]], p_max=BUDGET)
    best = beamee.solve(problem, "newton", objective="max_min")
    a = np.array([[0.371, 0.357], [0.766, 1.0]])
    for limits in ([], [(a, np.vdot(a, best.power))]):
        for floors in ([0, 0], [best.rates[0], 0]):
            tight = problem.replace(user_max=best.power.sum(1), limits=limits, min_rates=floors)
            report = beamee.check(tight, best.power, objective="max_min")
            assert not report.multipliers["user_max"].any() and report.multipliers["p_max"] == 0


def test_two_bans_on_one_user_gain_nothing_alone():
    problem = random_problem(p_max=BUDGET, user_max=[0, 1, 1])
    once = beamee.solve(problem, "newton")
    assert once.multipliers["user_max"][0] > 0 and not once.one_of_many["user_max"].any()
    twice = beamee.solve(problem.replace(limits=[(np.eye(3, 1), 0)]), "newton")
    assert twice.multipliers["user_max"][0] == twice.multipliers["limits"][0] == 0


@pytest.mark.parametrize("unit", [1e-12, 1.0])
def test_your_own_constraints_against_the_same_as_limits(unit, tmp_path):
    problem, caps = random_problem(p_max=BUDGET), np.array([0.02, 0.03, 0.05])
    built_in = beamee.solve(problem.replace(user_max=caps), "newton")
    assert built_in.one_of_many["user_max"].all() and built_in.multipliers["p_max"] == 0

    def rules(m):
        return [unit * cp.sum(m.power, axis=1) <= unit * caps, m.rates[0] >= 1e-3]

    result = beamee.solve(problem, "reference", built_in.power, constraints=rules)
    assert result.multipliers["p_max"] == 0
    gains = result.multipliers["constraints"][0] * unit
    assert gains == pytest.approx(built_in.multipliers["user_max"], rel=1e-3, abs=1e-6)
    marks = {"p_max": True, "constraints": [np.ones(3, bool), False]}
    np.testing.assert_equal(result.one_of_many, marks)
    for suffix in SUFFIXES:
        beamee.save(result, tmp_path / f"r{suffix}")
        np.testing.assert_equal(beamee.load(tmp_path / f"r{suffix}").one_of_many, marks)


@pytest.mark.slow
def test_a_curved_constraint_that_is_given_twice():
    def rules(m, times=2):
        return [cp.norm(m.power, "fro") <= 0.03, cp.sum_squares(m.power) <= 0.03**2][:times]

    problem = random_problem()
    once = beamee.solve(problem, "reference", constraints=lambda m: rules(m, 1))
    assert once.multipliers["constraints"][0] > 0 and once.one_of_many["constraints"] == [False]
    twice = beamee.check(problem, once.power, constraints=rules)
    assert twice.multipliers["constraints"] == [0, 0]
    assert twice.one_of_many["constraints"] == [True, True]


def test_files_and_commands_mark_them(cli, tmp_path):
    beamee.save(random_problem(p_max=BUDGET, limits=[(2, 2 * BUDGET)]), tmp_path / "p.json")
    answer = tmp_path / "r.json"
    for command in (["solve", tmp_path / "p.json", "--out", answer], ["check", answer]):
        assert "per W *" in (printed := cli(*command).out) and "* One of many" in printed
    stored, checked = json.loads(answer.read_text()), json.loads(cli("check", answer, "--json").out)
    assert stored["format_version"] == 3
    for fields in (stored, checked):
        assert fields["one_of_many_p_max"] and fields["one_of_many_limits"] == [1]
        assert fields["multiplier_p_max"] == 0
