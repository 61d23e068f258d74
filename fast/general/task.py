"""The constraints of a run, as compiled code takes them. Everything is in nats and watts.

Each constraint is a row, excess <= 0. In this order:

    the kinks     t − x, for each argument x of each LEAST step of the formula; see kinks.py
    K floors      floor_k − f_k
    the limits    (A·power)_j / bound_j − 1

f_k is user k's rate, or its minorant in an MM step.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array, Indices, Mask
from beamee.model.problem import Problem
from beamee.objectives.formula import LEAST, RATE, Formula


class Task(NamedTuple):
    """The floors, the limits entry by entry, and where their rows are."""

    floors: Array  # (K,)
    wanted: Mask  # (K,): whether the objective or a floor asks for this user's rate
    allowed: Mask  # (K, M)
    first: Indices  # (K·M + 1,): entry e is in the rows row[first[e] : first[e + 1]]
    row: Indices
    weight: Array  # the share of that row's bound that a watt takes
    most: Array  # (K, M): the watts at which an entry alone fills one of its limits
    kinks: int  # the number of LEAST steps
    first_floor: int  # the row of user 0's floor
    rows: int


def task_of(problem: Problem, formula: Formula, floors: Array) -> Task:
    """The task of maximising `formula` with these floors, within the limits of `problem`."""
    limits = problem.rows
    arguments = np.diff(formula.first)[formula.operation == LEAST]
    first_floor = int(arguments.sum())
    first_limit = first_floor + len(floors)
    wanted = floors > 0
    wanted[formula.argument[formula.first[:-1][formula.operation == RATE]]] = True
    if not wanted.any():  # The opening needs someone to give power to.
        wanted[:] = True
    bound = np.where(limits.bound > 0, limits.bound, np.inf)  # A row of zero only forbids entries.
    weight, heaviest = limits.weight / bound[limits.row], np.zeros(limits.allowed.size)
    np.maximum.at(heaviest, limits.entry, weight)
    return Task(
        floors=floors.copy(),
        wanted=wanted,
        allowed=limits.allowed,
        first=limits.first,
        row=first_limit + limits.row,
        weight=weight,
        most=1 / heaviest.reshape(limits.allowed.shape),
        kinks=len(arguments),
        first_floor=first_floor,
        rows=first_limit + len(bound),
    )
