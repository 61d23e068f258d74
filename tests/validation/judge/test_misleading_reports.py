"""Cases in which a report could send a reader of the paper the wrong way."""

import numpy as np
import pytest
from faithful import Reader
from helpers import random_problem

import beamee
from beamee.validation import diagnose
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.conditions import Filling
from beamee.validation.judge.diagnosis.step import Step


def words(found):
    return " ".join(str(found).split())


@pytest.fixture(scope="module")
def tight():
    """A problem whose budget binds, and its iterates."""
    problem = random_problem(0, (2, 2, 4), p_max=0.02)
    return problem, beamee.solve(problem, trace=True).trace.iterates


@pytest.fixture(scope="module")
def plateau():
    """A problem whose EE is almost flat from step 9 to step 28, and its iterates."""
    problem = beamee.Problem(beamee.generate_omega(3, 2, 8, seed=14), p_max=10.0)
    return problem, beamee.solve(problem, trace=True).trace.iterates


@pytest.mark.parametrize("excess", [-1e-4, 0, 1e-10, 1e-5, 5e-4, 1e-2])
def test_an_answer_passes_exactly_if_check_finds_it_feasible(tight, excess):
    problem, iterates = tight
    answer = iterates[-1] * (1 + excess)
    found = diagnose(problem, iterates[0], final_power=answer)
    assert found.ok == beamee.check(problem, answer).feasible == (excess < 1e-9)
    assert found.ok or "exceeded" in words(found)


def test_an_answer_with_a_slightly_negative_power_fails(tight):
    problem, iterates = tight
    answer = np.where(iterates[-1] > 0, iterates[-1], -1e-5 * problem.p_max)
    found = diagnose(problem, iterates[0], final_power=answer)
    assert found.first_wrong == "final_power" and "negative power" in words(found)


def test_an_answer_in_single_precision_passes_as_it_does_with_the_judge(tight):
    problem, iterates = tight
    answer = np.float32(iterates[-1] * (1 + 2e-7))
    assert answer.sum(dtype=float) > problem.p_max
    assert diagnose(problem, iterates[0], final_power=answer).ok


def test_an_infeasible_last_iterate_is_one_fault(tight):
    problem, iterates = tight
    run = [*iterates[:-1], iterates[-1] * 1.0001]
    found = diagnose(problem, run[0], iterates=run, final_power=run[-1])
    assert [finding.fault for finding in found.findings] == ["own", "inherited"]
    assert "last iterate is infeasible" in words(found)
    assert found.faults[0].departures == (str(departures.WITHIN_EPSILON),)


def test_what_only_the_judge_would_reject_gets_a_warning(tight):
    problem, iterates = tight
    for values, warning in (
        ({"next_power": iterates[1] * 1.0001}, "In next_power, the budget"),
        ({"iterates": [iterates[0], iterates[1] * 1.0001, *iterates[2:]]}, "In iterate 2, the"),
        ({"final_power": iterates[-1] * 0.9999}, "not stationary"),
    ):
        found = diagnose(problem, iterates[0], **values)
        assert found.ok and found.first_wrong is None and warning in words(found)
    assert "Warning" not in str(diagnose(problem, iterates[0], iterates=iterates))


@pytest.mark.parametrize("de", ["exact", "frozen"])
@pytest.mark.parametrize("with_p2", [False, True])
@pytest.mark.parametrize("factor", [100.0, np.nan])
def test_p2_that_is_chosen_because_of_a_wrong_p1_is_inherited(de, with_p2, factor):
    problem = random_problem(0, (2, 2, 4), p_max=20.0)
    right = beamee.stages(problem, power := problem.default_start(), de=de)
    assert right.p1.sum() < problem.p_max < 100 * right.p1.sum()
    p2 = {"p2": right.p2} if with_p2 else {}
    found = diagnose(problem, power, p1=factor * right.p1, next_power=right.p2, **p2)
    assert [fault.stage for fault in found.faults] == ["p1"] and found.findings[-1].source == "p1"


def test_a_wrong_choice_between_p1_and_p2_is_still_an_own_fault():
    problem = random_problem(0, (2, 2, 4), p_max=20.0)
    right = beamee.stages(problem, power := problem.default_start())
    found = diagnose(problem, power, p1=0.5 * right.p1, p2=right.p2, next_power=right.p2)
    assert {fault.stage for fault in found.faults} == {"p1", "next_power"}


def test_a_rough_p2_in_place_of_p1_is_blamed_on_the_choice():
    problem = random_problem(0, (2, 2, 4), p_max=20.0)
    right = beamee.stages(problem, power := problem.default_start())
    found = diagnose(problem, power, next_power=0.995 * right.p2)
    assert found.cause.startswith("consistent with this: P2's solution was taken")


def test_a_limit_on_the_steps_is_not_taken_for_a_plateau(plateau):
    problem, iterates = plateau
    (fault,) = diagnose(problem, iterates[0], iterates=iterates[26:32]).faults
    assert "limit on the number" in fault.cause and "plateau" not in fault.cause
    assert "An earlier step changed it less" in fault.cause and not fault.departures


def test_a_limit_and_a_plateau_are_both_named_if_both_fit(plateau):
    problem, iterates = plateau
    for run in ({"iterates": iterates[6:10]}, {"final_power": iterates[9]}):
        cause = diagnose(problem, iterates[0], **run).cause
        assert "limit on the number" in cause and "plateau" in cause


@pytest.mark.parametrize("seed", [0, 2])
def test_a_damped_water_filling_that_stops_early_gets_a_cause(seed):
    problem = random_problem(seed, (2, 2, 4), p_max=5.0)
    power = problem.default_start()

    def diagnosed(threshold):
        reader = Reader(problem, refresh=True, damping=0.6, rounds=1, threshold=threshold)
        reader.formulas(power)
        return diagnose(problem, power, p1=reader.p1())

    (fault,) = diagnosed(1e-5).faults
    assert "stopped early" in fault.cause and "Tighten" in fault.advice
    assert diagnosed(1e-9).ok  # The advice works.
    # An earlier stop may be too far off to name, but the failing conditions are still reported.
    (fault,) = diagnosed(1e-4).faults
    assert fault.stage == "p1" and fault.conditions


@pytest.mark.parametrize(
    ("shape", "seed", "p_max", "choices", "expected"),
    [
        ((3, 2, 6), 0, 1.0, {"refresh": True}, [departures.GAINS_ONCE]),
        ((1, 4, 4), 0, 0.01, {"raw_newton": True}, [departures.OVERSHOOT]),
        (
            (3, 2, 6),
            1,
            0.01,
            {"refresh": True, "order": "all"},
            [departures.ALL_AT_ONCE, departures.GAINS_ONCE],
        ),
    ],
)
def test_a_p1_with_no_power_gets_its_own_cause_and_no_other(shape, seed, p_max, choices, expected):
    problem = random_problem(seed, shape, p_max=p_max)
    power, answers = problem.default_start(), []
    for cap in (7, 8):  # The powers swing, and are zero after every second round.
        reader = Reader(problem, rounds=1, cap=cap, de_threshold=1e-7, **choices)
        reader.formulas(power)
        answers.append(reader.p1())
    p1 = min(answers, key=np.sum)
    assert not p1.any()
    (fault,) = diagnose(problem, power, p1=p1).faults
    assert fault.departures == tuple(map(str, expected)) and "f6" in fault.advice


def test_the_water_level_of_the_report_is_that_of_the_manual():
    """At the optimum, the level that the report would print is the power plus 1/γ."""
    problem = random_problem(0, (2, 2, 4), p_max=20.0)
    truth = beamee.stages(problem, problem.default_start())
    right = Filling(Step(truth, {}, False), "f6", truth.f6, truth.eta * np.log(2))
    entry = np.unravel_index(truth.f6.argmax(), truth.f6.shape)
    level = truth.f6[entry] + 1 / beamee.stages(problem, truth.f6).gamma[entry]
    # With the right powers and twice the price, the report shows the level that they are filled to.
    doubled = Filling(right.step, "f6", truth.f6, 2 * right.eta)
    assert f"water level {level:.5g} W instead of" in " ".join(doubled.failures(False, 1e-3))
