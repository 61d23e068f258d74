"""The smooth steps of a formula, each with its first and second derivatives.

objectives/formula.py defines them. Outside its domain a step is NaN, which no line search accepts.
"""

import math
from typing import NamedTuple

from beamee.fast.compiler.jit import leaf
from beamee.objectives.formula import EXP, LOG, POWER, PRODUCT


class Curve(NamedTuple):
    """A function of one argument, at a point."""

    value: float
    slope: float
    bend: float  # the second derivative


class Surface(NamedTuple):
    """A function of x and y, at a point. The second derivative by x is zero."""

    value: float
    by_x: float
    by_y: float
    by_x_y: float
    by_y_y: float


@leaf
def is_steep_at_zero(operation: int, exponent: float) -> bool:
    """Whether the step is a logarithm, a root or a negative power."""
    return operation == LOG or (operation == POWER and exponent < 1)


@leaf
def _power(x: float, exponent: float, nearly_zero: float) -> Curve:
    off_zero = nearly_zero if 0 <= x < nearly_zero else x
    if exponent < 1:
        x = off_zero
    bend = exponent * (exponent - 1) * (off_zero if exponent < 2 else x) ** (exponent - 2)
    return Curve(x**exponent, exponent * x ** (exponent - 1), bend)


@leaf
def _softplus(x: float) -> Curve:
    value = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    slope = math.exp(x - value)
    return Curve(value, slope, slope * math.exp(-value))


@leaf
def curve_at(operation: int, x: float, exponent: float, nearly_zero: float) -> Curve:
    """A POWER, LOG, EXP or SOFTPLUS step."""
    if x < 0 and is_steep_at_zero(operation, exponent):
        return Curve(math.nan, math.nan, math.nan)
    if operation == POWER:
        return _power(x, exponent, nearly_zero)
    if operation == LOG:
        if x < nearly_zero:
            x = nearly_zero
        return Curve(math.log(x), 1 / x, -1 / (x * x))
    if operation == EXP:
        value = math.exp(x)
        return Curve(value, value, value)
    return _softplus(x)


@leaf
def surface_at(operation: int, x: float, y: float) -> Surface:
    """A PRODUCT or QUOTIENT step."""
    if operation == PRODUCT:
        return Surface(x * y, y, x, 1.0, 0.0)
    if not y > 0:  # A denominator is positive within the budget, but a trial may lie beyond that.
        return Surface(math.nan, math.nan, math.nan, math.nan, math.nan)
    ratio = x / y
    return Surface(ratio, 1 / y, -ratio / y, -1 / (y * y), 2 * ratio / (y * y))
