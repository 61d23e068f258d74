import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem

import beamee
from beamee.convex import scaling
from beamee.convex.backends import ATTEMPTS, Backend
from beamee.optimality import contradiction

PROBLEM = random_problem()
HEARD = PROBLEM.omega[0, 0]


def solve(constraints, problem=PROBLEM, **options):
    return beamee.solve(problem, "reference", constraints=constraints, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraints", "built_in"),
    [
        (
            lambda m: [cp.sum(m.power, axis=0) <= 0.12, cp.sum(m.power[0]) <= 0.1],
            {"beam_max": 0.12, "user_max": [0.1, 9, 9]},
        ),
        (lambda m: m.rates >= 2, {"min_rates": 2}),
        (
            lambda m: [cp.sum(m.power @ HEARD) <= 1e-14],
            {"limits": [(HEARD, 1e-14)]},
        ),
    ],
    ids=["caps", "floors", "interference in watts"],
)
def test_they_are_stationary_for_the_built_in_form(constraints, built_in):
    result = solve(constraints)
    assert result.converged and beamee.check(PROBLEM.replace(**built_in), result.power).ok
    assert not beamee.check(PROBLEM, result.power).ok


@pytest.mark.slow
def test_a_second_order_cone_at_the_papers_size():
    problem = beamee.Problem(beamee.generate_omega(), p_max=0.1)
    result = solve(lambda m: [cp.norm(cp.sum(m.power, axis=0)) <= 0.015], problem)
    beams = result.power.sum(axis=0)
    assert result.converged and np.linalg.norm(beams) == pytest.approx(0.015, rel=1e-6)
    # The cone lies inside its tangent plane, for which the point must be stationary too.
    assert beamee.check(problem.replace(limits=[(beams, beams @ beams)]), result.power, 1e-3).ok


@pytest.mark.slow
def test_own_variables_equalities_and_built_in_constraints_together(tmp_path):
    def constraints(m):
        each = cp.Variable()
        return [
            cp.sum(m.power, axis=1) == each,
            m.power[2, 0] >= 1e-3,
            m.rates[0] + m.rates[1] >= 4,
        ]

    result = solve(constraints, PROBLEM.replace(beam_max=0.15))
    assert result.converged and np.ptp(result.power.sum(axis=1)) < 1e-7
    assert result.power[2, 0] > 0.999e-3 and result.multipliers["beam_max"].max() > 0
    beamee.save(result, tmp_path / "r.mat")
    np.testing.assert_array_equal(
        beamee.load(tmp_path / "r.mat").multipliers["beam_max"], result.multipliers["beam_max"]
    )


@pytest.mark.slow
def test_constraints_that_cannot_be_met():
    assert solve(lambda m: [cp.sum(m.power) >= 2]).status == "infeasible"
    result = solve(lambda m: [m.rates >= 25])
    assert result.status == "no_feasible_point" and "short of your constraints" in result.message


@pytest.mark.parametrize(
    "constraints",
    [
        lambda m: [cp.norm(m.power @ HEARD) <= 1e-16, m.power[1] >= 0.05],
        lambda m: [cp.sum_squares(1e-9 * m.power) <= 1e-22, cp.sum(m.power) >= 0.5, m.rates >= 1],
        lambda m: [cp.sum(cp.log(m.power)) >= 0],
        lambda m: [cp.geo_mean(m.power[0], approx=False) >= 1],
        lambda m: [cp.power(m.power[0, 0], 0.3, approx=False) >= 2],
        lambda m: [cp.bmat([[m.power[0, 0], 1, 0], [1, m.power[0, 1], 0.1], [0, 0.1, 1]]) >> 0],
    ],
    ids=["norm", "squares", "log", "geo_mean", "power", "matrix"],
)
def test_a_contradiction_is_proved_in_every_kind_of_cone(constraints):
    assert solve(constraints).status == "infeasible"


def test_infeasible_needs_a_proof_that_passes_the_check(monkeypatch):
    x = cp.Variable()
    for lowest, proved in ((2e9, True), (1e8, False)):
        program = cp.Problem(cp.Minimize(0), [1e-9 * x <= 1, x / lowest >= 1])
        data = program.get_problem_data(cp.CLARABEL)[0]
        assert contradiction.is_proof(data, np.array([1e9, lowest])) == proved
        assert not contradiction.is_proof(data, np.array([0.0, 1.0]))  # Aᵀz is only small.
        assert not contradiction.is_proof(data, -np.array([1e9, lowest]))
    monkeypatch.setattr(contradiction, "is_proof", lambda *_: False)
    assert solve(lambda m: [cp.sum(m.power) >= 2]).status == "no_feasible_point"


def test_a_large_least_power_is_not_called_infeasible():
    problem = random_problem(0, (1, 1, 2), p_max=1e9)
    result = solve(lambda m: [cp.sum(m.power) >= 1e8], problem)
    assert result.converged and result.total_power == pytest.approx(1e8)


@pytest.mark.slow
def test_the_logarithm_of_a_sum_of_squares():
    result = solve(lambda m: [cp.log(0.02 - cp.sum_squares(m.power)) >= np.log(0.01)])
    assert result.converged and (result.power**2).sum() == pytest.approx(0.01)


def test_a_cone_class_in_small_units_is_kept():
    result = solve(lambda m: [cp.NonNeg(1e-15 - 1e-13 * cp.sum(m.power[2]))])
    assert result.converged and result.power[2].sum() <= 0.01 * (1 + 1e-6)


@pytest.mark.slow
def test_bounds_at_the_solvers_own_error_are_kept():
    result = solve(lambda m: [m.power[1:] >= 1e-10, m.power[0, :3] == 0])
    assert result.converged and result.power[1:].min() >= 0.999999e-10
    assert not result.power[0, :3].any()


@pytest.mark.slow
def test_a_tiny_least_power_on_entries_that_want_none():
    result = solve(lambda m: [m.power >= 1e-10], beamee.Problem(beamee.generate_omega(3, 2, 6)))
    assert result.converged and result.power.min() >= 0.999999e-10


def test_an_answer_that_breaks_a_constraint_is_not_converged(monkeypatch):
    """With the scaling switched off, the solver cannot see a cap of 1e-15."""
    monkeypatch.setattr(scaling, "unit_of", np.ones_like)
    problem = random_problem(0, (1, 1, 2), p_max=100.0)
    cap = 1e-15 * 1.001 * problem.default_start()[0, 0]
    free = beamee.solve(problem).power
    start = np.minimum(free, problem.default_start()) / 100
    result = solve(lambda m: [m.rates >= 0, 1e-15 * m.power <= cap / 100], problem, start=start)
    assert result.status == "solver_failed" and "misses your constraint 2" in result.message


def test_the_users_variables_hold_values_that_fit_the_answer():
    peak = cp.Variable()
    result = solve(lambda m: [m.power @ HEARD <= peak, peak <= 1e-14])
    assert peak.value == pytest.approx((result.power @ HEARD).max(), rel=1e-6, abs=0)


@pytest.mark.parametrize(("solver", "large"), [("scs", False), ("clarabel", True)])
def test_a_quadratic_cost_reaches_a_solver_in_another_process(solver, large):
    x = cp.Variable(2)
    nearest = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([3, 1]))), [cp.sum(x) <= 1])
    assert Backend(solver).run(nearest, ATTEMPTS[solver][0], large)
    np.testing.assert_allclose(x.value, [1.5, -0.5], atol=1e-6)


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (lambda m: [m.rates[0] <= 1], "not convex"),
        (lambda m: [m.rates[0] == m.rates[1]], "not convex"),
        (lambda m: [m.power <= 1, cp.norm(m.power[0]) >= 0.1], "constraint 2 is not convex"),
        (lambda m: [m.power <= cp.Variable(boolean=True)], "not convex"),
        (lambda m: [cp.FiniteSet(m.power[0, 0], [0, 0.1])], "not convex"),
        (lambda m: [cp.quad_form(m.power[0, :2], np.diag([1e-24, -1e-24])) <= 0], "not convex"),
        (lambda m: [m.power <= 1, cp.exp(HEARD @ m.power[1]) <= 1 + 1e-13], "2 takes cp.exp"),
        (lambda m: [cp.log1p(HEARD @ m.power[0]) >= 1e-13], "Divide what is inside"),
        (lambda m: [m.power <= np.nan], "NaN"),
        (lambda m: None, "must return a list"),
        (lambda m: [True], "no CVXPY constraint"),
        ([], "must be a function"),
    ],
)
def test_bad_constraints(constraints, cause):
    with pytest.raises(ValueError, match=cause):
        solve(constraints)


def test_only_the_reference_takes_them():
    with pytest.raises(ValueError, match="'reference'"):
        beamee.solve(PROBLEM, constraints=lambda m: [])
