"""A second-order solver on the DE objective itself, where MM converges only linearly.

This file holds the loop and its stopping rules; moves.py holds the steps.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import entry
from beamee.fast.kernels.linalg import copy_matrix, copy_vector
from beamee.fast.kernels.objective import (
    budget_price,
    evaluate,
    no_guess,
    stationarity,
    true_objective,
)
from beamee.fast.kernels.system import BITS_PER_NAT, System, system_of
from beamee.fast.newton.moves import CURVATURE, FIRST_RADIUS, NEWTON, Step, next_point
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.runs.run import Run, Trace
from beamee.runs.settings import Settings
from beamee.runs.status import Status

_STATUSES = (Status.ITERATION_LIMIT, Status.CONVERGED, Status.SMALL_CHANGE, Status.STALLED)
_RUNNING, _CONVERGED, _SMALL_CHANGE, _STALLED = range(4)
_STEPS_A_CALL = 100  # Between calls Python can report progress.
_MAX_IDLE_STEPS = 20  # A step is idle if neither EE nor the stationarity clearly improves:
_REAL_GAIN, _CLEARLY_LESS = 1e-12, 0.9
_ROUGH_TOLERANCE = 1e-9  # A rough climb rarely gets this far.
_NO_HARM, _NO_ITERATES = np.empty((0, 0)), np.empty((0, 0, 0))


class Course(NamedTuple):
    """Where `newton_steps` leaves its results, in nats; kernels/slate.py says why."""

    power: Array  # (K, M): the start, and afterwards the last iterate
    rates: Array  # (K,)
    harm: Array  # (K, N): 1/κ − u, or empty to keep none
    ees: Array  # the start's, then one a step. Its length limits the steps.
    iterates: Array  # (steps, K, M), or empty to keep none


@entry
def newton_steps(
    system: System, tolerance: float, small_change: float, course: Course, stop: Mask
) -> tuple[int, int, float, float]:
    """Go on from `course.power`.

    Returns the state, the steps taken, the stationarity and the price of a watt.
    """
    objective = true_objective(system, stop)
    point = evaluate(objective, course.power, no_guess(objective))
    course.ees[0] = point.ratio
    residual = least = stationarity(objective, point)
    state, step = _RUNNING, Step(NEWTON, False, 0.0, FIRST_RADIUS)
    steps = idle = 0
    while state == _RUNNING and not stop[0]:
        trial, step = next_point(objective, point, residual, tolerance, step, steps == 0)
        if step.move == CURVATURE and not step.gain > _REAL_GAIN:
            state = _CONVERGED
        if state != _RUNNING or steps + 1 == len(course.ees):
            break
        if len(course.iterates):
            copy_matrix(course.iterates[steps], trial.power)
        point, steps = trial, steps + 1
        course.ees[steps], residual = point.ratio, stationarity(objective, point)

        idle = 0 if step.gain > _REAL_GAIN or residual < _CLEARLY_LESS * least else idle + 1
        least = residual if idle == 0 else least
        if residual > tolerance and abs(course.ees[steps] - course.ees[steps - 1]) <= small_change:
            state = _SMALL_CHANGE
        elif not residual <= tolerance and idle >= _MAX_IDLE_STEPS:
            state = _STALLED
    copy_matrix(course.power, point.power)
    copy_vector(course.rates, point.rates)
    for k in range(len(course.harm)):
        for n in range(course.harm.shape[1]):
            course.harm[k, n] = (
                point.gamma_tilde[k, n] * point.u[k, n] / (1 + point.interference[k, n])
            )
    level = objective.xi * point.ratio
    return state, steps, residual, level + budget_price(point, level)


def newton(problem: Problem, start: Array, settings: Settings, system: System | None = None) -> Run:
    """Run the solver from a feasible (K, M) `start`. `system` saves setting it up again."""
    small_change = -1.0
    if settings.ee_tolerance is not None:
        small_change = float(settings.ee_tolerance) / BITS_PER_NAT
    system, tolerance = system or system_of(problem), float(settings.tolerance)
    power, rates = start.copy(), np.empty(len(start))
    history, path, left = None, [start], int(settings.max_iterations)
    while True:
        limit = min(left, _STEPS_A_CALL)
        kept = np.empty((limit, *start.shape)) if settings.trace else _NO_ITERATES
        course = Course(power, rates, _NO_HARM, np.empty(limit + 1), kept)
        state, steps, residual, _ = newton_steps(system, tolerance, small_change, course)
        ees, left = course.ees[: steps + 1] * BITS_PER_NAT, left - steps
        history = ees if history is None else np.append(history, ees[1:])
        if settings.trace:
            path.extend(kept[:steps])
        if settings.progress:
            settings.progress(len(history) - 1, history[-1], residual)
        if state != _RUNNING or left == 0:
            break
    nothing = (np.empty(0),) * (len(path) - 1)
    trace = Trace(np.array(path), nothing, nothing) if settings.trace else None
    ee, status = float(ees[-1]), _STATUSES[state]
    return Run(power, ee, rates * BITS_PER_NAT, residual, status, history, "newton", trace=trace)


def rough_climb(system: System, start: Array, least_gain: float) -> tuple[Array, float]:
    """Climb until a step gains less than `least_gain`. Returns the powers and their EE, in bits."""
    ees = np.empty(_STEPS_A_CALL + 1)
    course = Course(start.copy(), np.empty(len(start)), _NO_HARM, ees, _NO_ITERATES)
    steps = newton_steps(system, _ROUGH_TOLERANCE, least_gain / BITS_PER_NAT, course)[1]
    return course.power, ees.item(steps) * BITS_PER_NAT


def look_at(system: System, power: Array) -> tuple[Array, Array, float]:
    """The (K,) rates, the (K, N) harm that interference does, and the price of a watt, in nats."""
    rates, harm = np.empty(len(power)), np.empty(system.gain.shape[:2])
    course = Course(power.copy(), rates, harm, np.empty(1), _NO_ITERATES)
    return rates, harm, newton_steps(system, _ROUGH_TOLERANCE, -1.0, course)[3]
