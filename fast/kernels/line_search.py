"""A step along a segment that never lowers value − level * total."""

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import dot
from beamee.fast.kernels.linalg import blend
from beamee.fast.kernels.objective import Objective, Point, evaluate
from beamee.model.inputs import Array

_ROUNDING = 1e-13  # of the value, relative to its terms
_SUFFICIENT = 0.05  # Armijo's rule: a step must gain this share of what its slope promises.
_SHORTEST_CUT, _LONGEST_CUT = 0.1, 0.7  # A failed step is cut to a share of itself between these.
_MAX_CUTS = 40


@leaf
def _slope(gradient: Array, level: float, start: Array, end: Array, scratch: Array) -> float:
    """The derivative of value − level * total in the direction end − start."""
    net, direction, total = scratch[0], scratch[1], 0.0
    for k in range(len(start)):
        for m in range(start.shape[1]):
            net[m], direction[m] = gradient[k, m] - level, end[k, m] - start[k, m]
        total += dot(net, direction, start.shape[1])
    return total


@kernel
def line_search(
    objective: Objective, point: Point, level: float, end: Array
) -> tuple[Point, float]:
    """Move from `point` towards the allocation `end`. Returns the new point and the step length.

    Near an optimum the gain drowns in the rounding error of the value. The directional
    derivative does not, so it decides there.
    """
    scratch = np.empty((2, end.shape[1]))
    initial = _slope(point.gradient, level, point.power, end, scratch)
    noise = _ROUNDING * (abs(point.value) + level * point.total)
    length = 1.0
    for _ in range(_MAX_CUTS):
        trial = evaluate(objective, blend(point.power, end, 1 - length, length), point.gamma_tilde)
        gain = trial.value - point.value - level * (trial.total - point.total)
        if gain > max(noise, _SUFFICIENT * min(length * initial, abs(trial.value))):
            return trial, length
        if (initial <= 0 and abs(gain) <= noise) or objective.stop[0]:
            break
        final = _slope(trial.gradient, level, point.power, end, scratch)
        if abs(gain) <= noise and final >= -0.5 * initial:
            return trial, length
        secant = initial / (initial - final) if final < 0 < initial else 0.5
        length *= min(max(secant, _SHORTEST_CUT), _LONGEST_CUT)
    return point, 0.0
