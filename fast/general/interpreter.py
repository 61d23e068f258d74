"""The seam through which an objective gives the solver its value, slopes and curvature.

The objective is a formula: a list of scalar steps; see objectives/formula.py. A pass forwards gives
each step's value, and its derivative by each of its own arguments. All else is the chain rule:
backwards for the slopes, and forwards again for the curvature, in tangents.py.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.general.functions import curve_at, is_steep_at_zero, surface_at
from beamee.fast.general.kinks import exact_least, smooth_least
from beamee.fast.kernels.linalg import copy_vector, zero_matrix, zero_vector
from beamee.model.inputs import Array
from beamee.objectives.formula import LEAST, LOAD, PRODUCT, QUOTIENT, RATE, SUM, Formula


class Reading(NamedTuple):
    """A formula of n steps at one point."""

    value: Array  # (n,) of each step; the last is the formula's
    partial: Array  # for each argument of each step, the step's derivative by it
    excess: Array  # for each row of task.py; the formula fills only those of its kinks


class Slopes(NamedTuple):
    """The derivatives of a formula's value."""

    steps: Array  # (n,)
    rates: Array  # (K,): weights on the rates
    power: Array  # (K, M): minus a price on each entry


@kernel
def read(formula: Formula, rates: Array, power: Array, y: Array, penalty: Array) -> Reading:
    """Follow the steps. A kink is rounded off as in kinks.py, unless its penalty is zero."""
    value = np.empty(len(formula.operation))
    partial = np.empty(len(formula.argument))
    excess = np.empty(len(y))
    row = 0
    for step in range(len(value)):
        operation = formula.operation[step]
        first, end = formula.first[step], formula.first[step + 1]
        result = formula.constant[step]
        if operation == RATE:
            result = rates[formula.argument[first]]
            partial[first] = 1.0
        elif operation == LOAD:
            for i in range(first, end):
                result += formula.factor[i] * power.flat[formula.argument[i]]
                partial[i] = formula.factor[i]
        elif operation == SUM:
            for i in range(first, end):
                result += formula.factor[i] * value[formula.argument[i]]
                partial[i] = formula.factor[i]
        elif operation == LEAST:
            for i in range(first, end):
                partial[i] = value[formula.argument[i]]
            if penalty[row] > 0:
                result = smooth_least(partial[first:end], y[row:], penalty[row:], excess[row:])
            else:
                result = exact_least(partial[first:end], excess[row:])
            row += end - first
        elif operation in (PRODUCT, QUOTIENT):
            left, right = value[formula.argument[first]], value[formula.argument[first + 1]]
            result, partial[first], partial[first + 1], _, _ = surface_at(operation, left, right)
        else:
            x, exponent = value[formula.argument[first]], formula.constant[step]
            result, partial[first], _ = curve_at(operation, x, exponent, formula.factor[first])
        value[step] = result
    return Reading(value, partial, excess)


@kernel
def with_shares(formula: Formula, partial: Array, shares: Array) -> Array:
    """A copy of `partial`, in which each kink has the slopes `shares`, one for each of its rows."""
    changed = np.empty(len(partial))
    copy_vector(changed, partial)
    row = 0
    for step in range(len(formula.operation)):
        if formula.operation[step] == LEAST:
            for i in range(formula.first[step], formula.first[step + 1]):
                changed[i] = shares[row]
                row += 1
    return changed


@kernel
def slopes_of(formula: Formula, partial: Array, users: int, beams: int) -> Slopes:
    """Go backwards from the last step, and hand each step's slope on to its arguments."""
    steps = zero_vector(len(formula.operation))
    rates = zero_vector(users)
    power = zero_matrix(users, beams)
    steps[-1] = 1.0
    for step in range(len(steps) - 1, -1, -1):
        if steps[step] == 0:
            continue
        for i in range(formula.first[step], formula.first[step + 1]):
            argument, slope = formula.argument[i], steps[step] * partial[i]
            if formula.operation[step] == RATE:
                rates[argument] += slope
            elif formula.operation[step] == LOAD:
                power.flat[argument] += slope
            else:
                steps[argument] += slope
    return Slopes(steps, rates, power)


@leaf
def size_of(slopes: Slopes, rates: Array, power: Array) -> float:
    """How much the value changes if all rates, or all powers, change by their own amount.

    For a weighted sum of rates, or the least of them, this is the value. Unlike the value, it also
    serves as a scale where that is zero or negative.
    """
    by_rates = 0.0
    by_power = 0.0
    for k in range(len(rates)):
        by_rates += abs(slopes.rates[k] * rates[k])
        for m in range(power.shape[1]):
            if power[k, m] > 0:
                by_power += abs(slopes.power[k, m]) * power[k, m]
    return max(by_rates, by_power)


@kernel
def sizes_of_steps(formula: Formula, partial: Array, rates: Array, power: Array) -> Array:
    """(n,): a like size for each step, from the sizes of its arguments."""
    sizes = zero_vector(len(formula.operation))
    for step in range(len(sizes)):
        for i in range(formula.first[step], formula.first[step + 1]):
            if formula.operation[step] == RATE:
                size = rates[formula.argument[i]]
            elif formula.operation[step] == LOAD:
                size = power.flat[formula.argument[i]]
            else:
                size = sizes[formula.argument[i]]
            sizes[step] += abs(partial[i] * size)
    return sizes


@leaf
def _stands_at_zero(formula: Formula, value: Array, step: int) -> bool:
    """Whether this step is a root or a logarithm of zero."""
    if not is_steep_at_zero(formula.operation[step], formula.constant[step]):
        return False
    first = formula.first[step]
    return not value[formula.argument[first]] > formula.factor[first]


@kernel
def is_inside(formula: Formula, reading: Reading, users: int, beams: int) -> bool:
    """Whether the formula has a value, and gains from no root or logarithm that stands at zero.

    There the slope is all but infinite, and a Newton step would hardly move.
    """
    slopes = np.empty(0)  # Most formulas never need them.
    for step in range(len(reading.value)):
        if _stands_at_zero(formula, reading.value, step):
            if len(slopes) == 0:
                slopes = slopes_of(formula, reading.partial, users, beams).steps
            if slopes[formula.argument[formula.first[step]]] > 0:
                return False
    return math.isfinite(reading.value[-1])
