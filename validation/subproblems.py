"""The fast solvers' F5, F6, P1 and P2, one at a time, to compare with other people's or ours."""

import math
from typing import Any

from beamee.fast.algorithm3 import AS_PRINTED, NO_STEP, mm_step
from beamee.fast.compiler.jit import entry
from beamee.fast.kernels.linalg import copy_matrix
from beamee.fast.kernels.objective import evaluate, no_guess, surrogate_at, true_objective
from beamee.fast.kernels.slate import slate_with
from beamee.fast.kernels.system import System, system_of
from beamee.fast.waterfilling import water_fill
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem


@entry
def _fill(system: System, power: Array, frozen: bool, level: float, stop: Mask) -> None:
    """Replace the anchor `power` by its water-filling."""
    true = true_objective(system, stop)
    point = evaluate(true, power, no_guess(true))
    copy_matrix(power, water_fill(surrogate_at(true, point, frozen), point, level).power)


def _step(problem: Problem, anchor: Array, frozen: bool, **changes: Any) -> Array:
    system, slate = system_of(problem)._replace(**changes), slate_with(problem, anchor, anchor)
    for how in (NO_STEP, AS_PRINTED):
        mm_step(system, slate, frozen, how)
    return slate.power


def solve_f5(problem: Problem, anchor: Array, frozen: bool) -> Array:
    """One MM step from the (K, M) `anchor`."""
    return _step(problem, anchor, frozen)


def solve_p1(problem: Problem, anchor: Array, frozen: bool) -> Array:
    """Algorithm 4. Needs ξ > 0."""
    return _step(problem, anchor, frozen, budget=math.inf)


def solve_p2(problem: Problem, anchor: Array, frozen: bool) -> Array:
    """Algorithm 5."""
    return _step(problem, anchor, frozen, xi=0.0)


def solve_f6(problem: Problem, anchor: Array, frozen: bool, eta: float) -> Array:
    """Water-filling at the level ξη, with η in nats/J, or P2 if that breaks the budget."""
    if problem.xi * eta > 0:
        power = anchor.copy()
        _fill(system_of(problem), power, frozen, problem.xi * eta)
        if power.sum() <= problem.p_max:
            return power
    return solve_p2(problem, anchor, frozen)
