"""A head start for Algorithms 4 and 5. It is not in the paper, and changes no iterate.

Each MM step is much like the last, only shorter, so F5's solution can be guessed. A few Newton
steps then reach it, moving the powers and the price of a watt together. Algorithms 4 and 5 go on
from there. They end at a solution of F5 wherever they start, and usually need only confirm it.
"""

import math

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.joint_step import joint_step
from beamee.fast.kernels.objective import Objective, Point, budget_price
from beamee.fast.kernels.system import strength_of
from beamee.fast.waterfilling import TOLERANCE, kkt_residual
from beamee.model.inputs import Array

_MOST_STEPS = 30
# Newton's method is slow to empty entries. So until the residual is this small, it takes in only
# those whose net gradient is this share of the largest, and gives up on this many entries a beam.
_NEAR, _KEENEST, _CROWDED = 0.3, 0.7, 2
_ROUGHEST = 0.1  # A step is solved as accurately as the residual, but at least this well,
_ENOUGH = 0.03  # and need not leave less than this share of the tolerance.
_WEAK_BEAM = 0.1  # The first guess leaves out the beams below this share of a user's strongest.
# It treats no two users alike. Otherwise identical users would stay alike to the last bit, and MM
# could not leave the saddle at which they share their beams.
_TILT = 1e-3
_TINY = 1e-300  # keeps 0/0 away


def first_guess(gain: Array, start: Array) -> Array:
    """A guess at the first iterate. From a crowded start, a beam goes to the user it suits best."""
    shares = start
    if np.count_nonzero(start) > _CROWDED * start.shape[1]:
        strength = strength_of(gain)
        shares = strength >= np.maximum(strength.max(axis=0), _WEAK_BEAM)
    guess = shares * np.linspace(1, 1 - _TILT, len(start))[:, None]
    return guess * (start.sum() / max(guess.sum(), _TINY))


@leaf
def note_step(before: Array, after: Array, step: Array) -> float:
    """Replace the last MM `step` by the new one, and return the factor by which it shrank."""
    along = length = 0.0
    for k in range(len(step)):
        for m in range(step.shape[1]):
            old, step[k, m] = step[k, m], after[k, m] - before[k, m]
            along, length = along + old * step[k, m], length + old * old
    return min(along / length, 1.0) if along > 0 < length else 0.0


@leaf
def next_guess(power: Array, step: Array, shrink: float, budget: float, guess: Array) -> None:
    """Fill `guess` with the iterate after `power`, if the next step shrinks alike."""
    total = 0.0
    for k in range(len(step)):
        for m in range(step.shape[1]):
            guess[k, m] = max(power[k, m] + shrink * step[k, m], 0.0)
            total += guess[k, m]
    if total > budget:
        for k in range(len(step)):
            for m in range(step.shape[1]):
                guess[k, m] *= budget / total


@kernel
def head_start(surrogate: Objective, point: Point) -> Point:
    """From a guess, a point near F5's solution."""
    residual = math.inf
    for steps in range(_MOST_STEPS + 1):
        level = surrogate.xi * point.ratio
        price = level + budget_price(point, level)
        previous, residual = residual, kkt_residual(point, price)
        hopeless = not (point.value > 0 and price > 0)  # With no price there is no water level.
        crowded = residual > _NEAR and len(point.beam) > _CROWDED * point.power.shape[1]
        done = not residual > TOLERANCE or residual == previous or steps == _MOST_STEPS
        if hopeless or crowded or done:
            break
        entry = price + _KEENEST * max(point.steepest - price, 0.0) * (residual > _NEAR)
        accuracy = min(_ROUGHEST, max(residual, _ENOUGH * TOLERANCE / residual))
        point = joint_step(surrogate, point, level, point.room, accuracy, entry)
    return point


@leaf
def guess_mu(xi: float, point: Point) -> float:
    """Algorithm 5's μ at a point near F5's solution, or zero if the budget does not bind there."""
    added = budget_price(point, xi * point.ratio)
    return xi * point.ratio + added if added > 0 else 0.0
