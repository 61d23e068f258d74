"""The water-filling that Algorithms 4 and 5 share: maximise surrogate − level * total power.

`level` is ξη in Algorithm 4 and μ in Algorithm 5, so one function stands for the paper's ρ and ν.
docs/departures.md explains the repairs: the threshold test and clamp, updates in place, sweeping
until convergence, the line search, and a joint Newton step when sweeps crawl.
"""

import math

import numpy as np

from beamee.fast.jit import kernel, vector_kernel
from beamee.fast.joint_step import joint_step
from beamee.fast.line_search import line_search
from beamee.fast.objective import Objective, Point
from beamee.model.inputs import Array

_TOLERANCE = 1e-12
_MAX_SWEEPS = 1000
_MAX_IDLE_SWEEPS = 3


@vector_kernel
def _harm(
    gain: Array, received: Array, excess: Array, weight: Array, change: float
) -> tuple[float, float]:
    """d − Σ r̂/(γ̃ + κ) after an entry's power changes by `change`, and its derivative.

    The paper's two sums over the other users' modes nearly cancel, so they are taken together:
    r̂/κ^(ℓ) − r̂/received = r̂ * weight * excess / received, where `received` is γ̃ + κ, `excess` is
    received − κ^(ℓ), and `weight` is 1/κ^(ℓ), or zero for the entry's own user.
    """
    harm = derivative = 0.0
    for row in range(len(gain)):
        added = gain[row] * change if weight[row] > 0 else 0.0
        share = gain[row] / max(received[row] + added, 1.0) if weight[row] > 0 else 0.0
        harm += share * weight[row] * (excess[row] + added)
        derivative += share * share
    return harm, derivative


@kernel
def _coordinate_newton(
    gamma: float,
    power: float,
    level: float,
    gain: Array,
    received: Array,
    excess: Array,
    weight: Array,
) -> float:
    """Steps 6 to 11: the root of ρ for one entry, or zero if it is under water."""
    harm, _ = _harm(gain, received, excess, weight, -power)
    if gamma - harm <= level:  # υ − d <= level
        return 0.0
    x = power
    for _ in range(200):
        harm, derivative = _harm(gain, received, excess, weight, x - power)
        own = gamma / (1 + gamma * x)
        step = (own - harm - level) / (own * own + derivative)  # −ρ/ρ'
        x = max(x + step, 0.0)
        if abs(step) <= 1e-4 * x:  # The error left is about the square of this.
            break
    return x


@kernel
def sweep(surrogate: Objective, point: Point, level: float) -> Array:
    """One pass over the entries that have power or want it, with Γ and Γ̃ held at `point`."""
    users, modes, beams = surrogate.gain.shape
    anchor = surrogate.anchor_interference
    power = point.power.copy()
    received, excess = np.empty(users * modes), np.empty(users * modes)
    weight = np.empty(users * modes)
    for k in range(users):
        for n in range(modes):
            heard, interference = point.gamma_tilde[k, n], point.interference[k, n]
            received[k * modes + n] = 1 + interference + heard
            excess[k * modes + n] = (interference - anchor[k, n]) + heard
            weight[k * modes + n] = 1 / (1 + anchor[k, n])
    for k in range(users):
        for n in range(modes):
            weight[k * modes + n] = 0.0
        for m in range(beams):
            old = power[k, m]
            if old > 0 or point.gradient[k, m] > level:
                gain = surrogate.beam_gain[m]
                new = _coordinate_newton(
                    point.gamma[k, m], old, level, gain, received, excess, weight
                )
                power[k, m] = new
                for row in range(users * modes):
                    added = gain[row] * (new - old) if weight[row] > 0 else 0.0
                    received[row] += added
                    excess[row] += added
        for n in range(modes):
            weight[k * modes + n] = 1 / (1 + anchor[k, n])
    return power


@kernel
def kkt_residual(point: Point, level: float) -> float:
    """The worst violation of Proposition 2's conditions, relative to the entry's own terms."""
    worst = 0.0
    for k in range(point.power.shape[0]):
        for m in range(point.power.shape[1]):
            net = point.gradient[k, m] - level
            if point.power[k, m] > 0 or net > 0:
                own = point.gamma[k, m] / (1 + point.gamma[k, m] * point.power[k, m])
                worst = max(worst, abs(net) / (own + level))
    return worst


@kernel
def water_fill(surrogate: Objective, point: Point, level: float) -> Point:
    """Maximise surrogate − level * total over power >= 0, for a level > 0, from `point`.

    Ends when the KKT conditions hold, or when rounding error stops all progress.
    """
    residual = best_residual = kkt_residual(point, level)
    best_value, idle = -math.inf, 0
    for _ in range(_MAX_SWEEPS):
        if residual <= _TOLERANCE or idle >= _MAX_IDLE_SWEEPS:
            break
        point, _ = line_search(surrogate, point, level, sweep(surrogate, point, level))
        previous, residual = residual, kkt_residual(point, level)
        if residual > max(_TOLERANCE, 1e-3 * previous):
            accuracy = min(max(residual, 1e-8), 1e-4)
            point, _ = joint_step(surrogate, point, level, 10 * point.total, accuracy)
            residual = kkt_residual(point, level)
        value = point.value - level * point.total
        gained = value > best_value + 1e-13 * abs(point.value)
        idle = 0 if gained or residual < 0.9 * best_residual else idle + 1
        best_value, best_residual = max(best_value, value), min(best_residual, residual)
    return point
