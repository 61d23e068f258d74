"""The one compiled function that Python calls: evaluate a start, open it, climb, and judge."""

import math
from typing import NamedTuple

from beamee.fast.compiler.jit import entry
from beamee.fast.general.climb import Aim, Log, climb
from beamee.fast.general.interpreter import Reading, is_inside
from beamee.fast.general.opening import first_point, is_dense, water_filled
from beamee.fast.general.scales import minorant_sizes
from beamee.fast.general.standing import standing_at
from beamee.fast.general.task import Task
from beamee.fast.kernels.linalg import copy_matrix, copy_vector, zero_vector
from beamee.fast.kernels.objective import (
    FROZEN,
    TRUE,
    evaluate,
    surrogate_at,
    true_objective,
)
from beamee.fast.kernels.system import System
from beamee.model.inputs import Array, Mask
from beamee.objectives.formula import Formula


class Course(NamedTuple):
    """The arrays that `maximise` starts from and leaves its results in; see kernels/slate.py."""

    power: Array  # (K, M)
    gamma_tilde: Array  # (K, N): a warm start for the DE
    multipliers: Array  # one for each row
    rates: Array  # (K,): the true ones
    gradient: Array  # (K, M): of their sum
    reading: Reading  # of the goal


@entry
def maximise(
    system: System, task: Task, goal: Formula, aim: Aim, course: Course, log: Log, stop: Mask
) -> tuple[int, float, float, float, float, float]:
    """Go on from `course.power`, which is also the anchor of a surrogate.

    Returns the number of steps and the residual of `aim`; and then the value, the size, the
    stationarity and the violation of `goal`, with the true rates. The two formulas must have the
    same kinks.
    """
    true = true_objective(system, stop)
    users, beams = course.power.shape
    y = course.multipliers
    point = evaluate(true, course.power, course.gamma_tilde)
    standing = standing_at(true, task, goal, point, y)
    log.values[0] = standing.value
    steps = 0
    residual = math.inf

    if len(log.values) > 1:
        objective = true
        anchor_sizes = zero_vector(users)
        if aim.kind != TRUE:
            objective = surrogate_at(true, point, aim.kind == FROZEN)
            anchor_sizes = minorant_sizes(point)
        size = standing.size
        has_slopes = size > 0 and is_inside(goal, standing.reading, users, beams)
        if len(aim.guess) > 0 or is_dense(point) or point.total == 0 or not has_slopes:
            filled = water_filled(true, task, point, aim.total)
            size = max(size, standing_at(true, task, goal, filled, y).size)
            sparse = aim.guess if len(aim.guess) > 0 else filled.power
            if aim.kind != TRUE and (len(aim.guess) > 0 or point.total == 0):
                # The step may end far from its anchor, where the minorants have larger terms.
                ahead = minorant_sizes(evaluate(true, sparse, filled.gamma_tilde))
                for k in range(users):
                    anchor_sizes[k] = max(anchor_sizes[k], ahead[k])
            point = first_point(objective, task, aim.formula, point, sparse, aim.total)
        point, steps, residual = climb(objective, task, aim, point, size, anchor_sizes, y, log)
        if aim.kind != TRUE:
            point = evaluate(true, point.power, point.gamma_tilde)
        standing = standing_at(true, task, goal, point, y)

    copy_matrix(course.power, point.power)
    copy_matrix(course.gamma_tilde, point.gamma_tilde)
    copy_vector(course.rates, point.rates)
    copy_matrix(course.gradient, point.gradient)
    copy_vector(course.reading.value, standing.reading.value)
    copy_vector(course.reading.partial, standing.reading.partial)
    return steps, residual, standing.value, standing.size, standing.residual, standing.violation
