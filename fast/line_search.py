"""A step along a segment that never lowers value − level * total."""

from beamee.fast.jit import kernel
from beamee.fast.linalg import blend
from beamee.fast.objective import Objective, Point, evaluate, slope
from beamee.model.inputs import Array


@kernel
def line_search(
    objective: Objective, point: Point, level: float, end: Array
) -> tuple[Point, float]:
    """Move from `point` towards the allocation `end`. Returns the new point and the step length.

    Near an optimum the gain drowns in the rounding error of the value. The directional
    derivative does not, so it decides there.
    """
    initial = slope(point.gradient, level, point.power, end)
    noise = 1e-13 * (abs(point.value) + level * point.total)
    length = 1.0
    for _ in range(40):
        trial = evaluate(objective, blend(point.power, end, 1 - length, length), point.u)
        gain = trial.value - point.value - level * (trial.total - point.total)
        final = slope(trial.gradient, level, point.power, end)
        if gain > max(noise, 0.05 * length * initial):
            return trial, length
        if initial <= 0 and abs(gain) <= noise:
            break
        if abs(gain) <= noise and final >= -0.5 * initial:
            return trial, length
        secant = initial / (initial - final) if final < 0 < initial else 0.5
        length *= min(max(secant, 0.1), 0.7)
    return point, 0.0
