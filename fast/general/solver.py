"""Maximise a goal, or its minorant at an anchor, by Newton's method with multipliers.

Each step is a line search on the merit of lagrangian.py. The step also predicts the multipliers.
They are taken whenever they halve the KKT residual, which near the end is every time, so that
convergence is quadratic. Otherwise they change only once the merit has been maximised, as in the
plain method of multipliers, and the penalty then rises.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import entry, kernel, leaf
from beamee.fast.compiler.simd import dot
from beamee.fast.general.lagrangian import (
    Merit,
    Task,
    linear_gain,
    merit_at,
    net_gradient,
    violation,
)
from beamee.fast.general.newton_step import factorise, follow_path, model_at
from beamee.fast.general.opening import ROUNDS, refill
from beamee.fast.kernels.linalg import copy_matrix, copy_vector
from beamee.fast.kernels.objective import (
    FROZEN,
    MOST_GROWTH,
    TRUE,
    Objective,
    Point,
    evaluate,
    surrogate_at,
    true_objective,
)
from beamee.fast.kernels.system import System
from beamee.model.inputs import Array, Mask

_DENSE = 2.0  # entries in use for each beam and user, beyond which the opening comes first
_FEW = 100  # So many entries are cheap in any case.
_SUFFICIENT, _CUT, _MAX_CUTS = 0.01, 0.4, 30  # Armijo's rule
_ROUNDING = 1e-13  # of the merit, relative to its terms
_PROGRESS = 0.5  # Predicted multipliers are taken if they cut the residual to this share.
_SETTLED = 0.1  # The merit is maximised once a step gains this share of what new multipliers cost.
_STIFFER, _STIFFEST = 5.0, 1e10  # the penalty's rise, and its limit
_STIFF = 1e6  # Progress alone raises the penalty no further, as it amplifies rounding error.
_MAX_IDLE_STEPS = 6
# The `doubt` of `model_at` falls by this factor after a full step, and rises so after a short one.
_DOUBT_FACTOR, _LEAST_DOUBT, _MOST_DOUBT = 4.0, 1e-4, 0.3
FEASIBLE = 1e-10  # the violation at which a run may end


class Course(NamedTuple):
    """The arrays that `maximise` starts from and leaves its results in; see kernels/slate.py."""

    power: Array  # (K, M)
    gamma_tilde: Array  # (K, N): a warm start for the DE
    multipliers: Array  # one for each row
    rates: Array  # (K,): the true ones
    values: Array  # the objective at the start and after each step. Its length limits the steps.
    iterates: Array  # (steps, K, M), or empty to keep none


class Aim(NamedTuple):
    """What to maximise, and how."""

    kind: int  # TRUE for the goal itself; else the surrogate at the starting point
    tie_break: float  # see objectives/goal.py
    tolerance: float  # on the KKT residual
    stiffness: float  # the first penalty, relative to the objective
    total: float  # the power to begin with, if the start has none


class Climb(NamedTuple):
    """How a run ended."""

    steps: int
    residual: float
    violation: float


@leaf
def _set_penalty(task: Task, stiffness: float, scale: float, rates: Array, penalty: Array) -> None:
    """Missing any row by a share x of its size costs stiffness·x²/2 times the objective's `scale`.

    A minorant's error grows with the user's rate at the anchor, so `rates` add to the sizes.
    """
    users = len(task.floors)
    for j in range(len(penalty)):
        size = 1.0
        if j < users and task.floors[j] > 0:
            size = max(task.floors[j], rates[j])
        elif users <= j < 2 * users and task.fair[j - users] > 0:
            size = max(scale, rates[j - users] / task.fair[j - users])
        penalty[j] = stiffness * scale / (size * size)


@leaf
def _clip(pressure: Array, users: int, out: Array) -> None:
    """Multipliers from pressures: none is negative, and the fair shares' add up to one."""
    total = 0.0
    for j in range(len(out)):
        out[j] = max(pressure[j], 0.0)
        total += out[j] if users <= j < 2 * users else 0.0
    for j in range(users, 2 * users if total > 0 else 0):
        out[j] /= total


@leaf
def _level(objective: Objective, numerator: float, total: float) -> float:
    return objective.xi * max(numerator, 0.0) / (objective.xi * total + objective.circuit)


@kernel
def _residual(objective: Objective, task: Task, point: Point, merit: Merit, y: Array) -> float:
    """The stationarity, or a little more: the bound on it that the multipliers `y` give."""
    net = net_gradient(objective, task, point, y, _level(objective, merit.objective, point.total))
    gain = linear_gain(task, point, merit, y, net, objective.budget)
    return gain / merit.objective if merit.objective > 0 else math.inf


@kernel
def _climb(
    objective: Objective,
    task: Task,
    point: Point,
    aim: Aim,
    scale: float,
    offset: float,
    course: Course,
) -> tuple[Point, Climb]:
    (users, beams), y = point.power.shape, course.multipliers
    penalty, pressure, guess = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    stiffness, damping, idle, steps = aim.stiffness, 0.0, 0, 0
    residual = missed = record = math.inf
    doubt = 0.0 if dot(y, y, len(y)) > 0 else _MOST_DOUBT
    while steps + 1 < len(course.values) and idle < _MAX_IDLE_STEPS and not objective.stop[0]:
        _set_penalty(task, stiffness, scale, course.rates, penalty)
        merit = merit_at(task, point, y, penalty, offset)
        cost = 0.0  # of moving the multipliers to the pressures
        for j in range(len(y)):
            pressure[j] = y[j] + penalty[j] * merit.excess[j]
            guess[j] = max(pressure[j], 0.0)
            cost += (guess[j] - y[j]) ** 2 / penalty[j]
        level = _level(objective, merit.value, point.total)
        net = net_gradient(objective, task, point, guess, level)

        model = model_at(objective, task, point, net, guess, penalty, scale, doubt)
        size = len(model.entries)
        factor, gradient, power = (
            np.empty((size + 1, size + 1)),
            np.zeros(size + 1),
            np.zeros(size + 1),
        )
        for s in range(size):
            k, m = model.entries[s] // beams, model.entries[s] % beams
            gradient[s], power[s] = net[k, m], point.power[k, m]
        damping = factorise(model, damping, factor, objective.stop)
        if math.isnan(damping):
            break
        step = follow_path(
            factor, model.jacobian, gradient, power, pressure, penalty, objective.stop
        )

        slope, growth = dot(gradient, step, size), 0.0
        for s in range(size):
            growth += step[s]
        noise = abs(merit.value) + scale + level * point.total
        for k in range(users):
            noise += guess[k] * task.floors[k]
        noise *= _ROUNDING
        length, gain = min(1.0, MOST_GROWTH * point.total / growth) if growth > 0 else 1.0, 0.0
        for _ in range(_MAX_CUTS):
            moved = np.zeros((users, beams))
            for s in range(size):
                moved[model.entries[s] // beams, model.entries[s] % beams] = max(
                    power[s] + length * step[s], 0.0
                )
            trial = evaluate(objective, moved, point.gamma_tilde)
            reached = merit_at(task, trial, y, penalty, offset)
            gain = reached.value - merit.value - level * (trial.total - point.total)
            if gain >= _SUFFICIENT * length * slope - noise and trial.total > 0:
                point, merit = trial, reached
                break
            length *= _CUT
        doubt = (
            doubt / _DOUBT_FACTOR
            if length == 1
            else min(_DOUBT_FACTOR * doubt + _LEAST_DOUBT, _MOST_DOUBT)
        )
        steps += 1
        course.values[steps] = merit.objective / (objective.xi * point.total + objective.circuit)
        if len(course.iterates):
            copy_matrix(course.iterates[steps - 1], point.power)

        _clip(pressure, users, guess)
        residual, missed = _residual(objective, task, point, merit, guess), violation(task, merit)
        worst = max(residual, missed)
        if worst < _PROGRESS * record and length == 1:
            record, idle, scale = worst, 0, merit.objective if merit.objective > 0 else scale
            stiffness = max(stiffness, aim.stiffness / max(worst, aim.stiffness / _STIFF))
            copy_vector(y, guess)
        elif slope <= max(_SETTLED * cost, noise):
            idle += cost <= noise or stiffness == _STIFFEST
            stiffness = stiffness if cost <= noise else min(_STIFFER * stiffness, _STIFFEST)
            copy_vector(y, guess)
        elif gain <= noise:
            idle += 1
        if residual <= aim.tolerance and missed <= FEASIBLE:
            copy_vector(y, guess)
            break
    return point, Climb(steps, residual, missed)


@entry
def maximise(
    system: System, task: Task, aim: Aim, course: Course, stop: Mask
) -> tuple[int, float, float, float]:
    """Go on from `course.power`. Returns a Climb's fields, and then the goal's own stationarity."""
    true = true_objective(system, stop)
    anchor = point = evaluate(true, course.power, course.gamma_tilde)
    users, beams = point.power.shape
    y, unit = course.multipliers, np.empty(len(course.multipliers))
    _set_penalty(task, 1.0, 1.0, anchor.rates, unit)
    scale = merit_at(task, point, y, unit, 0.0).objective
    course.values[0] = scale / (system.xi * point.total + system.circuit)
    for k in range(users):
        course.rates[k] = 0.0 if aim.kind == TRUE else anchor.rates[k]
    climb = Climb(0, math.inf, math.inf)
    if len(course.values) > 1:
        if not scale > 0 or len(point.beam) > max(_DENSE * (beams + users), _FEW):
            for _ in range(ROUNDS):
                point = evaluate(
                    true, refill(task, point, anchor.power, aim.total), point.gamma_tilde
                )
            scale = max(scale, merit_at(task, point, y, unit, 0.0).objective)
        objective, posed, offset = true, task, 0.0
        if aim.kind != TRUE:
            objective = surrogate_at(true, anchor, aim.kind == FROZEN)
            weights, charge = np.empty(users), np.empty((users, beams))
            for k in range(users):
                weights[k] = task.weights[k] + aim.tie_break
                for m in range(beams):
                    charge[k, m] = aim.tie_break * anchor.gradient[k, m]
                offset += dot(charge[k], anchor.power[k], beams) - aim.tie_break * anchor.rates[k]
            posed = Task(
                weights,
                task.floors,
                task.fair,
                charge,
                task.allowed,
                task.first,
                task.row,
                task.weight,
            )
            if len(point.beam) != len(anchor.beam) or point.value != anchor.value:
                point = evaluate(objective, point.power, point.gamma_tilde)
        point, climb = _climb(objective, posed, point, aim, scale, offset, course)
        if aim.kind != TRUE:
            point = evaluate(true, point.power, point.gamma_tilde)
    merit, shares = merit_at(task, point, y, unit, 0.0), 0.0
    for k in range(users):
        shares += y[users + k] - (task.fair[k] > 0) * 1e-300
    stationarity = _residual(true, task, point, merit, y) if shares >= 0 else math.inf
    copy_matrix(course.power, point.power)
    copy_matrix(course.gamma_tilde, point.gamma_tilde)
    copy_vector(course.rates, point.rates)
    return climb.steps, climb.residual, violation(task, merit), stationarity
