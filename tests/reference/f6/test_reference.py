"""The conic programs themselves, before any polishing, and the checks on their answers."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import distance, random_omega, random_power, random_problem

import beamee
from beamee.model.de import algorithm2
from beamee.model.rates import rates_in_nats
from beamee.reference.f6 import backends
from beamee.reference.f6.forms import Program
from beamee.reference.f6.surrogate import Surrogate

EVERY_ENTRY = np.ones((3, 6), dtype=bool)


def raw_f6(problem, frozen, form="exp_cone", solver="clarabel"):
    surrogate = Surrogate(problem, random_power(problem), frozen)
    price = surrogate.delta + 0.5
    program = Program(surrogate, EVERY_ENTRY, price, problem.p_max, form)
    program.set_price(price)
    assert backends.run(program.problem, solver, backends.ATTEMPTS[solver][0])
    return program


@pytest.mark.parametrize("zeros", [False, True])
def test_the_cone_form_equals_algorithm_2(zeros):
    problem = beamee.Problem(random_omega() * (random_omega(1) > zeros * 5e-13))
    program, power = raw_f6(problem, frozen=False), random_power(problem, seed=7)
    fixed = cp.Problem(cp.Maximize(program.rate), [program.x == power.ravel() / program.unit])
    fixed.solve(solver="CLARABEL")
    de = algorithm2(problem.omega / problem.noise, power)
    r_plus = rates_in_nats(power, de).sum() + np.log1p(de.interference).sum()
    assert fixed.value == pytest.approx(r_plus, rel=1e-7)


def test_log_det_equals_exponential_cones():
    cones, matrices = (raw_f6(random_problem(), True, form) for form in ("exp_cone", "log_det"))
    assert cp.log_det in matrices.problem.atoms()
    assert matrices.problem.value == pytest.approx(cones.problem.value, rel=1e-7)
    assert distance(matrices.power(), cones.power()) < 1e-3
    cones, matrices = (
        beamee.solve(random_problem(), "reference", de="frozen", form=form, max_iterations=3)
        for form in ("exp_cone", "log_det")
    )
    np.testing.assert_allclose(matrices.history, cones.history, rtol=1e-9)


def test_log_det_states_its_limit():
    with pytest.raises(ValueError, match="M <= 16"):
        beamee.solve(random_problem(0, (2, 2, 17)), "reference", de="frozen", form="log_det")


def test_scs_equals_clarabel():
    problem = random_problem(p_max=0.05)
    raw = [raw_f6(problem, False, solver=name).problem.value for name in ("scs", "clarabel")]
    assert raw[0] == pytest.approx(raw[1], rel=1e-6)
    scs, clarabel = (
        beamee.solve(problem, "reference", solver=name) for name in ("scs", "clarabel")
    )
    assert (scs.solver, clarabel.solver) == ("SCS", "CLARABEL")
    assert scs.converged and distance(scs.power, clarabel.power) < 1e-8


@pytest.mark.parametrize("frozen", [False, True])
def test_surrogate_derivatives_match_finite_differences(frozen):
    problem = random_problem()
    surrogate = Surrogate(problem, random_power(problem), frozen)
    sample, step = surrogate.at(random_power(problem, 1)), 1e-6 * random_power(problem, 2)
    up, down = surrogate.at(sample.power + step), surrogate.at(sample.power - step)
    assert (up.value - down.value) / 2 == pytest.approx(np.vdot(sample.gradient, step), rel=1e-6)
    bend = surrogate.curvature(sample, EVERY_ENTRY) @ step.ravel()
    np.testing.assert_allclose((down.gradient - up.gradient).ravel() / 2, bend, rtol=1e-5)


def test_mosek_without_a_licence_leaves_the_default_alone():
    assert "MOSEK" in cp.installed_solvers()
    if backends.mosek_obstacle() is None:
        pytest.skip("this machine has a MOSEK licence")
    result = beamee.solve(random_problem(p_max=0.01), "reference")
    assert result.converged and result.solver == "CLARABEL"
    with pytest.raises(ValueError, match=r"MOSEKLM_LICENSE_FILE.*clarabel"):
        beamee.solve(random_problem(), "reference", solver="mosek")


@pytest.mark.parametrize(
    ("factor", "cause"), [(1.01, "infeasible"), (0.99, "short of the optimum"), (np.nan, "finite")]
)
def test_a_wrong_answer_labelled_optimal_is_refused(monkeypatch, factor, cause):
    steps, honest = [], Program.power
    monkeypatch.setattr(Program, "power", lambda self: honest(self) * (factor if steps else 1))
    result = beamee.solve(
        random_problem(p_max=0.05), "reference", progress=lambda *step: steps.append(step)
    )
    assert result.status == "solver_failed" and cause in result.message
    assert result.iterations == 1 and result.ee == result.history[1] > result.history[0]
