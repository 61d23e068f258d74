"""Where many multipliers are valid, find the least that each constraint can have.

Multipliers y >= 0 are valid if gradient − Aᵀy is zero on the entries in use, and at most zero on
the others. A holds the slopes of the constraints that bind. If its rows are dependent on the
entries in use, y can move. Relaxing one constraint then gains only the least of its multipliers,
because the others that bind take over. Each least value is a small linear program.

The least values of different constraints need not be valid together.
"""

from typing import Any, NamedTuple

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.model.rates import Slopes
from beamee.objectives.goal import Goal
from beamee.optimality.linear_program import most_iterations
from beamee.optimality.linear_step import Verdict, all_multipliers, program_at
from beamee.workers.threads import preload

_DEPENDENT = 1e-5  # Slopes are known no better than the stationarity that `check` accepts.
_LEAST_TERM = 1e-2  # of the objective, for a change by the total power or by a whole kink
_SAME = 1e-6  # the change of a multiplier, in its unit, that counts as none


class Least(NamedTuple):
    """A verdict with the least multipliers, and one with 1 for each that is one of many, else 0."""

    gains: Verdict
    marks: Verdict


def unmarked(verdict: Verdict) -> Least:
    """The verdict's own multipliers, with none marked."""
    own = None if verdict.own is None else [np.zeros(np.shape(part)) for part in verdict.own]
    floors, rows = np.zeros(len(verdict.floors)), np.zeros(len(verdict.rows))
    return Least(verdict, verdict._replace(floors=floors, rows=rows, own=own))


def with_values(goal: Goal, verdict: Verdict, on_floors: Array, on_rows: Array) -> Verdict:
    """`verdict` with these numbers for the users who have a floor, and for the limits."""
    floors = np.zeros(len(goal.floors))
    floors[goal.floors > 0] = on_floors
    return verdict._replace(floors=floors, rows=on_rows)


def least_multipliers(
    problem: Problem, goal: Goal, power: Array, slopes: Slopes, verdict: Verdict
) -> Least:
    """The least multipliers at the stationary `power`, from the valid ones in `verdict`."""
    tangent, found = verdict.tangent, all_multipliers(goal, verdict)
    if not (problem.constrained and tangent.size > 0 and np.isfinite(found).all()):
        return unmarked(verdict)
    power = power * problem.rows.allowed
    program = program_at(problem, goal, power, slopes, tangent)
    tight = np.flatnonzero(program.slack <= FEASIBLE * program.sizes)
    if tight.size == 0:
        return unmarked(verdict)

    # Each variable's condition is measured against the terms that cancel in it.
    matrix = program.matrix[tight].toarray()
    terms = np.abs(program.gradient) + abs(program.matrix).T @ found
    terms[: power.size] += (np.abs(verdict.weights)[:, None] * slopes.own).ravel()
    # A user who has almost no weight with these multipliers may have much with other valid ones.
    terms[: power.size] += _LEAST_TERM * tangent.size / power.sum()
    terms[power.size :] += _LEAST_TERM * tangent.size / tangent.spans
    room = np.maximum(program.matrix.T @ found - program.gradient, 0) / terms
    # An entry is in use if it makes up a share of some constraint, and is not on its way to zero.
    parts = np.abs(matrix) * program.power
    share = (parts / (parts.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
    in_use = share > np.maximum(FEASIBLE, room)
    in_use[power.size :] = True

    matrix /= terms
    units = _units(matrix, in_use)
    least, many = _ranges(matrix * units[:, None], found[tight] / units, in_use, room)
    gains, marks = found.copy(), np.zeros(len(found))
    gains[tight[many]], marks[tight[many]] = (least * units)[many], 1
    floors, rows = slice(np.count_nonzero(goal.floors)), slice(-1 - len(verdict.rows), -1)
    return Least(*(with_values(goal, verdict, x[floors], x[rows]) for x in (gains, marks)))


def _units(matrix: Array, in_use: Mask) -> Array:
    """For each row, the multiplier at which it alone would balance an entry in use, or any."""
    largest = np.abs(matrix[:, in_use]).max(axis=1, initial=0)
    of_idle = np.abs(matrix).min(axis=1, where=matrix != 0, initial=np.inf)
    return 1 / np.where(largest > 0, largest, np.where(np.isfinite(of_idle), of_idle, 1))


def _free_moves(matrix: Array) -> Array:
    """Columns that span the changes d with dᵀ·matrix = 0. Each moves only a few multipliers."""
    triangle = np.linalg.qr(matrix.T, mode="r")
    _, singular, right = np.linalg.svd(np.pad(triangle, ((0, len(matrix) - len(triangle)), (0, 0))))
    moves = right[singular <= _DEPENDENT]
    if len(moves) == 0:
        return moves.T
    preload("scipy.linalg")
    from scipy.linalg import qr

    leading = qr(moves, mode="r", pivoting=True)[1][: len(moves)]
    moves = np.linalg.solve(moves[:, leading], moves).T
    return np.where(np.abs(moves) > _DEPENDENT, moves, 0)


def _ranges(matrix: Array, found: Array, in_use: Mask, room: Array) -> tuple[Array, Mask]:
    """The least of each multiplier, and whether it has other values too."""
    moves = _free_moves(matrix[:, in_use])
    least, most = found.copy(), found.copy()
    if moves.size == 0:
        return least, least < most
    # No multiplier may fall below zero, and no idle entry may come to want power.
    idle = matrix[:, ~in_use].T
    prices = idle @ moves
    prices[np.abs(prices) <= _DEPENDENT * (np.abs(idle) @ np.abs(moves))] = 0
    valid = _Polyhedron(np.vstack([-moves, -prices]), np.append(found, room[~in_use]))
    for sign in (1, -1):
        for row in np.flatnonzero(moves.any(axis=1)):
            # An earlier program may have settled this one on its way.
            if least[row] <= 0 if sign == 1 else most[row] - least[row] > _SAME:
                continue
            reached = found + moves @ valid.lowest(sign * moves[row])
            reached[reached < 1e-9 * (1 + found)] = 0
            least, most = np.minimum(least, reached), np.maximum(most, reached)
    return least, most - least > _SAME


class _Polyhedron:
    """The points x with matrix·x <= bound, among which is zero."""

    _FAR = 1e6  # stands in for no bound at all, as where the floors leave a single point

    def __init__(self, matrix: Array, bound: Array) -> None:
        preload("scipy.optimize")
        from scipy import sparse

        sizes = np.abs(matrix).max(axis=1)
        kept = sizes > 0
        # Of the rows that bound one variable alone, as most do, only the tightest matters.
        matrix, bound = matrix[kept] / sizes[kept, None], bound[kept] / sizes[kept]
        alone = np.count_nonzero(matrix, axis=1) == 1
        self._ends = [
            sign * np.where(sign * matrix[alone] > 0, bound[alone, None], self._FAR).min(axis=0)
            for sign in (-1, 1)
        ]
        self._matrix: Any = sparse.csr_array(matrix[~alone])
        self._bound = bound[~alone]

    def lowest(self, cost: Array) -> Array:
        """The point with the least cost·x; zero if HiGHS fails."""
        from scipy import optimize

        cost = cost / np.abs(cost).max()
        bounds, options = np.array(self._ends).T, {"maxiter": most_iterations(self._matrix)}
        found = optimize.linprog(cost, self._matrix, self._bound, bounds=bounds, options=options)
        return found.x if found.success else np.zeros(len(cost))
