"""Rates far below what a conic solver resolves in nats."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import random_omega, random_power, random_problem
from scipy.special import kl_div

import beamee
from beamee.reference.f6 import weak
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.surrogate import Surrogate
from beamee.validation.suites import conic, constrained_levels
from beamee.validation.suites.campaign import Campaign, run_campaign


@pytest.mark.parametrize("ratio", [0.7, 0.9, 1.1, 1.4])
def test_gauss_rule_gives_the_divergence(ratio):
    squares = (ratio - 1) ** 2 / (1 + weak._NODES * (ratio - 1))
    assert weak._WEIGHTS @ squares == pytest.approx(kl_div(ratio, 1), rel=1e-10)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("weakness", [1e-3, 1e-8, 1e-14])
def test_a_weak_users_minorant_has_all_its_digits(weakness, frozen):
    problem = beamee.Problem(random_omega() * np.array([1, weakness, 1])[:, None, None])
    surrogate = Surrogate(problem, random_power(problem), frozen)
    power = random_power(problem, seed=7)
    expected = surrogate.at(power).parts
    size = np.array([1, expected[1], 1])
    model = Minorants(surrogate, power > 0, power, size, "exp_cone")
    model.move_to(surrogate)
    fixed = cp.Problem(cp.Maximize(cp.sum(model.rates / size)), [*model.constraints, model.x == 1])
    fixed.solve(solver="CLARABEL")
    np.testing.assert_allclose(model.rates.value, expected, rtol=1e-6)


@pytest.mark.parametrize("weakness", [1e-5, 1e-12])
def test_the_conic_solver_alone_finds_the_powers_at_a_low_snr(weakness):
    problem = beamee.Problem(weakness * random_omega())
    fast = beamee.solve(problem, "waterfill")
    result = beamee.solve(problem, "reference", polish=False)
    assert result.converged and result.ee == pytest.approx(fast.ee, rel=1e-9, abs=0)
    np.testing.assert_allclose(result.power, fast.power, atol=1e-6 * problem.p_max)


def test_a_tiny_floor_is_met_and_costs_no_more_than_it_must():
    problem = random_problem().replace(weights=[1, 1, 0], min_rates=[0, 0, 1e-7])
    start = beamee.solve(problem.replace(min_rates=[0, 0, 1e-5]), "newton").power
    result = beamee.solve(problem, "reference", start)
    assert result.converged and result.rates[2] >= 1e-7 * (1 - 1e-6)
    assert result.value == pytest.approx(beamee.solve(problem, "newton", start).value, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [465, 753, 906, 924],
    ids=["a user starved by the first phase", "a loud idle user", "a zero start", "an idle user"],
)
def test_users_far_apart_are_compared(index):
    outcome = run_campaign(Campaign(0, "small", constraints=True), [index])[0]
    assert outcome["failures"] == [] and "lockstep_ee" in outcome["errors"]


@pytest.mark.parametrize(
    "index", [294, 1014], ids=["a step from one watt to a million", "powers 100 dB apart"]
)
def test_the_first_step_towards_the_floors_is_solved(index):
    case = Campaign(2506, "small", constraints=True).case(index)
    reference, fast = (
        beamee.solve(case.problem, method, case.start, max_iterations=1)
        for method in ("reference", "waterfill")
    )
    assert reference.status == fast.status != "solver_failed"
    np.testing.assert_allclose(reference.floor_share, fast.floor_share, rtol=1e-4)
    np.testing.assert_allclose(reference.value, fast.value, rtol=1e-4)


def test_an_answer_that_is_all_dust_is_cleared():
    case = Campaign(2501, "small").case(91)  # Its frozen F5 is best with no power at all.
    step = conic.step(case.problem, case.start, frozen=True, solver=None)
    assert not step.fast.any() and not step.conic.any()


@pytest.mark.slow
def test_one_user_whose_own_powers_are_60_db_apart():
    case = Campaign(2702, "small", constraints=True).case(1992)
    result = beamee.solve(
        case.problem, "reference", case.start, objective="max_min", max_iterations=60
    )
    assert result.status == "iteration_limit" and (np.diff(result.history) > 0).all()


def test_the_least_doubtful_conic_answer_is_not_taken_if_another_is_better():
    findings = constrained_levels.compare(Campaign(2705, "small", constraints=True).case(555))
    assert findings.failures == [] and findings.errors["lockstep_ee"] <= conic.CONSTRAINED_LIMIT


def test_a_first_step_that_only_the_tie_break_keeps_far_below_the_budget():
    case = Campaign(2706, "small", constraints=True).case(1560)
    assert constrained_levels.compare(case).failures == []


def test_a_conic_step_that_passes_through_a_megawatt_on_a_private_beam():
    case = Campaign(2701, "small").case(2847)
    step = conic.step(case.problem, case.start, frozen=True, solver=None)
    assert step.value <= conic.VALUE_LIMIT
    assert np.abs(step.conic - step.fast).sum() <= conic.POWER_LIMIT * step.fast.sum()


@pytest.mark.parametrize(
    "index", [1694, 2118], ids=["dust that holds some of the budget", "a start that reaches nobody"]
)
def test_the_conic_step_has_the_digits_that_its_check_claims(index):
    case = Campaign(2505, "small").case(index)
    step = conic.step(case.problem, case.start, frozen=False, solver=None)
    surrogate = Surrogate(case.problem, case.start)
    fast, found = (surrogate.at(power).value / surrogate.consumed(power) for power in step[:2])
    assert found == pytest.approx(fast, rel=conic.EE_LIMIT)


@pytest.mark.parametrize("changes", [{"min_rates": [0, 0.8]}, {"weights": [0, 1]}])
def test_a_start_whose_power_reaches_nobody(changes):
    omega = 1e-12 * np.array([[[0, 0, 1.3]], [[0, 4.9, 0]]])
    problem = beamee.Problem(omega, p_max=2.0, **changes)
    result = beamee.solve(problem, "reference", [[0, 0, 0], [0, 0, 0.6]])
    assert result.converged
    assert result.value == pytest.approx(beamee.solve(problem, "newton").value, rel=1e-7)
