"""A quick way from a dense or an empty allocation to one on which Newton steps are cheap."""

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.general.lagrangian import Task
from beamee.fast.kernels.objective import Point
from beamee.model.inputs import Array, Mask

ROUNDS = 3
_LEAST_SHARE = 0.01  # of an equal share, for a user that needs a rate but has no power
_ACCURACY = 0.05


@leaf
def _fill(gamma: Array, price: Array, allowed: Mask, budget: float, out: Array) -> None:
    """λ = [1/(price + μ) − 1/γ]⁺ within `budget`. Newton's method nears μ from below."""
    best, mu = -1, 0.0
    for m in range(len(gamma)):
        if allowed[m] and gamma[m] > 0:
            mu = max(mu, 1 / (budget + 1 / gamma[m]) - price[m])  # At this μ one beam takes all.
            best = m if best < 0 or gamma[m] - price[m] > gamma[best] - price[best] else best
    total = 0.0
    for _ in range(30):
        total = slope = 0.0
        for m in range(len(gamma)):
            wet = allowed[m] and gamma[m] > price[m] + mu
            out[m] = 1 / (price[m] + mu) - 1 / gamma[m] if wet else 0.0
            total, slope = total + out[m], slope + (1 / (price[m] + mu) ** 2 if wet else 0.0)
        if not total > (1 + _ACCURACY) * budget:
            break
        mu += (total - budget) / slope
    if best >= 0 and not total > 0:  # Newton's method may still take this user's power away.
        out[best] = _LEAST_SHARE * budget
    for m in range(len(gamma) if total > budget else 0):
        out[m] *= budget / total


@kernel
def refill(task: Task, point: Point, start: Array, total: float) -> Array:
    """Let each user water-fill its power in `start`, and pay for the interference it causes.

    `total` is the power to share out if `start` has none.
    """
    users, beams = start.shape
    power, price, spent = np.zeros((users, beams)), np.empty(beams), np.zeros(users)
    whole = 0.0
    for k in range(users):
        for m in range(beams):
            spent[k] += start[k, m]
        whole += spent[k]
    for k in range(users):
        needy = task.floors[k] > 0 or task.fair[k] > 0 or task.weights[k] > 0
        least = _LEAST_SHARE * whole / users if whole > 0 else total / users
        for m in range(beams):
            own = point.gamma[k, m] / (1 + point.gamma[k, m] * point.power[k, m])
            price[m] = max(own - point.gradient[k, m], 0.0)
        if needy:
            _fill(point.gamma[k], price, task.allowed[k], max(spent[k], least), power[k])
    return power
