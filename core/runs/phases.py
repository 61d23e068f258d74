"""The two phases of a run with rate floors: reach them, and then climb without leaving them.

This is bookkeeping that all methods share. Each brings its own `climb`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.goal import Goal, floor_share, reachable, towards_floors
from beamee.runs.run import Run
from beamee.runs.settings import Settings
from beamee.runs.status import Status

# Maximises a goal from a start that meets its floors.
Climb = Callable[[Goal, Array, Settings], Run]
_STARVED = 1e-3  # of the power that a user had at the start
_MIXED_BACK = (0.3, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
REACHED = 1 - 1e-8  # a share of the floors that counts as all of them
# Where floors can barely be met, the optimum moves with the root of what is taken off them. So the
# first phase aims higher. If it ends within so many tolerances of that, it goes on more finely.
_ALL, _NEAR, FINE = 1 - 1e-10, 100, 1e-11


def two_phases(problem: Problem, goal: Goal, start: Array, settings: Settings, climb: Climb) -> Run:
    """Run `climb` from any `start` within the limits."""
    if not goal.floors.any():
        return climb(goal, start, settings)
    hopeless = goal.floors[~reachable(problem)].any()
    until_reached = Settings(
        tolerance=settings.tolerance,
        max_iterations=0 if hopeless else settings.max_iterations,
        progress=settings.progress,
        enough=_ALL / math.log(2),  # The goal's value is reported as if it were in nats.
    )
    first = climb(towards_floors(goal), start, until_reached)
    if first.converged and 1 - _NEAR * settings.tolerance < first.value * math.log(2) < _ALL:
        closer = climb(towards_floors(goal), first.power, replace(until_reached, tolerance=FINE))
        if closer.value > first.value:
            history = np.append(first.history, closer.history[1:])
            first = replace(closer, history=history, status=first.status)
    if floor_share(problem, first.rates) < REACHED:
        if not (first.converged or hopeless):
            ending = f"The search for one ended as {first.status}. {first.detail}"
            first = replace(first, detail=ending.strip())
        return given_up(problem, goal, first)

    def rates_at(power: Array) -> Array:
        return climb(towards_floors(goal), power, Settings(max_iterations=0)).rates

    power = fed(goal, first.power, start, lambda p: floor_share(problem, rates_at(p)) >= REACHED)
    rates = first.rates if power is first.power else rates_at(power)
    reached = np.minimum(goal.floors, rates * math.log(2))
    second = climb(goal._replace(floors=reached), power, settings)
    return replace(second, steps_to_floors=first.iterations)


def fed(goal: Goal, power: Array, start: Array, feasible: Callable[[Array], bool]) -> Array:
    """`power`, with as much of `start` mixed back in as is `feasible`, if a user has starved.

    A first phase cares only for the constraints. But a user's objective may hold the logarithm of
    a rate, and no climb can begin where that rate is zero.
    """
    starved = (goal.weights > 0) & (power.sum(axis=1) < _STARVED * start.sum(axis=1))
    if goal.custom is None or not starved.any():
        return power
    mixtures = (power + share * (start - power) for share in _MIXED_BACK)
    return next(filter(feasible, mixtures), power)


def given_up(problem: Problem, goal: Goal, first: Run) -> Run:
    """The run for `goal`, when its `first` phase has found no feasible point."""
    failed = first.status is Status.SOLVER_FAILED
    value = goal.value(first.rates * math.log(2), first.power) / math.log(2)
    return replace(
        first,
        value=value,
        status=first.status if failed else Status.NO_FEASIBLE_POINT,
        stationarity=math.inf,
        history=np.array([value]),
        floor_share=floor_share(problem, first.rates),
    )
