"""A step along a segment that never lowers value − level * total."""

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.linalg import blend
from beamee.fast.kernels.objective import Objective, Point, evaluate
from beamee.model.inputs import Array, Indices

_ROUNDING = 1e-13  # of the value, relative to its terms
_SUFFICIENT = 0.05  # Armijo's rule: a step must gain this share of what its slope promises.
_SHORTEST_CUT, _LONGEST_CUT = 0.4, 0.7  # A failed step is cut to a share of itself between these.
_MAX_CUTS = 100


@leaf
def _slope(
    gradient: Array, level: float, start: Point, end: Array, first: Indices, beam: Indices
) -> float:
    """The derivative of value − level * total from `start` towards `end`, with this support."""
    total = 0.0
    for k in range(len(gradient)):
        for m in start.beam[start.first[k] : start.first[k + 1]]:
            total += (gradient[k, m] - level) * (end[k, m] - start.power[k, m])
        for m in beam[first[k] : first[k + 1]]:
            if start.power[k, m] == 0:
                total += (gradient[k, m] - level) * end[k, m]
    return total


@kernel
def line_search(
    objective: Objective, point: Point, level: float, end: Array
) -> tuple[Point, float]:
    """Move from `point` towards the allocation `end`. Returns the new point and the step length.

    Near an optimum the gain drowns in the rounding error of the value. The directional
    derivative does not, so it decides there.
    """
    trial = evaluate(objective, end, point.gamma_tilde)
    first, beam = trial.first, trial.beam
    initial = _slope(point.gradient, level, point, end, first, beam)
    noise = _ROUNDING * (abs(point.value) + level * point.total)
    length, final = 1.0, 0.0
    for _ in range(_MAX_CUTS):
        gain = trial.value - point.value - level * (trial.total - point.total)
        accept = gain > max(noise, _SUFFICIENT * min(length * initial, abs(trial.value)))
        if not accept:
            if (initial <= 0 and abs(gain) <= noise) or objective.stop[0]:
                break
            final = _slope(trial.gradient, level, point, end, first, beam)
            accept = abs(gain) <= noise and final >= -0.5 * initial
        if accept:
            return trial, length
        secant = initial / (initial - final) if final < 0 < initial else 0.5
        length *= min(max(secant, _SHORTEST_CUT), _LONGEST_CUT)
        trial = evaluate(objective, blend(point.power, end, 1 - length, length), point.gamma_tilde)
    return point, 0.0
