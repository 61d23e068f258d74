"""Put a problem in the form that the solvers take, and their results back in the user's terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from beamee.model.goal import OBJECTIVES, goal_of, reachable
from beamee.model.infeasibility import explain_shortfall
from beamee.model.inputs import Array, InputError, choice
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.model.settings import Settings
from beamee.workers.threads import preload

# Solves a posed problem from a start. The result's `ee` is what was maximised.
Solver = Callable[[Problem, Array, Settings], Result]


def pose(problem: Problem, objective: str) -> Problem:
    """The same problem with one noise power for all, and for the sum rate with that as its EE."""
    if not isinstance(problem.noise, float):
        least = float(problem.noise.min())
        omega = [
            matrix * (least / noise)
            for matrix, noise in zip(problem.users, problem.noise, strict=True)
        ]
        problem = problem.replace(omega=omega, noise=least)
    return problem if choice("objective", objective, OBJECTIVES) == "ee" else problem.for_sum_rate()


def restate(result: Result, problem: Problem, objective: str) -> Result:
    """Undo `pose`, and report the plain EE that the allocation has in `problem`."""
    if result.problem is problem and not problem.constrained:
        return result
    ee = result.sum_rate / (problem.xi * result.total_power + problem.circuit_power)
    result = replace(result, problem=problem, ee=ee, objective=objective)
    if (
        objective == "max_min"
        and (deaf := np.flatnonzero(goal_of(problem).weights * ~reachable(problem))).size
    ):
        remark = f"No beam reaches user {deaf[0] + 1}, so the others' least rate was maximised."
        result = replace(result, detail=f"{result.detail} {remark}".strip())
    return explain_shortfall(result)


def fast_solver(method: str, problem: Problem, objective: str) -> Solver:
    """The compiled solver "waterfill" or "newton" that suits the problem."""
    preload("numba")
    if problem.constrained or objective == "max_min":
        from beamee.fast.constrained import methods

        run, goal = getattr(methods, method), goal_of(problem, objective)
        return lambda posed, start, settings: run(posed, goal, start, settings)
    if method == "newton":
        from beamee.fast.newton.solver import newton

        return newton
    from beamee.fast.algorithm3 import algorithm3

    return algorithm3


def reference_solver(
    problem: Problem, objective: str, solver: str | None, form: str, polish: bool, constraints: Any
) -> Solver:
    """Algorithm 1 on CVXPY, in the form that suits the problem."""
    preload("cvxpy")
    if problem.constrained or objective == "max_min" or constraints is not None:
        from beamee.reference.constrained.algorithm1 import Reference

        if form != "exp_cone":
            raise InputError(f"form={form!r} is not available with weights or constraints")
        reference, goal = Reference(problem, solver, constraints), goal_of(problem, objective)
        return lambda _, start, settings: reference.solve(goal, start, settings)
    from beamee.reference.algorithm1 import algorithm1
    from beamee.reference.f6.solver import F6Solver

    return lambda posed, start, settings: algorithm1(
        posed, start, settings, F6Solver(posed, settings.de == "frozen", solver, form, polish)
    )
