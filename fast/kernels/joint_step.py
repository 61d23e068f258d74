"""One Newton step on all the entries that carry power, by conjugate gradients within the bounds."""

import math

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.kernels.curvature import Curvature, curvature_at, off_support, on_support, times
from beamee.fast.kernels.linalg import copy_vector, zero_vector
from beamee.fast.kernels.line_search import line_search
from beamee.fast.kernels.objective import Objective, Point
from beamee.model.inputs import Array, Mask

_BUDGET = -1  # in place of an entry's index: the budget blocks the step
_WORTH_A_JUMP = 3  # entries emptied at once; for fewer, restarting at each bound is as quick


@leaf
def _weighted_mean(residual: Array, scale: Array) -> float:
    weight = 0.0
    for s in range(len(scale)):
        weight += scale[s]
    return dot(residual, scale, len(scale)) / weight if weight > 0 else 0.0


@leaf
def _precondition(residual: Array, scale: Array, on_budget: bool, out: Array) -> float:
    """Fill `out` with the scaled residual, and return the multiplier taken off `residual`.

    On the budget, `out` must sum to zero. The second pass removes the first one's rounding error.
    """
    multiplier = 0.0
    if on_budget:
        for _ in range(2):
            mean = _weighted_mean(residual, scale)
            multiplier += mean
            for s in range(len(scale)):
                residual[s] -= mean
    for s in range(len(scale)):
        out[s] = scale[s] * residual[s]
    return multiplier


@leaf
def _first_bound(power: Array, direction: Array, room: float) -> tuple[float, int, float]:
    """How far `direction` is feasible, what blocks it, and the total's rate of change."""
    length, blocker, growth = math.inf, _BUDGET, 0.0
    for s in range(len(power)):
        growth += direction[s]
        if power[s] + length * direction[s] < 0:
            length, blocker = -power[s] / direction[s], s
    if growth > 0 and room < length * growth:
        length, blocker = room / growth, _BUDGET
    return length, blocker, growth


@leaf
def _retire(power: Array, direction: Array, scale: Array) -> bool:
    """Take out the entries at zero that `direction` would lower, and say whether there were any."""
    found = False
    for s in range(len(power)):
        if power[s] == 0 and direction[s] < 0:
            scale[s], found = 0.0, True
    return found


@leaf
def _absolute_sum(values: Array) -> float:
    total = 0.0
    for value in values:
        total += abs(value)
    return total


@leaf
def _jump(
    curvature: Curvature,
    power: Array,
    residual: Array,
    scale: Array,
    move: Array,
    room: float,
    rival: float,
    work: Array,
    bent: Array,
) -> float:
    """Take `move` clipped at zero, if that empties several entries and gains more than `rival`.

    Returns the growth of the total, or NaN if it did not move. Stopping at each bound in turn
    would take time quadratic in the size of the support. `work` and `bent` are scratch space.
    """
    size, emptied, growth = len(power), 0, 0.0
    for s in range(size):
        emptied += power[s] + move[s] < 0
        move[s] = max(move[s], -power[s])
        growth += move[s]
    if emptied < _WORTH_A_JUMP or not growth <= room:
        return math.nan
    times(curvature, move, work, bent)
    if not dot(residual, move, size) - 0.5 * dot(move, bent, size) > rival:
        return math.nan
    for s in range(size):
        power[s], residual[s] = power[s] + move[s], residual[s] - bent[s]
        scale[s] = scale[s] if power[s] > 0 else 0.0
    return growth


@kernel
def maximise_model(
    curvature: Curvature,
    power: Array,
    residual: Array,
    room: float,
    radius: float,
    accuracy: float,
    stop: Mask,
) -> float:
    """Climb the quadratic model with gradient `residual`, moving the (S,) `power` in place.

    Power stays non-negative and its total grows by at most `room`, along a path at most `radius`
    watts long. An entry that reaches zero stays there, and the iteration restarts without it.
    Where the model curves upwards, the step goes to the nearest bound. Returns the budget's
    multiplier.
    """
    size = len(power)
    scale, scaled, direction = np.empty(size), np.empty(size), zero_vector(size)
    copy_vector(scale, curvature.scale)
    bent, work = np.empty(size), np.empty((4, len(curvature.convex)))
    on_budget = room <= 0 and _weighted_mean(residual, scale) > 0
    multiplier, previous, largest = 0.0, math.inf, 0.0
    for _ in range(4 * size + 20):
        multiplier += _precondition(residual, scale, on_budget, scaled)
        norm = dot(residual, scaled, size)
        largest = max(largest, norm)
        if not norm > accuracy * accuracy * largest or stop[0]:
            break
        for s in range(size):
            direction[s] = scaled[s] + norm / previous * direction[s]
        free, blocker, growth = _first_bound(power, direction, math.inf if on_budget else room)
        if free == 0 and _retire(power, direction, scale):
            previous, largest = math.inf, 0.0
            continue
        times(curvature, direction, work, bent)
        bend = dot(direction, bent, size)
        length = min(norm / bend, free) if bend > 0 else free
        trusted = radius / _absolute_sum(direction)
        length = min(length, trusted)
        if not math.isfinite(length):
            break
        if length == free and bend > 0 and not on_budget and radius == math.inf:
            move, rival = zero_vector(size), free * (norm - 0.5 * free * bend)
            add_scaled(move, norm / bend, direction, size)
            grown = _jump(curvature, power, residual, scale, move, room, rival, work, scaled)
            if not math.isnan(grown):
                room, previous, largest = room - grown, math.inf, 0.0
                continue
        radius *= 1 - length / trusted
        for s in range(size):
            power[s] = max(power[s] + length * direction[s], 0.0)
            residual[s] -= length * bent[s]
        room, previous = max(room - length * growth, 0.0), norm
        if length == trusted:
            break
        if length == free:
            previous, largest = math.inf, 0.0
            if blocker == _BUDGET:
                on_budget = True
            else:
                power[blocker] = scale[blocker] = 0.0
    return multiplier


@kernel
def joint_step(
    objective: Objective, point: Point, level: float, room: float, accuracy: float, price: float
) -> Point:
    """Raise value − level * total by a Newton step that adds at most `room` watts.

    Entries with no power take part if their gradient exceeds `price`.
    If the step fails, `point` itself comes back.
    """
    curvature = curvature_at(objective, point, price)
    power = on_support(curvature, point.power, 0.0)
    residual = on_support(curvature, point.gradient, level)
    multiplier = maximise_model(
        curvature, power, residual, room, math.inf, accuracy, objective.stop
    )
    if room <= 0:  # The total stays put, and the multiplier cancels its rounding error.
        level += max(multiplier, 0.0)
    return line_search(objective, point, level, off_support(curvature, power))[0]
