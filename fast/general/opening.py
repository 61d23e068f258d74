"""A quick way from any allocation to one on which Newton steps are cheap, and can be taken."""

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.general.interpreter import is_inside, read
from beamee.fast.general.task import Task
from beamee.fast.kernels.linalg import blend, zero_matrix, zero_vector
from beamee.fast.kernels.objective import Objective, Point, evaluate
from beamee.model.inputs import Array, Mask
from beamee.objectives.formula import Formula

DENSE = 2.0  # entries in use for each beam and user, beyond which the opening comes first
_FEW = 100  # So many entries are cheap in any case.
_ROUNDS = 3
_LEAST_SHARE = 0.01  # of an equal share, for a user that needs a rate but has no power
_ACCURACY, _MOST_STEPS = 0.05, 30  # of the search for one water level
_RETREAT, _MOST_RETREATS = (
    0.25,
    25,
)  # towards the start, from a point where the formula has no slopes


@leaf
def is_dense(point: Point) -> bool:
    """Whether so many entries have power that a Newton step would be slow."""
    users, beams = point.power.shape
    return len(point.beam) > max(DENSE * (beams + users), _FEW)


@leaf
def _fill(gamma: Array, price: Array, allowed: Mask, budget: float, out: Array) -> None:
    """λ = [1/(price + μ) − 1/γ]⁺ within `budget`. Newton's method nears μ from below."""
    best = -1
    mu = 0.0
    for m in range(len(gamma)):
        if allowed[m] and gamma[m] > 0:
            mu = max(mu, 1 / (budget + 1 / gamma[m]) - price[m])  # At this μ one beam takes all.
            if best < 0 or gamma[m] - price[m] > gamma[best] - price[best]:
                best = m
    total = 0.0
    for _ in range(_MOST_STEPS):
        total = 0.0
        slope = 0.0
        for m in range(len(gamma)):
            out[m] = 0.0
            if allowed[m] and gamma[m] > price[m] + mu:
                water_level = 1 / (price[m] + mu)
                out[m] = water_level - 1 / gamma[m]
                total += out[m]
                slope += water_level * water_level
        if not total > (1 + _ACCURACY) * budget:
            break
        mu += (total - budget) / slope
    if total > budget:
        for m in range(len(gamma)):
            out[m] *= budget / total
    elif best >= 0 and not total > 0:  # Newton's method may still take this user's power away.
        out[best] = _LEAST_SHARE * budget


@kernel
def _refill(task: Task, point: Point, start: Array, least: float) -> Array:
    """Let each user water-fill its power in `start`, and pay for the interference it causes."""
    users, beams = start.shape
    power = zero_matrix(users, beams)
    price = np.empty(beams)
    for k in range(users):
        if task.wanted[k]:
            spent = 0.0
            for m in range(beams):
                own = point.gamma[k, m] / (1 + point.gamma[k, m] * point.power[k, m])
                price[m] = max(own - point.gradient[k, m], 0.0)
                spent += start[k, m]
            _fill(point.gamma[k], price, task.allowed[k], max(spent, least), power[k])
    return power


@kernel
def water_filled(true: Objective, task: Task, start: Point, total: float) -> Point:
    """A sparse point in which every wanted user has power. An empty `start` shares out `total`."""
    users = len(start.rates)
    least = _LEAST_SHARE * start.total / users if start.total > 0 else total / users
    point = start
    for _ in range(_ROUNDS):
        point = evaluate(true, _refill(task, point, start.power, least), point.gamma_tilde)
    return point


@kernel
def _spread_evenly(allowed: Mask, total: float) -> Array:
    power = np.empty(allowed.shape)
    for k in range(allowed.shape[0]):
        for m in range(allowed.shape[1]):
            power[k, m] = total / allowed.size if allowed[k, m] else 0.0
    return power


@kernel
def _is_usable(task: Task, formula: Formula, point: Point) -> bool:
    users, beams = point.power.shape
    none = zero_vector(task.rows)
    reading = read(formula, point.rates, point.power, none, none)
    return point.total > 0 and is_inside(formula, reading, users, beams)


@kernel
def first_point(
    objective: Objective, task: Task, formula: Formula, start: Point, sparse: Array, total: float
) -> Point:
    """The `sparse` powers, or else a point nearer to `start` at which `formula` has slopes.

    Far from their anchor the minorants may be negative, and then have no root or logarithm. A
    formula may also need power on entries that water-filling leaves dry.
    """
    even = _spread_evenly(task.allowed, start.total if start.total > 0 else total)
    for target in (sparse, even):
        share = 1.0
        for _ in range(_MOST_RETREATS):
            power = blend(start.power, target, 1 - share, share)
            point = evaluate(objective, power, start.gamma_tilde)
            if _is_usable(task, formula, point):
                return point
            share *= _RETREAT
    return start
