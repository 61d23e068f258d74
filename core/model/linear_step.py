"""Stationarity and multipliers under constraints, from a small linear program.

It finds the most that a linear model of the goal can gain within the linearised floors, the linear
limits, and twice the present power. With none of those it is `rates.linear_gap`.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.de import equivalent, sum_of_others, to_beams
from beamee.model.goal import Goal, reachable
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import rates_in_nats
from beamee.workers.threads import aside_if, preload

_QUICK = 50_000  # coefficients; a larger program runs aside, so that Ctrl-C is heard
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Slopes(NamedTuple):
    """The rates in nats, and their derivatives."""

    rates: Array  # (K,)
    own: Array  # (K, M): of R_k by user k's power
    harm: Array  # (K, M): of −R_k by any other user's power on each beam

    def of_user(self, k: int) -> Array:
        """The (K, M) gradient of R_k."""
        return np.where(np.arange(len(self.own))[:, None] == k, self.own[k], -self.harm[k])

    def weighted(self, weights: Array) -> Array:
        """The (K, M) gradient of Σ weights·R."""
        return weights[:, None] * self.own - sum_of_others(weights[:, None] * self.harm)


class Verdict(NamedTuple):
    """The stationarity, and multipliers in nats of the goal's numerator."""

    stationarity: float
    floors: Array  # (K,) per nat
    rows: Array  # for each of `problem.rows`, per unit of its bound
    weights: Array  # (K,): of each rate in the Lagrangian
    net: Array  # (K, M): the gradient of the Lagrangian


def slopes_at(problem: Problem, power: Array) -> Slopes:
    """Evaluate the DE at (K, M) `power`."""
    gain = problem.gain
    de = equivalent(gain, power)
    harm = to_beams(gain, de.gamma_tilde * de.u / (1 + de.interference))
    return Slopes(rates_in_nats(power, de), de.gamma / (1 + de.gamma * power), harm)


def _multipliers(
    problem: Problem, goal: Goal, power: Array, slopes: Slopes, gradient: Array
) -> tuple[Array, Array, Array]:
    """The program's duals for the floors, the fair shares and the rows, by HiGHS.

    Its variables are the step over the total power, and the relative gain in the least rate.
    """
    preload("scipy.optimize")
    from scipy import optimize, sparse

    rows, total, value = problem.rows, float(power.sum()), goal.numerator(slopes.rates)
    floored, fair = np.flatnonzero(goal.floors), np.flatnonzero(goal.fair)
    users = np.append(floored, fair)
    needs = np.append(goal.floors[floored], value * goal.fair[fair])
    by_rate = np.array([-slopes.of_user(k).ravel() for k in users.tolist()]).reshape(
        len(users), power.size
    )
    limits = sparse.csr_array((rows.weight, (rows.row, rows.entry)), (len(rows.bound), power.size))
    matrix = sparse.vstack([sparse.csr_array(by_rate), limits, np.ones((1, power.size))])
    slack = np.concatenate([slopes.rates[users] - needs, rows.bound - rows.load(power), [total]])
    largest = limits.max(axis=1).toarray().ravel()
    scale = np.concatenate([needs, np.where(largest > 0, largest, 1) * total, [total]])
    gain_column = np.zeros((len(scale), 1))
    gain_column[len(floored) : len(users)] = 1
    found = aside_if(
        matrix.nnz > _QUICK,
        lambda: optimize.linprog(
            -np.append(gradient.ravel() * total / value, len(fair) > 0),
            sparse.hstack([sparse.diags_array(total / scale) @ matrix, gain_column]),
            np.maximum(slack, 0) / scale,
            bounds=np.column_stack(
                [np.append(-power.ravel() / total, -1), np.full(power.size + 1, np.inf)]
            ),
            options=_HIGHS,
        ),
    )
    duals = (
        np.zeros(len(scale))
        if found.status
        else np.maximum(-found.ineqlin.marginals, 0) * value / scale
    )
    on_floors, on_shares = np.zeros((2, len(power)))
    on_floors[floored], on_shares[fair] = duals[: len(floored)], duals[len(floored) : len(users)]
    return on_floors, on_shares, duals[len(users) : -1]


def linear_step(problem: Problem, goal: Goal, power: Array, slopes: Slopes) -> Verdict:
    """The verdict at a feasible `power`, whose `slopes` are given.

    The gain is recomputed from the duals. Any duals bound it from above, so an error in them can
    only make a point look less stationary than it is.
    """
    rows, total, value = problem.rows, float(power.sum()), goal.numerator(slopes.rates)
    gradient = slopes.weighted(goal.weights) - goal.xi * goal.value(slopes.rates, total)
    if not value > 0:  # That is optimal only if no user that counts can be reached.
        hopeless = not (goal.weights + goal.fair)[reachable(problem)].any()
        return Verdict(
            0.0 if hopeless else math.inf, 0 * goal.floors, 0 * rows.bound, goal.weights, gradient
        )
    on_floors, on_shares, on_rows = _multipliers(problem, goal, power, slopes, gradient)
    if goal.fair.any():
        on_shares += (goal.fair > 0) * (not on_shares.any())
        on_shares /= on_shares @ goal.fair
    net = gradient + slopes.weighted(on_floors + on_shares) - rows.price(on_rows)
    steepest = float(net[rows.allowed].max(initial=0))
    gain = min(problem.p_max, 2 * total) * steepest - float(np.vdot(net, power))
    gain += float(on_floors @ np.maximum(slopes.rates - goal.floors, 0))
    gain += float(on_shares @ (slopes.rates - value * goal.fair))
    gain += float(on_rows @ np.maximum(rows.bound - rows.load(power), 0))
    weights = goal.weights + on_floors + on_shares
    return Verdict(max(gain, 0.0) / value, on_floors, on_rows, weights, net)
