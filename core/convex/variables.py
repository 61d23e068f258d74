"""Find units for the variables that a user has added, and make stand-ins of order one.

In `interference <= t`, the variable t is of order 1e-12, though nothing says so. Its unit is taken
to be the value at which it matters as much as the other terms of the conditions that it is in.
"""

import cvxpy as cp
import numpy as np

from beamee.convex.conditions import Condition
from beamee.convex.sizes import Known, Measure, measure
from beamee.model.inputs import Array

_DECADES = 64  # Units are sought this far on both sides of 1.
_ENTRY_BY_ENTRY = 64  # A larger variable has one unit for all its entries.
_SIGNS = ("nonneg", "nonpos", "pos", "neg", "bounds")


def _ids(condition: Condition) -> set[int]:
    return {variable.id for variable in condition.expression.variables()}


def _at(unit: Array) -> Measure:
    return Measure(unit, unit)


def with_units(variables: list[cp.Variable], conditions: list[Condition], model: Known) -> Known:
    """`model`, which holds the powers and the rates, and the variables at their units."""
    known = model | {v.id: _at(np.zeros(v.shape)) for v in variables}
    settled, waiting = set(model), list(variables)
    while waiting:
        variable, unit = _next_unit(waiting, conditions, known, settled)
        known[variable.id] = _at(unit)
        settled.add(variable.id)
        waiting = [other for other in waiting if other is not variable]
    return known


def _next_unit(
    waiting: list[cp.Variable], conditions: list[Condition], known: Known, settled: set[int]
) -> tuple[cp.Variable, Array]:
    """A tie to what has a unit counts first, as a bound such as t <= 1e9 may be far too loose."""
    tied = [condition for condition in conditions if _ids(condition) & settled]
    for candidates in (tied, conditions):
        for variable in waiting:
            own = [condition for condition in candidates if variable.id in _ids(condition)]
            if unit := _balance(variable, np.ones(variable.shape), own, known):
                return variable, _entry_units(variable, unit, own, known)
    return waiting[0], np.ones(waiting[0].shape)


def _entry_units(
    variable: cp.Variable, common: float, conditions: list[Condition], known: Known
) -> Array:
    units = np.full(variable.shape, common)
    # The entries of a symmetric matrix, for one, cannot be scaled apart.
    shaped = any(value for name, value in variable.attributes.items() if name not in _SIGNS)
    if 1 < variable.size <= _ENTRY_BY_ENTRY and not shaped:
        for index in np.ndindex(variable.shape):
            alone = np.zeros(variable.shape)
            alone[index] = 1
            units[index] = _balance(variable, alone, conditions, known) or common
    return units


def _balance(
    variable: cp.Variable, entries: Array, conditions: list[Condition], known: Known
) -> float | None:
    """The least power of ten at which these entries double each size that they can double."""

    def sizes(value: float) -> Array:
        trial = known | {variable.id: _at(value * entries)}
        found = [np.ravel(measure(condition.expression, trial).size) for condition in conditions]
        return np.concatenate([np.empty(0), *found])

    without = sizes(0.0)
    reached = (without > 0) & np.isfinite(without) & (sizes(10.0**_DECADES) >= 2 * without)
    if not reached.any():
        return None
    low, high = -_DECADES, _DECADES
    while high - low > 1:
        middle = (low + high) // 2
        if (sizes(10.0**middle) >= 2 * without)[reached].all():
            high = middle
        else:
            low = middle
    return 10.0**high


def stand_in(variable: cp.Variable, unit: Array) -> cp.Expression:
    """`unit` times a new variable of the same kind. Its bounds are left to the conditions."""
    kind = {name: value for name, value in variable.attributes.items() if name != "bounds"}
    new = cp.Variable(variable.shape, **kind)
    return float(unit.max()) * new if unit.min() == unit.max() else cp.multiply(unit, new)
