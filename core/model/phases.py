"""The two phases of a run with rate floors: reach them, and then climb without leaving them.

This is bookkeeping that all methods share. Each brings its own `climb`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamee.model.goal import Goal, reachable, towards_floors
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.result import Result, Status
from beamee.model.settings import Settings

# Maximises a goal from a start that meets its floors. The result's `ee` is the goal's value.
Climb = Callable[[Goal, Array, Settings], Result]
REACHED = 1 - 1e-8  # a share of the floors that counts as all of them


def two_phases(
    problem: Problem, goal: Goal, start: Array, settings: Settings, climb: Climb
) -> Result:
    """Run `climb` from any `start` within the limits."""
    if not goal.floors.any():
        return climb(goal, start, settings)
    hopeless = goal.floors[~reachable(problem)].any()
    first = climb(
        towards_floors(goal),
        start,
        Settings(
            tolerance=settings.tolerance,
            max_iterations=0 if hopeless else settings.max_iterations,
            progress=settings.progress,
            enough=REACHED / math.log(2),  # The goal's value is reported as if it were in nats.
        ),
    )
    if first.floor_share < REACHED:
        failed = first.status is Status.SOLVER_FAILED
        early = (
            "" if first.converged or hopeless else f"The search for one ended as {first.status}."
        )
        return replace(
            first,
            status=first.status if failed else Status.NO_FEASIBLE_POINT,
            stationarity=math.inf,
            history=np.array([goal.value(first.rates, first.total_power)]),
            detail=f"{early} {first.detail}".strip(),
        )
    reached = np.minimum(goal.floors, first.rates * math.log(2))
    result = climb(goal._replace(floors=reached), first.power, settings)
    result.settings["steps_to_floors"] = first.iterations
    return result
