"""The water-filling that Algorithms 4 and 5 share: maximise surrogate − level * total power.

`level` is ξη in Algorithm 4 and μ in Algorithm 5, so one function stands for the paper's ρ and ν.
docs/departures.md explains the repairs: the threshold test and clamp, updates in place, rounds
until convergence, the line search, and a joint Newton step when rounds crawl.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import dot
from beamee.fast.kernels.joint_step import joint_step
from beamee.fast.kernels.linalg import support_of, zero_matrix
from beamee.fast.kernels.line_search import line_search
from beamee.fast.kernels.objective import MOST_GROWTH, Objective, Point, evaluate
from beamee.model.inputs import Array

TOLERANCE = 1e-12  # on `kkt_residual`
_MAX_ROUNDS = 1000
_MAX_IDLE_ROUNDS = 3  # A round is idle if neither the value nor the residual clearly improves:
_VALUE_ROUNDING, _CLEARLY_LESS = 1e-13, 0.9
_ROOT_TOLERANCE = 1e-4  # on one entry's last Newton step; the error left is about its square
_MAX_ROOT_STEPS = 200
_CRAWLING = 1e-3  # A round that leaves more of the residual is followed by a joint Newton step.
_FINEST, _COARSEST = 1e-8, 1e-4  # That step is solved as accurately as the residual, within these.


class Sums(NamedTuple):
    """A round's running sums, each with one number for every mode of every user."""

    received: Array  # γ̃ + κ
    excess: Array  # received − κ^(ℓ)
    weight: Array  # 1/κ^(ℓ)
    gain: Array  # r̂ of the entry in hand, with zeros for its own user
    share: Array  # scratch space
    term: Array  # scratch space


@leaf
def _harm(sums: Sums, change: float) -> tuple[float, float]:
    """d − Σ r̂/(γ̃ + κ) after an entry's power changes by `change`, and its derivative.

    The paper's two sums over the other users' modes nearly cancel, so they are taken together:
    r̂/κ^(ℓ) − r̂/received = r̂/received * excess * weight.
    """
    gain, share, term = sums.gain, sums.share, sums.term
    for row in range(len(gain)):
        added = gain[row] * change
        share[row] = gain[row] / max(sums.received[row] + added, 1.0)
        term[row] = (sums.excess[row] + added) * sums.weight[row]
    return dot(share, term, len(gain)), dot(share, share, len(gain))


@leaf
def _coordinate_newton(gamma: float, power: float, level: float, sums: Sums) -> float:
    """Steps 6 to 11: the root of ρ for one entry, or zero if it is under water."""
    if gamma - _harm(sums, -power)[0] <= level:  # υ − d <= level
        return 0.0
    x = power
    for _ in range(_MAX_ROOT_STEPS):
        harm, derivative = _harm(sums, x - power)
        own = gamma / (1 + gamma * x)
        step = (own - harm - level) / (own * own + derivative)  # −ρ/ρ'
        x = max(x + step, 0.0)
        if abs(step) <= _ROOT_TOLERANCE * x:
            break
    return x


@leaf
def _update(
    beam_gain: Array,
    own_rows: tuple[int, int],
    gamma: float,
    power: float,
    level: float,
    sums: Sums,
) -> float:
    """Return one entry's new power, and add its change to the running sums at once."""
    for row in range(len(beam_gain)):
        sums.gain[row] = 0.0 if own_rows[0] <= row < own_rows[1] else beam_gain[row]
    new = _coordinate_newton(gamma, power, level, sums)
    for row in range(len(beam_gain)):
        added = sums.gain[row] * (new - power)
        sums.received[row] += added
        sums.excess[row] += added
    return new


@kernel
def one_round(surrogate: Objective, point: Point, level: float) -> Array:
    """One pass over the entries that have power or want it, with Γ and Γ̃ held at `point`."""
    users, modes, beams = surrogate.gain.shape
    power, rows = zero_matrix(users, beams), np.empty((6, users * modes))
    sums = Sums(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    for k in range(users):
        for n in range(modes):
            heard, now = point.gamma_tilde[k, n], point.interference[k, n]
            anchor = surrogate.anchor_interference[k, n]
            sums.received[k * modes + n] = 1 + now + heard
            sums.excess[k * modes + n] = (now - anchor) + heard
            sums.weight[k * modes + n] = 1 / (1 + anchor)
    for k in range(users):
        if surrogate.stop[0]:
            break
        own_rows = k * modes, (k + 1) * modes
        for m in range(beams):
            if point.power[k, m] > 0 or point.gradient[k, m] > level:
                gamma, old = point.gamma[k, m], point.power[k, m]
                power[k, m] = _update(surrogate.beam_gain[m], own_rows, gamma, old, level, sums)
    return power


@leaf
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
    for count in range(_MAX_ROUNDS):
        if residual <= TOLERANCE or idle >= _MAX_IDLE_ROUNDS or surrogate.stop[0]:
            break
        updated = one_round(surrogate, point, level)
        if count == 0 and 2 * len(support_of(updated)[1]) < len(point.beam):
            # A partial step would leave dust on all the entries that this round emptied. The
            # problem is concave, so the round is as good a start as the point was.
            point = evaluate(surrogate, updated, point.gamma_tilde)
        else:
            point = line_search(surrogate, point, level, updated)[0]
        previous, residual = residual, kkt_residual(point, level)
        if residual > max(TOLERANCE, _CRAWLING * previous):
            accuracy = min(max(residual, _FINEST), _COARSEST)
            room = MOST_GROWTH * point.total
            point = joint_step(surrogate, point, level, room, accuracy, math.inf)
            residual = kkt_residual(point, level)
        value = point.value - level * point.total
        gained = value > best_value + _VALUE_ROUNDING * abs(point.value)
        idle = 0 if gained or residual < _CLEARLY_LESS * best_residual else idle + 1
        best_value, best_residual = max(best_value, value), min(best_residual, residual)
    return point
