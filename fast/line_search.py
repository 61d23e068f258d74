"""A step along a segment that never lowers value − level * total."""

import numpy as np

from beamee.fast.jit import kernel, leaf
from beamee.fast.linalg import blend
from beamee.fast.objective import Objective, Point, evaluate
from beamee.fast.simd import dot
from beamee.model.inputs import Array


@leaf
def _slope(gradient: Array, level: float, start: Array, end: Array, scratch: Array) -> float:
    """The derivative of value − level * total in the direction end − start."""
    total = 0.0
    for k in range(len(start)):
        for m in range(start.shape[1]):
            scratch[0, m], scratch[1, m] = gradient[k, m] - level, end[k, m] - start[k, m]
        total += dot(scratch[0], scratch[1], start.shape[1])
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
    noise = 1e-13 * (abs(point.value) + level * point.total)
    length = 1.0
    for _ in range(40):
        trial = evaluate(objective, blend(point.power, end, 1 - length, length), point.gamma_tilde)
        gain = trial.value - point.value - level * (trial.total - point.total)
        if gain > max(noise, 0.05 * min(length * initial, abs(trial.value))):
            return trial, length
        if initial <= 0 and abs(gain) <= noise:
            break
        final = _slope(trial.gradient, level, point.power, end, scratch)
        if abs(gain) <= noise and final >= -0.5 * initial:
            return trial, length
        secant = initial / (initial - final) if final < 0 < initial else 0.5
        length *= min(max(secant, 0.1), 0.7)
    return point, 0.0
