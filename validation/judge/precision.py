"""Answers in single precision, in which neural networks compute, carry more rounding error."""

import math

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array
from beamee.model.problem import Problem

_EPSILON = float(np.finfo(np.float32).eps)
# How far a claimed EE may be off. A rate is the difference of two sums of logarithms, so it loses
# more digits than one rounding does.
CLAIM_LIMIT = 5e-5
_MOST_ROUNDING = 5e-5


def is_single(numbers: Array | float) -> bool:
    """Whether these numbers were in single precision, even if they have been widened since."""
    with np.errstate(over="ignore"):
        return bool(np.array_equal(np.asarray(numbers).astype(np.float32), numbers))


def without_rounding(problem: Problem, power: Array) -> Array:
    """`power`, moved inside the limits if single precision explains why it is outside.

    The error of a sum grows like the root of its number of terms. An answer gains nothing by it,
    since it is judged after the move.
    """
    if not (np.isfinite(power).all() and is_single(power)):
        return power
    rounding = min(4 * _EPSILON * (2 + math.sqrt(power.size)), _MOST_ROUNDING)
    clipped = np.maximum(power, 0)
    if power.min() < -rounding * clipped.sum():
        return power
    rows = problem.rows
    limited = rows.bound > 0
    use = float((rows.load(clipped)[limited] / rows.bound[limited]).max())
    return clipped / use if 1 + FEASIBLE / 2 < use <= 1 + rounding else clipped
