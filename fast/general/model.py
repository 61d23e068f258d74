"""A quadratic model of the merit. Its variables are the S entries and, last, each kink's t.

Its matrix is minus the Hessian. That is small enough to form, and only its lower triangle is kept.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.general.interpreter import Reading, Slopes
from beamee.fast.general.lagrangian import Gradient
from beamee.fast.general.scales import Scales
from beamee.fast.general.tangents import Tangents, add_outer, subtract_curvature, tangents_of
from beamee.fast.general.task import Task
from beamee.fast.general.working_set import WorkingSet, rate_slopes
from beamee.fast.kernels.curvature import mode_weights
from beamee.fast.kernels.linalg import copy_vector, zero_matrix, zero_vector
from beamee.fast.kernels.objective import FROZEN, Objective, Point
from beamee.model.inputs import Array
from beamee.objectives.formula import LEAST, Formula

RIDGE = 1e-13  # of the diagonal; a smaller pivot is rounding error
_LEAST_PRICE = 0.2  # of an entry's own slope: it then grows at most fivefold in a step
_REACH = 10.0  # An entry on its own steps at most this many times as far as its limits allow.
_CANCELLING = 0.1  # Two large terms of the curvature nearly cancel; this share counts as its size.


class Model(NamedTuple):
    """V variables, and the rows in the objective's unit: a kink's are scaled by its slope."""

    matrix: Array  # (V, V)
    own: Array  # (V,): the size of each variable's own curvature
    jacobian: Array  # (rows, V): of the excess
    pressure: Array  # (rows,): y + c·excess, which is negative where a row has none
    penalty: Array  # (rows,)


@kernel
def _add_coupling(
    objective: Objective, point: Point, entries: WorkingSet, weights: Array, model: Model
) -> None:
    """Add the two terms of rank K·N in kernels/curvature.py, with a weight for each user."""
    users, modes = point.u.shape
    width = users * modes
    concave, convex = mode_weights(objective.kind, point)
    push = np.empty((len(entries.user), width))  # the columns of B
    heard = np.empty(width)  # the convex term's matrix, times one column of C
    response = np.empty(width)  # the concave term's, times one column of B, less `heard`
    for s in range(len(push)):
        owner, m = entries.user[s], entries.beam[s]
        slack = 1 / (1 + point.gamma[owner, m] * point.power[owner, m])
        column = push[s]
        copy_vector(column, objective.beam_gain[m])
        for n in range(modes):
            column[owner * modes + n] *= 0.0 if objective.kind == FROZEN else slack * slack
        for k in range(users):
            for n in range(modes):
                row = k * modes + n
                heard[row] = 0.0 if k == owner else weights[k] * convex[row] * column[row]
                response[row] = weights[k] * dot(concave[k, n], column[k * modes :], modes)
                response[row] -= heard[row]
        before = model.matrix[s, s]
        for other in range(s + 1):
            own_rows = entries.user[other] * modes  # An entry is no interference to its own user.
            unheard = dot(heard[own_rows:], push[other, own_rows:], modes)
            model.matrix[s, other] += dot(response, push[other], width) + unheard
        added = model.matrix[s, s] - before
        model.own[s] = abs(before) + abs(added) + _CANCELLING * dot(heard, column, width)


@leaf
def _add_diagonal(
    task: Task,
    point: Point,
    entries: WorkingSet,
    gradient: Gradient,
    scales: Scales,
    doubt: float,
    model: Model,
) -> None:
    """Add the diagonal term, weight·slope², but with the entry's price for weight·slope.

    The two are equal at the end. Before, this lets an entry on its own step to its water level.
    A limit may hold an entry so far below that level that it has no curvature to speak of. It then
    gets enough to keep its step near the limit, which also fades with the gradient.
    """
    users = len(point.rates)
    for s in range(len(entries.user)):
        k, m = entries.user[s], entries.beam[s]
        slope = point.gamma[k, m] / (1 + point.gamma[k, m] * point.power[k, m])
        worth = gradient.weights[k] * slope
        price = max(worth - gradient.net[k, m], _LEAST_PRICE * worth)
        if scales.need[k] > 0:  # Until the multipliers are known, it may matter without a weight.
            likely_weight = scales.size / (users * max(scales.need[k], point.rates[k]))
            price = max(price, doubt * likely_weight * slope)
        diagonal = max(slope * price, abs(gradient.net[k, m]) / (_REACH * task.most[k, m]))
        diagonal += RIDGE * scales.size / min(point.total, task.most[k, m]) ** 2
        model.matrix[s, s] += diagonal
        model.own[s] += diagonal


@leaf
def _fill_floors_and_limits(
    task: Task, entries: WorkingSet, of_rates: Array, jacobian: Array
) -> None:
    users, beams = task.allowed.shape
    for k in range(users):
        if task.floors[k] > 0:
            add_scaled(jacobian[task.first_floor + k], -1.0, of_rates[k], len(entries.user))
    for s in range(len(entries.user)):
        entry = entries.user[s] * beams + entries.beam[s]
        for i in range(task.first[entry], task.first[entry + 1]):
            jacobian[task.row[i], s] = task.weight[i]


@leaf
def _fill_kinks(formula: Formula, slopes: Array, tangents: Tangents, model: Model) -> None:
    """Fill in the rows t − x of each kink, and scale them by the objective's slope in it."""
    size = tangents.slots.shape[1]
    t = size
    row = 0
    for step in range(len(formula.operation)):
        if formula.operation[step] != LEAST:
            continue
        slope = max(slopes[step], 0.0)
        if not slope * model.penalty[row] > 0:  # Nothing else would hold this t in place.
            model.matrix[t, t] = 1.0
        for argument in formula.argument[formula.first[step] : formula.first[step + 1]]:
            add_scaled(model.jacobian[row], -1.0, tangents.slots[tangents.slot[argument]], size)
            model.jacobian[row, t] = 1.0
            model.pressure[row] *= slope
            model.penalty[row] *= slope
            row += 1
        t += 1


@leaf
def _add_penalties(model: Model) -> None:
    for row in range(len(model.pressure)):
        if model.pressure[row] > 0:
            add_outer(model.matrix, model.penalty[row], model.jacobian[row], model.jacobian[row])


@kernel
def model_at(
    objective: Objective,
    task: Task,
    formula: Formula,
    point: Point,
    entries: WorkingSet,
    reading: Reading,
    slopes: Slopes,
    gradient: Gradient,
    pressure: Array,
    penalty: Array,
    scales: Scales,
    doubt: float,
) -> Model:
    """The model at a point with this `reading`, and with the `slopes` and `gradient` from it."""
    variables = len(entries.user) + task.kinks
    model = Model(
        zero_matrix(variables, variables),
        zero_vector(variables),
        zero_matrix(task.rows, variables),
        np.empty(task.rows),
        np.empty(task.rows),
    )
    copy_vector(model.pressure, pressure)
    copy_vector(model.penalty, penalty)
    of_rates = rate_slopes(objective, point, entries)
    tangents = tangents_of(formula, reading.partial, of_rates, entries.place)
    subtract_curvature(formula, reading.value, slopes.steps, tangents, model.matrix)
    _add_coupling(objective, point, entries, gradient.weights, model)
    _add_diagonal(task, point, entries, gradient, scales, doubt, model)
    _fill_floors_and_limits(task, entries, of_rates, model.jacobian)
    _fill_kinks(formula, slopes.steps, tangents, model)
    _add_penalties(model)
    return model
