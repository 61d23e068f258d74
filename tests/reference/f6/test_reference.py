"""The conic programs themselves, before any polishing, and the checks on their answers."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_trustworthy, distance, random_omega, random_power, random_problem

import beamee
from beamee.convex import backends
from beamee.model.de import algorithm2
from beamee.model.rates import rates_in_nats
from beamee.reference.f6 import forms
from beamee.reference.f6.group import Group
from beamee.reference.f6.program import Program
from beamee.reference.f6.scales import Scales
from beamee.reference.f6.surrogate import Surrogate
from beamee.reference.paper import paper_f5

EVERY_ENTRY = np.ones((3, 6), dtype=bool)


def raw_f6(problem, frozen, form="exp_cone", solver="clarabel"):
    f5 = paper_f5(problem, random_power(problem), frozen)
    for part in f5.parts:
        part.set_eta(0.1)
    program = Program(f5, EVERY_ENTRY, Scales(1 / (f5.anchor.delta + 0.5), np.ones(3), 1.0), form)
    program.move_to(f5)
    assert backends.Backend(solver).run(program.problem, backends.ATTEMPTS[solver][0])
    return program


@pytest.mark.parametrize("zeros", [False, True])
def test_the_cone_form_equals_algorithm_2(zeros):
    problem = beamee.Problem(random_omega() * (random_omega(1) > zeros * 5e-13))
    model, power = raw_f6(problem, frozen=False).model, random_power(problem, seed=7)
    group = Group(model.surrogate, np.ones(3, dtype=bool), EVERY_ENTRY, model.x, model.unit)
    cones = cp.Maximize(cp.sum(forms.exact(group)))
    fixed = cp.Problem(cones, [model.x == power.ravel() / model.unit])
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"weights": [1, 2, 0], "user_max": 0.2, "beam_max": 0.1}, {}),
        ({"min_rates": [0.5, 0.5, 1.5]}, {}),
        ({}, {"objective": "max_min"}),
        ({}, {"constraints": lambda m: [cp.norm(m.power, "fro") <= 0.2, m.rates[2] >= 1]}),
    ],
    ids=["weights and caps", "floors", "max-min", "own"],
)
def test_log_det_equals_exponential_cones_with_constraints(changes, options):
    problem = random_problem(p_max=0.5, **changes)
    cones, matrices = (
        beamee.solve(problem, "reference", de="frozen", form=form, max_iterations=3, **options)
        for form in ("exp_cone", "log_det")
    )
    assert matrices.status == cones.status == "iteration_limit" and matrices.iterations == 3
    np.testing.assert_allclose(matrices.history, cones.history, rtol=1e-5)
    assert beamee.check(problem, matrices.power).feasible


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


@pytest.mark.parametrize("p_max", [0.05, 50.0])
def test_without_the_polish_no_newton_step_is_taken(monkeypatch, p_max):
    monkeypatch.setattr(Surrogate, "curvature", lambda *_: 1 / 0)
    problem = random_problem(p_max=p_max)
    result, fast = beamee.solve(problem, "reference", polish=False), beamee.solve(problem)
    assert_trustworthy(result)
    assert (
        result.ee == pytest.approx(fast.ee, rel=1e-7) and distance(result.power, fast.power) < 1e-3
    )
    assert np.array_equal(result.power > 0, fast.power > 0) and result.settings["polish"] is False


def test_without_the_polish_a_constant_is_no_answer(monkeypatch):
    monkeypatch.setattr(Program, "power", lambda self: self.entries / self.entries.sum())
    assert beamee.solve(random_problem(), "reference", polish=False).status == "solver_failed"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "p_max"), [("umi_ula_1x128", 0.01), ("uma_dual_4x8", 1.0)])
def test_the_conic_solver_alone_on_sionna_drops(shared, name, p_max):
    problem = beamee.Problem(np.load(shared / f"sionna/{name}.npz")["omega"], p_max)
    result, fast = beamee.solve(problem, "reference", polish=False), beamee.solve(problem)
    assert result.converged and result.ee == pytest.approx(fast.ee, rel=1e-7)
    assert distance(result.power, fast.power) < 1e-3


def test_a_large_program_gives_the_same_in_another_process(monkeypatch):
    here = beamee.solve(random_problem(), "reference", max_iterations=3, polish=False)
    monkeypatch.setattr("beamee.reference.f6.solver.LARGE", 0)
    apart = beamee.solve(random_problem(), "reference", max_iterations=3, polish=False)
    np.testing.assert_allclose(apart.power, here.power, rtol=1e-9)


def test_a_slow_run_is_announced(cli, tmp_path):
    np.save(tmp_path / "big.npy", random_omega(0, (64, 4, 1024)))
    run = cli("solve", tmp_path / "big.npy", "--method=reference", "--max-iterations=0")
    assert "many minutes" in run.err and "'waterfill'" in run.err
    assert "minutes" not in cli("solve", "--method=reference", "--max-iterations=0").err
