"""The second half of the seam of interpreter.py: a formula's curvature on S entries.

A step's tangent is its derivative by those entries. By the chain rule, each curved step adds to the
Hessian the outer product of its arguments' tangents, times its own second derivative and the
formula's slope in it. The curvature of the rates themselves is added in model.py.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled
from beamee.fast.general.functions import curve_at, surface_at
from beamee.fast.kernels.linalg import copy_vector, zero_matrix
from beamee.model.inputs import Array, Indices
from beamee.objectives.formula import LEAST, LOAD, PRODUCT, QUOTIENT, RATE, SUM, Formula

_STILL = 0  # the slot of every step that none of the entries moves; its tangent is zero


class Tangents(NamedTuple):
    """The tangent of step i is slots[slot[i]]. In a long formula, most steps are still."""

    slot: Indices  # (n,)
    slots: Array  # (at most n + 1, S)


@leaf
def _moves(formula: Formula, step: int, place: Indices, slot: Indices) -> bool:
    operation = formula.operation[step]
    if operation == RATE:
        return True
    for argument in formula.argument[formula.first[step] : formula.first[step + 1]]:
        moves = place[argument] >= 0 if operation == LOAD else slot[argument] != _STILL
        if moves:
            return True
    return False


@kernel
def tangents_of(formula: Formula, partial: Array, of_rates: Array, place: Indices) -> Tangents:
    """The tangents of all steps, given the (K, S) ones of the rates.

    `place` says where each of the K·M entries is among the S, or is −1.
    """
    slot = np.empty(len(formula.operation), np.int64)
    moving = 0
    for step in range(len(slot)):
        slot[step] = _STILL
        if _moves(formula, step, place, slot):
            moving += 1
            slot[step] = moving

    size = of_rates.shape[1]
    slots = zero_matrix(moving + 1, size)
    for step in range(len(slot)):
        tangent = slots[slot[step]]
        for i in range(formula.first[step], formula.first[step + 1]):
            argument = formula.argument[i]
            if formula.operation[step] == RATE:
                copy_vector(tangent, of_rates[argument])
            elif formula.operation[step] == LOAD:
                if place[argument] >= 0:
                    tangent[place[argument]] += partial[i]
            elif slot[argument] != _STILL and partial[i] != 0:
                add_scaled(tangent, partial[i], slots[slot[argument]], size)
    return Tangents(slot, slots)


@leaf
def add_outer(matrix: Array, factor: float, left: Array, right: Array) -> None:
    """Add factor·left·rightᵀ to the lower triangle of `matrix`."""
    for s in range(len(left)):
        if left[s] != 0:
            add_scaled(matrix[s], factor * left[s], right, s + 1)


@leaf
def subtract_curvature(
    formula: Formula, value: Array, slopes: Array, tangents: Tangents, matrix: Array
) -> None:
    """Take the curvature of the smooth steps from `matrix`. A kink's is in its rows."""
    slot, slots = tangents
    for step in range(len(slot)):
        operation, first = formula.operation[step], formula.first[step]
        if operation in (RATE, LOAD, SUM, LEAST) or slot[step] == _STILL or slopes[step] == 0:
            continue
        x = formula.argument[first]
        of_x = slots[slot[x]]
        if operation in (PRODUCT, QUOTIENT):
            y = formula.argument[first + 1]
            of_y = slots[slot[y]]
            surface = surface_at(operation, value[x], value[y])
            add_outer(matrix, -slopes[step] * surface.by_x_y, of_x, of_y)
            add_outer(matrix, -slopes[step] * surface.by_x_y, of_y, of_x)
            add_outer(matrix, -slopes[step] * surface.by_y_y, of_y, of_y)
        else:
            curve = curve_at(operation, value[x], formula.constant[step], formula.factor[first])
            add_outer(matrix, -slopes[step] * curve.bend, of_x, of_x)
