import cvxpy as cp
import numpy as np
import pytest
from helpers import random_problem

import beamee

PROBLEM = random_problem()
HEARD = PROBLEM.omega[0, 0]


def solve(constraints, problem=PROBLEM, **options):
    return beamee.solve(problem, "reference", constraints=constraints, **options)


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


def test_a_second_order_cone_at_the_papers_size():
    problem = beamee.Problem(beamee.generate_omega(), p_max=0.1)
    result = solve(lambda m: [cp.norm(cp.sum(m.power, axis=0)) <= 0.015], problem)
    beams = result.power.sum(axis=0)
    assert result.converged and np.linalg.norm(beams) == pytest.approx(0.015, rel=1e-6)
    # The cone lies inside its tangent plane, for which the point must be stationary too.
    assert beamee.check(problem.replace(limits=[(beams, beams @ beams)]), result.power, 1e-3).ok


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


def test_constraints_that_cannot_be_met():
    assert solve(lambda m: [cp.sum(m.power) >= 2]).status == "infeasible"
    result = solve(lambda m: [m.rates >= 25])
    assert result.status == "no_feasible_point" and "short of your constraints" in result.message


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (lambda m: [m.rates[0] <= 1], "not convex"),
        (lambda m: [m.rates[0] == m.rates[1]], "not convex"),
        (lambda m: [m.power <= 1, cp.norm(m.power[0]) >= 0.1], "constraint 2 is not convex"),
        (lambda m: [m.power <= cp.Variable(boolean=True)], "not convex"),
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
