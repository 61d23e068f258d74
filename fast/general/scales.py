"""The penalties, in such a way that neither the objective's unit nor a row's matters.

With a stiffness of one, missing any row by a share x of its size costs x²/2 of the objective's.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.general.interpreter import read, sizes_of_steps, slopes_of, with_shares
from beamee.fast.general.task import Task
from beamee.fast.kernels.linalg import zero_matrix, zero_vector
from beamee.fast.kernels.objective import Point
from beamee.model.inputs import Array
from beamee.objectives.formula import LEAST, Formula

_CHANGE = 0.3  # the share by which a long MM step changes the interference


class Scales(NamedTuple):
    """They stay fixed between two changes of the multipliers."""

    size: float  # of the objective
    penalty: Array  # of each row, for a stiffness of one; zero for an inert kink
    need: Array  # (K,): the rate that a floor or a kink may turn out to ask of each user


@leaf
def _fill_kinks(
    formula: Formula, size: float, slopes: Array, sizes: Array, at_anchor: Array, penalty: Array
) -> None:
    """Fill in the rows of the kinks, from each step's slope and its two sizes.

    Where the objective does not rise with a kink, nothing draws its arguments together. Such a kink
    is inert: it gets no penalty, and so follows its least argument.
    """
    row = 0
    for step in range(len(formula.operation)):
        if formula.operation[step] != LEAST:
            continue
        arguments = formula.argument[formula.first[step] : formula.first[step + 1]]
        if slopes[step] > 0:
            largest = 0.0
            for argument in arguments:
                largest = max(largest, sizes[argument])
            kink_size = size / slopes[step]
            if 0 < largest < kink_size:
                kink_size = largest
            for i in range(len(arguments)):
                row_size = max(kink_size, at_anchor[arguments[i]])
                penalty[row + i] = kink_size / (row_size * row_size)
        row += len(arguments)


@kernel
def minorant_sizes(anchor: Point) -> Array:
    """(K,): how much each minorant may change in a step from `anchor`.

    That is the user's rate, unless the rate is tiny. However tiny it is, the minorant falls with
    the square of the change in interference.
    """
    users, modes = anchor.interference.shape
    sizes = np.empty(users)
    for k in range(users):
        fall = 0.0
        for n in range(modes):
            fall += (_CHANGE * anchor.interference[k, n] / (1 + anchor.interference[k, n])) ** 2
        sizes[k] = max(anchor.rates[k], fall)
    return sizes


@kernel
def scales_at(task: Task, formula: Formula, point: Point, size: float, anchor: Array) -> Scales:
    """The scales for an objective of this `size`.

    `anchor` holds the `minorant_sizes` in an MM step, and is zero in any other run. They add to the
    sizes of the rows.
    """
    users, beams = point.power.shape
    penalty = zero_vector(task.rows)
    need = np.empty(users)
    for k in range(users):
        need[k] = max(task.floors[k], anchor[k]) if task.floors[k] > 0 else 0.0

    if task.kinks > 0:
        shares = zero_vector(task.rows)
        partial = read(formula, point.rates, point.power, shares, shares).partial
        # The slopes if no argument of a kink counted, and if every one counted in full
        least = slopes_of(formula, with_shares(formula, partial, shares), users, beams)
        for row in range(task.first_floor):
            shares[row] = 1.0
        most = slopes_of(formula, with_shares(formula, partial, shares), users, beams)
        sizes = sizes_of_steps(formula, partial, point.rates, point.power)
        at_anchor = sizes_of_steps(formula, partial, anchor, zero_matrix(users, beams))
        _fill_kinks(formula, size, most.steps, sizes, at_anchor, penalty)
        for k in range(users):
            if most.rates[k] > least.rates[k]:
                need[k] = max(need[k], size / (most.rates[k] - least.rates[k]))

    for row in range(task.first_floor, task.rows):
        penalty[row] = size
    for k in range(users):
        if task.floors[k] > 0:
            row_size = max(task.floors[k], anchor[k])
            penalty[task.first_floor + k] = size / (row_size * row_size)
    return Scales(size, penalty, need)
