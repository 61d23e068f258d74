"""The three moves of the Newton solver, and the rule that picks one.

At the present EE, a step raises EE exactly when it raises R − ξ·EE·total, so every move is a line
search on that, towards a target:

- FILL: closed-form water-filling, which chooses the entries in use (the support);
- NEWTON: a Newton step on the support, which converges quadratically;
- CURVATURE: at a stationary point, a look for upward curvature, by which to leave a saddle.

The thresholds here were tuned on `make bench`. They affect the number of steps and which local
optimum is reached, but never whether a point counts as converged.
"""

import math
from typing import NamedTuple

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.curvature import Curvature, curvature_at, off_support, on_support
from beamee.fast.kernels.joint_step import maximise_model
from beamee.fast.kernels.line_search import line_search
from beamee.fast.kernels.objective import (
    MOST_GROWTH,
    Objective,
    Point,
    budget_price,
)
from beamee.fast.newton.price_step import price_water_filling
from beamee.model.inputs import Array

FILL, NEWTON, CURVATURE = 0, 1, 2

_GOOD_FILL = 0.05  # While filling raises EE by this share, it is worth doing again.
_FAR = 0.1  # With a larger violation on the support, a quadratic model is poor.
_LEAST_FILL, _LEAST_NEWTON = 1e-9, 0.5  # A move whose line search took less than this has failed.
_NEARLY_THERE = 1e-6  # a stationarity below which the total's rounding error matters
# A target is computed to a relative accuracy of this at worst, and to this share of what is needed.
_ROUGH = 0.1
_FORCING = 10  # An accuracy in proportion to the violation keeps convergence quadratic.

# The trust radius of a Newton step, as a share of the total power
FIRST_RADIUS, _LEAST_RADIUS, _WIDENING = 0.5, 0.2, 1.5
_MOST_STRETCH = 2.0  # of a step, by `_straighten`

_NUDGE = 1e-8  # the push of a curvature test, relative to the rate
_TEST_ACCURACY = 1e-3
_AMPLIFIED = 1e-4  # A nudge that moves this share of the power has met upward curvature.
# x → (ax + b) mod 1 scatters the nudges. Any irregular a and b break a symmetry between users.
_SCATTER_SEED, _SCATTER_A, _SCATTER_B = 0.3, 97.31, 0.618


class Slopes(NamedTuple):
    """What the gradient says at a point."""

    level: float  # ξ·EE, the price of a watt
    mu: float  # an estimate of the budget's multiplier
    inside: float  # the KKT violation on the support, relative to the rate


class Step(NamedTuple):
    """How a move went."""

    move: int
    failed: bool
    gain: float  # the relative rise in EE
    radius: float  # for the next Newton step


@leaf
def _reach(objective: Objective, point: Point, first: bool) -> float:
    """The most that water-filling may spend. At a poor start EE is low and power looks cheap."""
    if objective.xi == 0:
        return objective.budget
    if not first:
        return min(objective.budget, MOST_GROWTH * point.total)
    return min(objective.budget, max(point.total, objective.circuit / objective.xi))


@leaf
def slopes_at(objective: Objective, point: Point) -> Slopes:
    """Measure how far `point` is from the KKT conditions, on its support."""
    level = objective.xi * point.ratio
    mu = budget_price(point, level)
    inside = 0.0
    for k in range(len(point.power)):
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            inside += abs(point.gradient[k, m] - level - mu) * point.power[k, m]
    return Slopes(level, mu, inside / point.value)


@leaf
def _gain_off_support(point: Point, price: float) -> float:
    """What the idle entries could gain, relative to the rate."""
    gain = 0.0
    for k in range(len(point.power)):
        for m in range(point.power.shape[1]):
            net = point.gradient[k, m] - price
            if net > 0 and point.power[k, m] == 0:
                gain += (net / point.gamma[k, m]) ** 2
    return gain / point.value


@leaf
def choose_move(point: Point, stationary: bool, slopes: Slopes, last: Step) -> int:
    """Fill while the support is in doubt, and take Newton steps once it is not."""
    if stationary:
        return CURVATURE
    if not point.value > 0:
        return FILL
    if last.move == FILL:
        return FILL if last.gain > _GOOD_FILL and not last.failed else NEWTON
    if last.failed or slopes.inside > _FAR:
        return FILL
    # A Newton step would gain about the square of the violation.
    outside = _gain_off_support(point, slopes.level + slopes.mu)
    return FILL if outside > slopes.inside**2 else NEWTON


@leaf
def _nudge(curvature: Curvature, rate: float, gradient: Array) -> None:
    """Add a tiny irregular gradient. At a maximum the step stays tiny; at a saddle it does not."""
    scatter = _SCATTER_SEED
    for s in range(len(gradient)):
        scatter = (scatter * _SCATTER_A + _SCATTER_B) % 1.0
        if curvature.scale[s] > 0:
            gradient[s] += _NUDGE * (scatter - 0.5) * math.sqrt(rate / curvature.scale[s])


@leaf
def _straighten(curvature: Curvature, before: Array, power: Array, room: float) -> None:
    """Correct the step from `before` to `power` for the bend of each entry's own logarithm.

    The model takes the slope s = γ/(1 + γλ) to fall by s²·d in a step d. It does so exactly in
    the step d/(1 − s·d), which saves a Newton step now and then.
    """
    start = total = 0.0
    for s in range(len(power)):
        step = power[s] - before[s]
        start += before[s]
        if power[s] > 0:
            bend = max(1 - math.sqrt(curvature.diagonal[s]) * step, 1 / _MOST_STRETCH)
            power[s] = before[s] + step / bend
        total += power[s]
    if total > start + room:  # The correction only adds power, so it may overrun the room.
        for s in range(len(power)):
            power[s] *= (start + room) / total


@kernel
def _newton_target(
    objective: Objective, point: Point, level: float, radius: float, accuracy: float, testing: bool
) -> tuple[Array, float]:
    """The end of a Newton step on the support, and its length. Lengths are shares of the total."""
    curvature = curvature_at(objective, point, math.inf)
    power, before = on_support(curvature, point.power, 0.0), on_support(curvature, point.power, 0.0)
    gradient = on_support(curvature, point.gradient, level)
    if testing:
        _nudge(curvature, point.value, gradient)
    room = point.room
    maximise_model(curvature, power, gradient, room, radius * point.total, accuracy, objective.stop)
    if not testing:
        _straighten(curvature, before, power, room)
    change = 0.0
    for s in range(len(power)):
        change += abs(power[s] - before[s])
    return off_support(curvature, power), change / point.total


@leaf
def _newton_accuracy(slopes: Slopes, residual: float, tolerance: float) -> float:
    """Enough to converge quadratically, but no more than it takes to reach the tolerance."""
    return min(_ROUGH, max(_FORCING * slopes.inside, _ROUGH * tolerance / residual))


@kernel
def next_point(
    objective: Objective, point: Point, residual: float, tolerance: float, last: Step, first: bool
) -> tuple[Point, Step]:
    """Choose a move from `point`, whose stationarity is `residual`, and make it."""
    slopes, radius = slopes_at(objective, point), last.radius
    move = choose_move(point, residual <= tolerance, slopes, last)
    if move == FILL:
        reach = _reach(objective, point, first or not point.value > 0)
        accuracy = _ROUGH * min(1.0, residual)
        target, change = price_water_filling(point, slopes.level, slopes.mu, reach, accuracy), 0.0
    else:
        testing = move == CURVATURE
        accuracy = _TEST_ACCURACY if testing else _newton_accuracy(slopes, residual, tolerance)
        target, change = _newton_target(objective, point, slopes.level, radius, accuracy, testing)
        if testing and not change > _AMPLIFIED:
            return point, Step(move, False, 0.0, radius)

    # On the budget, μ cancels the rounding error of the total.
    mu = slopes.mu if residual < _NEARLY_THERE and move != CURVATURE else 0.0
    trial, length = line_search(objective, point, slopes.level + mu, target)
    if move != FILL:
        radius = _WIDENING * radius if length == 1 else max(change * length, _LEAST_RADIUS)
    failed = length < (_LEAST_FILL if move == FILL else _LEAST_NEWTON)
    return trial, Step(move, failed, trial.ratio / point.ratio - 1, radius)
