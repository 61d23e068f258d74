"""A user's constraint means the same in any unit, and holds when it is evaluated in NumPy."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from helpers import distance, random_problem

import beamee

PROBLEM = random_problem(0, (2, 2, 4))


def through_a_variable(x, c):
    t = cp.Variable()
    return [x <= t, t <= c]


def through_two_variables(x, c):
    copy, t = cp.Variable(3), cp.Variable(nonneg=True)
    return [copy == x, cp.norm(copy) <= t, t <= c]


def through_a_bounded_variable(x, c):
    return [x <= cp.Variable(bounds=[0, c])]


def in_a_matrix_inequality(x, c):
    total = cp.sum(x)
    return [cp.bmat([[c**2, total], [total, 1]]) >> 0]


def top_two(x):
    return np.sort(x)[-2:].sum()


# Each says that f(x) <= c, for three loads x. Beside it stands f in NumPy.
KINDS = {
    "linear": (lambda x, c: [cp.sum(x) <= c], np.sum),
    "max": (lambda x, c: [cp.max(x) <= c], np.max),
    "abs": (lambda x, c: [cp.abs(x) <= c], np.max),
    "norm": (lambda x, c: [cp.norm(x) <= c], np.linalg.norm),
    "norm1": (lambda x, c: [cp.norm(x, 1) <= c], np.sum),
    "norm3": (lambda x, c: [cp.norm(x, 3) <= c], lambda x: np.linalg.norm(x, 3)),
    "maximum": (lambda x, c: [cp.maximum(x[0], x[1], x[2]) <= c], np.max),
    "pos": (lambda x, c: [cp.sum(cp.pos(x - c)) <= 0], np.max),
    "sum_largest": (lambda x, c: [cp.sum_largest(x, 2) <= c], top_two),
    "sum_squares": (lambda x, c: [cp.sum_squares(x) <= c**2], np.linalg.norm),
    "square": (lambda x, c: [cp.square(x) <= c**2], np.max),
    "quad_form": (lambda x, c: [cp.quad_form(x, np.eye(3) / c) <= c], np.linalg.norm),
    "huber": (lambda x, c: [cp.sum(cp.huber(x, c)) <= c**2], np.linalg.norm),
    "log": (lambda x, c: [cp.log(2 * c - cp.sum(x)) >= np.log(c)], np.sum),
    "variable": (through_a_variable, np.max),
    "two variables": (through_two_variables, np.linalg.norm),
    "bounded variable": (through_a_bounded_variable, np.max),
    "NonNeg": (lambda x, c: [cp.NonNeg(c - cp.sum(x))], np.sum),
    "Zero": (lambda x, c: [cp.Zero(c - cp.sum(x))], np.sum),
    "SOC": (lambda x, c: [cp.SOC(cp.Constant(c), x)], np.linalg.norm),
    "PSD": (in_a_matrix_inequality, np.sum),
    "ExpCone": (lambda x, c: [cp.ExpCone(cp.sum(x), c, c * np.e)], np.sum),
    "RelEntrConeQuad": (
        lambda x, c: [
            cp.constraints.RelEntrConeQuad(cp.Constant(c), cp.Constant(c * np.e), -cp.sum(x), 3, 3)
        ],
        np.sum,
    ),
    "PowCone3D": (lambda x, c: [cp.PowCone3D(c**2, 1, cp.sum(x), 0.5)], np.sum),
    "PowConeND": (
        lambda x, c: [cp.PowConeND(np.array([c**4, 1]), cp.sum(x), np.array([0.25, 0.75]))],
        np.sum,
    ),
}


def case(kind, seed):
    """Random loads, a bound that the free optimum breaks, and a random unit."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    loads = rng.exponential(size=(3, 8))
    bound = rng.uniform(0.2, 0.6) * KINDS[kind][1](loads @ beamee.solve(PROBLEM).power.ravel())
    return loads, bound, 10 ** rng.uniform(-15, 15)


@cache
def solved(kind, seed, unit):
    loads, bound, _ = case(kind, seed)

    def constraints(m):
        return KINDS[kind][0]((unit * loads) @ cp.vec(m.power, order="C"), unit * bound)

    return beamee.solve(PROBLEM, "reference", constraints=constraints)


def assert_same_in(unit, kind, seed):
    loads, bound, _ = case(kind, seed)
    plain, scaled = solved(kind, seed, 1.0), solved(kind, seed, unit)
    assert plain.converged and scaled.converged, (unit, plain.message, scaled.message)
    assert scaled.ee == pytest.approx(plain.ee, rel=1e-6)
    assert distance(scaled.power, plain.power) < 1e-3
    reached = KINDS[kind][1]((unit * loads) @ scaled.power.ravel())
    assert reached <= unit * bound * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_random_constraint_gives_the_same_answer_in_any_unit(kind):
    assert_same_in(case(kind, 0)[2], kind, 0)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-15, 1e15])
@pytest.mark.parametrize("kind", ["max", "sum_squares", "variable"])
def test_the_ends_of_the_range(kind, unit):
    assert_same_in(unit, kind, 0)
