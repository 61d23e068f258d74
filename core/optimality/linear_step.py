"""Stationarity and multipliers under constraints, from a small linear program.

It finds the most that a linear model of the goal can gain within the linearised floors, the linear
limits, and twice the present power. For the paper's problem that is `rates.linear_gap`.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from beamee.model.constraints import FEASIBLE, Rows
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import Slopes
from beamee.objectives.goal import Goal
from beamee.objectives.tangent import Tangent, balanced, tangent_at
from beamee.optimality.linear_program import LinearProgram, multipliers, refined
from beamee.workers.threads import preload


class Verdict(NamedTuple):
    """The stationarity, and multipliers in nats of the goal's numerator."""

    stationarity: float
    floors: Array  # (K,) per nat
    rows: Array  # for each of `problem.rows`, per unit of its bound
    weights: Array  # (K,): of each rate in the Lagrangian
    net: Array  # (K, M): the gradient of the Lagrangian, over the size of the objective
    tangent: Tangent  # the goal's linear model
    branches: Array  # for each branch of the tangent's kinks
    own: list[Any] | None = None  # for each of a user's own constraints, per unit of it


def all_multipliers(goal: Goal, verdict: Verdict) -> Array:
    """Those of `verdict`, with one for each row of `program_at`."""
    return np.concatenate([verdict.floors[goal.floors > 0], verdict.branches, verdict.rows, [0]])


def goal_tangent(goal: Goal, power: Array, slopes: Slopes) -> Tangent:
    """The linear model of the goal's numerator, less its present value times its denominator."""
    tangent, users = tangent_at(goal.formula, slopes.rates, power), len(power)
    level = goal.xi * tangent.value / (goal.xi * float(power.sum()) + goal.circuit)
    tangent.gradient[users : users + power.size] -= level
    return tangent._replace(by_power=tangent.by_power - level)


def in_powers(matrix: Any, slopes: Slopes) -> Any:
    """Sparse rows in the rates, the powers and the kinks, as rows in the powers and the kinks."""
    from scipy import sparse

    users = len(slopes.rates)
    used = np.unique(matrix[:, :users].nonzero()[1])
    jacobian = np.zeros((len(used), matrix.shape[1] - users))
    for row, k in enumerate(used.tolist()):
        jacobian[row, : slopes.own.size] = slopes.of_user(k).ravel()
    return sparse.csr_array(matrix[:, used] @ sparse.csr_array(jacobian) + matrix[:, users:])


def without_a_model(problem: Problem, tangent: Tangent, slopes: Slopes) -> Verdict | None:
    """The verdict where the objective has no size to measure a gain against, or no value."""
    net = slopes.weighted(tangent.by_rate) + tangent.by_power
    finite = math.isfinite(tangent.value) and np.isfinite(tangent.gradient).all()
    if finite and tangent.size > 0:
        return None
    # As with no power at all. That is optimal only if no entry wants any.
    optimal = finite and not (net[problem.rows.allowed] > 0).any()
    floors, rows = np.zeros(len(net)), np.zeros(len(problem.rows.bound))
    stationarity = 0.0 if optimal else math.inf
    return Verdict(stationarity, floors, rows, tangent.by_rate, net, tangent, 0 * tangent.slack)


def _most_power(rows: Rows, power: Array) -> Array:
    """(K·M,) the most that each entry can have within any one limit, and twice the total."""
    most = np.full(power.size, 2 * float(power.sum()))
    bound = np.maximum(rows.bound, rows.load(power))  # A limit may be exceeded by rounding.
    np.minimum.at(most, rows.entry, bound[rows.row] / rows.weight)
    return most


def program_at(
    problem: Problem, goal: Goal, power: Array, slopes: Slopes, tangent: Tangent
) -> LinearProgram:
    """The rows are the floors, the kinks' branches, the limits, and the bound on the total.

    The variables are the powers and then the kinks, such as the least rate of max-min.
    """
    preload("scipy.sparse")
    from scipy import sparse

    rows, total, floored = problem.rows, float(power.sum()), np.flatnonzero(goal.floors)
    rates = sparse.eye_array(len(power), len(tangent.gradient), format="csr")[floored]
    needs = in_powers(sparse.vstack([rates, tangent.branches], format="csr"), slopes)
    limits = sparse.csr_array(
        (rows.weight, (rows.row, rows.entry)), (len(rows.bound), needs.shape[1])
    )
    growth = sparse.csr_array(np.append(np.ones(power.size), 0 * tangent.spans)[None, :])
    above_floors = (slopes.rates - goal.floors)[floored]
    slack = np.concatenate([above_floors, tangent.slack, rows.bound - rows.load(power), [total]])
    row_sizes = np.minimum(rows.bound, 2 * total * _heaviest(rows))
    gradient = tangent.gradient[len(power) :].copy()
    gradient[: power.size] += slopes.weighted(tangent.gradient[: len(power)]).ravel()
    return LinearProgram(
        gradient=gradient,
        matrix=sparse.vstack([-needs, limits, growth], format="csr"),
        slack=np.maximum(slack, 0),
        power=np.append(power, tangent.spans),
        most=np.append(_most_power(rows, power), tangent.spans),
        sizes=np.concatenate(
            [goal.floors[floored], tangent.spans[tangent.kink], row_sizes, [total]]
        ),
    )


def _heaviest(rows: Rows) -> Array:
    """The largest weight in each limit."""
    heaviest = np.zeros(len(rows.bound))
    np.maximum.at(heaviest, rows.row, rows.weight)
    return heaviest


def _multipliers(program: LinearProgram, size: float, branches: slice) -> tuple[Array, bool]:
    """One for each row of `program`, and whether they are the true ones."""
    if len(program.slack) == 2:
        # With the budget alone, the best step fills the steepest entry up to the tighter row.
        tighter = np.arange(2) == program.slack.argmin()
        return np.where(tighter, max(program.gradient.max(), 0), 0.0), True
    found = multipliers(program, size)
    solved = found is not None
    if found is None:
        found = np.zeros(len(program.slack))
        warnings.warn(
            "the linear program for the multipliers failed. They are given as NaN, and the "
            "stationarity may be smaller than it is reported to be.",
            stacklevel=2,
        )
    tight = program.slack <= FEASIBLE * program.sizes
    tight[branches] = False  # Their sum is fixed.
    return refined(program, found, np.flatnonzero(tight)), solved


def _best_filling(net: Array, most: Array, total: float) -> float:
    """The most that net·x can be, for 0 <= x <= most and Σ x <= total."""
    wanted = np.flatnonzero(net > 0)
    wanted = wanted[np.argsort(-net[wanted])]
    before = np.append(0, np.cumsum(most[wanted])[:-1])
    return float(net[wanted] @ np.clip(total - before[: len(wanted)], 0, most[wanted]))


def linear_step(problem: Problem, goal: Goal, power: Array, slopes: Slopes) -> Verdict:
    """The verdict at a feasible `power`, whose `slopes` are given.

    The gain is recomputed from the duals. Any duals bound it from above, so an error in them can
    only make a point look less stationary than it is.
    """
    rows, tangent = problem.rows, goal_tangent(goal, power, slopes)
    if verdict := without_a_model(problem, tangent, slopes):
        return verdict
    program = program_at(problem, goal, power, slopes, tangent)
    floored = np.flatnonzero(goal.floors)
    branches = slice(len(floored), len(floored) + len(tangent.slack))
    found, solved = _multipliers(program, tangent.size, branches)
    on_floors, on_rows = np.zeros(len(power)), found[branches.stop : -1]
    on_floors[floored] = found[: branches.start]
    on_branches, gradient = balanced(tangent, found[branches])

    weights = gradient[: len(power)] + on_floors
    net = slopes.weighted(weights) + gradient[len(power) :].reshape(power.shape)
    net -= rows.price(on_rows)
    most = np.where(rows.allowed.ravel(), program.most[: power.size], 0)
    gain = _best_filling(net.ravel(), most, min(problem.p_max, 2 * float(power.sum())))
    gain -= float(np.vdot(net, power))
    gain += float(on_floors @ np.maximum(slopes.rates - goal.floors, 0))
    gain += float(np.abs(on_branches) @ tangent.slack)
    gain += float(on_rows @ np.maximum(rows.bound - rows.load(power), 0))
    if not solved:
        on_floors, on_rows = np.full_like(on_floors, np.nan), np.full_like(on_rows, np.nan)
    stationarity = max(gain, 0.0) / tangent.size if math.isfinite(gain) else math.inf
    net /= tangent.size
    return Verdict(stationarity, on_floors, on_rows, weights, net, tangent, on_branches)
