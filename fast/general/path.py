"""The Newton step, as a path towards the top of the quadratic model.

The path runs straight until an entry reaches zero or a row comes under pressure. A rank-one update
of the inverse matrix then bends it, so the matrix is factored only once.

It also bends where a row of a kink loses its pressure. A kink may press on many more rows than are
independent, and some of their multipliers would otherwise be predicted to be negative.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.general.cholesky import solve
from beamee.fast.general.model import RIDGE, Model
from beamee.fast.kernels.linalg import copy_vector, zero_vector
from beamee.model.inputs import Array, Mask

_SPARE_BENDS = 8  # A path may bend so many times more than it has variables and rows of kinks.
_LEAST_LEFT = 1e-4  # A row is let go only if this share of the curvature across it remains.
_NONE = -1


class Path(NamedTuple):
    """A path in V variables, as far as it has been followed. Its arrays change on the way."""

    step: Array  # (V,): from the start to here
    rest: Array  # (V,): from here to the top, if nothing more is in the way
    pressure: Array  # (rows,): here, as the model predicts it
    growth: Array  # (rows,): of the pressure along `rest`
    pressed: Mask  # (rows,): whether the row's penalty is in the matrix or in a bend
    may_leave: Mask  # (rows,): whether it may be taken out again
    emptied: Mask  # (V,): whether the entry is held at zero


class Bends(NamedTuple):
    """Each bend takes direction·directionᵀ / firmness from the inverse matrix."""

    direction: Array  # (bends, V)
    firmness: Array  # (bends,)
    normal: Array  # (V,): of the latest obstacle


class Obstacle(NamedTuple):
    """The first thing in the way: an entry, a row, or neither."""

    length: float  # as a share of the rest
    entry: int
    row: int


@kernel
def _straight_path(model: Model, factor: Array, gradient: Array, kink_rows: int) -> Path:
    variables, rows = len(factor), len(model.pressure)
    path = Path(
        zero_vector(variables),
        zero_vector(variables),
        np.empty(rows),
        np.empty(rows),
        np.empty(rows, np.bool_),
        np.empty(rows, np.bool_),
        np.empty(variables, np.bool_),
    )
    copy_vector(path.rest, gradient)  # The gradient in each t is zero, as t is at its best.
    solve(factor, path.rest, 0)
    for row in range(rows):
        path.pressure[row] = model.pressure[row]
        path.pressed[row] = model.pressure[row] > 0
        path.may_leave[row] = row < kink_rows
    for s in range(variables):
        path.emptied[s] = False
    return path


@leaf
def _go_to_obstacle(path: Path, jacobian: Array, penalty: Array, power: Array) -> Obstacle:
    """Move along the rest of the path, as far as nothing is in the way."""
    step, rest, pressure, growth, pressed, may_leave, _ = path
    first = Obstacle(1.0, _NONE, _NONE)
    for s in range(len(power)):
        left = power[s] + step[s]
        if left + first.length * rest[s] < 0:
            first = Obstacle(max(-left / rest[s], 0.0), s, _NONE)
    if first.length == 0:
        return first
    for row in range(len(pressure)):
        growth[row] = penalty[row] * dot(jacobian[row], rest, len(rest))
        reached = pressure[row] + first.length * growth[row]
        comes = not pressed[row] and growth[row] > 0 and reached > 0
        leaves = pressed[row] and may_leave[row] and growth[row] < 0 and reached < 0
        if comes or leaves:
            first = Obstacle(max(-pressure[row] / growth[row], 0.0), _NONE, row)
    add_scaled(step, first.length, rest, len(rest))
    add_scaled(pressure, first.length, growth, len(growth))
    for s in range(len(rest)):
        rest[s] *= 1 - first.length
    return first


@leaf
def _add_bend(
    bends: Bends, count: int, obstacle: Obstacle, model: Model, factor: Array, emptied: Mask
) -> float:
    """Add one to the `count` bends so far, as if the obstacle were a wall.

    Returns the firmness that it would have without the others.
    """
    normal, direction = bends.normal, bends.direction[count]
    size = len(normal)
    is_row = obstacle.row != _NONE
    if is_row:
        for s in range(size):  # An emptied entry cannot move, but its weight could drown the rest.
            normal[s] = 0.0 if emptied[s] else model.jacobian[obstacle.row, s]
    else:
        for s in range(size):
            normal[s] = 0.0
        normal[obstacle.entry] = 1.0
    copy_vector(direction, normal)
    solve(factor, direction, 0 if is_row else obstacle.entry)
    alone = dot(normal, direction, size)
    for earlier in range(count):
        other = bends.direction[earlier]
        along = dot(normal, other, size) if is_row else other[obstacle.entry]
        add_scaled(direction, -along / bends.firmness[earlier], other, size)
    bends.firmness[count] = dot(normal, direction, size)
    return alone


@leaf
def _turn(path: Path, bends: Bends, count: int) -> None:
    """Aim the rest of the path at the top that the latest bend leaves."""
    size = len(path.rest)
    into_obstacle = dot(bends.normal, path.rest, size)
    add_scaled(path.rest, -into_obstacle / bends.firmness[count], bends.direction[count], size)
    for s in range(size):
        if path.emptied[s]:
            path.rest[s] = 0.0


@kernel
def follow_path(
    model: Model, factor: Array, gradient: Array, power: Array, kink_rows: int, stop: Mask
) -> Path:
    """The whole path, from the (S,) `power` with the merit's (S,) `gradient`."""
    path = _straight_path(model, factor, gradient, kink_rows)
    most = len(factor) + kink_rows + _SPARE_BENDS
    bends = Bends(np.empty((most, len(factor))), np.empty(most), np.empty(len(factor)))
    count = 0
    while count < most and not stop[0]:
        obstacle = _go_to_obstacle(path, model.jacobian, model.penalty, power)
        _, entry, row = obstacle
        if entry == _NONE and row == _NONE:
            break
        alone = _add_bend(bends, count, obstacle, model, factor, path.emptied)
        if entry != _NONE:
            path.step[entry] = -power[entry]
            path.emptied[entry] = True
        elif not path.pressed[row]:
            path.pressed[row] = True
            bends.firmness[count] += 1 / model.penalty[row]  # A penalty gives way, unlike a wall.
        else:
            path.may_leave[row] = False
            bends.firmness[count] -= 1 / model.penalty[row]
            if not bends.firmness[count] < -_LEAST_LEFT / model.penalty[row]:
                continue
            path.pressed[row] = False
        if not abs(bends.firmness[count]) > RIDGE * alone:  # The other bends hold the path here.
            break
        _turn(path, bends, count)
        count += 1
    return path
