"""How near a point is to an answer: its value, its stationarity and its worst violation."""

import math
from typing import NamedTuple

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import dot
from beamee.fast.general.interpreter import Reading, size_of, slopes_of, with_shares
from beamee.fast.general.lagrangian import gradient_at, level_of, merit_at
from beamee.fast.general.task import Task
from beamee.fast.kernels.linalg import zero_vector
from beamee.fast.kernels.objective import TRUE, Objective, Point
from beamee.model.inputs import Array
from beamee.objectives.formula import LEAST, Formula


class Standing(NamedTuple):
    """A point, judged with given multipliers."""

    value: float  # the formula, over ξ·total + circuit
    size: float  # of the formula; see `size_of`
    residual: float  # the stationarity or a little more: the bound that the multipliers give
    violation: float  # the largest share by which a floor is missed or a limit exceeded
    reading: Reading  # with every kink exact


@kernel
def _shares(formula: Formula, exact: Reading, y: Array) -> Array:
    """For each row of a kink, its multiplier. A kink that has none follows its least argument."""
    shares = zero_vector(len(y))
    row = 0
    for step in range(len(formula.operation)):
        if formula.operation[step] == LEAST:
            first, count = formula.first[step], formula.first[step + 1] - formula.first[step]
            known = dot(y[row:], y[row:], count) > 0
            for i in range(count):
                shares[row + i] = y[row + i] if known else exact.partial[first + i]
            row += count
    return shares


@leaf
def _gain_at_kinks(formula: Formula, slopes: Array, shares: Array, excess: Array) -> float:
    """What the arguments of the kinks lie above their least, as the objective values that."""
    gain = 0.0
    row = 0
    for step in range(len(formula.operation)):
        if formula.operation[step] == LEAST:
            count = formula.first[step + 1] - formula.first[step]
            gain -= abs(slopes[step]) * dot(shares[row:], excess[row:], count)
            row += count
    return gain


@leaf
def _gain_from_slack(task: Task, y: Array, excess: Array) -> float:
    """What the room under the limits and above the floors is worth."""
    gain = 0.0
    for row in range(task.first_floor, task.rows):
        gain += y[row] * max(-excess[row], 0.0)
    return gain


@leaf
def _steepest(net: Array) -> float:
    """The largest entry, or zero."""
    steepest = 0.0
    for k in range(len(net)):
        for m in range(net.shape[1]):
            if net[k, m] > steepest:
                steepest = net[k, m]
    return steepest


@leaf
def _violation(task: Task, excess: Array) -> float:
    worst = 0.0
    for k in range(len(task.floors)):
        if task.floors[k] > 0:
            worst = max(worst, excess[task.first_floor + k] / task.floors[k])
    for row in range(task.first_floor + len(task.floors), task.rows):
        worst = max(worst, excess[row])
    return worst


@kernel
def standing_at(
    objective: Objective, task: Task, formula: Formula, point: Point, y: Array
) -> Standing:
    """Judge `point`. The multipliers of each kink must add up to one, or all be zero.

    Whatever the multipliers are, the gains here add up to at least that of the best linear step.
    """
    users, beams = point.power.shape
    numerator, exact = merit_at(task, formula, point, y, zero_vector(len(y)))
    slopes = slopes_of(formula, exact.partial, users, beams)
    size = size_of(slopes, point.rates, point.power)
    gain = _gain_from_slack(task, y, exact.excess)
    if task.kinks > 0:
        shares = _shares(formula, exact, y)
        slopes = slopes_of(formula, with_shares(formula, exact.partial, shares), users, beams)
        gain += _gain_at_kinks(formula, slopes.steps, shares, exact.excess)
        if objective.kind != TRUE:
            # A strong user's minorant may meet a weak one's, and would then swell the size.
            size = size_of(slopes, point.rates, point.power)
    level = level_of(objective, numerator, point.total)
    net = gradient_at(objective, task, point, slopes, y, level).net
    steepest = _steepest(net)
    gain += min(objective.budget, 2 * point.total) * steepest  # All the power goes there.
    for k in range(users):
        gain -= dot(net[k], point.power[k], beams)

    if not (math.isfinite(gain) and math.isfinite(numerator)):
        residual = math.inf
    elif size > 0:
        residual = max(gain, 0.0) / size
    else:  # As with no power at all. That is an answer only if no entry wants any.
        residual = math.inf if steepest > 0 or gain > 0 else 0.0
    value = numerator / (objective.xi * point.total + objective.circuit)
    return Standing(value, size, residual, _violation(task, exact.excess), exact)
