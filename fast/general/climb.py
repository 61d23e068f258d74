"""Newton's method with multipliers: take steps on the merit, and between them renew the merit.

Each step also predicts the multipliers. They are taken whenever they halve the KKT residual, which
near the end is every time, so that convergence is quadratic. Otherwise they change only once the
merit has been maximised, as in the plain method of multipliers, and the penalty then rises.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.general.scales import scales_at
from beamee.fast.general.standing import Standing, standing_at
from beamee.fast.general.step import Caution, line_search, plan_step
from beamee.fast.general.task import Task
from beamee.fast.kernels.linalg import copy_matrix, copy_vector, zero_vector
from beamee.fast.kernels.objective import TRUE, Objective, Point
from beamee.model.inputs import Array
from beamee.objectives.formula import LEAST, Formula

_FEASIBLE = 1e-10  # the violation at which a run may end
_PROGRESS = 0.5  # Predicted multipliers are taken if they cut the residual to this share.
_SETTLED = 0.1  # The merit is maximised once a step gains this share of what new multipliers cost.
_STIFFER, _STIFFEST = 5.0, 1e17  # the penalty's rise, and its limit
_STIFF = 1e6  # Progress alone raises the penalty no further, as it amplifies rounding error.
_CALM = 1e3  # Against that error it falls again, down to this.
_ROW_ROUNDING = 1e-14  # A row that is off by this share of its size cannot be met any better.
_MAX_IDLE_STEPS = 6
# The doubt falls by this factor after a full step, and rises so after a short one.
_DOUBT_FACTOR, _LEAST_DOUBT, _MOST_DOUBT = 4.0, 1e-4, 0.3


class Aim(NamedTuple):
    """What to maximise, and how."""

    formula: Formula
    kind: int  # TRUE for the formula of the rates; else of their surrogates at the anchor
    tolerance: float  # on the KKT residual
    stiffness: float  # the first penalty; see scales.py
    total: float  # the power to begin with, if the start has none
    guess: Array  # (K, M) powers to begin with in place of the start; or empty


class Log(NamedTuple):
    """Where a climb writes its steps down."""

    values: Array  # the objective at the start and after each step. Its length limits the steps.
    iterates: Array  # (steps, K, M), or empty to keep none


class Schedule(NamedTuple):
    """What decides on the next merit."""

    stiffness: float
    record: float  # the least error so far, which is the residual or the violation
    idle: int  # the steps since then that gained nothing


class Summit(NamedTuple):
    """Where a climb ended."""

    point: Point
    steps: int
    residual: float


@leaf
def _share_out(formula: Formula, amounts: Array, penalty: Array, y: Array) -> None:
    """Give each kink multipliers that add up to one, in proportion to the positive `amounts`.

    A kink that has none of those keeps its multipliers, and an inert one loses them.
    """
    row = 0
    for step in range(len(formula.operation)):
        if formula.operation[step] != LEAST:
            continue
        end = row + formula.first[step + 1] - formula.first[step]
        total = 0.0
        for i in range(row, end):
            total += max(amounts[i], 0.0)
        for i in range(row, end):
            if penalty[i] == 0:
                y[i] = 0.0
            elif total > 0:
                y[i] = max(amounts[i], 0.0) / total
        row = end


@kernel
def _multipliers_from(
    task: Task, formula: Formula, pressure: Array, penalty: Array, y: Array
) -> Array:
    """The multipliers that these pressures predict. `y` holds the present ones."""
    predicted = np.empty(len(y))
    copy_vector(predicted, y)
    _share_out(formula, pressure, penalty, predicted)
    for row in range(task.first_floor, task.rows):
        predicted[row] = max(pressure[row], 0.0)
    return predicted


@leaf
def _is_answer(task: Task, aim: Aim, standing: Standing, y: Array) -> bool:
    """Whether the point is feasible, and stationary even once what it borrows is given back.

    Floors that can barely be met have huge multipliers, so that a tiny violation is worth much.
    """
    borrowed = 0.0
    if aim.kind == TRUE and standing.size > 0:
        for row in range(task.first_floor, task.rows):
            borrowed += y[row] * max(standing.reading.excess[row], 0.0) / standing.size
    return standing.residual + borrowed <= aim.tolerance and standing.violation <= _FEASIBLE


@leaf
def _next_doubt(doubt: float, length: float) -> float:
    if length == 1:
        return doubt / _DOUBT_FACTOR
    return min(_DOUBT_FACTOR * doubt + _LEAST_DOUBT, _MOST_DOUBT)


@leaf
def _after_progress(schedule: Schedule, error: float, first_stiffness: float) -> Schedule:
    """The penalty grows as the error falls, which keeps the convergence fast."""
    wanted = first_stiffness / max(error, first_stiffness / _STIFF)
    return Schedule(max(schedule.stiffness, wanted), error, 0)


@leaf
def _after_settling(schedule: Schedule, multipliers_move: bool) -> Schedule:
    """The merit is at its top, but the error has not halved."""
    stiffness, record, idle = schedule
    if not multipliers_move:  # All that is left is rounding error, which the penalty amplifies.
        return Schedule(max(stiffness / _STIFFER, min(stiffness, _CALM)), record, idle + 1)
    if stiffness == _STIFFEST:
        return Schedule(stiffness, record, idle + 1)
    return Schedule(min(_STIFFER * stiffness, _STIFFEST), record, idle)


@kernel
def climb(
    objective: Objective,
    task: Task,
    aim: Aim,
    point: Point,
    size: float,
    anchor: Array,
    y: Array,
    log: Log,
) -> Summit:
    """Climb from `point`, and keep the multipliers in `y`. `scales_at` explains the rest."""
    formula = aim.formula
    scales = scales_at(task, formula, point, size, anchor)
    schedule = Schedule(aim.stiffness, math.inf, 0)
    caution = Caution(0.0, 0.0)
    if dot(y, y, len(y)) == 0:  # Nothing is known of the multipliers yet.
        caution = Caution(0.0, _MOST_DOUBT)
        _share_out(formula, scales.penalty, scales.penalty, y)
    steps = 0
    residual = math.inf
    best, best_y, least_error = Summit(point, steps, residual), zero_vector(len(y)), math.inf
    while steps + 1 < len(log.values) and schedule.idle < _MAX_IDLE_STEPS:
        penalty = zero_vector(len(y))
        add_scaled(penalty, schedule.stiffness, scales.penalty, len(y))
        plan = plan_step(objective, task, formula, point, y, penalty, scales, caution)
        if math.isnan(plan.damping) or objective.stop[0]:
            break
        point, length, gain = line_search(objective, task, formula, point, y, penalty, plan)
        caution = Caution(plan.damping, _next_doubt(caution.doubt, length))
        predicted = _multipliers_from(task, formula, plan.pressure, penalty, y)
        standing = standing_at(objective, task, formula, point, predicted)

        if len(log.iterates) > 0:
            copy_matrix(log.iterates[steps], point.power)
        steps += 1
        log.values[steps] = standing.value
        residual = standing.residual
        if _is_answer(task, aim, standing, predicted):
            copy_vector(y, predicted)
            return Summit(point, steps, residual)

        error = max(residual, standing.violation)
        if error < least_error:
            best, least_error = Summit(point, steps, residual), error
            copy_vector(best_y, predicted)
        if error < _PROGRESS * schedule.record and length == 1:
            copy_vector(y, predicted)
            schedule = _after_progress(schedule, error, aim.stiffness)
            if standing.size > 0:
                scales = scales_at(task, formula, point, standing.size, anchor)
        elif plan.slope <= max(_SETTLED * plan.cost, plan.noise):
            copy_vector(y, predicted)
            rounding = schedule.stiffness * scales.size * _ROW_ROUNDING**2
            schedule = _after_settling(schedule, plan.cost > rounding)
        elif not gain > plan.noise:
            schedule = Schedule(schedule.stiffness, schedule.record, schedule.idle + 1)
    if aim.kind != TRUE and least_error < residual:
        # Rounding error may have spoilt the last steps, and of an MM step only the end counts.
        copy_vector(y, best_y)
        return best
    return Summit(point, steps, residual)
