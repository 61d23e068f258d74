"""A Newton step on the merit, over the entries that have power or want it.

The matrix is small enough to form and factor. The step then follows a path: where an entry reaches
zero or a constraint comes under pressure, a rank-one update bends it.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.general.lagrangian import Task, harm_at, weight_of
from beamee.fast.kernels.curvature import mode_weights
from beamee.fast.kernels.linalg import copy_vector
from beamee.fast.kernels.objective import FROZEN, Objective, Point
from beamee.model.inputs import Array, Indices, Mask

_ENTERING = 0.1  # An idle entry joins if it wants power at least this share as much as any does.
_LEAST_PRICE = 0.2  # of an entry's own slope: it then grows at most fivefold in a step
_CANCELLING = 0.1  # Two large terms of the curvature nearly cancel; this share counts as its size.
_RIDGE = 1e-13  # of the diagonal; a smaller pivot is rounding error
# Where the true rate curves upwards, this share of each entry's own curvature is added, and
# multiplied by the factor until the matrix can be factored.
_LEAST_DAMPING, _MORE_DAMPING = 0.01, 3.0


class Model(NamedTuple):
    """A quadratic model on S entries and, last, t."""

    entries: Indices  # (S,) in the flattened (K, M) powers
    matrix: Array  # (S + 1, S + 1): minus the Hessian, in the lower triangle
    own: Array  # (S + 1,): each entry's own curvature
    jacobian: Array  # (rows, S + 1): of the excess


@kernel
def _moving(point: Point, net: Array, weights: Array) -> Indices:
    """The entries in use, and on each beam the idle one that wants power most."""
    users, beams = net.shape
    wish, suitor, keenest = np.zeros(beams), np.empty(beams, np.int64), 0.0
    for k in range(users):
        for m in range(beams):
            if net[k, m] > 0 and point.power[k, m] == 0:
                keen = net[k, m] / (weights[k] * point.gamma[k, m] + net[k, m])
                if keen > wish[m]:
                    wish[m], suitor[m], keenest = keen, k, max(keenest, keen)
    entries, size = np.empty(len(point.beam) + beams, np.int64), 0
    for k in range(users):
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            entries[size], size = k * beams + m, size + 1
    for m in range(beams):
        if wish[m] > _ENTERING * keenest:
            entries[size], size = suitor[m] * beams + m, size + 1
    return entries[:size]


@kernel
def _jacobian(objective: Objective, task: Task, point: Point, entries: Indices, rows: int) -> Array:
    users, modes, beams = objective.gain.shape
    harm, jacobian = harm_at(objective, point), np.zeros((rows, len(entries) + 1))
    for s in range(len(entries)):
        e = entries[s]
        j, m = e // beams, e % beams
        for k in range(users):
            if task.floors[k] > 0 or task.fair[k] > 0:
                fall = dot(harm[k], objective.beam_gain[m, k * modes :], modes)
                if k == j:
                    fall = -point.gamma[j, m] / (1 + point.gamma[j, m] * point.power[j, m])
                if task.floors[k] > 0:
                    jacobian[k, s] = fall
                if task.fair[k] > 0:
                    jacobian[users + k, s], jacobian[users + k, -1] = fall / task.fair[k], 1.0
        for i in range(task.first[e], task.first[e + 1]):
            jacobian[task.row[i], s] = task.weight[i]
    return jacobian


@kernel
def model_at(
    objective: Objective,
    task: Task,
    point: Point,
    net: Array,
    pressure: Array,
    penalty: Array,
    scale: float,
    doubt: float,
) -> Model:
    """The model for the gradient `net`. kernels/curvature.py explains the rates' part of it."""
    users, modes, beams = objective.gain.shape
    weights = np.empty(users)
    for k in range(users):
        weights[k] = weight_of(task, pressure, k)
    entries = _moving(point, net, weights)
    size, width = len(entries), users * modes
    concave, convex = mode_weights(objective.kind, point)
    matrix, own = np.empty((size + 1, size + 1)), np.zeros(size + 1)
    push, response, owner = np.empty((size, width)), np.empty(width), np.empty(size, np.int64)
    heard = np.empty(width)
    for s in range(size):
        j, m = entries[s] // beams, entries[s] % beams
        slack = 1 / (1 + point.gamma[j, m] * point.power[j, m])
        column, owner[s] = push[s], j
        copy_vector(column, objective.beam_gain[m])
        for n in range(modes):
            column[j * modes + n] *= 0.0 if objective.kind == FROZEN else slack * slack
        for k in range(users):
            for n in range(modes):
                row = k * modes + n
                heard[row] = 0.0 if k == j else weights[k] * convex[row] * column[row]
                response[row] = (
                    weights[k] * dot(concave[k, n], column[k * modes :], modes) - heard[row]
                )
        for other in range(s + 1):  # An entry is no interference to its own user.
            rows = owner[other] * modes
            matrix[s, other] = dot(response, push[other], width) + dot(
                heard[rows:], push[other, rows:], modes
            )
        # With its price in place of its slope, an entry on its own would step to its water level.
        slope = point.gamma[j, m] * slack
        price = max(weights[j] * slope - net[j, m], _LEAST_PRICE * weights[j] * slope)
        # Until the multipliers are known, a user with no weight may still need its rate.
        need = max(task.floors[j], task.fair[j] * scale)
        if need > 0:
            price = max(price, doubt * slope * scale / (users * max(need, point.rates[j])))
        diagonal = slope * price + _RIDGE * scale / (point.total * point.total)
        own[s] = diagonal + abs(matrix[s, s]) + _CANCELLING * dot(heard, column, width)
        matrix[s, s] += diagonal
        matrix[size, s] = 0.0
    matrix[size, size] = _RIDGE / scale

    jacobian = _jacobian(objective, task, point, entries, len(pressure))
    for row in range(len(pressure)):
        if pressure[row] > 0:
            for s in range(size + 1):
                if jacobian[row, s] != 0:
                    add_scaled(matrix[s], penalty[row] * jacobian[row, s], jacobian[row], s + 1)
    return Model(entries, matrix, own, jacobian)


@leaf
def _cholesky(model: Model, damping: float, factor: Array, stop: Mask) -> bool:
    """Fill `factor`'s lower triangle, with reciprocals on the diagonal; False if indefinite."""
    for i in range(len(factor)):
        row, source = factor[i], model.matrix[i]
        for j in range(i):
            row[j] = (source[j] - dot(row, factor[j], j)) * factor[j, j]
        diagonal = source[i] + damping * model.own[i]
        pivot = diagonal - dot(row, row, i)
        if not pivot > -_RIDGE * diagonal or not diagonal > 0 or stop[0]:
            return False
        row[i] = 1 / math.sqrt(max(pivot, _RIDGE * diagonal))
    return True


@leaf
def factorise(model: Model, damping: float, factor: Array, stop: Mask) -> float:
    """Factor the model with a little less damping than last time, if possible. Returns it."""
    damping = damping / _MORE_DAMPING if damping > _LEAST_DAMPING else 0.0
    while not _cholesky(model, damping, factor, stop):
        damping = max(damping * _MORE_DAMPING, _LEAST_DAMPING)
        if damping > 1e6 or stop[0]:
            return math.nan
    return damping


@leaf
def _solve(factor: Array, vector: Array, first: int) -> None:
    """Overwrite `vector`, which is zero before `first`, with the inverse matrix times it."""
    for i in range(first, len(vector)):
        vector[i] = (vector[i] - dot(factor[i, first:], vector[first:], i - first)) * factor[i, i]
    for back in range(len(vector)):
        i = len(vector) - 1 - back
        vector[i] *= factor[i, i]
        add_scaled(vector, -vector[i], factor[i], i)


@kernel
def follow_path(
    factor: Array,
    jacobian: Array,
    gradient: Array,
    power: Array,
    pressure: Array,
    penalty: Array,
    stop: Mask,
) -> Array:
    """The (S + 1,) step. `pressure` comes in unclipped, and leaves as the model predicts it."""
    size, rows = len(gradient), len(pressure)
    step, rest, growth = np.zeros(size), np.empty(size), np.empty(rows)
    bends, firmness = np.empty((size + 8, size)), np.empty(size + 8)
    pressed, emptied, normal = np.empty(rows), np.zeros(size), np.empty(size)
    copy_vector(pressed, pressure)
    copy_vector(rest, gradient)
    _solve(factor, rest, 0)
    for count in range(len(bends)):
        length, entry, row = 1.0, -1, -1
        for s in range(size - 1):
            if power[s] + step[s] + length * rest[s] < 0:
                length, entry = max(-(power[s] + step[s]) / rest[s], 0.0), s
        for j in range(rows if length > 0 else 0):
            growth[j] = penalty[j] * dot(jacobian[j], rest, size)
            if not pressed[j] > 0 and pressure[j] + length * growth[j] > 0:
                length, entry, row = max(-pressure[j] / growth[j], 0.0), -1, j
        if length > 0:
            add_scaled(step, length, rest, size)
            add_scaled(pressure, length, growth, rows)
        if (entry < 0 and row < 0) or stop[0]:
            break

        bend = bends[count]
        for s in range(size):
            rest[s] *= 1 - length
            bend[s] = normal[s] = jacobian[row, s] if row >= 0 else 1.0 * (s == entry)
        _solve(factor, bend, max(entry, 0))
        alone = dot(normal, bend, size)
        for earlier in range(count):
            along = dot(normal, bends[earlier], size) if row >= 0 else bends[earlier, entry]
            add_scaled(bend, -along / firmness[earlier], bends[earlier], size)
        firmness[count] = dot(normal, bend, size) + (1 / penalty[row] if row >= 0 else 0.0)
        if row >= 0:
            pressed[row] = 1.0
        else:
            step[entry], emptied[entry] = -power[entry], 1.0
        if not firmness[count] > _RIDGE * alone:
            break
        add_scaled(rest, -dot(normal, rest, size) / firmness[count], bend, size)
        for s in range(size):
            rest[s] *= 1 - emptied[s]
    return step
