"""Stationarity and multipliers under constraints, from a small linear program.

It finds the most that a linear model of the goal can gain within the linearised floors, the linear
limits, and twice the present power. With none of those it is `rates.linear_gap`.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from beamee.model.constraints import FEASIBLE, Rows
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import Slopes
from beamee.objectives.goal import Goal, reachable
from beamee.optimality.linear_program import LinearProgram, multipliers, refined
from beamee.workers.threads import preload


class Verdict(NamedTuple):
    """The stationarity, and multipliers in nats of the goal's numerator."""

    stationarity: float
    floors: Array  # (K,) per nat
    rows: Array  # for each of `problem.rows`, per unit of its bound
    weights: Array  # (K,): of each rate in the Lagrangian
    net: Array  # (K, M): the gradient of the Lagrangian


def _most_power(rows: Rows, power: Array) -> Array:
    """(K·M,) the most that each entry can have within any one limit, and twice the total."""
    most = np.full(power.size, 2 * float(power.sum()))
    bound = np.maximum(rows.bound, rows.load(power))  # A limit may be exceeded by rounding.
    np.minimum.at(most, rows.entry, bound[rows.row] / rows.weight)
    return most


def _program(
    problem: Problem, goal: Goal, power: Array, slopes: Slopes, gradient: Array
) -> LinearProgram:
    """The rows are the floors, the fair shares, the limits, and the bound on the total.

    The variables are the powers and, last, the least rate of max-min.
    """
    preload("scipy.sparse")
    from scipy import sparse

    rows, total, value = problem.rows, float(power.sum()), goal.numerator(slopes.rates)
    floored, fair = np.flatnonzero(goal.floors), np.flatnonzero(goal.fair)
    users = np.append(floored, fair)
    needs = np.append(goal.floors[floored], value * goal.fair[fair])
    by_rate = np.zeros((len(users), power.size + 1))
    for row, k in enumerate(users.tolist()):
        by_rate[row, :-1] = -slopes.of_user(k).ravel()
    by_rate[len(floored) :, -1] = goal.fair[fair]
    shape = (len(rows.bound), power.size + 1)
    limits = sparse.csr_array((rows.weight, (rows.row, rows.entry)), shape)
    growth = sparse.csr_array(np.append(np.ones(power.size), 0)[None, :])
    slack = np.concatenate([slopes.rates[users] - needs, rows.bound - rows.load(power), [total]])
    least_rate = value if fair.size else 0.0
    return LinearProgram(
        gradient=np.append(gradient, 1.0 if fair.size else 0.0),
        matrix=sparse.vstack([sparse.csr_array(by_rate), limits, growth], format="csr"),
        slack=np.maximum(slack, 0),
        power=np.append(power, least_rate),
        most=np.append(_most_power(rows, power), least_rate),
        sizes=np.concatenate([needs, np.minimum(rows.bound, 2 * total * _heaviest(rows)), [total]]),
    )


def _heaviest(rows: Rows) -> Array:
    """The largest weight in each limit."""
    heaviest = np.zeros(len(rows.bound))
    np.maximum.at(heaviest, rows.row, rows.weight)
    return heaviest


def _multipliers(goal: Goal, program: LinearProgram, value: float) -> tuple[Array, bool]:
    """One for each row of `program`, and whether they are the true ones."""
    found = multipliers(program, value)
    solved = found is not None
    if found is None:
        found = np.zeros(len(program.slack))
        warnings.warn(
            "the linear program for the multipliers failed. They are given as NaN, and the "
            "stationarity may be smaller than it is reported to be.",
            stacklevel=2,
        )
    tight = program.slack <= FEASIBLE * program.sizes
    first_share = np.count_nonzero(goal.floors)
    tight[first_share : first_share + np.count_nonzero(goal.fair)] = False  # They add up to one.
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
    rows, total, value = problem.rows, float(power.sum()), goal.numerator(slopes.rates)
    gradient = slopes.weighted(goal.weights) - goal.xi * goal.value(slopes.rates, power)
    if not value > 0:  # That is optimal only if no user that counts can be reached.
        hopeless = not (goal.weights + goal.fair)[reachable(problem)].any()
        return Verdict(
            0.0 if hopeless else math.inf, 0 * goal.floors, 0 * rows.bound, goal.weights, gradient
        )
    program = _program(problem, goal, power, slopes, gradient)
    found, solved = _multipliers(goal, program, value)
    floored, fair = goal.floors > 0, goal.fair > 0
    on_floors, on_shares = np.zeros((2, len(power)))
    on_floors[floored], on_shares[fair], on_rows = np.split(
        found[:-1], np.cumsum([floored.sum(), fair.sum()])
    )
    if fair.any():
        if not on_shares.any():
            on_shares[fair] = 1
        on_shares /= on_shares @ goal.fair
    net = gradient + slopes.weighted(on_floors + on_shares) - rows.price(on_rows)
    most = program.most[:-1] * rows.allowed.ravel()
    gain = _best_filling(net.ravel(), most, min(problem.p_max, 2 * total))
    gain -= float(np.vdot(net, power))
    gain += float(on_floors @ np.maximum(slopes.rates - goal.floors, 0))
    gain += float(on_shares @ (slopes.rates - value * goal.fair))
    gain += float(on_rows @ np.maximum(rows.bound - rows.load(power), 0))
    weights = goal.weights + on_floors + on_shares
    if not solved:
        on_floors, on_rows = np.full_like(on_floors, np.nan), np.full_like(on_rows, np.nan)
    return Verdict(max(gain, 0.0) / value, on_floors, on_rows, weights, net)
