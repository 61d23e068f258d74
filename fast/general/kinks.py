"""The least of several numbers, and how Newton's method gets round its kink.

The least of x_1 … x_n is the largest t with t − x_i <= 0 for every i. These constraints are rows
like any other, with multipliers y and penalties c; see lagrangian.py. So the merit holds

    the most, over t, of   t − Σ (max(0, y_i + c_i·(t − x_i))² − y_i²) / 2c_i

in place of the least. That has no kink. Its slopes are the pressures max(0, y_i + c_i·(t − x_i)),
which add up to one at the best t. With the right multipliers it is the least itself.
"""

import math

from beamee.fast.compiler.jit import leaf
from beamee.model.inputs import Array


@leaf
def row_cost(excess: float, y: float, penalty: float) -> float:
    """What one row takes from the merit: (max(0, y + c·excess)² − y²) / 2c."""
    reach = max(excess, -y / penalty)
    return reach * (y + 0.5 * penalty * reach)


@leaf
def _best_t(x: Array, y: Array, penalty: Array) -> float:
    """The t at which the pressures add up to one."""
    t = math.inf
    for _ in range(len(x) + 1):  # The rows without pressure drop out, and t only falls.
        stiffness = 0.0
        rest = 1.0
        for i in range(len(x)):
            if y[i] + penalty[i] * (t - x[i]) > 0:
                stiffness += penalty[i]
                rest += penalty[i] * x[i] - y[i]
        if stiffness == 0 or rest / stiffness >= t:
            break
        t = rest / stiffness
    return t


@leaf
def smooth_least(x: Array, y: Array, penalty: Array, excess: Array) -> float:
    """The least as the merit holds it. Fills `excess`, and overwrites `x` with the slopes."""
    t = _best_t(x, y, penalty)
    value = t
    for i in range(len(x)):
        excess[i] = t - x[i]
        value -= row_cost(excess[i], y[i], penalty[i])
        x[i] = max(y[i] + penalty[i] * excess[i], 0.0)
    return value


@leaf
def exact_least(x: Array, excess: Array) -> float:
    """The least itself. Fills `excess`, and overwrites `x` with the slopes."""
    lowest = 0
    for i in range(len(x)):
        if x[i] < x[lowest] or math.isnan(x[i]):
            lowest = i
    least = x[lowest]
    for i in range(len(x)):
        excess[i] = least - x[i]
        x[i] = 0.0
    x[lowest] = 1.0
    return least
