"""One step on the merit: plan it with the quadratic model, and then search along it."""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import dot
from beamee.fast.general.cholesky import factorise
from beamee.fast.general.interpreter import is_inside, slopes_of
from beamee.fast.general.lagrangian import gradient_at, level_of, merit_at
from beamee.fast.general.model import model_at
from beamee.fast.general.path import follow_path
from beamee.fast.general.scales import Scales
from beamee.fast.general.standing import standing_at
from beamee.fast.general.task import Task
from beamee.fast.general.working_set import WorkingSet, on_entries, working_set
from beamee.fast.kernels.linalg import zero_matrix
from beamee.fast.kernels.objective import MOST_GROWTH, Objective, Point, evaluate
from beamee.model.inputs import Array
from beamee.objectives.formula import Formula

_SUFFICIENT, _CUT, _MAX_CUTS = 0.01, 0.4, 30  # Armijo's rule
_ROUNDING = 1e-13  # of the merit, relative to its terms


class Caution(NamedTuple):
    """How far the model is kept from the exact one."""

    damping: float  # see cholesky.py; NaN if no damping was enough
    doubt: float  # about the multipliers; see `_add_diagonal` in model.py


class Plan(NamedTuple):
    """A step, and what the model expects of it."""

    entries: WorkingSet
    step: Array  # (S,)
    pressure: Array  # (rows,): at the end of the step
    damping: float
    merit: float  # at the start
    level: float
    slope: float  # of the merit along the step
    cost: float  # what the merit would lose if the multipliers moved to the present pressures
    noise: float  # a change of the merit that is only rounding error


class Move(NamedTuple):
    """Where a line search ended."""

    point: Point
    length: float  # as a share of the planned step
    gain: float


@leaf
def _cost_of_moving(y: Array, pressure: Array, penalty: Array, worth: Array) -> float:
    """Σ (pressure − y)² / c. `worth` is the penalty in the objective's unit."""
    cost = 0.0
    for row in range(len(y)):
        if worth[row] > 0:
            cost += worth[row] * ((pressure[row] - y[row]) / penalty[row]) ** 2
    return cost


@leaf
def _largest_term(values: Array, slopes: Array) -> float:
    """The most that any step of the formula adds to it. Large terms may cancel to a small value."""
    largest = 0.0
    for step in range(len(values)):
        largest = max(largest, abs(slopes[step] * values[step]))
    return largest


@kernel
def plan_step(
    objective: Objective,
    task: Task,
    formula: Formula,
    point: Point,
    y: Array,
    penalty: Array,
    scales: Scales,
    caution: Caution,
) -> Plan:
    """The Newton step from `point`. There is none if the plan's damping is NaN."""
    users, beams = point.power.shape
    merit, reading = merit_at(task, formula, point, y, penalty)
    unclipped, pressure = np.empty(len(y)), np.empty(len(y))
    for row in range(len(y)):
        unclipped[row] = y[row] + penalty[row] * reading.excess[row]
        pressure[row] = max(unclipped[row], 0.0)
    level = level_of(objective, merit, point.total)
    slopes = slopes_of(formula, reading.partial, users, beams)
    gradient = gradient_at(objective, task, point, slopes, pressure, level)

    entries = working_set(point, gradient)
    model = model_at(
        objective,
        task,
        formula,
        point,
        entries,
        reading,
        slopes,
        gradient,
        unclipped,
        penalty,
        scales,
        caution.doubt,
    )
    factor = np.empty(model.matrix.shape)
    damping = factorise(model.matrix, model.own, caution.damping, factor, objective.stop)
    if math.isnan(damping):
        return Plan(entries, np.empty(0), pressure, damping, merit, level, 0.0, 0.0, 0.0)
    net = on_entries(entries, gradient.net)
    power = on_entries(entries, point.power)
    path = follow_path(model, factor, net, power, task.first_floor, objective.stop)

    step = path.step[: len(net)]
    slope = dot(net, step, len(net))
    cost = _cost_of_moving(y, pressure, penalty, model.penalty)
    floors_worth = dot(pressure[task.first_floor :], task.floors, users)
    terms = _largest_term(reading.value, slopes.steps)
    noise = _ROUNDING * (terms + scales.size + level * point.total + floors_worth)
    return Plan(entries, step, path.pressure, damping, merit, level, slope, cost, noise)


@leaf
def _first_length(step: Array, total: float) -> float:
    growth = 0.0
    for change in step:
        growth += change
    if growth > MOST_GROWTH * total:
        return MOST_GROWTH * total / growth
    return 1.0


@kernel
def _moved(power: Array, entries: WorkingSet, step: Array, length: float) -> Array:
    moved = zero_matrix(power.shape[0], power.shape[1])
    for s in range(len(step)):
        k, m = entries.user[s], entries.beam[s]
        moved[k, m] = max(power[k, m] + length * step[s], 0.0)
    return moved


@kernel
def line_search(
    objective: Objective,
    task: Task,
    formula: Formula,
    point: Point,
    y: Array,
    penalty: Array,
    plan: Plan,
) -> Move:
    """Shorten the step until the merit rises by a fair share of what its slope promises."""
    users, beams = point.power.shape
    length = _first_length(plan.step, point.total)
    gain = 0.0
    for _ in range(_MAX_CUTS):
        power = _moved(point.power, plan.entries, plan.step, length)
        trial = evaluate(objective, power, point.gamma_tilde)
        merit, reading = merit_at(task, formula, trial, y, penalty)
        gain = merit - plan.merit - plan.level * (trial.total - point.total)
        if gain >= _SUFFICIENT * length * plan.slope - plan.noise:
            usable = is_inside(formula, reading, users, beams)
            if trial.total == 0:  # No step leads on from there, so it must be the answer.
                standing = standing_at(objective, task, formula, trial, y)
                usable = standing.residual == 0 and standing.violation == 0
            if usable:
                return Move(trial, length, gain)
        length *= _CUT
    return Move(point, length, gain)
