"""Bound each step of a `Formula` over all powers within the budget, by interval arithmetic."""

import numpy as np

from beamee.model.inputs import Array
from beamee.objectives import formula as op
from beamee.objectives.formula import Formula


def lower_bounds(formula: Formula, budget: float) -> Array:
    """A number below each step. It is NaN or −∞ where none is known."""
    ranges = np.empty((len(formula.operation), 2))
    with np.errstate(all="ignore"):
        for step in range(len(ranges)):
            operation, constant, arguments, factors = formula.read(step)
            if operation == op.RATE:
                ranges[step] = 0, np.inf
            elif operation == op.LOAD:
                slopes = np.array([factors.min(initial=0), factors.max(initial=0)])
                ranges[step] = constant + budget * slopes
            else:
                ranges[step] = _range(operation, constant, ranges[arguments], factors)
    return ranges[:, 0]


def _range(operation: int, constant: float, x: Array, factors: Array) -> Array:
    """`x` has a row (lowest, highest) for each argument."""
    if operation == op.SUM:
        return constant + np.sort(factors[:, None] * x, axis=1).sum(axis=0)
    if operation == op.LEAST:
        return x.min(axis=0)
    if operation == op.POWER:
        nearest_zero = np.clip(0, *x[0])
        ends = np.abs(x[0]) if constant % 2 == 0 else np.maximum(x[0], 0)
        return np.sort(np.array([abs(nearest_zero), ends.max()]) ** constant)
    if operation == op.LOG:
        return np.log(np.maximum(x[0], factors[0]))
    if operation == op.EXP:
        return np.exp(x[0])
    if operation == op.SOFTPLUS:
        return np.logaddexp(0, x[0])
    products = np.outer(x[0], x[1] if operation == op.PRODUCT else 1 / x[1])
    return np.array([products.min(), products.max()])
