"""Algorithm 4: P1, the surrogate EE without a budget, by Dinkelbach's method. Needs ξ > 0."""

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.objective import Objective, Point
from beamee.fast.waterfilling import water_fill
from beamee.model.inputs import Array

_TOLERANCE = 1e-12  # on the relative change in η
_MAX_ITERATIONS = 200
# The first η is at least this share of a typical one, and the share shrinks so in each iteration.
_MODEST = 1e-3


@leaf
def _modest_eta(surrogate: Objective, point: Point) -> float:
    """A small η that still keeps the water level finite, for a start with next to no rate."""
    strongest = 0.0
    for k in range(point.gamma.shape[0]):
        for m in range(point.gamma.shape[1]):
            strongest = max(strongest, point.gamma[k, m])
    return _MODEST * min(strongest / surrogate.xi, 1 / surrogate.circuit)


@kernel
def algorithm4(surrogate: Objective, point: Point) -> tuple[Point, Array]:
    """Solve P1 from the anchor `point`. Returns the optimum and the sequence of η, in nats/J."""
    etas = np.empty(_MAX_ITERATIONS + 1)
    etas[0] = eta = point.ratio  # step 1
    floor = _modest_eta(surrogate, point)
    count = 1
    for _ in range(_MAX_ITERATIONS):
        tried = max(eta, floor)
        point = water_fill(surrogate, point, surrogate.xi * tried)  # steps 3 to 15
        etas[count] = eta = max(eta, point.ratio)  # step 16
        count += 1
        if abs(eta - tried) <= _TOLERANCE * eta:  # step 18
            break
        floor *= _MODEST
    return point, etas[:count]
