"""The augmented Lagrangian of a goal. Everything is in nats and watts.

Each constraint is a row, excess <= 0, with a multiplier y and a penalty c. In this order:

    K floors         floor_k − f_k
    K fair shares    t − f_k / fair_k        for max-min, whose objective is t
    the limits       (A·power)_j / bound_j − 1

f_k is user k's rate, or its minorant in an MM step. The merit is the objective less
Σ (max(0, y + c·excess)² − y²) / 2c. Its gradient is the Lagrangian's, with the "pressure"
max(0, y + c·excess) for multipliers: a floor's adds to its user's weight, and a limit's to the
price of its entries.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import dot
from beamee.fast.kernels.linalg import sum_of_others, to_beams
from beamee.fast.kernels.objective import TRUE, Objective, Point
from beamee.model.inputs import Array, Indices, Mask


class Task(NamedTuple):
    """A goal, and the limits entry by entry."""

    weights: Array  # (K,)
    floors: Array  # (K,)
    fair: Array  # (K,)
    charge: Array  # (K, M): a price on power, beside ξ·EE
    allowed: Mask  # (K, M)
    first: Indices  # (K·M + 1,): entry e is in the rows row[first[e] : first[e + 1]]
    row: Indices
    weight: Array  # the share of that row's bound that a watt takes


class Merit(NamedTuple):
    """The constraints and the objective at a point."""

    excess: Array
    objective: float  # the numerator; for max-min, with the least rate for t
    value: float  # the merit


@leaf
def _best_t(task: Task, rates: Array, y: Array, penalty: Array) -> float:
    """The t that maximises the merit: there the pressures of the fair shares add up to one."""
    users, t = len(rates), math.inf
    for _ in range(users + 1):  # The rows without pressure drop out, and t only falls.
        stiffness, rest = 0.0, 1.0
        for k in range(users):
            if task.fair[k] > 0:
                c, share = penalty[users + k], rates[k] / task.fair[k]
                if y[users + k] + c * (t - share) > 0:
                    stiffness, rest = stiffness + c, rest - y[users + k] + c * share
        if stiffness == 0 or rest / stiffness >= t:
            break
        t = rest / stiffness
    return t if t < math.inf else 0.0


@kernel
def merit_at(task: Task, point: Point, y: Array, penalty: Array, offset: float) -> Merit:
    """Evaluate the merit. `offset` is a constant part of the objective."""
    (users, beams), rates = point.power.shape, point.rates
    excess, t = np.empty(len(y)), _best_t(task, rates, y, penalty)
    for j in range(len(y)):
        excess[j] = -1.0
    objective, least = offset, math.inf
    for k in range(users):
        objective += task.weights[k] * rates[k]
        if task.floors[k] > 0:
            excess[k] = task.floors[k] - rates[k]
        if task.fair[k] > 0:
            excess[users + k], least = (
                t - rates[k] / task.fair[k],
                min(least, rates[k] / task.fair[k]),
            )
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            power, e = point.power[k, m], k * beams + m
            objective -= task.charge[k, m] * power
            for i in range(task.first[e], task.first[e + 1]):
                excess[task.row[i]] += task.weight[i] * power
    value = objective + t
    for j in range(len(y)):
        reach = max(excess[j], -y[j] / penalty[j])
        value -= reach * (y[j] + 0.5 * penalty[j] * reach)
    return Merit(excess, objective + (least if least < math.inf else 0.0), value)


@kernel
def harm_at(objective: Objective, point: Point) -> Array:
    """(K, N): what f_k loses for each unit of interference in each mode, 1/κ^(ℓ) − u."""
    anchor = point.interference if objective.kind == TRUE else objective.anchor_interference
    users, modes = point.u.shape
    harm = np.empty((users, modes))
    for k in range(users):
        for n in range(modes):
            rise = point.interference[k, n] - anchor[k, n] + point.gamma_tilde[k, n]
            harm[k, n] = rise * point.u[k, n] / (1 + anchor[k, n])
    return harm


@leaf
def weight_of(task: Task, pressure: Array, k: int) -> float:
    """User k's weight in the Lagrangian."""
    fair = pressure[len(task.fair) + k] / task.fair[k] if task.fair[k] > 0 else 0.0
    return task.weights[k] + pressure[k] + fair


@kernel
def net_gradient(
    objective: Objective, task: Task, point: Point, pressure: Array, level: float
) -> Array:
    """The (K, M) gradient of the Lagrangian with these multipliers; zero on forbidden entries."""
    (users, beams), harm = point.power.shape, harm_at(objective, point)
    for k in range(users):
        for n in range(harm.shape[1]):
            harm[k, n] *= weight_of(task, pressure, k)
    net = sum_of_others(to_beams(objective.gain, harm))
    for k in range(users):
        weight, gamma, power = weight_of(task, pressure, k), point.gamma[k], point.power[k]
        for m in range(beams):
            price, e = net[k, m] + level + task.charge[k, m], k * beams + m
            for i in range(np.uint64(task.first[e]), np.uint64(task.first[e + 1])):
                price += task.weight[i] * pressure[np.uint64(task.row[i])]
            own = weight * gamma[m] / (1 + gamma[m] * power[m])
            net[k, m] = own - price if task.allowed[k, m] else 0.0
    return net


@leaf
def linear_gain(
    task: Task, point: Point, merit: Merit, y: Array, net: Array, budget: float
) -> float:
    """An upper bound, by the multipliers `y`, on what the best feasible linear step can gain.

    `net` is the gradient for `y`, whose fair shares must add up to one.
    """
    users, steepest, gain = len(net), 0.0, 0.0
    for k in range(users):
        for m in range(net.shape[1]):
            if net[k, m] > steepest:
                steepest = net[k, m]
        gain -= dot(net[k], point.power[k], net.shape[1])
    tightest = -math.inf
    for k in range(users):
        if task.fair[k] > 0:
            tightest = max(tightest, merit.excess[users + k])
    for j in range(len(y)):
        if y[j] > 0:
            fair = users <= j < 2 * users
            gain += y[j] * (tightest - merit.excess[j] if fair else max(-merit.excess[j], 0.0))
    gain += min(budget, 2 * point.total) * steepest
    return max(gain, 0.0) if math.isfinite(gain) else math.inf


@leaf
def violation(task: Task, merit: Merit) -> float:
    """The largest share by which a floor is missed or a limit exceeded."""
    users, worst = len(task.floors), 0.0
    for k in range(users):
        if task.floors[k] > 0:
            worst = max(worst, merit.excess[k] / task.floors[k])
    for j in range(2 * users, len(merit.excess)):
        worst = max(worst, merit.excess[j])
    return worst
