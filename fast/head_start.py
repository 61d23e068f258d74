"""A head start for Algorithms 4 and 5. It is not in the paper, and changes no iterate.

Each MM step is much like the last, only shorter, so F5's solution can be guessed. A few Newton
steps then reach it, moving the powers and the price of a watt together. Algorithms 4 and 5 go on
from there. They end at F5's solution wherever they start, and usually need only confirm it.
"""

import numpy as np

from beamee.fast.compiler.jit import kernel
from beamee.fast.kernels.joint_step import joint_step
from beamee.fast.kernels.objective import Objective, Point, budget_price, evaluate
from beamee.fast.kernels.system import System
from beamee.fast.waterfilling import TOLERANCE, kkt_residual
from beamee.model.inputs import Array

_MOST_STEPS = 30
# Newton's method is slow to empty entries. So until the residual is this small, it takes in only
# those whose net gradient is this share of the largest, and gives up on this many entries a beam.
_NEAR, _KEENEST, _CROWDED = 0.3, 0.7, 2
_ROUGHEST = 0.1  # A step is solved as accurately as the residual, but at least this well,
_ENOUGH = 0.03  # and need not leave less than this share of the tolerance.
_WEAK_BEAM = 0.1  # The first guess leaves out the beams below this share of a user's strongest.


class Forecast:
    """`guess` is the (K, M) iterate that the next MM step is expected to reach."""

    def __init__(self, system: System, start: Array) -> None:
        self.budget, self.power, self.step = system.budget, start, np.zeros(start.shape)
        self.guess = start.copy()
        if np.count_nonzero(start) > _CROWDED * start.shape[1]:
            strength = system.gain.sum(axis=1)  # Give each beam to the user that it suits best.
            strength /= np.maximum(strength.max(axis=1, keepdims=True), np.finfo(float).tiny)
            chosen = strength >= np.maximum(strength.max(axis=0), _WEAK_BEAM)
            self.guess[:] = chosen * (start.sum() / max(chosen.sum(), 1))

    def note(self, power: Array) -> None:
        """Take in a new iterate, and expect the next step to shrink as this one did."""
        last, self.step, self.power = self.step, power - self.power, power
        along, length = np.einsum("km,km", last, self.step), np.einsum("km,km", last, last)
        shrink = min(along, length) / length if along > 0 < length else 0.0
        np.maximum(power + shrink * self.step, 0.0, out=self.guess)
        if (total := self.guess.sum()) > self.budget:
            self.guess *= self.budget / total


@kernel
def head_start(surrogate: Objective, anchor: Point, guess: Array) -> tuple[Point, float]:
    """A point near F5's solution, and its μ, which is zero unless the budget binds."""
    if len(guess) == 0:
        return anchor, 0.0
    point = evaluate(surrogate, guess, anchor.gamma_tilde)
    for steps in range(_MOST_STEPS + 1):
        level = surrogate.xi * point.ratio
        mu = budget_price(point, level)
        price = level + mu
        if not (point.value > 0 and price > 0):  # With no price there is no water level.
            return anchor, 0.0
        residual = kkt_residual(point, price)
        if not residual > TOLERANCE or steps == _MOST_STEPS:
            break
        if residual > _NEAR and len(point.beam) > _CROWDED * guess.shape[1]:
            break
        entry = price + _KEENEST * max(point.steepest - price, 0.0) * (residual > _NEAR)
        accuracy = min(_ROUGHEST, max(residual, _ENOUGH * TOLERANCE / residual))
        point, length = joint_step(surrogate, point, level, point.room, accuracy, entry)
        if length == 0:
            break
    return point, price if mu > 0 else 0.0
