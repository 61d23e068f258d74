"""Add random weights, floors and limits to a test case."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.goal import reachable
from beamee.optimality.evaluation import evaluate
from beamee.solving import solve
from beamee.validation.suites.cases import Case


def _limits(rng: Generator, problem: Problem) -> dict[str, Any]:
    """Caps and general limits of a size that may bind. Some repeat others, or the budget."""
    (users, beams), total = (problem.n_users, problem.n_beams), problem.default_total
    found: dict[str, Any] = {}
    if rng.random() < 0.4:
        found["beam_max"] = total * rng.uniform(0.3, 4, rng.choice([1, beams])) / beams
    if rng.random() < 0.4:
        found["user_max"] = total * rng.uniform(0.2, 2, rng.choice([1, users])) / users
    limits: list[tuple[Any, float]] = []
    for _ in range(rng.choice([0, 0, 1, 3])):
        a = rng.exponential(size=(users, beams)) * (rng.random((users, beams)) < 0.5)
        a *= 10 ** rng.uniform(-12, 3)  # in any unit, such as watts of interference
        limits.append((a, total * a.mean() * rng.uniform(0.05, 1)))
    if rng.random() < 0.15:
        limits.append((rng.random((users, beams)) < 0.2, 0.0))
    if rng.random() < 0.3:  # redundant ones
        limits += [(2 * a, 2 * b) for a, b in limits[:1]] + [(1.0, problem.p_max)]
        if "user_max" in found:
            limits.append((np.arange(users)[:, None] == 0, found["user_max"][0]))
    return found | {"limits": limits}


def _floors(rng: Generator, problem: Problem) -> Array:
    """Floors that are easy, barely feasible or, now and then, too high."""
    kind = rng.choice(["easy", "barely", "too high"], p=[0.6, 0.3, 0.1])
    floored = reachable(problem) & (rng.random(problem.n_users) < 0.8)
    if kind == "easy" or not floored.any():
        rates = evaluate(problem, problem.default_start()).rates
        return floored * rates * rng.uniform(0.3, 2, problem.n_users)
    shares = floored * rng.uniform(0.5, 1, problem.n_users)
    most = solve(problem.replace(weights=shares), "newton", objective="max_min").value
    factor = 1 - 10 ** rng.uniform(-4, -2) if kind == "barely" else rng.uniform(1.1, 10)
    return np.array([float(f"{floor:.8g}") for floor in shares * most * factor])


def constrain(case: Case, seed: int, index: int) -> Case:
    """The same case with constraints, which its seed and index fix."""
    rng, problem = np.random.default_rng([seed, index, 1]), case.problem
    users = problem.n_users
    changes = _limits(rng, problem)
    if rng.random() < 0.2:
        changes["noise"] = problem.noise * 10 ** rng.uniform(-1, 1, users)
    objective = "max_min" if rng.random() < 0.2 else "ee"
    problem = problem.replace(**changes)
    if rng.random() < (0.6 if objective == "ee" else 0.2):
        problem = problem.replace(min_rates=_floors(rng, problem))
    if rng.random() < 0.5 or not problem.constrained:
        counted = (rng.random(users) < 0.9) | (np.arange(users) == rng.integers(users))
        problem = problem.replace(weights=counted * rng.uniform(0.2, 4, users))
    return replace(
        case, problem=problem, start=problem.rows.scaled_inside(case.start), objective=objective
    )
