"""F6, P1 and P2 one at a time, so that validation can compare them with the reference."""

import math

import numpy as np

from beamee.fast.algorithm3 import mm_step, parameters_of
from beamee.fast.jit import entry
from beamee.fast.objective import evaluate, no_guess, surrogate_at, true_objective
from beamee.fast.waterfilling import water_fill
from beamee.model.inputs import Array
from beamee.model.problem import Problem


@entry
def _fill(
    omega: Array,
    parameters: tuple[float, float, float, float],
    anchor: Array,
    frozen: bool,
    level: float,
) -> Array:
    true = true_objective(omega, *parameters)
    point = evaluate(true, anchor, no_guess(true))
    return water_fill(surrogate_at(true, point, frozen), point, level).power


def _step(problem: Problem, anchor: Array, frozen: bool, budget: float, xi: float) -> Array:
    parameters = (problem.noise, budget, xi, problem.circuit_power)
    guess = np.full(problem.omega.shape[:2], math.inf)
    return mm_step(problem.omega, parameters, anchor, guess, 0.0, frozen, True).power


def solve_f5(problem: Problem, anchor: Array, frozen: bool) -> Array:
    """One MM step from the (K, M) `anchor`."""
    return _step(problem, anchor, frozen, problem.p_max, problem.xi)


def solve_p1(problem: Problem, anchor: Array, frozen: bool) -> Array:
    """Algorithm 4. Needs ξ > 0."""
    return _step(problem, anchor, frozen, math.inf, problem.xi)


def solve_p2(problem: Problem, anchor: Array, frozen: bool) -> Array:
    """Algorithm 5."""
    return _step(problem, anchor, frozen, problem.p_max, 0.0)


def solve_f6(problem: Problem, anchor: Array, frozen: bool, eta: float) -> Array:
    """Water-filling at the level ξη, with η in nats/J, or P2 if that breaks the budget."""
    if problem.xi * eta > 0:
        power = _fill(problem.omega, parameters_of(problem), anchor, frozen, problem.xi * eta)
        if power.sum() <= problem.p_max:
            return power
    return solve_p2(problem, anchor, frozen)
